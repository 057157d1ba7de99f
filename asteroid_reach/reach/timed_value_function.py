"""The value function of a problem that depends on time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.reach.method.side_by_side import solve_all
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.value_function import ValueFunction, within


@numeric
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


@numeric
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

    @property
    def _at_exact_time(self) -> ValueFunction:  # type: ignore[override]
        return self._whole._at_exact_time

    def _samples(self, starts: Any) -> Iterator[Samples]:
        return self._whole._samples(starts)
