"""The Hamilton-Jacobi problem of a trade-off between a cost and the final time, and the two ways to solve it."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.plugins.free_final_time import FreeFinalTime
from asteroid_reach.plugins.scheme import Scheme

TIME_AXES = ("swept", "static")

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
        """Splits the first axis evenly over as many of `devices` as divide it."""
        count = max(count for count in range(1, len(devices) + 1) if self.lattice.shape[0] % count == 0)
        if count == 1:
            return jax.sharding.SingleDeviceSharding(devices[0])
        return jax.NamedSharding(jax.sharding.Mesh(np.array(devices[:count]), "grid"), jax.P("grid"))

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


def sweep(problem: Problem, values: jax.Array, index: int = 0, fused: bool = True) -> Iterator[jax.Array]:
    """Given the value at `problem.times[index]`, yields it at each later time to go, with the same sharding.

    The dynamics are autonomous, so ω(κ, r, z₁, t_f) = W((1 − κ) t_f, r, z₁): one pass holds the whole t_f axis.
    """
    dynamics, obstacles = as_argument(problem.dynamics), problem.levels()[1:]
    times = -problem.times.astype(np.float32)
    for time, target_time in zip(times[index:], times[index + 1 :], strict=False):
        values = _advance(problem.scheme, fused, dynamics, problem.lattice, obstacles, time, values, target_time)
        yield values.block_until_ready()


@functools.partial(jax.jit, static_argnums=(0, 1))
def _advance(
    scheme: Scheme, fused: bool, dynamics: Any, lattice: Lattice, obstacles: Any, time: Any, values: Any, target: Any
) -> jax.Array:
    """`hj.step`, but with the dynamics and the obstacle traced, so that new numbers need no new compilation."""
    lattice, dynamics = jax.tree.map(lambda x: jnp.asarray(x, values.dtype), (lattice, dynamics))
    settings, grid = scheme.settings(jnp.maximum(*obstacles), fused), lattice.grid()

    def step(time_values: tuple[Any, Any]) -> tuple[Any, Any]:
        time, values = settings.time_integrator(settings, from_argument(dynamics), grid, *time_values, target)
        return time.astype(target.dtype), values.astype(time_values[1].dtype)

    return jax.lax.while_loop(lambda time_values: time_values[0] > target, step, (time, values))[1]


def solve_static(problem: Problem, fused: bool = True) -> list[jax.Array]:
    """Returns ω(0, ·, t_f) for each of the evenly spaced `problem.times`, from `hj.solve` with t_f as a grid axis."""
    lattice = problem.lattice.extended(0.0, problem.times[-1], len(problem.times))
    terminal = problem.terminal_values(problem.sharding(jax.local_devices()))
    terminal = jnp.broadcast_to(terminal[..., None], lattice.shape).astype(float)
    settings = problem.scheme.settings(np.maximum(*problem.levels()[1:])[..., None], fused)
    dynamics = FreeFinalTime(problem.dynamics)
    values = hj.solve(settings, dynamics, lattice.grid(), jnp.array([0.0, -1.0]), terminal, progress_bar=False)
    return list(jnp.moveaxis(values[-1], -1, 0))


def solve_slices(problem: Problem, time_axis: str = "swept", fused: bool = True) -> Iterator[jax.Array]:
    """Yields the value at each of `problem.times` on the first device. All this process's devices share the work."""
    devices = jax.local_devices()
    slices: Iterable[jax.Array]
    if time_axis == "static":
        slices = solve_static(problem, fused)
    else:
        terminal = problem.terminal_values(problem.sharding(devices))
        slices = itertools.chain([terminal], sweep(problem, terminal, fused=fused))
    return (jax.device_put(values, devices[0]) for values in slices)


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
