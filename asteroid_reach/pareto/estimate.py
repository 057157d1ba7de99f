"""Estimates the error of the front Σ by comparing it with the same solve on a coarse grid."""

import dataclasses

import numpy as np

from asteroid_reach.pareto.sigma import Sigma

# The coarse grid has this fraction of the cells along each axis, so it takes a quarter of the work or less.
COARSENING = 0.7
# By Richardson extrapolation, a first-order error is this many times the difference between the two grids.
_RICHARDSON = COARSENING / (1 - COARSENING)
# The two fronts can cross at a time where both are wrong, so the greatest gap within this factor of each time is used.
_WINDOW = 1.5
# A timing error corresponds to a part of the flight. The cost of that part is assumed to have this relative error.
_MISJUDGED = 0.5


def with_timing_error(sigma: Sigma, delay: float, since: float) -> Sigma:
    """Returns `sigma` with a larger `error` from the time `since` onward, for a model that mistimes arrival by `delay`.

    The delay shifts the front along the time axis. It also corresponds to a fraction of the flight whose cost is
    uncertain. Both effects are included.
    """
    if sigma.error is None or not len(sigma.time) or not delay:
        return sigma
    time, cost = sigma.time, sigma.cost
    earlier, later = (sigma.least_cost(np.maximum(time + shift, time[0])) for shift in (-delay, delay))
    shifted = np.maximum(earlier - cost, cost - later)
    misjudged = _MISJUDGED * cost * delay / np.maximum(time, delay)
    added = np.hypot(shifted, misjudged) * (time >= since)
    return dataclasses.replace(sigma, error=np.hypot(sigma.error, added))


def coarser(nodes: int) -> int:
    """Returns the number of nodes along an axis of the coarse grid, given the number on the main grid."""
    return max(round(COARSENING * (nodes - 1)) + 1, min(nodes, 4))


def with_error(sigma: Sigma, coarse: Sigma) -> Sigma:
    """Returns `sigma` with its `error` set. If the coarse grid finds no transfer, the error equals the whole cost."""
    time, cost = sigma.time, sigma.cost
    if not len(time) or not len(coarse.time):
        return dataclasses.replace(sigma, error=cost)
    # Σ is steep near the least time, so there the two fronts are compared in time, and the delay is converted to a
    # cost.
    delay = coarse.time[0] - time[0]
    on_both = time >= max(time[0], coarse.time[0]) + abs(delay)
    gap = np.abs(coarse.least_cost(np.maximum(time, coarse.time[0])) - cost)
    size = np.maximum(cost, gap) + np.finfo(float).tiny
    shares = np.where(on_both, gap / size, 0.0)
    nearby = (time[:, None] <= _WINDOW * time) & (time <= _WINDOW * time[:, None])
    error = _RICHARDSON * size * np.max(nearby * shares, axis=1)
    delayed = cost - sigma.least_cost(time + _RICHARDSON * abs(delay))
    return dataclasses.replace(sigma, error=np.where(on_both, error, np.maximum(error, np.maximum(delayed, gap))))
