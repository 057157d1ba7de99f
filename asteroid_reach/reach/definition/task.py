"""The target, the obstacle and the budget that a trajectory of any dynamics must satisfy."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.reach.definition.subsets import Point
from asteroid_reach.reach.numerics.calculus import batched, slopes
from asteroid_reach.reach.numerics.players import resting

# `highest_between` searches only within `_NEAR` cells of the zero level. Each round tries `_OFFSETS` from the best
# point so far, scaled by the next of `_ZOOMS`. Zero comes first, so that a tie keeps the current point.
_NEAR, _OFFSETS, _ZOOMS = 1.0, np.array([0, -1, 1, -2, 2, -3, 3]), (1 / 7, 1 / 28, 1 / 112)
# `nearest` takes this many of Newton's steps, and succeeds if they end within this many cells of the subset.
_NEWTON_STEPS, _CLOSE = 3, 0.005


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """The target function ν or the constraint function g.

    Attributes:
        at: `at(states[..., axes], times[...])` evaluates the function, in the user's unit.
        cell: How much the function changes from one node to the next.
        distance: A signed distance in cells with the same sign as `at`. It is given only if `at` is too uneven to guide
            the optimiser.
        point: The subset, if it is a single state.
    """

    at: Callable[[np.ndarray, Any], np.ndarray]
    cell: float
    distance: Callable[[np.ndarray, Any], np.ndarray] | None = None
    point: Point | None = None

    def in_cells(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Returns the signed distance to the function's zero level, in cells."""
        return self.distance(states, times) if self.distance else self.at(states, times) / self.cell

    def nearest(self, states: np.ndarray, times: Any, cells: np.ndarray, on_boundary: Any = False) -> np.ndarray:
        """Moves `states[..., axes]` just inside a target, on a grid of those `cells`. NaN marks a failure.

        A state that is inside already stays where it is, unless it must end `on_boundary`.
        """
        if self.point:
            return np.broadcast_to(self.point.state, states.shape)
        times = np.broadcast_to(times, states.shape[:-1])
        for _ in range(_NEWTON_STEPS):
            rises = cells * slopes(lambda at: self.in_cells(at, times[..., None])[..., None], states, _CLOSE * cells)
            length = np.maximum(self.in_cells(states, times) + _CLOSE / 5, -np.inf if on_boundary else 0.0)
            states = states - cells * rises[..., 0, :] * length[..., None] / np.maximum(np.sum(rises**2, -1), _CLOSE)
        return np.where(self.in_cells(states, times)[..., None] <= _CLOSE, states, np.nan)

    def highest_between(self, states: np.ndarray, times: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Returns where the function is greatest on the line from each of `states[count, axes]` to the next.

        Each result is a fraction of the way along its line. Without this search, a thin wall or a corner could go
        unnoticed between two samples. `cells` is the result of `in_cells` at the states.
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
    """The task of reaching ν ≤ 0 while keeping g ≤ 0, with the disturbance fixed at the centre of its set.

    Time is zero at the start. A *full state* is a state with the budget appended, as `dynamics` takes it. The user's
    functions run in JAX's default precision, as they do on the grid.

    Attributes:
        dynamics: The user's dynamics with the budget appended to the state, as `Budgeted` makes them.
        target: The target function ν.
        obstacle: The constraint function g, or None if there is no obstacle.
        max_cost: The greatest cost that is allowed.
        cells: The grid's spacing along each state axis, which is the scale on which the dynamics vary.
        cell_time: The time in which the fastest state crosses a cell.
        max_rate: The greatest running cost.
        terminal_cost: The cost that is paid on arrival, as a function of `states[..., axes]`, or None.
    """

    dynamics: hj.Dynamics
    target: Level
    obstacle: Level | None
    max_cost: float
    cells: np.ndarray
    cell_time: float
    max_rate: float
    terminal_cost: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def has_cost(self) -> bool:
        """Whether there is a running cost or a terminal cost."""
        return self.dynamics.cost_rate.is_given or self.terminal_cost is not None

    def paid_on_arrival(self, states: np.ndarray) -> np.ndarray:
        """Returns the terminal cost at `states[..., axes]`, which is zero if the task has none."""
        return self.terminal_cost(states) if self.terminal_cost else np.zeros(states.shape[:-1])

    @functools.cached_property
    def rates(self) -> Callable[[Any, Any, Any], jax.Array]:
        """A function `rates(state, control, time)` that returns the time derivative of a full state."""
        return jax.jit(lambda state, control, time: self.dynamics(state, control, resting(self.dynamics), time))

    @functools.cached_property
    def running_costs(self) -> Callable[[np.ndarray, np.ndarray, Any], np.ndarray]:
        """A function `running_costs(states[..., axes], controls[..., controls], times[...])` of the cost rates."""
        return batched(self.dynamics.cost_rate, (1, 1, 0))


def between(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Returns the points at fractions `shares[count - 1]` of the way from each of `rows[count, ...]` to the next."""
    return rows[:-1] + np.expand_dims(shares, tuple(range(1, rows.ndim))) * np.diff(rows, axis=0)
