"""Figures. Each function draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from asteroid_reach.plots.animations import animate_flight, animate_reachable_set, explore
from asteroid_reach.plots.flights import transfer
from asteroid_reach.plots.fronts import front, sigma
from asteroid_reach.plots.histories import history
from asteroid_reach.plots.slices import value_slice

__all__ = ["animate_flight", "animate_reachable_set", "explore", "front", "history", "sigma", "transfer", "value_slice"]
