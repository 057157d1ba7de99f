"""Turns a user's target, obstacle and costs into a problem on a grid, and refines that grid.

`subsets` evaluates a target or an obstacle as it was given, and `distances` makes it a signed distance in cells.
`posed`, `speeds` and `resources` choose the stored times and check the memory. `pricing` or `budgeting` then builds the
problem.
"""
