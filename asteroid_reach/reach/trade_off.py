"""Solves a user's problem, assembles its `ValueFunction`, and refines its grid for one start."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, checked, warn
from asteroid_reach.reach.definition import budgeting, pricing
from asteroid_reach.reach.definition.problem_definition import ProblemDefinition
from asteroid_reach.reach.forward import ForwardValueFunction
from asteroid_reach.reach.method.budget_problem import budget_nodes
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.resources import bytes_for, finer_range, finest, floats_for, refine
from asteroid_reach.reach.method.sigma import Samples, Sigma, cost_along
from asteroid_reach.reach.method.solvers import is_finite, solve_all
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import is_disturbed
from asteroid_reach.reach.price.inspection import Inspection
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.value_function import ValueFunction, within

AXES: dict[str, Any] = {"price": pricing.problems, "budget": budgeting.problems}
# Problems with their time slices. The keys are "tube", "coarse" and, on the budget axis, the empty string for the
# exact-time values. The slices of those are None until they are solved.
Parts = Mapping[str, tuple[Problem, Any]]
# The limits on the total work of all the solves, in WENO derivatives, and on the memory of one, in bytes.
_WORK, _MEMORY = 5e10, 4e9
_MOST_SOLVES = 6
# A forward sweep stores further times until it holds this many values.
_FORWARD_VALUES = 2**26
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


def _nowhere(times: np.ndarray) -> bool:
    return False


@dataclasses.dataclass(frozen=True, eq=False)
class TradeOff(ProblemDefinition):
    """A user's problem that can solve itself."""

    def problems(
        self, too_far_apart: Callable[[np.ndarray], Any] = _nowhere, hosts: int | None = None
    ) -> dict[str, Problem]:
        """Returns the problems to solve, under the keys of `Parts`.

        Args:
            too_far_apart: It is passed on to `tube_times`.
            hosts: The number of processes that share a solve into a store, or None for a solve in memory.
        """
        if self.options.forward:
            too_far_apart = self._has_room
        return AXES[self.options.axis](self, self.tube_times(too_far_apart), hosts)

    def _has_room(self, times: np.ndarray) -> bool:
        """A forward sweep has no window of arrival, so it stores as many times as it can, lest it miss a brief one."""
        return 2 * len(times) * self.states.size * self.last_nodes <= _FORWARD_VALUES

    def solve(self, too_far_apart: Callable[[np.ndarray], Any] = _nowhere) -> ValueFunction:
        problems = self.problems(too_far_apart)
        coarse, tube = solve_all(problems["tube"], [problems["coarse"]], self.options.progress_bar)
        solved = {name: (problem, {"tube": tube, "coarse": coarse}.get(name)) for name, problem in problems.items()}
        warn_of_faults(solved)
        return assembled(solved, self)

    def refined(self, solved: ValueFunction, start: np.ndarray, tolerance: float) -> ValueFunction:
        return refined(self, solved, start, tolerance)


def warn_of_faults(solved: Parts) -> None:
    """Warns if the coarse solve is not finite, or shows that the grid is too coarse."""
    (tube, slices), (coarse, coarse_slices) = solved["tube"], solved["coarse"]
    if not is_finite(coarse_slices):
        warn(
            "dynamics: they are not finite at some nodes of the coarse grid, whose shape is "
            f"{coarse.lattice.shape[: coarse.state_axes]}, so the error bar is the whole cost. Correct the dynamics or "
            "the running cost there, or change the number of nodes so that the coarse grid avoids those states."
        )
    elif isinstance(tube, PriceProblem) and isinstance(coarse, PriceProblem):
        Inspection.of(tube, slices).warn_if_too_coarse(coarse, coarse_slices, slices)


def assembled(solved: Parts, definition: ProblemDefinition | None) -> ValueFunction:
    """Builds a `ValueFunction` from problems and their time slices."""
    kind: Any = TimedValueFunction if solved["tube"][0].depends_on_time else ValueFunction
    kind = ForwardValueFunction if solved["tube"][0].forward else kind
    tube = kind(*solved["tube"], coarse=ValueFunction(*solved["coarse"]), definition=definition)
    return kind(*solved[""], tube=tube, definition=definition) if "" in solved else tube


def disassembled(function: ValueFunction, exact_time: bool) -> tuple[Parts, ProblemDefinition]:
    """Undoes `assembled`. With `exact_time`, it solves any exact-time values, and otherwise it leaves them out."""
    definition, tube = function._definition_for("solved", "solve_to_store"), function._estimator
    if isinstance(function, _Ending) or not tube._coarse:
        raise InputError(
            "solved: this value function covers only one final time. Save the one on which you called `ending_at`."
        )
    parts: dict[str, tuple[Problem, Any]] = {"tube": (tube._problem, tube._slices)}
    parts["coarse"] = tube._coarse._problem, tube._coarse._slices
    if function is not tube:
        parts[""] = function._problem, function._slices if exact_time else None
    return parts, definition


@checked
class TimedValueFunction(ValueFunction):
    """The value function of a problem that depends on time.

    Its `values` are those at time zero, for each final time. A policy also needs the values at the later times, and
    `ending_at` computes those for one final time.
    """

    def ending_at(self, final_time: float) -> ValueFunction:
        if self._problem.dynamics is None:
            raise InputError(
                "ending_at: it needs the dynamics, because it solves the problem again. "
                "Pass the dynamics and the costs to load_value_function."
            )
        # A final time of zero would leave no interval to interpolate in, so it is raised slightly.
        horizon = self._problem.times[-1]
        return self._endings(max(float(within("final_time", final_time, horizon)), 1e-6 * horizon))

    @functools.cached_property
    def _endings(self) -> Callable[[float], ValueFunction]:
        return functools.lru_cache(1)(functools.partial(_Ending, self))

    def _bound(self, law: Callable[..., Any]) -> Any:
        raise InputError(
            "policy: the problem depends on time, so each final time has its own policy. "
            "Use ending_at(final_time).policy."
        )


@checked
class _Ending(ValueFunction):
    """The values at all times up to one final time. Σ is still read from `whole`, which covers every final time."""

    def __init__(self, whole: TimedValueFunction, final_time: float) -> None:
        problem = whole._problem.ending_at(final_time)
        # The solve runs in a thread of its own, so it is not traced even if the caller is inside `jax.jit`.
        slices = solve_all(problem, (), progress_bar=False)[0]
        super().__init__(problem, slices, tube=whole.tube, definition=whole._definition)
        self._whole = whole

    @property
    def tube(self) -> ValueFunction:
        """The reach-avoid tube whose deadline is this final time."""
        return self if self._problem.tube else self._whole.tube.ending_at(self._problem.final_time)

    def ending_at(self, final_time: float) -> ValueFunction:
        return self if final_time == self._problem.final_time else self._whole.ending_at(final_time)

    @property
    def _estimator(self) -> ValueFunction:
        return self._whole._estimator

    def _samples(self, starts: Any) -> Iterator[Samples]:
        return self._whole._samples(starts)


def refined(definition: TradeOff, first: ValueFunction, start: np.ndarray, tolerance: float) -> ValueFunction:
    """Implements `ValueFunction.refined`. `first` is the existing solution of the problem `definition`."""
    fitting = _Fitting(definition, first, start, tolerance)
    solved = refine(definition, fitting.solve, fitting.better, _MOST_SOLVES)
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
    """The steps of the refinement. `sigma` is the front from the latest solve."""

    def __init__(self, definition: TradeOff, first: ValueFunction, start: np.ndarray, tolerance: float) -> None:
        self._definition, self._first, self._start, self._tolerance = definition, first, start, tolerance
        self.sigma, self._box_is_fitted = first.sigmas(start)[0], False
        self._has_budget_axis, self._work_left = definition.options.axis == "budget", _WORK

    def solve(self, plan: TradeOff) -> ValueFunction:
        if plan is self._definition:
            return self._first
        self._work_left -= self._work(plan)
        return plan.solve(self._too_far_apart)

    def better(self, plan: TradeOff, solved: ValueFunction) -> TradeOff | None:
        """Returns the problem on a better grid, or None if none is needed or affordable."""
        self.sigma, states, max_cost = solved.sigmas(self._start)[0], plan.states, plan.options.max_cost
        resolution = float(np.median(self._definition.states.spacings / states.spacings))
        suitable = self._suitable_cost(max_cost) if self._has_budget_axis else max_cost
        if not max_cost / _MISFIT <= suitable <= _MISFIT * max_cost:
            return self._finest(states, suitable, resolution / 2, resolution)
        if not self.sigma:  # A passage may be too narrow for these cells, so one finer grid is tried.
            return self._finest(states, max_cost, *finer_range(resolution, 2.0, 1.5)) if resolution <= 1 else None
        if not (excess := _relative_error(self.sigma) / self._tolerance) > 1:
            return None
        if not self._box_is_fitted:
            box, self._box_is_fitted = self._box_of_trajectories(states, solved), True
            # Part of the error depends on the number of cells across the grid. A smaller box has fewer cells across, so
            # it needs a higher resolution.
            states, excess = box, excess * float(np.mean((states.hi - states.lo) / (box.hi - box.lo)))
        # The error bar shows how fine the grid must be, so a single step may raise the resolution a long way.
        return self._finest(states, min(suitable, max_cost), *finer_range(resolution, excess, 8))

    def _finest(self, box: Lattice, max_cost: float, least: float, most: float) -> TradeOff | None:
        """Returns the problem on the finest affordable grid over `box`. A resolution of 1 is that of the first grid."""
        cheapest = max(self.sigma.utopian_point[0], _NEGLIGIBLE * max_cost)
        widths = (box.hi - box.lo) / self._definition.states.spacings

        def plan(resolution: float) -> TradeOff:
            shape = np.maximum(np.round(resolution * widths) + ~box.periodic, 8).astype(int)
            options = self._definition.options
            if self._has_budget_axis:
                cells = max(_CELLS_PER_CHEAPEST * resolution * max_cost / cheapest, _LEAST_COST_CELLS)
                options = dataclasses.replace(options, max_cost=max_cost, cost_nodes=budget_nodes(cells))
            states = dataclasses.replace(box, shape=tuple(shape.tolist()))
            return dataclasses.replace(self._definition, states=states, options=options)

        def fits(plan: TradeOff) -> bool:
            # Three times the times allows for the tube's extra ones and for the coarse grid.
            floats = floats_for((*plan.states.shape, plan.last_nodes), 3 * plan.options.time_nodes, stored=False)
            return self._work(plan) <= self._work_left and bytes_for(floats) <= _MEMORY

        return finest(plan, fits, least, most)

    def _work(self, plan: TradeOff) -> float:
        states, first = plan.states, self._definition
        last_speed = first.bounds.speeds[-1] * plan.last_nodes / plan.options.max_cost * self._has_budget_axis
        return (
            3.0 * first.steps(states, first.times, last_speed) * states.size * plan.last_nodes * (len(states.shape) + 1)
        )

    def _suitable_cost(self, max_cost: float) -> float:
        """Returns a `max_cost` that just covers the front, or a greater one if no front has been found yet."""
        sigma = self.sigma
        if not len(sigma.time):  # No trajectory can spend more than the greatest cost rate times `max_time`.
            return min(4 * max_cost, max(max_cost, self._definition.task.max_rate * self._definition.options.max_time))
        least_time = sigma.time[0]
        error = sigma.cost_error(min(_STEEP * least_time, sigma.horizon))
        needed = _HEADROOM * cost_along(sigma, 1.02 * least_time) + error
        # The result exceeds the user's own `max_cost` only if that limit was too low to give any front.
        return float(min(needed or max_cost, max(max_cost, self._definition.options.max_cost)))

    def _box_of_trajectories(self, states: Lattice, solved: ValueFunction) -> Lattice:
        """Returns the part of `states` that the optimal trajectories visit, with some padding.

        A disturbance may carry the state anywhere, so with a disturbance the whole grid is returned.
        """
        if is_disturbed(self._definition.dynamics):
            return states
        horizon = self._definition.options.max_time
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
