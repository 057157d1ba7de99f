"""A user's target or obstacle: an array on the grid, or a function of the state and the time."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.plugins import broadcast
from asteroid_reach.plugins.tracing import depends_on
from asteroid_reach.trajectories.task import Level, batched

# What depends on time is looked at this many times, to find its scales.
TIME_SAMPLES = 129
# The most cells by which an edge is taken to move between two of those times.
_FASTEST = 4.0


class Region(abc.ABC):
    """The states on which a function is negative or positive.

    Attributes:
        moves: Whether it depends on time.
        least: Its least value on the grid, at any time.
        cell: Its greatest step between the nodes next to its edge.
        cell_time: The time in which its edge moves by a cell.
    """

    def __init__(self, name: str, lattice: Lattice, horizon: float, moves: bool) -> None:
        self.moves, self._lattice = moves, lattice
        self.least, self.cell, changes, before = np.inf, 0.0, [0.0], None
        on_grid = jax.jit(functools.partial(self.on, lattice)) if moves else functools.partial(self.on, lattice)
        for time in np.linspace(0.0, horizon, TIME_SAMPLES if moves else 1):
            values = np.asarray(on_grid(time), float)
            if not np.isfinite(values).all():
                raise InputError(f"{name}: give a finite number at every node{f', also at time {time:g}' * moves}.")
            self.least, self.cell = min(self.least, float(values.min())), max(self.cell, _step_at_edge(values))
            if before is not None:
                changes.append(np.abs(values - before)[values * before <= 0].max(initial=0.0))
            before = values
        self.cell = self.cell or _steps(values).max() or 1.0
        # A change that does not last, as when a gate opens, is a jump. Short steps gain nothing there.
        cells = np.minimum(changes[:-1], changes[1:]).max(initial=0.0) / self.cell
        self.cell_time = horizon / (TIME_SAMPLES - 1) / min(cells, _FASTEST) if cells else np.inf

    @abc.abstractmethod
    def on(self, lattice: Lattice, time: Any) -> Any:
        """Returns it on a lattice over the same box, in a shape that broadcasts to it. `time` may be traced."""

    @abc.abstractmethod
    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Returns it at `states[..., axes]` and `times[...]`."""

    @property
    def level(self) -> Level:
        """It as a trajectory is judged by it."""
        return Level(self.at, self.cell)


def region(name: str, given: Any, lattice: Lattice, horizon: float) -> Region:
    """Checks the argument called `name`, which matters on `lattice` from time zero to `horizon`."""
    return (_Function if callable(given) else _Table)(name, given, lattice, horizon)


class _Table(Region):
    def __init__(self, name: str, values: Any, lattice: Lattice, horizon: float) -> None:
        try:
            self._values = np.asarray(values, float)
        except (TypeError, ValueError):
            self._values = np.empty(0)
        if self._values.shape != lattice.shape:
            raise InputError(
                f"{name}: give one finite number per node, in an array of shape {lattice.shape}, "
                "or a function of (state, time)."
            )
        super().__init__(name, lattice, horizon, moves=False)
        self._steps = _steps(self._values)

    def on(self, lattice: Lattice, time: Any) -> np.ndarray:
        return self._lattice.resampled(self._values, lattice)

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Interpolates. Off the grid it rises as steeply as it does anywhere, so no arrival or clearance is assumed."""
        lattice = self._lattice
        nearest = np.where(lattice.periodic, states, np.clip(states, lattice.lo, lattice.hi))
        rows, weights = lattice.corners(nearest.reshape(-1, len(lattice.shape)))
        inside = np.sum(self._values.ravel()[rows] * weights, axis=1).reshape(states.shape[:-1])
        return inside + np.abs(states - nearest) / lattice.spacings @ self._steps


class _Function(Region):
    def __init__(self, name: str, function: Callable[[Any, Any], Any], lattice: Lattice, horizon: float) -> None:
        self._function = lambda state, time: jnp.reshape(jnp.asarray(function(state, time), float), ())
        try:
            moves = depends_on(lambda time: self._function(jnp.zeros(len(lattice.shape)), time), 0.0)
        except (TypeError, IndexError) as error:
            raise InputError(
                f"{name}: it fails as a function of (state, time): {str(error).splitlines()[0]} "
                "Write it with jax.numpy, to return one number for one state."
            ) from error
        self._batched = batched(self._function, (1, 0))
        super().__init__(name, lattice, horizon, moves)

    def on(self, lattice: Lattice, time: Any) -> jax.Array:
        states = broadcast.axes([lattice.coordinates(axis) for axis in range(len(lattice.shape))])
        values = broadcast.on_nodes(lambda state: self._function(state, time), states)
        return jnp.reshape(values, jnp.shape(values) or (1,) * len(lattice.shape))

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        return self._batched(self._lattice.wrapped(states), times)


def _steps(values: np.ndarray) -> np.ndarray:
    """Returns the greatest step between nodes along each axis."""
    return np.array([np.abs(np.diff(values, axis=axis)).max(initial=0.0) for axis in range(values.ndim)])


def _step_at_edge(values: np.ndarray) -> float:
    lines = (np.moveaxis(values, axis, 0) for axis in range(values.ndim))
    return max(np.abs(np.diff(line, axis=0))[line[:-1] * line[1:] <= 0].max(initial=0.0) for line in lines)
