"""How far to trust Σ, from the same solve on a coarser grid."""

import dataclasses

import numpy as np

from asteroid_reach.pareto.sigma import Sigma

# The coarser grid has this share of the cells along each axis: a quarter of the work or less.
COARSENING = 0.7
# A first-order error is this many times its change between the two grids.
_RICHARDSON = COARSENING / (1 - COARSENING)
# The two curves can cross where both are wrong, so the greatest gap within this ratio of times counts.
_WINDOW = 1.5
# The relative error in the cost of the part of a flight that a model's delay stands for.
_MISJUDGED = 0.5


def with_timing_error(sigma: Sigma, delay: float, since: float) -> Sigma:
    """Adds to the `error` of `sigma`, from the time `since` on, that of dynamics that misplace an arrival by `delay`.

    The delay moves the front along the time axis. It also stands for a share of the flight whose cost is misjudged.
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
    """Returns the coarser grid's nodes along an axis."""
    return max(round(COARSENING * (nodes - 1)) + 1, min(nodes, 4))


def with_error(sigma: Sigma, coarse: Sigma) -> Sigma:
    """Returns `sigma` with its `error`. If the coarser grid finds no transfer, the error is the whole cost."""
    time, cost = sigma.time, sigma.cost
    if not len(time) or not len(coarse.time):
        return dataclasses.replace(sigma, error=cost)
    # Near the least time Σ is steep, so there the curves are compared in time, and a delay is turned into cost.
    delay = coarse.time[0] - time[0]
    on_both = time >= max(time[0], coarse.time[0]) + abs(delay)
    gap = np.abs(coarse.least_cost(np.maximum(time, coarse.time[0])) - cost)
    size = np.maximum(cost, gap) + np.finfo(float).tiny
    shares = np.where(on_both, gap / size, 0.0)
    nearby = (time[:, None] <= _WINDOW * time) & (time <= _WINDOW * time[:, None])
    error = _RICHARDSON * size * np.max(nearby * shares, axis=1)
    delayed = cost - sigma.least_cost(time + _RICHARDSON * abs(delay))
    return dataclasses.replace(sigma, error=np.where(on_both, error, np.maximum(error, np.maximum(delayed, gap))))
