"""Successive convexification, for the spacecraft and for any dynamics. It knows no grid and no asteroid."""
