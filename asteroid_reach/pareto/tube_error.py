"""How far to trust the Σ of a user's own dynamics, which no flight has checked.

Two grids can agree on a wrong answer, so their difference is only one of five terms. The terms are independent, and
are added in quadrature. Their weights were fitted to random problems with exact answers: see `benchmarks/exact_sweep`.
"""

import dataclasses

import numpy as np

from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.pareto.speeds import Drift

# The weight of the difference between the two grids, in cost and in the least time.
_GAP_WEIGHT = 1.5
# The zero level may be misplaced by this many cells, and by this share of the cells that the drift carries it across.
_MISPLACED_CELLS, _MISPLACED_SHARE = 0.08, 0.0036
# Where the control pushes back against the disturbance, the policy slides along a kink of the value. It loses this
# share of the cells that the disturbance moves the state by.
_OPPOSED_SHARE = 0.09
# The kink along an obstacle that the control cannot steer round directly, as for a car, smears by this many cells.
_SMEARED_CELLS = 1.2
# What that costs is measured by moving the zero level this many cells.
_PROBE = 0.2
# A route has arrived by the time that Σ is within this factor of its cost.
_ARRIVED = 1.02
# The error that builds up along a route is the cost of this many cells, for a route as long as the grid is wide.
_CELLS_ALONG_ROUTE = 2.1
# The zero level may be misplaced by this many cells of the budget, however well the state is resolved.
_MISPLACED_BUDGET = 0.08
# An arrival between two stored times may be misplaced by this share of their spacing.
_MISPLACED_TIME = 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class Resolution:
    """How finely a tube was solved.

    Attributes:
        depth: The cells from the target's rim to its centre. ω falls by one over that distance.
        widening: The cells by which a thin target was widened.
        cells: The typical number of cells along a state axis.
        drift: How the state moves without the control.
        unsteered_obstacle: Whether the obstacle lies on axes that the control moves only through other states.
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

    def with_error(self, sigma: Sigma, coarse: Sigma) -> Sigma:
        """Returns `sigma` with its `error`. If the coarser grid finds no transfer, the error is the whole cost."""
        time, cost = sigma.time, sigma.cost
        if not len(time) or not len(coarse.time) or sigma._samples is None:
            return dataclasses.replace(sigma, error=cost)
        # Σ is steep near the least time, so a small delay would look like a large gap. The delay has its own term.
        delay = coarse.time[0] - time[0]
        aligned = coarse.least_cost(np.maximum(time + delay, coarse.time[0]))
        gap = np.minimum(np.abs(coarse.least_cost(time) - cost), np.abs(aligned - cost))

        spacing = np.interp(time, self.times[1:], np.diff(self.times))
        time_error = np.hypot(_GAP_WEIGHT * delay, _MISPLACED_TIME * spacing)
        of_time = cost - sigma.least_cost(time + time_error)

        # A generous `max_cost` flattens ω along the budget axis, so the same error in ω is a greater one in cost.
        relaxed = sigma._samples.sigma(level=_PROBE / self.depth)
        per_cell = np.maximum(cost - relaxed.least_cost(time), 0.0) / _PROBE
        duration = np.minimum(sigma.least_time(_ARRIVED * cost), time)
        carried = duration * (_MISPLACED_SHARE * self.drift.cells + _OPPOSED_SHARE * self.drift.opposed)
        fixed = _SMEARED_CELLS if self.unsteered_obstacle else _MISPLACED_CELLS
        of_level = per_cell * (np.hypot(fixed, carried) + self.widening)

        of_budget = np.full(len(cost), _MISPLACED_BUDGET * self.cost_cell)
        terms = _GAP_WEIGHT * gap, of_time, of_level, of_budget, cost * _CELLS_ALONG_ROUTE / self.cells
        return dataclasses.replace(sigma, error=np.linalg.norm(terms, axis=0))
