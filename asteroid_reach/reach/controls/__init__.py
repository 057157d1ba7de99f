"""The players of a game, and the search for the optimal control."""
