"""Solves a scenario from start to finish, and tests the result for safety."""
