"""Problems that depend on time, which is zero at the start.

In such a problem a single sweep cannot cover every final time, so the final time is an extra axis with no dynamics, as
in the paper. The nodes of that axis do not interact. Each is solved separately and only for its own duration, which
takes half the work of solving them as one grid.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.budget_problem import BudgetProblem, LevelFunctions
from asteroid_reach.reach.method.scheme import reach_avoid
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
    settles = False

    @property
    def depends_on_time(self) -> bool:
        return True

    def rules(self) -> Callable[[bool], hj.SolverSettings]:
        moving = self.moving_target, self.moving_obstacle
        return _Rules(self.level_functions, *moving, self.longest_step, self.tube)

    @property
    def _on_arrival(self) -> tuple[np.ndarray, np.ndarray]:
        return self.moving_target.at(self.final_time, np), self.moving_obstacle.at(self.final_time, np)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class _Rules:
    """The numbers from which the solver's settings are built."""

    level_functions: LevelFunctions
    target: Field
    obstacle: Field
    longest_step: Any
    tube: bool = dataclasses.field(metadata={"static": True})

    def __call__(self, fused: bool) -> hj.SolverSettings:
        def postprocessor(time: Any, values: jax.Array) -> jax.Array:
            target, *floors = self.level_functions(self.target.at(time), self.obstacle.at(time), jnp)
            return reach_avoid(values, jnp.maximum(*floors), target if self.tube else None)

        settings = self.level_functions.scheme.settings(None, fused)
        integrator = with_longest_step(settings.time_integrator, self.longest_step)
        return settings.replace(time_integrator=integrator, value_postprocessor=postprocessor)


def with_longest_step(integrator: Callable[..., Any], longest: float) -> Callable[..., Any]:
    """Limits the step of a `time_integrator` to `longest`.

    The CFL condition is not enough, because it ignores moving obstacles and uses only the speeds at the current time.
    """

    def limited(settings: Any, dynamics: Any, grid: Any, time: Any, values: Any, target_time: Any) -> Any:
        return integrator(settings, dynamics, grid, time, values, jnp.clip(target_time, time - longest, time + longest))

    return limited
