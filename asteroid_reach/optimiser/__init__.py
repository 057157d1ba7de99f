"""The direct optimiser, which uses successive convexification. It needs no grid and works for any dynamics."""
