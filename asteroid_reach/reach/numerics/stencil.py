"""The seven-point stencil of a fifth-order derivative, along one axis of a whole array."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from asteroid_reach.reach.numerics.boundary import BoundaryCondition, edge_rule, ghosts, pad

_REACH = 3
# From this many nodes on, a padded copy of the values no longer fits in the processor's cache. Making one for each axis
# then takes longer than choosing between a node and a ghost node at every read.
_LARGE = 1_500_000


def stencil(values: jax.Array, axis: int, boundary_condition: BoundaryCondition) -> list[jax.Array]:
    """Returns `values` shifted along `axis` by each number of nodes from −3 to 3."""
    shifts = range(-_REACH, _REACH + 1)
    # The last axis is the vectorised one, so the choice would differ within a vector.
    if values.size >= _LARGE and axis < values.ndim - 1:
        return [_shifted(values, axis, shift, boundary_condition) if shift else values for shift in shifts]
    # Without the barrier XLA moves the slices into the padding, and the stencil runs slower.
    padded = lax.optimization_barrier(pad(values, axis, _REACH, boundary_condition))
    starts = (_REACH + shift for shift in shifts)
    return [lax.slice_in_dim(padded, start, start + values.shape[axis], axis=axis) for start in starts]


def differences(nodes: list[jax.Array]) -> list[jax.Array]:
    """Returns the differences between successive arrays."""
    return [b - a for a, b in zip(nodes, nodes[1:], strict=False)]


def _shifted(values: jax.Array, axis: int, shift: int, boundary_condition: BoundaryCondition) -> jax.Array:
    """Returns `values` shifted along `axis`, without a padded copy."""
    count, later_axes = values.shape[axis], tuple(range(1, values.ndim - axis))
    nodes = np.arange(count) + shift
    nearest = np.clip(nodes, 0, count - 1)
    cells = np.abs(nodes - nearest)
    if rule := edge_rule(boundary_condition):  # Applying the rule at every read is quicker than storing ghost nodes.
        outside = rule.beyond(values, axis, np.expand_dims(cells, later_axes), is_below=shift < 0)
    else:
        before, after = ghosts(values, axis, _REACH, boundary_condition)
        side, places = (before, _REACH - cells) if shift < 0 else (after, cells - 1)
        outside = jnp.take(side, places, axis, mode="clip")
    return jnp.where(np.expand_dims(cells == 0, later_axes), jnp.take(values, nearest, axis, mode="clip"), outside)
