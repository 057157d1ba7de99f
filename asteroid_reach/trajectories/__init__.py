"""Refines trajectories of any dynamics with `optimiser`, and verifies them. Nothing here uses a value function."""
