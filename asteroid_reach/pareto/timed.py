"""Problems that depend on time, which runs from zero at the start.

No one sweep then holds every final time, so t_f is a static axis, as in the paper. Its nodes do not interact. Each is
solved on its own, for its own time, which is half the work of solving them as one grid.
"""

import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.pareto.budget_problem import BudgetProblem
from asteroid_reach.pareto.sigma import Samples
from asteroid_reach.pareto.value_function import ValueFunction, within
from asteroid_reach.trajectories.task import Task

# Each thread holds a solve's working memory.
_THREADS = 4


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TimedProblem(BudgetProblem):
    """Its `target` and `obstacle` are those at time zero.

    Attributes:
        distances: Returns the two at any time, which may be traced.
        longest_step: The time step that nothing outruns.
    """

    distances: Callable[[Any], tuple[Any, Any]]
    longest_step: float

    def settings(self, fused: bool = True) -> hj.SolverSettings:
        settings = super().settings(fused)
        return settings.replace(
            time_integrator=with_longest_step(settings.time_integrator, self.longest_step),
            value_postprocessor=lambda time, values: jnp.maximum(values, self._levels_at(time)[1]),
        )

    def solve(self) -> list[jax.Array]:
        """Returns the value at time zero, for each of `times` as the final time."""
        step, terminal = self._step, self._terminal
        first = step(terminal(0.0), 0.0, 0.0)  # It compiles here, once. XLA leaves cores idle on a small grid.
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _THREADS)) as pool:
            return [first, *pool.map(lambda end: step(terminal(end), end, 0.0).block_until_ready(), self.times[1:])]

    def solve_ending_at(self, final_time: float) -> tuple[BudgetProblem, list[jax.Array]]:
        """Returns the problem of one final time, and its value at each time to go."""
        times = np.linspace(0.0, final_time, len(self.times))
        slices = [self._terminal(final_time)]
        for span in itertools.pairwise(final_time - times):
            slices.append(self._step(slices[-1], *span))
        return dataclasses.replace(self, times=times, final_time=final_time), slices

    @functools.cached_property
    def _step(self) -> Callable[[jax.Array, float, float], jax.Array]:
        settings, lattice = self.settings(), self.lattice

        def step(values: jax.Array, begin: Any, end: Any) -> jax.Array:
            return hj.step(settings, self.dynamics, lattice.grid(), begin, values, end, progress_bar=False)

        compiled = jax.jit(step)
        return lambda values, begin, end: compiled(values, np.float64(begin), np.float64(end))

    @functools.cached_property
    def _terminal(self) -> Callable[[float], jax.Array]:
        compiled = jax.jit(lambda time: jnp.broadcast_to(jnp.maximum(*self._levels_at(time)), self.lattice.shape))
        return lambda time: compiled(np.float64(time))

    def _levels_at(self, time: Any) -> tuple[jax.Array, jax.Array]:
        """Returns the target's level function, and what the value never falls below."""
        target, *floors = self.levels_of(*self.distances(time), jnp)
        return target, jnp.maximum(*floors)


@numeric
class TimedValueFunction(ValueFunction):
    """Its `values` are those at time zero, for each final time. A policy needs those along the way: see `ending_at`."""

    def __init__(self, problem: TimedProblem, coarse: ValueFunction, task: Task) -> None:
        super().__init__(problem, problem.solve(), coarse, task)
        self._ending = functools.lru_cache(1)(lambda final_time: _Ending(self, *problem.solve_ending_at(final_time)))

    def ending_at(self, final_time: float) -> ValueFunction:
        # An interval of no length has no values to interpolate between.
        horizon = self._problem.times[-1]
        return self._ending(max(float(within("final_time", final_time, horizon)), 1e-6 * horizon))

    def _bound(self, law: Callable[..., Any]) -> Any:
        raise InputError(
            "policy: the problem depends on time, so each final time has its own. Use ending_at(final_time).policy."
        )


@numeric
class _Ending(ValueFunction):
    """The values along the way to one final time. Questions about a start go to the `whole`."""

    def __init__(self, whole: ValueFunction, problem: BudgetProblem, slices: list[jax.Array]) -> None:
        super().__init__(problem, slices, whole._coarse, whole._task)
        self._whole = whole

    def ending_at(self, final_time: float) -> ValueFunction:
        return self if final_time == self._problem.final_time else self._whole.ending_at(final_time)

    def _samples(self, starts: Any) -> Iterator[Samples]:
        return self._whole._samples(starts)


def with_longest_step(integrator: Callable[..., Any], longest: float) -> Callable[..., Any]:
    """Limits a `time_integrator`'s step. The CFL limit sees no obstacle, and only the speeds of one moment."""

    def limited(settings: Any, dynamics: Any, grid: Any, time: Any, values: Any, target_time: Any) -> Any:
        return integrator(settings, dynamics, grid, time, values, jnp.clip(target_time, time - longest, time + longest))

    return limited
