"""Problems that depend on time, which is zero at the start.

In such a problem a single sweep cannot cover every final time, so the final time is an extra axis with no dynamics, as
in the paper. The nodes of that axis do not interact. Each is solved separately and only for its own duration, which
takes half the work of solving them as one grid.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.budget_problem import BudgetProblem
from asteroid_reach.reach.method.scheme import reach_avoid
from asteroid_reach.reach.numerics.compiling import grid_jit
from asteroid_reach.reach.numerics.field import Field


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TimedProblem(BudgetProblem):
    """A `BudgetProblem` that depends on time. Its `target` and `obstacle` are those at time zero.

    Attributes:
        moving_target: The target function at all times.
        moving_obstacle: The constraint function at all times.
        longest_step: A limit on the time step that keeps the solve stable and resolves the motion of both subsets.
    """

    moving_target: Field
    moving_obstacle: Field
    longest_step: float

    @property
    def depends_on_time(self) -> bool:
        return True

    def settings(self) -> hj.SolverSettings:
        def postprocessor(time: Any, values: jax.Array) -> jax.Array:
            target, floor = self._levels_at(time)
            return reach_avoid(values, floor, target if self.tube else None)

        settings = super().settings()
        integrator = with_longest_step(settings.time_integrator, self.longest_step)
        return settings.replace(time_integrator=integrator, value_postprocessor=postprocessor)

    def solve_for(self, final_time: float) -> jax.Array:
        """Returns the value at time zero for one final time."""
        return self._step(self._terminal(final_time), final_time, 0.0)

    def solve_ending_at(self, final_time: float) -> tuple[BudgetProblem, list[jax.Array]]:
        """Returns the problem for a single final time, and its values at each stored time to go."""
        times = self.times * (final_time / self.times[-1])
        slices = [self._terminal(final_time)]
        for span in itertools.pairwise(final_time - times):
            slices.append(self._step(slices[-1], *span))
        return dataclasses.replace(self, times=times, final_time=final_time), slices

    @functools.cached_property
    def _step(self) -> Callable[[jax.Array, float, float], jax.Array]:
        settings, lattice = self.settings(), self.lattice

        def step(values: jax.Array, begin: Any, end: Any) -> jax.Array:
            return hj.step(settings, self.dynamics, lattice.grid(), begin, values, end, progress_bar=False)

        compiled = grid_jit(step)
        return lambda values, begin, end: compiled(values, np.float64(begin), np.float64(end))

    @functools.cached_property
    def _terminal(self) -> Callable[[float], jax.Array]:
        compiled = jax.jit(lambda time: jnp.broadcast_to(jnp.maximum(*self._levels_at(time)), self.lattice.shape))
        return lambda time: compiled(np.float64(time))

    def _levels_at(self, time: Any) -> tuple[jax.Array, jax.Array]:
        """Returns the target's level function and the lower bound on the value, both at `time`."""
        target, *floors = self.levels_of(self.moving_target.at(time), self.moving_obstacle.at(time), jnp)
        return target, jnp.maximum(*floors)


def with_longest_step(integrator: Callable[..., Any], longest: float) -> Callable[..., Any]:
    """Limits the step of a `time_integrator` to `longest`.

    The CFL condition is not enough, because it ignores moving obstacles and uses only the speeds at the current time.
    """

    def limited(settings: Any, dynamics: Any, grid: Any, time: Any, values: Any, target_time: Any) -> Any:
        return integrator(settings, dynamics, grid, time, values, jnp.clip(target_time, time - longest, time + longest))

    return limited
