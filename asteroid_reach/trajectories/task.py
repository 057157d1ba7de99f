"""What a trajectory of any dynamics must achieve."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.optimiser.calculus import runge_kutta
from asteroid_reach.plugins.budget import Budgeted, resting

# Every batch is padded to this size, so that a function is compiled once.
_BATCH = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """ν or g. `at(states[..., axes], times[...])` is in the user's unit, and changes by `cell` from node to node."""

    at: Callable[[np.ndarray, Any], np.ndarray]
    cell: float

    def in_cells(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Returns `at` over `cell`."""
        return self.at(states, times) / self.cell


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
        return batched(self.dynamics._cost_rate, (1, 1))

    @functools.cached_property
    def increments(self) -> Callable[..., np.ndarray]:
        """`increments(states, controls, begins, lengths, substeps)`: how the full state changes over each span."""
        return batched(self._increment, (1, 1, 0, 0, 0))

    @functools.cached_property
    def shoot(self) -> Callable[..., jax.Array]:
        """`shoot(start, controls, begins, lengths, substeps)`: the `increments` of spans that follow each other."""

        def shoot(start: jax.Array, controls: Any, begins: Any, lengths: Any, substeps: Any) -> jax.Array:
            # An offset from the start, so that single precision does not swallow small steps.
            def advance(offset: jax.Array, span: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
                control, begin, length = span
                increment = self._increment(start + offset, control, begin, length, substeps)
                return offset + increment[:-1], increment

            return jax.lax.scan(advance, jnp.zeros_like(start), (controls, begins, lengths))[1]

        return jax.jit(shoot)

    def _increment(self, state: jax.Array, control: jax.Array, begin: Any, length: Any, substeps: Any) -> jax.Array:
        full = jnp.append(state, 0.0)
        return runge_kutta(
            lambda moved, time: self.rates(full + moved, control, time),
            jnp.zeros_like(full),
            begin,
            length,
            jnp.asarray(substeps, int),
        )


def batched(function: Callable[..., Any], ranks: tuple[int, ...]) -> Callable[..., np.ndarray]:
    """Makes a JAX `function` broadcast over NumPy arrays. `ranks` counts the trailing axes that it takes of each."""
    compiled = jax.jit(jax.vmap(function))

    def on_arrays(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, float) for argument in arguments]
        own = [array.shape[array.ndim - rank :] for array, rank in zip(arrays, ranks, strict=True)]
        shape = np.broadcast_shapes(*(a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks, strict=True)))
        rows = [np.broadcast_to(a, shape + tail).reshape(-1, *tail) for a, tail in zip(arrays, own, strict=True)]
        count = len(rows[0])
        batches = np.minimum(np.arange(-(-count // _BATCH) * _BATCH), count - 1).reshape(-1, _BATCH)
        results = np.concatenate([compiled(*(row[batch] for row in rows)) for batch in batches], dtype=float)
        return results[:count].reshape(shape + results.shape[1:])

    return on_arrays
