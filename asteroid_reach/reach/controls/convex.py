"""Minimises a convex function over a box or a ball, when the components of the control cannot be chosen separately.

Both methods take a fixed number of steps, so that every node of a grid can take them together. They work in scaled
coordinates z, in which the set is |zᵢ| ≤ 1 or ‖z‖ ≤ 1.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.controls.sets import middle_and_half

Objective = Callable[[jax.Array], jax.Array]
# This fraction of the objective's size is added to its curvature, which may be singular.
_REGULARISATION = 1e-5
_NEWTON_STEPS = 5
# The ellipsoid method shrinks its ellipsoid until the mean radius is this fraction of the set's.
_PRECISION = 3e-4


def slope(objective: Objective, control: jax.Array, direction: Any) -> jax.Array:
    """Returns the derivative of `objective` along `direction`."""
    return jax.jvp(objective, (control,), (jnp.asarray(direction, control.dtype),))[1]


def quadratic_minimum(objective: Objective, space: Any) -> jax.Array:
    """Returns the control that minimises a convex, quadratic `objective`."""
    middle, half = middle_and_half(space)
    centre, axes = jnp.asarray(middle), np.diag(half)
    slopes = [functools.partial(slope, objective, direction=axis) for axis in axes]
    gradient = jnp.array([each(centre) for each in slopes])
    hessian = jnp.array([[slope(each, centre, axis) for axis in axes] for each in slopes])
    size = jnp.sum(jnp.abs(gradient)) + jnp.sum(jnp.abs(hessian)) + jnp.finfo(gradient.dtype).tiny
    gradient, hessian = gradient / size, hessian / size + _REGULARISATION * np.eye(len(half))
    if isinstance(space, hj.sets.Ball):
        return middle + half * _in_the_ball(gradient, hessian)
    inverse = _inverse(hessian)
    return middle + half * _in_the_box(-inverse @ gradient, inverse, frozenset(range(len(half))))[0]


def _in_the_box(z: jax.Array, inverse: jax.Array, free: frozenset[int]) -> tuple[jax.Array, Any]:
    """Returns the minimum within the box, and twice its excess over the unconstrained minimum `z`.

    `inverse` is that of the Hessian, on the `free` components. The minimum lies on one of the faces that `z` is beyond,
    so each component in turn is clipped and held, and the others are found in the same way.
    """
    best, least = z, None
    for index in free:
        column, move = inverse[index] / inverse[index, index], jnp.clip(z[index], -1, 1) - z[index]
        found, excess = _in_the_box(z + move * column, inverse - jnp.outer(column, inverse[index]), free - {index})
        excess = excess + move**2 / inverse[index, index]
        if least is None:
            best, least = found, excess
        else:
            best, least = jnp.where(excess < least, found, best), jnp.minimum(excess, least)
    return jnp.clip(best, -1, 1), 0.0 if least is None else least


def _in_the_ball(gradient: jax.Array, hessian: jax.Array) -> jax.Array:
    """Solves the trust-region subproblem, by Newton's method on its Lagrange multiplier (Moré and Sorensen, 1983)."""
    multiplier = jnp.maximum(jnp.linalg.norm(gradient) - jnp.sum(jnp.abs(hessian)), 0)  # It is at least this.
    for _ in range(_NEWTON_STEPS):
        inverse = _inverse(hessian + multiplier * np.eye(len(gradient)))
        z = -inverse @ gradient
        length = jnp.maximum(jnp.linalg.norm(z), 1)
        multiplier += (length - 1) * length**2 / (z @ inverse @ z + jnp.finfo(z.dtype).tiny)
    return z / length


def _inverse(matrix: jax.Array) -> jax.Array:
    """Inverts a small positive definite matrix, in elementwise operations that `broadcast` can split."""
    rows = [jnp.concatenate([row, unit]) for row, unit in zip(matrix, np.eye(len(matrix)), strict=True)]
    for index in range(len(rows)):
        pivot = rows[index] / rows[index][index]
        rows = [pivot if other == index else row - row[index] * pivot for other, row in enumerate(rows)]
    return jnp.array([row[len(rows) :] for row in rows])


def ellipsoid_minimum(objective: Objective, space: Any) -> jax.Array:
    """Returns the control that minimises any convex `objective`, even one with kinks, by the ellipsoid method.

    An ellipsoid {centre + shape w: ‖w‖ ≤ 1} always holds the minimum. Each step cuts it in half through its centre, and
    encloses the half into which the objective falls, or that is nearer to the set.
    """
    middle, half = middle_and_half(space)
    size, is_ball = len(half), isinstance(space, hj.sets.Ball)
    along, across = size / (size + 1), size / math.sqrt(max(size**2 - 1, 1))

    def step(_: Any, carried: Any) -> Any:
        centre, shape, best, least = carried
        allowed = centre / jnp.maximum(jnp.linalg.norm(centre), 1) if is_ball else jnp.clip(centre, -1, 1)
        control = middle + half * allowed
        gradient = jnp.array([slope(objective, control, axis) for axis in np.diag(half)])
        normal = jnp.where(jnp.any(centre != allowed), centre - allowed, gradient)
        # A gradient that is zero, or undefined as at the tip of a norm, leaves the ellipsoid where it is.
        cut = jnp.nan_to_num(normal / jnp.max(jnp.abs(normal))) @ shape
        cut = jnp.nan_to_num(cut / jnp.linalg.norm(cut))
        reach, value = shape @ cut, objective(control)
        best, least = jnp.where(value < least, control, best), jnp.where(value < least, value, least)
        return centre - reach / (size + 1), across * shape + (along - across) * jnp.outer(reach, cut), best, least

    # The first centre is off the set's, where a cost often has its tip.
    first = jnp.asarray(np.sin(np.arange(1.0, size + 1)) / (10 * size))
    shape = jnp.asarray(1.1 * np.eye(size) * (1 if is_ball else math.sqrt(size)))
    steps = math.ceil(size * math.log(_PRECISION) / math.log(along * across ** (size - 1)))
    return jax.lax.fori_loop(0, steps, step, (first, shape, jnp.asarray(middle), jnp.asarray(np.inf, first.dtype)))[2]
