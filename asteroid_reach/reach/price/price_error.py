"""Estimates the error of the front Σ on the price axis, from what the solve itself shows.

The terms are independent, and are added in quadrature. The best price says what one cell of miss costs, so most terms
are a number of cells times that cost. See `benchmarks/nonlinear` for how often the bar covers the error.

The five terms are the gap between the two grids' costs, the change of Σ over the gap between their least times, the
unresolved miss, the route, and the duality gap. The last is at most K c²/2. It counts in full only if the miss stays
the same at the prices just below K, as it does when two routes are mixed.
"""

import dataclasses
from typing import Any

import numpy as np

from asteroid_reach.reach.method.estimate import between_grids
from asteroid_reach.reach.method.sigma import Sigma, cost_along

# The miss of the target is known, and the policy keeps it, only to within this many cells. A control that is either
# idle or full makes it less certain, because the grid places each switch only to within a part of a cell.
_UNRESOLVED_CELLS, _UNRESOLVED_IF_SWITCHED = 0.25, 0.45
# Along a route that is as long as the grid's diagonal, the error that both grids share is the cost of this many cells.
_CELLS_ALONG_ROUTE = 2.4
# The scheme of second order converges more slowly, so the same gap between the grids means this many times the error.
_IF_SMEARED = 2.5
# A grid is too coarse for a start if the error bar is nowhere below this fraction of the cost.
_TOO_WIDE = 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class PriceResolution:
    """The properties of a grid with a price axis that bear on the error of Σ.

    Attributes:
        cells: The length of the grid's diagonal, in cells.
        switched: Whether the optimal control is always either idle or full.
        roughest: The state axis that most needs more nodes.
        smeared: Whether the scheme is the one of second order.
    """

    cells: float
    switched: bool
    roughest: int
    smeared: bool = False

    @property
    def advice(self) -> str:
        """What to do about a Σ that is not accurate enough."""
        remedy = f"give axis {self.roughest} of the grid more nodes or a narrower range"
        return f"For a better Σ, {remedy}, or use `refined`."

    def cautions(self, sigma: Sigma) -> list[str]:
        """Returns a warning if the grid is too coarse for the start that `sigma` belongs to."""
        too_wide = (sigma.cost > 0) & (sigma.cost_error(sigma.time) > _TOO_WIDE * sigma.cost)
        if not (too_wide.any() and too_wide.all()):
            return []
        finding = f"it is too coarse for this start, so the error bar is over {_TOO_WIDE:.0%} of the cost"
        return [f"grid: {finding}. {self.advice}"]

    def with_error(self, sigma: Sigma, coarse: Sigma) -> Sigma:
        """Returns `sigma` with its errors set. With no coarse front, they are its whole cost and time."""
        time, cost = sigma.time, sigma.cost
        if not len(time) or not len(coarse.time):
            return dataclasses.replace(sigma, error=cost, time_error=sigma.utopian_point[1])
        samples: Any = sigma._samples
        dual, reading = samples.along_sigma(), samples.reading
        of_grids, delay = between_grids(sigma, coarse)
        of_grids *= _IF_SMEARED if self.smeared else 1.0
        of_delay = cost - cost_along(sigma, time + delay)

        # The part of a thin target's rim that was extrapolated is not resolved either.
        unresolved = (_UNRESOLVED_IF_SWITCHED if self.switched else _UNRESOLVED_CELLS) + reading.distance - reading.rim
        price = dual.price if reading.prices is None else np.maximum(dual.price, reading.prices[0])
        of_miss = price * reading.distance * unresolved
        # In a duality gap, the route that arrives costs at most K c²/2 more than the dual says.
        of_gap = price * reading.distance**2 / 2 * dual.stiffness**4
        along_route = _CELLS_ALONG_ROUTE / self.cells
        error = np.linalg.norm([of_grids, of_delay, of_miss, of_gap, along_route * cost], axis=0)

        sooner = time[0] - reading.with_rim(reading.rim + unresolved).least_times(np.inf)[0]
        time_error = np.linalg.norm([delay, max(sooner, 0.0), along_route * time[0]])
        return dataclasses.replace(sigma, error=error, time_error=float(time_error))
