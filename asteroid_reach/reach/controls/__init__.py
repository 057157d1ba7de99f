"""Control sets, and the search for the optimal control in them."""
