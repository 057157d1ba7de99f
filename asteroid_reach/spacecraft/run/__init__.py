"""Solves a scenario from start to finish, and tests the result for safety.

The bands are solved in one thread and their coarse copies in another, while the calling thread optimises flights
without a grid. A run that is stopped with Ctrl-C therefore already has flights to return, unless they are spirals.
"""
