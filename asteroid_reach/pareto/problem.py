"""What the solvers and the value function need of a Hamilton-Jacobi problem."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.sigma import Samples
from asteroid_reach.plugins.scheme import Scheme

TIME_AXES = ("swept", "static")
MESH_AXIS = "grid"
# WENO leaves the values beside a kink flickering by up to this much, long after the true ones have stopped changing.
# For comparison, the level function falls by 0.5 from the rim of the target to its centre.
FLICKER = 0.02


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Problem(abc.ABC):
    """A trade-off between a cost and the final time, on a grid whose last axis accounts for the cost.

    Attributes:
        dynamics: On the grid.
        lattice: The grid.
        times: The times to go at which the value is kept, ascending from zero.
        scheme: The numerical scheme.
        max_cost: The greatest cost of interest.
        final_time: The time that the dynamics see when there is none to go.
        tube: Whether an arrival at any time up to the final time counts. Otherwise it must be at exactly that time.
        time_axis: How the final time is treated: one of `TIME_AXES`.
        own_dynamics: Whether it is a user's, whose values may rise like a wall at an obstacle.
        fused: Whether the fused integrator solves it, and not the stock one.
    """

    dynamics: hj.Dynamics
    lattice: Lattice
    times: np.ndarray
    scheme: Scheme
    max_cost: float
    final_time: float = 0.0
    tube: bool = False
    time_axis: str = "swept"
    own_dynamics: bool = False
    fused: bool = True
    depends_on_time: ClassVar[bool] = False

    @abc.abstractmethod
    def levels(self) -> tuple[np.ndarray, ...]:
        """Returns the target's level function, then those that the value never falls below, each broadcastable."""

    @abc.abstractmethod
    def samples(self, stored: np.ndarray) -> Samples:
        """Returns ω over final times and costs, from one start's values `[times, the other axes flattened]`."""

    @abc.abstractmethod
    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """Returns ω for `budgets[count]`, from the values `[count, the last axis]` at as many states."""

    @abc.abstractmethod
    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns ν and g as the grid sees them, broadcastable to it."""

    @property
    def state_axes(self) -> int:
        """The number of axes that a start gives."""
        return len(self.lattice.shape) - 1

    def state(self, start: np.ndarray, budget: float) -> np.ndarray:
        """Returns the state that the feedback law takes."""
        return np.append(start, budget)

    def floor(self) -> np.ndarray:
        """Returns what the value never falls below."""
        return functools.reduce(np.maximum, self.levels()[1:])

    def settings(self) -> hj.SolverSettings:
        """Returns the toolbox's settings for this problem."""
        return self.scheme.settings(self.floor(), True, self.levels()[0] if self.tube else None)

    def sharding(self, devices: Sequence[Any]) -> jax.sharding.Sharding:
        """Splits the first axis evenly over as many of `devices` as divide it and keep a stencil's three nodes each."""
        nodes = self.lattice.shape[0]
        count = max((n for n in range(1, min(len(devices), nodes // 3) + 1) if nodes % n == 0), default=1)
        if count == 1:
            return jax.device_put(0, devices[0]).sharding
        return jax.NamedSharding(jax.sharding.Mesh(np.array(devices[:count]), MESH_AXIS), jax.P(MESH_AXIS))

    def terminal_values(self, sharding: jax.sharding.Sharding) -> jax.Array:
        """Returns the greatest of the `levels` on the grid. Each device's part is built on its own."""
        parts = [np.broadcast_to(level, self.lattice.shape) for level in self.levels()]
        return jax.make_array_from_callback(
            self.lattice.shape,
            sharding,
            lambda index: functools.reduce(np.maximum, (part[index] for part in parts)),
        )


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    dynamics: hj.Dynamics


def as_argument(dynamics: hj.Dynamics) -> Any:
    """Lets `dynamics` pass into a jitted function: traced if it is a pytree, and otherwise static."""
    return _Static(dynamics) if any(leaf is dynamics for leaf in jax.tree.leaves(dynamics)) else dynamics


def from_argument(argument: Any) -> hj.Dynamics:
    """Undoes `as_argument`."""
    return argument.dynamics if isinstance(argument, _Static) else argument
