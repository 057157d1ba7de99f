"""Direct optimal control by successive convexification. It knows no grid and no asteroid."""
