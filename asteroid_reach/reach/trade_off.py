"""A user's problem from start to finish: it is discretised, solved, and assembled into a `ValueFunction`."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, checked, warn
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.side_by_side import is_finite, solve_all
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.posing import budgeting, pricing
from asteroid_reach.reach.price.inspection import Inspection
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.refining import refined
from asteroid_reach.reach.value_function import Origin, ValueFunction, within

AXES: dict[str, Any] = {"price": pricing.problems, "budget": budgeting.problems}
# Problems with their time slices. The keys are "tube", "coarse" and, on the budget axis, the empty string for the
# exact-time values. The slices of those are None until they are solved.
Parts = Mapping[str, tuple[Problem, Any]]


def _nowhere(times: np.ndarray) -> bool:
    return False


@dataclasses.dataclass(frozen=True, eq=False)
class TradeOff(Origin):
    """A posed problem that can solve itself."""

    def problems(
        self, too_far_apart: Callable[[np.ndarray], Any] = _nowhere, hosts: int | None = None
    ) -> dict[str, Problem]:
        """Returns the problems to solve, under the keys of `Parts`.

        Args:
            too_far_apart: It is passed on to `tube_times`.
            hosts: The number of processes that share a solve into a store, or None for a solve in memory.
        """
        return AXES[self.options.axis](self, self.tube_times(too_far_apart), hosts)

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


def assembled(solved: Parts, origin: Origin | None) -> ValueFunction:
    """Builds a `ValueFunction` from problems and their time slices."""
    kind = TimedValueFunction if solved["tube"][0].depends_on_time else ValueFunction
    tube = kind(*solved["tube"], coarse=ValueFunction(*solved["coarse"]), origin=origin)
    return kind(*solved[""], tube=tube, origin=origin) if "" in solved else tube


def disassembled(function: ValueFunction, exact_time: bool) -> tuple[Parts, Origin]:
    """Undoes `assembled`. With `exact_time`, it solves any exact-time values, and otherwise it leaves them out."""
    origin, tube = function._origin_for("solved", "solve_to_store"), function._estimator
    if function._problem.final_time or not tube._coarse:
        raise InputError(
            "solved: this value function covers only one final time. Save the one on which you called `ending_at`."
        )
    parts: dict[str, tuple[Problem, Any]] = {"tube": (tube._problem, tube._slices)}
    parts["coarse"] = tube._coarse._problem, tube._coarse._slices
    if function is not tube:
        parts[""] = function._problem, function._slices if exact_time else None
    return parts, origin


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
        super().__init__(problem, slices, tube=whole.tube, origin=whole._origin)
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
