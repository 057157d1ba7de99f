"""Estimates the error of the front Σ, for every kind of problem and for both axes.

Each solve is repeated on a coarse grid. Two grids can agree on a wrong answer, so their gap is only one of several
independent terms, which are added in quadrature. The weights were fitted to problems with known answers.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from asteroid_reach.reach.method.sigma import Sigma, cost_along

# The coarse grid has this fraction of the cells along each axis, so it takes a quarter of the work or less.
COARSENING = 0.7
# The weights of the gap between the two grids, in cost and in the least time. Where the gap in cost is large, most of
# it is the coarse grid's own error.
_GAP_WEIGHT, _DELAY_WEIGHT = 0.6, 1.5
# The miss of the target is known only to within this many cells.
UNRESOLVED_CELLS = 0.15
# Along a route that is as long as the grid's diagonal, the error that both grids share is the cost of this many cells.
_CELLS_ALONG_ROUTE = 2.7
# An error from diffusion is of first order or less, so it may be this many times the gap between the grids.
_DIFFUSED_GAPS = 3.0
# A timing error corresponds to a part of the flight. The cost of that part is assumed to have this relative error.
_MISJUDGED = 0.5


def coarser(nodes: int) -> int:
    """Returns the number of nodes along an axis of the coarse grid, given the number on the main grid."""
    return max(round(COARSENING * (nodes - 1)) + 1, min(nodes, 4))


def with_error(sigma: Sigma, coarse: Sigma) -> Sigma:
    """Returns `sigma` with its errors set. If the `coarse` grid finds no route, they are its whole cost and time."""
    time, cost = sigma.time, sigma.cost
    if not (sigma and coarse and sigma._samples):
        return dataclasses.replace(sigma, error=cost, time_error=sigma.utopian_point[1])
    # Σ is steep near the least time, so a small delay would look like a large gap. The delay has its own term.
    delay, per_cell = coarse.time[0] - time[0], sigma._samples.per_cell(sigma)
    aligned = cost_along(coarse, np.maximum(time + delay, coarse.time[0]))
    gap = np.minimum(np.abs(cost_along(coarse, time) - cost), np.abs(aligned - cost))
    along_route = np.broadcast_to(_CELLS_ALONG_ROUTE / per_cell.cells, time.shape)
    of_cost: Any = (
        _GAP_WEIGHT * gap,
        cost - cost_along(sigma, time + _DELAY_WEIGHT * abs(delay)),
        UNRESOLVED_CELLS * per_cell.cost,
        along_route * cost,
        per_cell.last_axis,
        np.minimum(per_cell.diffused * per_cell.cost, _DIFFUSED_GAPS * gap),
        _DIFFUSED_GAPS * delay * per_cell.waiting,
    )
    time_error = math.hypot(_DELAY_WEIGHT * delay, UNRESOLVED_CELLS * per_cell.time, along_route[0] * time[0])
    return dataclasses.replace(sigma, error=functools.reduce(np.hypot, of_cost), time_error=time_error)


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
