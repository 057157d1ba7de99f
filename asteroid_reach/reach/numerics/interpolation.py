"""Interpolates inside a traced function: values and gradients at one state, and an array at one time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.lattice import Lattice

# A function that returns the values at some nodes, given their indices along the leading axes.
Gather = Callable[[tuple[jax.Array, ...]], jax.Array]

# A state is on a ridge if the slope drops, from one side of the state to the other, by this fraction of the steepest
# slope.
_RIDGE = 0.2


def blended(lower: Gather, upper: Gather, share: Any) -> Gather:
    """Returns the values that lie a fraction `share` of the way from `lower` to `upper`."""
    return lambda at: (1 - share) * lower(at) + share * upper(at)


def nearest_on_grid(lattice: Lattice, points: jax.Array) -> jax.Array:
    """Returns the nearest points of the grid to `points[..., leading axes]`."""
    axes = slice(points.shape[-1])
    return jnp.where(lattice.periodic[axes], points, jnp.clip(points, lattice.lo[axes], lattice.hi[axes]))


def gradient_off_ridge(lattice: Lattice, gather: Gather, state: jax.Array, axes: int) -> jax.Array:
    """Returns the gradient of the value. On a ridge across the first `axes`, it returns the gradient on one side.

    On a ridge two routes are equally good, such as the two ways around an obstacle. The mean of their gradients would
    steer straight into the obstacle.
    """
    cells = lattice.spacings[: len(state)]
    steps = jnp.eye(axes, len(state)) * cells
    points = nearest_on_grid(lattice, state + jnp.vstack([jnp.zeros_like(state), -steps, steps]))
    interpolant = functools.partial(limited, lattice, gather)
    values, gradients = jax.vmap(lambda point: _value_and_gradient(interpolant, point))(points)
    behind, ahead = (jnp.diagonal(side * cells) for side in jnp.split(gradients[1:], 2))
    axis = jnp.argmax(behind - ahead)
    on_ridge = (behind - ahead)[axis] > _RIDGE * jnp.max(jnp.abs(gradients[:, :axes] * cells[:axes]))
    # Near a ridge the value is the minimum of the tangent planes on the two sides, so the lower plane is chosen.
    sides = 1 + axis + jnp.array([0, axes])
    planes = values[sides] + jnp.sum(gradients[sides] * (state - points[sides]), axis=1)
    return gradients[jnp.where(on_ridge, sides[jnp.argmin(planes)], 0)]


def _value_and_gradient(function: Callable[[jax.Array], jax.Array], at: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Does the job of `jax.value_and_grad` in forward mode, which compiles much faster for an interpolant."""
    gradient, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(at)
    return value, gradient


def cubic(lattice: Lattice, gather: Gather, at: jax.Array) -> jax.Array:
    """Interpolates with a tensor-product cubic, over as many leading axes as `at` has entries."""
    indices, weights = zip(*(lattice.stencil(axis, x, jnp) for axis, x in enumerate(at)), strict=True)
    block = gather(jnp.ix_(*indices))
    for along in reversed(weights):
        block = block @ along
    return block


def limited(lattice: Lattice, gather: Gather, at: jax.Array) -> jax.Array:
    """Interpolates like `cubic`, but without false minima next to a steep rise. `gather` may add trailing axes."""
    block = gather(jnp.ix_(*(lattice.stencil(axis, x, jnp)[0] for axis, x in enumerate(at))))
    for axis, x in enumerate(at):
        block = lattice.limited_cubic(axis, x, block, jnp)
    return block


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """The `values[times, *grid]` at some `times`. An axis along which they are constant has length one."""

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def fixed(cls, values: np.ndarray) -> "Field":
        """Returns the field that has the same `values` at all times."""
        return cls(np.zeros(1), values[None])

    def reversed_at(self, horizon: float) -> "Field":
        """Returns the field in reversed time, which is zero at `horizon`."""
        return Field(horizon - self.times[::-1], self.values[::-1])

    def at(self, time: Any, xp: Any = jnp) -> Any:
        """Interpolates linearly to `time`, which may be traced."""
        if len(self.times) == 1:
            return self.values[0]
        position, values = xp.interp(time, self.times, np.arange(len(self.times), dtype=float)), xp.asarray(self.values)
        index = xp.minimum(position.astype(int), len(self.times) - 2)
        return values[index] + (position - index) * (values[index + 1] - values[index])
