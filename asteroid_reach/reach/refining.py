"""Implements `ValueFunction.refined`, which fits the grid of a user's problem to one start and then refines it."""

import dataclasses
import math
import warnings

import numpy as np

from asteroid_reach.errors import NoTransferError, warn
from asteroid_reach.reach.controls.modes import is_disturbed
from asteroid_reach.reach.method.budget_problem import budget_nodes
from asteroid_reach.reach.method.sigma import Sigma, cost_along
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.adaptation import Choice, GridFamily, Verdict, adapt
from asteroid_reach.reach.price.priced import PRICE_NODES
from asteroid_reach.reach.value_function import Origin, ValueFunction

# The limits on the total work of all the solves, in WENO derivatives, and on the stored values of one solve, in bytes.
_WORK, _MEMORY = 5e10, 3e9
_MOST_SOLVES = 6
# Σ is nearly vertical up to this multiple of the least time, so its error is checked only at later times.
_STEEP = 1.2
# Where the cost is nearly zero, the error is measured relative to this fraction of the greatest cost instead.
_NEGLIGIBLE = 0.1
# The ideal `max_cost` is `_HEADROOM` times the greatest cost on the front. The problem is solved again with that value
# if the current one differs from it by more than a factor of `_MISFIT`.
_HEADROOM, _MISFIT = 1.3, 1.5
# At the first resolution, the budget axis has `_CELLS_PER_CHEAPEST` cells between zero and the least cost on the front.
# It has at least `_LEAST_COST_CELLS` cells in total.
_CELLS_PER_CHEAPEST, _LEAST_COST_CELLS = 12, 40
# The grid covers the bounding box of the trajectories, padded on every side by this fraction of its size plus this many
# cells.
_PADDING_SHARE, _PADDING_CELLS = 0.15, 3.0


@dataclasses.dataclass(frozen=True, eq=False)
class _Plan:
    """The problem on one grid. `resolution` is how many of its cells span one cell of the `first` grid."""

    trade_off: Origin
    resolution: float
    first: Origin

    @property
    def nodes(self) -> int:
        """The number of nodes to solve. It is zero for the first grid, which has already been solved."""
        solved = self.trade_off is self.first
        last_nodes = (self.trade_off.options.cost_nodes or PRICE_NODES) if self.trade_off.has_cost else 1
        return 0 if solved else self.trade_off.states.size * last_nodes

    def work(self) -> float:
        states, options, first = self.trade_off.states, self.trade_off.options, self.first
        budget_cells = self.nodes / states.size / options.max_cost if options.axis == "budget" else 0.0
        steps = first.steps(states, first.times, first.bounds.speeds[-1] * budget_cells)
        return 3.0 * steps * self.nodes * (len(states.shape) + 1)


def refined(origin: Origin, first: ValueFunction, start: np.ndarray, tolerance: float) -> ValueFunction:
    """Implements `ValueFunction.refined`. `first` is the existing solution of the problem `origin`."""
    fitting = _Fitting(origin, first, start, tolerance)
    solved = adapt(_Plan(origin, 1.0, origin), fitting.solve, fitting.check, _MOST_SOLVES)
    if not len(fitting.sigma.time):
        warn("refined: no route was found from this start. Raise max_time, or widen the grid.")
    elif (error := _relative_error(fitting.sigma)) > tolerance:
        warn(
            "refined: the limit of work was reached before the tolerance was met. The error bar of the estimated "
            f"front (Σ) is up to {error:.1%}, and the tolerance is {tolerance:.1%}. Pass a greater tolerance to "
            "accept this result, or solve on a finer grid."
        )
    return solved


class _Fitting:
    """The `solve` and `check` steps that `adapt` calls. `sigma` is the front from the latest solve."""

    def __init__(self, origin: Origin, first: ValueFunction, start: np.ndarray, tolerance: float) -> None:
        self._origin, self._first, self._start, self._tolerance = origin, first, start, tolerance
        self.sigma, self._box_is_fitted = first.sigmas(start)[0], False
        self._has_budget_axis = origin.options.axis == "budget"

    def solve(self, plan: _Plan) -> ValueFunction:
        return self._first if plan.trade_off is self._origin else plan.trade_off.solve(self._too_far_apart)

    def check(self, plan: _Plan, solved: ValueFunction) -> Verdict[_Plan]:
        self.sigma = solved.sigmas(self._start)[0]
        states, max_cost = plan.trade_off.states, plan.trade_off.options.max_cost
        suitable = self._suitable_cost(max_cost) if self._has_budget_axis else max_cost
        if not max_cost / _MISFIT <= suitable <= _MISFIT * max_cost:
            return Verdict(_WORK, instead=[self._family(states, suitable, plan.resolution)])
        if not len(self.sigma.time):  # A passage may be too narrow for these cells, so one finer grid is tried.
            return Verdict(_WORK, excess=2.0 * (plan.resolution <= 1), family=self._family(states, max_cost, 1.0))
        excess = _relative_error(self.sigma) / self._tolerance
        if excess > 1 and not self._box_is_fitted:
            box, self._box_is_fitted = self._box_of_trajectories(states, solved), True
            # Part of the error depends on the number of cells across the grid. A smaller box has fewer cells across, so
            # it needs a higher resolution.
            states, excess = box, excess * float(np.mean((states.hi - states.lo) / (box.hi - box.lo)))
        # The error bar shows how fine the grid must be, so a single step may raise the resolution a long way.
        return Verdict(_WORK, (), excess, self._family(states, min(suitable, max_cost), plan.resolution), most_growth=8)

    def _family(self, box: Lattice, max_cost: float, resolution: float) -> GridFamily[_Plan]:
        cheapest = max(self.sigma.utopian_point[0], _NEGLIGIBLE * max_cost)
        widths = (box.hi - box.lo) / self._origin.states.spacings

        def plan(resolution: float) -> _Plan:
            shape = np.maximum(np.round(resolution * widths) + ~box.periodic, 8).astype(int)
            states = dataclasses.replace(box, shape=tuple(shape.tolist()))
            options = self._origin.options
            if self._has_budget_axis:
                cells = max(_CELLS_PER_CHEAPEST * resolution * max_cost / cheapest, _LEAST_COST_CELLS)
                options = dataclasses.replace(options, max_cost=max_cost, cost_nodes=budget_nodes(cells))
            return _Plan(dataclasses.replace(self._origin, states=states, options=options), resolution, self._origin)

        # Each value takes 4 bytes. The factor of 3 allows for the tube's extra times and for the coarse grid.
        slice_bytes = 4 * 3 * self._origin.options.time_nodes
        choices = [Choice(_WORK, resolution / 2, resolution)]
        return GridFamily(plan, choices, lambda plan: slice_bytes * plan.nodes <= _MEMORY)

    def _suitable_cost(self, max_cost: float) -> float:
        """Returns a `max_cost` that just covers the front, or a greater one if no front has been found yet."""
        sigma = self.sigma
        if not len(sigma.time):  # No trajectory can spend more than the greatest cost rate times `max_time`.
            return min(4 * max_cost, max(max_cost, self._origin.task.max_rate * self._origin.options.max_time))
        least_time = sigma.time[0]
        error = sigma.cost_error(min(_STEEP * least_time, sigma.horizon))
        needed = _HEADROOM * cost_along(sigma, 1.02 * least_time) + error
        # The result exceeds the user's own `max_cost` only if that limit was too low to give any front.
        return float(min(needed or max_cost, max(max_cost, self._origin.options.max_cost)))

    def _box_of_trajectories(self, states: Lattice, solved: ValueFunction) -> Lattice:
        """Returns the part of `states` that the optimal trajectories visit, with some padding.

        A disturbance may carry the state anywhere, so with a disturbance the whole grid is returned.
        """
        if is_disturbed(self._origin.dynamics):
            return states
        horizon = self._origin.options.max_time
        deadlines = np.geomspace(np.clip(_STEEP * self.sigma.time[0], horizon / 100, horizon), horizon, 3)
        try:
            with warnings.catch_warnings(action="ignore"):
                paths = [solved.transfer(self._start, deadline).states for deadline in (None, *np.unique(deadlines))]
        except NoTransferError:
            return states
        visited = np.vstack(paths)[:, :-1]
        # Every axis is padded by the same number of cells. Otherwise the grid around a straight route would be too
        # narrow.
        cells = _PADDING_SHARE * np.max(np.ptp(visited, axis=0) / states.spacings) + _PADDING_CELLS
        lo = np.maximum(visited.min(0) - cells * states.spacings, states.lo)
        hi = np.minimum(visited.max(0) + cells * states.spacings, states.hi)
        lo, hi = np.where(states.periodic, states.lo, lo), np.where(states.periodic, states.hi, hi)
        return dataclasses.replace(states, lo=lo, hi=hi)

    def _too_far_apart(self, times: np.ndarray) -> np.ndarray:
        """Marks the intervals between stored times across which Σ falls by more than the tolerance (at least 1%)."""
        if not len(self.sigma.time):
            return np.zeros(len(times) - 1, bool)
        costs = cost_along(self.sigma, np.maximum(times, self.sigma.time[0]))
        costs = np.maximum(costs, _floor(self.sigma))
        falling = costs[:-1] > (1 + max(self._tolerance, 0.01)) * costs[1:]
        return falling & (times[1:] > (1 + _STEEP) / 2 * self.sigma.time[0])


def _relative_error(sigma: Sigma) -> float:
    """Returns the greatest relative error of Σ, ignoring the steep part near the least time.

    If nothing has a cost, it returns the relative error of the least time.
    """
    if not sigma.cost.any():
        return (sigma.time_error or 0.0) / (sigma.time[0] or math.inf)
    times = np.maximum(sigma.time, min(_STEEP * sigma.time[0], sigma.time[-1]))
    return float(np.max(sigma.cost_error(times) / np.maximum(cost_along(sigma, times), _floor(sigma))))


def _floor(sigma: Sigma) -> float:
    return _NEGLIGIBLE * float(cost_along(sigma, _STEEP * sigma.time[0])) or math.inf
