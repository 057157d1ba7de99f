"""Estimates the error of the front Σ by comparing it with the same solve on a coarse grid."""

import dataclasses

import numpy as np

from asteroid_reach.reach.method.sigma import Sigma, cost_along

# The coarse grid has this fraction of the cells along each axis, so it takes a quarter of the work or less.
COARSENING = 0.7
# The weight of the difference between the two grids, in cost and in the least time.
_GAP_WEIGHT = 1.5
# A timing error corresponds to a part of the flight. The cost of that part is assumed to have this relative error.
_MISJUDGED = 0.5


def coarser(nodes: int) -> int:
    """Returns the number of nodes along an axis of the coarse grid, given the number on the main grid."""
    return max(round(COARSENING * (nodes - 1)) + 1, min(nodes, 4))


def between_grids(sigma: Sigma, coarse: Sigma) -> tuple[np.ndarray, float]:
    """Returns the errors that the `coarse` front suggests: of each cost of `sigma`, and of its least time."""
    time, cost = sigma.time, sigma.cost
    # Σ is steep near the least time, so a small delay would look like a large gap. The delay has its own term.
    delay = coarse.time[0] - time[0]
    aligned = cost_along(coarse, np.maximum(time + delay, coarse.time[0]))
    gap = np.minimum(np.abs(cost_along(coarse, time) - cost), np.abs(aligned - cost))
    return _GAP_WEIGHT * gap, _GAP_WEIGHT * abs(delay)


def with_error(sigma: Sigma, coarse: Sigma, order: int, cells: np.ndarray) -> Sigma:
    """Returns `sigma` with its `error` set. If the coarse grid finds no transfer, the error equals the whole cost.

    Args:
        sigma: The main grid's front.
        coarse: The coarse grid's front.
        order: The power of the cell size to which the error is proportional.
        cells: The number of cells along a typical axis of the main grid, for each point of `sigma`.
    """
    time, cost = sigma.time, sigma.cost
    if not len(time) or not len(coarse.time):
        return dataclasses.replace(sigma, error=cost)
    # By Richardson extrapolation, the error is this many times the difference between the two grids.
    richardson = COARSENING**order / (1 - COARSENING**order)
    delay = abs(coarse.time[0] - time[0])
    in_time = cost - cost_along(sigma, time + richardson * delay)
    # Near their least times the fronts are nearly vertical, so there they are compared only in time.
    is_past_both = time >= max(time[0], coarse.time[0]) + delay
    in_cost = np.where(is_past_both, richardson * np.abs(cost_along(coarse, time) - cost), 0.0)
    # The two grids can agree where both are wrong. Neither resolves less than one cell of the route.
    unresolved = cost / cells
    return dataclasses.replace(sigma, error=np.hypot(np.maximum(in_cost, in_time), unresolved))


def with_timing_error(sigma: Sigma, delay: float, since: float) -> Sigma:
    """Returns `sigma` with a larger `error` from the time `since` onward, for a model that mistimes arrival by `delay`.

    The delay shifts the front along the time axis. It also corresponds to a fraction of the flight whose cost is
    uncertain. Both effects are included. If the least time comes from that model, a deadline less than `delay` after it
    may be impossible to meet, and its error is infinite.
    """
    if sigma.error is None or not len(sigma.time) or not delay:
        return sigma
    time, cost = sigma.time, sigma.cost
    sooner = time - delay if time[0] >= since else np.maximum(time - delay, time[0])
    shifted = np.maximum(cost_along(sigma, sooner) - cost, cost - cost_along(sigma, time + delay))
    misjudged = _MISJUDGED * cost * delay / np.maximum(time, delay)
    added = np.where(time >= since, np.hypot(shifted, misjudged), 0.0)
    return dataclasses.replace(sigma, error=np.hypot(sigma.error, added))
