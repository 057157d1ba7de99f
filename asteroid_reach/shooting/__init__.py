"""The direct optimiser, and verified trajectories of any dynamics. It uses successive convexification, and no grid."""
