"""The seven-point stencil of a fifth-order derivative, along one axis of a whole array."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from asteroid_reach.reach.numerics.boundary import BoundaryCondition, ghosts, pad

_REACH = 3
# From this many nodes on, a padded copy of the values no longer fits in the processor's cache. Making one for each axis
# then takes longer than choosing between a node and a ghost node at every read.
_LARGE = 1_500_000


def stencil(values: jax.Array, axis: int, boundary_condition: BoundaryCondition) -> list[jax.Array]:
    """Returns `values` shifted along `axis` by each number of nodes from −3 to 3."""
    shifts = range(-_REACH, _REACH + 1)
    # The last axis is the vectorised one, so the choice would differ within a vector.
    if values.size >= _LARGE and axis < values.ndim - 1:
        outside = jnp.concatenate(ghosts(values, axis, _REACH, boundary_condition), axis)
        return [_gathered(values, outside, axis, shift) if shift else values for shift in shifts]
    # Without the barrier XLA moves the slices into the padding, and the stencil runs slower.
    padded = lax.optimization_barrier(pad(values, axis, _REACH, boundary_condition))
    starts = (_REACH + shift for shift in shifts)
    return [lax.slice_in_dim(padded, start, start + values.shape[axis], axis=axis) for start in starts]


def differences(nodes: list[jax.Array]) -> list[jax.Array]:
    """Returns the differences between successive arrays."""
    return [b - a for a, b in zip(nodes, nodes[1:], strict=False)]


def _gathered(values: jax.Array, outside: jax.Array, axis: int, shift: int) -> jax.Array:
    """Returns `values` shifted along `axis`. `outside` holds the ghost nodes of both ends, one after the other."""
    count = values.shape[axis]
    nodes = np.arange(count) + shift
    nearest = np.clip(nodes, 0, count - 1)
    beyond = _REACH + nodes - nearest - (nodes >= count)
    is_inside = np.expand_dims(nodes == nearest, tuple(range(1, values.ndim - axis)))
    inside, ghost = jnp.take(values, nearest, axis, mode="clip"), jnp.take(outside, beyond, axis, mode="clip")
    return jnp.where(is_inside, inside, ghost)
