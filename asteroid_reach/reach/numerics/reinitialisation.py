"""Keeps a level function from becoming steep, without moving its zero level (Sussman, Smereka and Osher, 1994)."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax

from asteroid_reach.reach.numerics.boundary import BoundaryCondition, pad
from asteroid_reach.reach.numerics.upwind import greater

# The slope is reduced to this much per cell. A distance in cells is less steep, so it is left alone.
_STEEPEST = 1.5
# The length of one step, in cells. It is stable for up to eleven axes.
_STEP = 0.3


def flattened(values: jax.Array, boundary_conditions: Sequence[BoundaryCondition]) -> jax.Array:
    """Takes one step of the reinitialisation equation, at the nodes where `values` are too steep."""
    sign, squared_slope = jnp.where(values > 0, 1, -1), jnp.zeros(())
    for axis, (nodes, condition) in enumerate(zip(values.shape, boundary_conditions, strict=True)):
        padded = pad(values, axis, 1, condition)
        before, after = (lax.slice_in_dim(padded, start, start + nodes, axis=axis) for start in (0, 2))
        # The upwind side is the one nearer to the zero level.
        squared_slope += greater(greater(sign * (values - before), sign * (values - after)), 0) ** 2
    speed = values * lax.rsqrt(values**2 + squared_slope + jnp.finfo(values.dtype).tiny)
    return values - _STEP * speed * greater(jnp.sqrt(squared_slope) - _STEEPEST, 0)
