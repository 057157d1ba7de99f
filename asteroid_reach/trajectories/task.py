"""What a trajectory of any dynamics must achieve."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from asteroid_reach.optimiser.calculus import batches
from asteroid_reach.optimiser.control_set import ControlSet
from asteroid_reach.plugins.budget import Budgeted, cost_rate, resting

# Every batch is padded to this size, so that a function is compiled once.
_BATCH = 1024
# The search between two samples is made within this many cells of the zero level. Each round tries these offsets from
# the best point so far, in one of these widths. On a tie the first offset wins.
_NEAR, _OFFSETS, _ZOOMS = 1.0, np.array([0, -1, 1, -2, 2, -3, 3]), (1 / 7, 1 / 28, 1 / 112)


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """The target's function ν or the obstacle's function g.

    Attributes:
        at: `at(states[..., axes], times[...])` is the function, in the user's unit.
        cell: How much it changes from node to node.
        distance: A signed distance in cells with the same sign, if `at` is too uneven to guide the optimiser.
    """

    at: Callable[[np.ndarray, Any], np.ndarray]
    cell: float
    distance: Callable[[np.ndarray, Any], np.ndarray] | None = None

    def in_cells(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Returns the signed distance to its zero level, in cells."""
        return self.distance(states, times) if self.distance else self.at(states, times) / self.cell

    def highest_between(self, states: np.ndarray, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Returns where the function is greatest on the line from each of `states[count, axes]` to the next.

        Each result is a share of the way. Without this search, a thin wall or a corner could lie between two samples.
        `cells` is the distance at the states, from `in_cells`.
        """
        points = np.column_stack([states, times])
        moves = np.diff(points, axis=0)
        near = np.flatnonzero(np.maximum(cells[:-1], cells[1:]) > -_NEAR)
        shares = np.full(len(moves), 0.5)
        for width in _ZOOMS if len(near) else ():
            tried = np.clip(shares[near, None] + width * _OFFSETS, 0.0, 1.0)
            probes = points[near, None] + tried[..., None] * moves[near, None]
            shares[near] = tried[range(len(near)), self.at(probes[..., :-1], probes[..., -1]).argmax(1)]
        return shares


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Reach ν ≤ 0 and keep g ≤ 0, with the disturbance at rest. Time runs from zero at the start.

    A *full state* ends in the budget, as the dynamics' own does. The user's functions run in JAX's default precision,
    as they do on the grid.

    Attributes:
        dynamics: With the budget.
        target: ν.
        obstacle: g, if there is one.
        max_cost: The greatest cost that is allowed.
        cells: The grid's spacing along each state axis, which is the scale on which the dynamics vary.
        cell_time: The time in which the fastest state crosses a cell.
        max_rate: The greatest running cost.
    """

    dynamics: Budgeted
    target: Level
    obstacle: Level | None
    max_cost: float
    cells: np.ndarray
    cell_time: float
    max_rate: float

    @functools.cached_property
    def rates(self) -> Callable[[Any, Any, Any], jax.Array]:
        """`rates(full state, control, time)`."""
        return jax.jit(lambda state, control, time: self.dynamics(state, control, resting(self.dynamics), time))

    @functools.cached_property
    def running_costs(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """`running_costs(states[..., axes], controls[..., controls])`."""
        return batched(functools.partial(cost_rate, self.dynamics), (1, 1))

    @functools.cached_property
    def control_set(self) -> ControlSet:
        """The control space, as the optimiser takes it."""
        return ControlSet.of(self.dynamics.control_space, self.dynamics.idle)


def between(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Returns the points at `shares[count - 1]` of the way from each of `rows[count, ...]` to the next."""
    return rows[:-1] + np.expand_dims(shares, tuple(range(1, rows.ndim))) * np.diff(rows, axis=0)


def batched(function: Callable[..., Any], ranks: tuple[int, ...]) -> Callable[..., np.ndarray]:
    """Makes a JAX `function` broadcast over NumPy arrays. `ranks` counts the trailing axes that it takes of each."""
    compiled = jax.jit(jax.vmap(function))

    def on_arrays(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, float) for argument in arguments]
        own = [array.shape[array.ndim - rank :] for array, rank in zip(arrays, ranks, strict=True)]
        shape = np.broadcast_shapes(*(a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks, strict=True)))
        rows = [np.broadcast_to(a, shape + tail).reshape(-1, *tail) for a, tail in zip(arrays, own, strict=True)]
        results = np.concatenate([compiled(*batch) for batch in batches(rows, _BATCH)], dtype=float)
        return results[: len(rows[0])].reshape(shape + results.shape[1:])

    return on_arrays
