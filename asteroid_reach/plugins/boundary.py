"""Boundary conditions along any axis of a whole array."""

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
    """Pads a 1D array with a steep rise below its first node, so that no control goes there, and linearly above."""
    return pad(values, 0, pad_width, wall_below)


@dataclasses.dataclass(frozen=True)
class Closed:
    """Pads with values that rise by `step` a node, from the edge's value or from zero, whichever is higher.

    No ghost node then lies in the set where the value is negative, so no route leads through states beyond the grid.
    """

    step: float

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


@dataclasses.dataclass(frozen=True)
class RampBelow:
    """Pads a squared level function, whose distance rises by `step` a node below the first. Above, it is linear."""

    step: float

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


@dataclasses.dataclass(frozen=True)
class Halo:
    """The boundary of one device's part of an axis, inside `jax.shard_map`: its neighbours' nodes, or `outer`."""

    mesh_axis: str
    outer: BoundaryCondition

    def __call__(self, values: jax.Array, pad_width: int) -> jax.Array:
        return pad(values, 0, pad_width, self)


# The change per ghost node, from the edge value and its excess over its inner neighbour.
_OUTWARD_SLOPES: dict[Any, Callable[[jax.Array, jax.Array], jax.Array]] = {
    hj.boundary_conditions.extrapolate: lambda edge, excess: excess,
    hj.boundary_conditions.extrapolate_away_from_zero: lambda edge, excess: jnp.sign(edge) * jnp.abs(excess),
    extrapolate_upward: lambda edge, excess: jnp.abs(excess),
    wall_below: lambda edge, excess: excess,
    RampBelow: lambda edge, excess: excess,
}
# A wall rises by this many times the value a node: steeper than any level function, and well within float32.
_WALL = 10.0


def pad(values: jax.Array, axis: int, width: int, boundary_condition: BoundaryCondition) -> jax.Array:
    """Adds `width` ghost nodes at both ends of `axis`. Known conditions avoid the transposes of `jax.vmap`."""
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
