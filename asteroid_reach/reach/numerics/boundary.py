"""Boundary conditions that add ghost nodes along any axis of an array, and the stencil that reaches into them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

BoundaryCondition = Callable[[jax.Array, int], jax.Array]
_REACH = 3
# From this many nodes on, a padded copy of the values no longer fits in the processor's cache. Making one for each axis
# then takes longer than choosing between a node and a ghost node at every read.
_LARGE = 1_500_000


@dataclasses.dataclass(frozen=True)
class Edge:
    """A boundary condition that extrapolates linearly. A subclass changes the rule, which may use its `step`.

    Each rule takes the values at the `edge` and at the next node inward, and how many `cells` away each ghost node is.
    """

    step: float = 0.0

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)

    def above(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        """Returns the ghost values beyond the last node."""
        return edge + (edge - inner) * cells

    def below(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        """Returns the ghost values before the first node."""
        return self.above(edge, inner, cells)

    def beyond(self, values: jax.Array, axis: int, cells: np.ndarray, is_below: bool) -> jax.Array:
        """Returns the ghost values that lie `cells` beyond one end of `axis`."""
        last = values.shape[axis] - 1
        rule, ends = (self.below, (0, min(1, last))) if is_below else (self.above, (last, max(last - 1, 0)))
        edge, inner = (lax.index_in_dim(values, index, axis) for index in ends)
        return rule(edge, inner, cells.astype(values.dtype))


class Rising(Edge):
    """The values rise outward by the size of the slope plus `step`, so leaving the grid never looks like arriving."""

    def above(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        return edge + (jnp.abs(edge - inner) + self.step) * cells


class Closed(Edge):
    """The values rise by `step` per node from the edge value or from zero, so no route can leave the grid."""

    def above(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        return jnp.maximum(edge, 0) + self.step * cells


class WallBelow(Edge):
    """Before the first node, the values rise by `step` times (|edge value| + 1) per node."""

    def below(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        return edge + self.step * (jnp.abs(edge) + 1) * cells


class _AwayFromZero(Edge):
    def above(self, edge: jax.Array, inner: jax.Array, cells: np.ndarray) -> jax.Array:
        return edge + jnp.sign(edge) * jnp.abs(edge - inner) * cells


extrapolate_upward: BoundaryCondition = Rising()
_STOCK = {
    hj.boundary_conditions.extrapolate: Edge(),
    hj.boundary_conditions.extrapolate_away_from_zero: _AwayFromZero(),
}


def edge_rule(boundary_condition: BoundaryCondition) -> Edge | None:
    """Returns the `Edge` that does the same as `boundary_condition`, if there is one."""
    rule = _STOCK.get(boundary_condition, boundary_condition)
    return rule if isinstance(rule, Edge) else None


@dataclasses.dataclass(frozen=True)
class Halo:
    """The boundary condition for one device's part of an axis that `jax.shard_map` splits across devices.

    The ghost nodes are copied from the neighbouring devices. The condition `outer` applies at the two ends of the whole
    axis.
    """

    mesh_axis: str
    outer: BoundaryCondition

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


def pad(values: jax.Array, axis: int, width: int, boundary_condition: BoundaryCondition) -> jax.Array:
    """Adds `width` ghost nodes at both ends of `axis`."""
    before, after = ghosts(values, axis, width, boundary_condition)
    return jnp.concatenate([before, values, after], axis)


def ghosts(values: jax.Array, axis: int, width: int, boundary_condition: BoundaryCondition) -> tuple[Any, Any]:
    """Returns the `width` ghost nodes before the first node of `axis`, and those after the last.

    The conditions that this module recognises are applied to the whole array at once. Any other is applied line by line
    with `jax.vmap`, which has to transpose the array.
    """
    size = values.shape[axis]

    def part(start: int, stop: int) -> jax.Array:
        return lax.slice_in_dim(values, start, stop, axis=axis)

    if isinstance(boundary_condition, Halo):
        name, outer = boundary_condition.mesh_axis, boundary_condition.outer
        count, index = lax.axis_size(name), lax.axis_index(name)
        before = lax.ppermute(part(size - width, size), name, [(i, (i + 1) % count) for i in range(count)])
        after = lax.ppermute(part(0, width), name, [(i, (i - 1) % count) for i in range(count)])
        if outer is hj.boundary_conditions.periodic:
            return before, after
        first, last = ghosts(values, axis, width, outer)
        return jnp.where(index == 0, first, before), jnp.where(index == count - 1, last, after)
    if boundary_condition is hj.boundary_conditions.periodic and size >= width:
        return part(size - width, size), part(0, width)
    if not (rule := edge_rule(boundary_condition)):
        padded = jnp.apply_along_axis(lambda line: boundary_condition(line, width), axis, values)
        before, _, after = jnp.split(padded, [width, width + size], axis)
        return before, after
    cells = np.arange(1, width + 1).reshape([-1 if i == axis else 1 for i in range(values.ndim)])
    return rule.beyond(values, axis, np.flip(cells), is_below=True), rule.beyond(values, axis, cells, is_below=False)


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
