"""The optimiser's model of a trajectory: Runge-Kutta steps across each span of a mesh, and their derivatives."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.calculus import batches, runge_kutta
from asteroid_reach.reach.numerics.compiling import small_jit

# Each compiled call handles this many spans, so that meshes of every length share one compiled program.
BATCH = 32
# The Runge-Kutta steps per span are limited, so that a diverging iterate is rejected quickly.
_MAX_SUBSTEPS = 200


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """Equations of motion, with methods to integrate and to linearise them.

    Attributes:
        rates: A `jax.tree_util.Partial`. `rates(state, lifted_control, width)` is the derivative of the state with
            respect to a variable that runs from 0 to 1 across a span of that width.
        differences: The settings of central differences, for rates that may not be differentiable, such as a lookup
            table. Its three rows are the steps, the lower bounds and the upper bounds. Its columns are the state, the
            lifted control and a factor on the width. If it is None, the rates are differentiated exactly, and
            everything is computed in double precision.
    """

    rates: Callable[..., jax.Array]
    differences: np.ndarray | None = None

    def shoot(self, start: np.ndarray, controls: np.ndarray, widths: np.ndarray, max_step: float) -> np.ndarray:
        """Integrates from `start`, and returns the states `[spans + 1, size]` at the edges of the spans."""
        states = [start[None]]
        with self._precision():
            for inputs in batches((controls, widths, _substeps(widths, max_step)), BATCH):
                increments = np.asarray(_increments(self, states[-1][-1], *inputs), float)
                states.append(states[-1][-1] + np.cumsum(increments, axis=0))
        return np.vstack(states)[: len(widths) + 1]

    def linearise(self, states: np.ndarray, controls: np.ndarray, widths: np.ndarray, max_step: float) -> np.ndarray:
        """Integrates each span separately, from its own row of `states`, and differentiates the result.

        Returns:
            An array of shape `[spans, size, columns]`. The columns are the derivatives of the span's final state with
            respect to its initial state, its control and the logarithm of its width. The last column is the final state
            itself.
        """
        with self._precision():
            inputs = batches((states, controls, widths, _substeps(widths, max_step)), BATCH)
            parts = [_derivatives(self, *batch) for batch in inputs]
        return np.concatenate(parts, dtype=float)[: len(widths)]

    def _precision(self) -> Any:
        # JAX remembers the precision in which it first saw a NumPy constant, so a user's functions must run in the
        # default precision.
        return jax.enable_x64() if self.differences is None else contextlib.nullcontext()


def _substeps(widths: np.ndarray, max_step: float) -> np.ndarray:
    return np.clip(np.ceil(widths / max_step - 1e-6), 1, _MAX_SUBSTEPS).astype(int)


@small_jit
def _increments(model: Model, start: Any, controls: Any, widths: Any, substeps: Any) -> jax.Array:
    """Returns the change of state over each span. It sums offsets from `start`, so float32 loses no small steps."""

    def advance(offset: jax.Array, span: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        control, width, count = span
        state = start + offset
        increment = runge_kutta(lambda moved: model.rates(state + moved, control, width), 0 * offset, count)
        return offset + increment, increment

    return jax.lax.scan(advance, jnp.zeros_like(start), (controls, widths, substeps))[1]


@small_jit
def _derivatives(model: Model, states: Any, controls: Any, widths: Any, substeps: Any) -> jax.Array:
    """Integrates the variational equations, because differentiating the loops takes three times as long to trace."""
    size = states.shape[1]
    identity = np.eye(size + controls.shape[1] + 1)

    def variational(columns: jax.Array, control: Any, width: Any) -> jax.Array:
        def rates(point: jax.Array) -> jax.Array:
            return model.rates(point[:size], point[size:-1], width * point[-1])

        point = jnp.concatenate([columns[:, -1], control, jnp.ones(1)])
        directions = jnp.vstack([columns[:, :-1], identity[size:]])
        if model.differences is not None:
            return jnp.column_stack([_jacobian(rates, point, *model.differences) @ directions, rates(point)])
        rate, slopes = jax.vmap(lambda direction: jax.jvp(rates, (point,), (direction,)), 1, (None, 1))(directions)
        return jnp.column_stack([slopes, rate])

    first = jnp.dstack([np.tile(identity[:size], (len(states), 1, 1)), states])
    return runge_kutta(lambda columns: jax.vmap(variational)(columns, controls, widths), first, substeps.max())


def _jacobian(function: Callable[[Any], jax.Array], point: jax.Array, steps: Any, lower: Any, upper: Any) -> jax.Array:
    """Returns the Jacobian by central differences that stay within the bounds, where a user's function is defined."""
    ahead, behind = jnp.minimum(steps, upper - point), jnp.minimum(steps, point - lower)
    moved = point + jnp.vstack([jnp.diag(ahead), -jnp.diag(behind)])
    after, before = jnp.split(jax.vmap(function)(moved), 2)
    return (after - before).T / (ahead + behind)
