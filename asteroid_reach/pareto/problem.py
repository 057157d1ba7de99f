"""The Hamilton-Jacobi problem of a trade-off between a cost and the final time."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.plugins.scheme import Scheme

TIME_AXES = ("swept", "static")
MESH_AXIS = "grid"

# The budget axis starts below zero by this many cells, so that the stencil at b = 0 lies on the grid.
NODES_BELOW_ZERO = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Reach ν ≤ 0 at the final time, keeping g ≤ 0 and the budget b ≥ 0 on the way.

    Attributes:
        dynamics: Its last state is the budget.
        lattice: The grid.
        times: The times to go at which the value is kept, ascending from zero.
        target: ν, broadcastable to the grid, and −1 at the centre of the target.
        obstacle: g, broadcastable to the grid.
        budget_scale: The budget that weighs as much as one unit of ν.
        scheme: The numerical scheme.
        max_cost: The greatest cost of interest.
        stock: If given, the axis before the budget is static and holds stock − cost: the paper's −z₁.
    """

    dynamics: hj.Dynamics
    lattice: Lattice
    times: np.ndarray
    target: np.ndarray
    obstacle: np.ndarray
    budget_scale: float
    scheme: Scheme
    max_cost: float
    stock: float | None = None

    @property
    def state_axes(self) -> int:
        """The number of axes that a start gives."""
        return len(self.lattice.shape) - 1 - (self.stock is not None)

    def levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the level functions of ν, of g with ν's floor, and of the budget, each broadcastable to the grid."""
        overspent = -self.lattice.coordinates(-1) / self.budget_scale
        distances = (self.target, np.maximum(self.obstacle, -1.0), overspent)
        target, obstacle, budget = (self.scheme.level(distance).astype(np.float32) for distance in distances)
        return target, obstacle, budget

    def settings(self, fused: bool = True) -> hj.SolverSettings:
        """Returns the toolbox's settings for this problem."""
        return self.scheme.settings(np.maximum(*self.levels()[1:]), fused)

    def sharding(self, devices: Sequence[Any]) -> jax.sharding.Sharding:
        """Splits the first axis evenly over as many of `devices` as divide it and keep a stencil's three nodes each."""
        nodes = self.lattice.shape[0]
        count = max((n for n in range(1, min(len(devices), nodes // 3) + 1) if nodes % n == 0), default=1)
        if count == 1:
            return jax.device_put(0, devices[0]).sharding
        return jax.NamedSharding(jax.sharding.Mesh(np.array(devices[:count]), MESH_AXIS), jax.P(MESH_AXIS))

    def terminal_values(self, sharding: jax.sharding.Sharding) -> jax.Array:
        """Returns max(−m − z₁, ν, g) on the grid. Each device's part is built on its own."""
        parts = [np.broadcast_to(level, self.lattice.shape) for level in self.levels()]
        return jax.make_array_from_callback(
            self.lattice.shape,
            sharding,
            lambda index: functools.reduce(np.maximum, (part[index] for part in parts)),
        )


def with_budget_axis(lattice: Lattice, max_cost: float, nodes: int) -> Lattice:
    """Appends a budget axis that has a node at zero and reaches one cell past `max_cost`."""
    cell = max_cost / (nodes - NODES_BELOW_ZERO - 2)
    return lattice.extended(-NODES_BELOW_ZERO * cell, max_cost + cell, nodes)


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
