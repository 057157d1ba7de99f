"""Turns a user's target, obstacle and costs into a problem on a grid.

`snapshot` and `running_cost` check the functions. `subsets` evaluates a target or an obstacle as it was given, and
`distances` makes it a signed distance in cells. `problem_definition` measures the problem, and `pricing` or
`budgeting` then discretises it. `task` is what its trajectories must satisfy.
"""
