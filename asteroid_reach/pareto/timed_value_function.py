"""The value function of a problem that depends on time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.pareto.sigma import Samples
from asteroid_reach.pareto.timed import TimedProblem
from asteroid_reach.pareto.value_function import ValueFunction, within


@numeric
class TimedValueFunction(ValueFunction):
    """Its `values` are those at time zero, for each final time. A policy needs those along the way: see `ending_at`."""

    _problem: TimedProblem

    def ending_at(self, final_time: float) -> ValueFunction:
        if self._problem.dynamics is None:
            raise InputError("ending_at: it solves again. Pass dynamics and running_cost to load_value_function.")
        # An interval of no length has no values to interpolate between.
        horizon = self._problem.times[-1]
        return self._endings(max(float(within("final_time", final_time, horizon)), 1e-6 * horizon))

    @functools.cached_property
    def _endings(self) -> Callable[[float], ValueFunction]:
        return functools.lru_cache(1)(functools.partial(_Ending, self))

    def _bound(self, law: Callable[..., Any]) -> Any:
        raise InputError(
            "policy: the problem depends on time, so each final time has its own. Use ending_at(final_time).policy."
        )


@numeric
class _Ending(ValueFunction):
    """The values along the way to one final time. Questions about a start go to the `whole`."""

    def __init__(self, whole: TimedValueFunction, final_time: float) -> None:
        with jax.core.eval_context():  # The caller may be inside `jax.jit`.
            problem, slices = whole._problem.solve_ending_at(final_time)
        super().__init__(problem, slices, tube=whole.tube, origin=whole._origin)
        self._whole = whole

    @property
    def tube(self) -> ValueFunction:
        """The reach-avoid tube whose deadline is this final time."""
        return self if self._problem.tube else self._whole.tube.ending_at(self._problem.final_time)

    def ending_at(self, final_time: float) -> ValueFunction:
        return self if final_time == self._problem.final_time else self._whole.ending_at(final_time)

    def _samples(self, starts: Any) -> Iterator[Samples]:
        return self._whole._samples(starts)
