"""Boundary conditions that add ghost nodes along any axis of a multidimensional array."""

import dataclasses
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

BoundaryCondition = Callable[[jax.Array, int], jax.Array]


def extrapolate_upward(values: jax.Array, pad_width: int) -> jax.Array:
    """Pads a 1D array with values that rise outward, so that leaving the grid never looks like reaching the target."""
    return pad(values, 0, pad_width, extrapolate_upward)


def wall_below(values: jax.Array, pad_width: int) -> jax.Array:
    """Pads a 1D array with a steep rise below its first node, and extrapolates linearly above its last node.

    The steep rise stops the optimal control from leaving the grid through the lower end.
    """
    return pad(values, 0, pad_width, wall_below)


@dataclasses.dataclass(frozen=True)
class Closed:
    """A boundary condition under which no trajectory can reach the target through states outside the grid.

    The ghost values start from the edge value or from zero, whichever is higher, and rise by `step` per node. No ghost
    node therefore has a negative value.
    """

    step: float

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


@dataclasses.dataclass(frozen=True)
class Rising:
    """A boundary condition that closes the grid for values of any size, as those of a price axis are.

    The ghost values rise outward by the size of the slope at the edge, plus `step`, per node.
    """

    step: float

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


@dataclasses.dataclass(frozen=True)
class RampBelow:
    """A boundary condition for a squared level function (see `Scheme`).

    Below the first node, the underlying signed distance rises by `step` per node. Above the last node, the values are
    extrapolated linearly.
    """

    step: float

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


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


# For each condition, the change in value per ghost node. `edge` is the value at the edge of the grid, and `excess` is
# that value minus the value at the next node inward.
_OUTWARD_SLOPES: dict[Any, Callable[[jax.Array, jax.Array], jax.Array]] = {
    hj.boundary_conditions.extrapolate: lambda edge, excess: excess,
    hj.boundary_conditions.extrapolate_away_from_zero: lambda edge, excess: jnp.sign(edge) * jnp.abs(excess),
    extrapolate_upward: lambda edge, excess: jnp.abs(excess),
    wall_below: lambda edge, excess: excess,
    RampBelow: lambda edge, excess: excess,
}
# `wall_below` rises by this factor times (|edge value| + 1) per node. That is steeper than any level function, and well
# within the range of float32.
_WALL = 10.0


def pad(values: jax.Array, axis: int, width: int, boundary_condition: BoundaryCondition) -> jax.Array:
    """Adds `width` ghost nodes at both ends of `axis`.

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
        if outer is not hj.boundary_conditions.periodic:
            ghosts = jnp.split(pad(values, axis, width, outer), [width, width + size], axis)
            before, after = jnp.where(index == 0, ghosts[0], before), jnp.where(index == count - 1, ghosts[2], after)
        return jnp.concatenate([before, values, after], axis)
    if boundary_condition is hj.boundary_conditions.periodic and size >= width:
        return jnp.concatenate([part(size - width, size), values, part(0, width)], axis)
    steps = np.arange(1, width + 1, dtype=values.dtype).reshape([-1 if i == axis else 1 for i in range(values.ndim)])
    first, last = part(0, 1), part(size - 1, size)
    if isinstance(boundary_condition, Closed):
        rises = boundary_condition.step * steps
        return jnp.concatenate([jnp.maximum(first, 0) + np.flip(rises), values, jnp.maximum(last, 0) + rises], axis)
    if isinstance(boundary_condition, Rising):
        ends = (first, part(1, 2)), (last, part(size - 2, size - 1))
        before, after = (edge + (jnp.abs(edge - inner) + boundary_condition.step) * steps for edge, inner in ends)
        return jnp.concatenate([jnp.flip(before, axis), values, after], axis)
    slope = _OUTWARD_SLOPES.get(type(boundary_condition)) or _OUTWARD_SLOPES.get(boundary_condition)
    if slope is None or size < 2:
        return jnp.apply_along_axis(lambda line: boundary_condition(line, width), axis, values)
    rise = _WALL * (jnp.abs(first) + 1) if boundary_condition is wall_below else slope(first, first - part(1, 2))
    if isinstance(boundary_condition, RampBelow):
        step = boundary_condition.step
        rise = step * (jnp.sqrt(jnp.maximum(2 * first + 1, 0)) + step * np.flip(steps) / 2)
    before = first + rise * np.flip(steps)
    after = last + slope(last, last - part(size - 2, size - 1)) * steps
    return jnp.concatenate([before, values, after], axis)
