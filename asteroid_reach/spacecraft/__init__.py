"""A spacecraft near an asteroid, as one use of `reach` and `shooting`."""
