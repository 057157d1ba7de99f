"""Trajectories of any dynamics: refined by `optimiser`, flown again and judged. It knows no value function."""
