"""Estimates the error of the front Σ for a user's own dynamics, where there are no verified flights to compare with.

Two grids can agree on a wrong answer, so their difference is only one of five terms. The terms are independent, and are
added in quadrature. Their weights were fitted to random problems with exact answers: see `benchmarks/exact_sweep`.
"""

import dataclasses

import numpy as np

from asteroid_reach.reach.method.estimate import between_grids
from asteroid_reach.reach.method.sigma import Sigma, cost_along
from asteroid_reach.reach.posing.speeds import Drift

# The zero level may be misplaced by a fixed number of cells, and also by a fraction of the distance that the drift
# carries it.
_MISPLACED_CELLS, _MISPLACED_SHARE = 0.08, 0.0036
# Where the control pushes back against the disturbance, the policy slides along a kink of the value. The zero level is
# then misplaced by this fraction of the distance that the disturbance moves the state.
_OPPOSED_SHARE = 0.09
# If the control cannot steer around an obstacle directly, as for a car, the kink along the obstacle is smeared over
# this many cells.
_SMEARED_CELLS = 1.2
# The cost of a misplaced zero level is measured by moving the level this many cells.
_PROBE = 0.2
# The duration of a route is taken to be the earliest time at which Σ is within this factor of the route's cost.
_ARRIVED = 1.02
# Along a route that is as long as the grid is wide, the accumulated error equals the cost of crossing this many cells.
_CELLS_ALONG_ROUTE = 2.1
# The zero level may be misplaced by this many cells of the budget, however well the state is resolved.
_MISPLACED_BUDGET = 0.08
# An arrival between two stored times may be mistimed by this fraction of their spacing.
_MISPLACED_TIME = 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class Resolution:
    """The properties of a tube's grid that determine the error of Σ.

    Attributes:
        depth: The distance in cells from the target's boundary to its centre. ω falls by one over that distance.
        widening: The number of cells by which a thin target was widened.
        cells: The typical number of cells along a state axis.
        drift: How the state moves under the idle control.
        unsteered_obstacle: Whether the obstacle depends only on axes that the control does not act on directly.
        cost_cell: The spacing of the budget axis.
        times: The stored times.
    """

    depth: float
    widening: float
    cells: float
    drift: Drift
    unsteered_obstacle: bool
    cost_cell: float
    times: np.ndarray

    @property
    def advice(self) -> str:
        """What to do about a Σ that is not accurate enough."""
        return 'For a better Σ, refine the grid, or use axis="price".'

    def cautions(self, sigma: Sigma) -> list[str]:
        """Returns the warnings about `sigma`. There are none, because no state axis can be blamed."""
        return []

    def with_error(self, sigma: Sigma, coarse: Sigma) -> Sigma:
        """Returns `sigma` with its `error` set. If the coarse grid finds no transfer, the error is the whole cost."""
        time, cost = sigma.time, sigma.cost
        if not len(time) or not len(coarse.time) or sigma._samples is None:
            return dataclasses.replace(sigma, error=cost, time_error=sigma.utopian_point[1])
        of_grids, delay = between_grids(sigma, coarse)
        spacing = np.interp(time, self.times[1:], np.diff(self.times))
        time_error = np.hypot(delay, _MISPLACED_TIME * spacing)
        of_time = cost - cost_along(sigma, time + time_error)

        # A generous `max_cost` flattens ω along the budget axis, so the same error in ω causes a greater error in cost.
        relaxed = sigma._samples.sigma(level=_PROBE / self.depth)
        per_cell = np.maximum(cost - cost_along(relaxed, time), 0.0) / _PROBE
        duration = np.minimum(sigma.least_time(_ARRIVED * cost), time)
        carried = duration * (_MISPLACED_SHARE * self.drift.cells + _OPPOSED_SHARE * self.drift.opposed)
        fixed = _SMEARED_CELLS if self.unsteered_obstacle else _MISPLACED_CELLS
        of_level = per_cell * (np.hypot(fixed, carried) + self.widening)

        of_budget = np.full(len(cost), _MISPLACED_BUDGET * self.cost_cell)
        terms = of_grids, of_time, of_level, of_budget, cost * _CELLS_ALONG_ROUTE / self.cells
        per_cell_in_time = (time[0] - relaxed.time[0]) / _PROBE
        of_least_time = (
            time_error[0],
            per_cell_in_time * (fixed + self.widening),
            time[0] * _CELLS_ALONG_ROUTE / self.cells,
        )
        error = np.linalg.norm(terms, axis=0)
        return dataclasses.replace(sigma, error=error, time_error=float(np.linalg.norm(of_least_time)))
