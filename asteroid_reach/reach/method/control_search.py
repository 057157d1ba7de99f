"""Finds the control that minimises a Hamiltonian with a running cost.

The *idle* control is the cheapest one, and the *bang* control is the one that would be optimal if there were no
running cost. The methods, from the quickest to the slowest, are these:

- `"levels"` tries a few values from idle to bang, along the ray between them and then for each component.
- `"lines"` makes line searches, along that ray or along each component.
- `"quadratic"` and `"ellipsoid"` are for a cost that couples the components. The module `convex` has them.
- `"lattice"` tries every combination of a few values for each component, so it needs no convexity.

The first two are exact if the cost depends only on the norm of a control in a ball, or is a sum of one term for each
component of a control in a box.

Both methods take a fixed number of steps, so that every node of a grid can take them together. They work in scaled
coordinates z, in which the set is |zᵢ| ≤ 1 or ‖z‖ ≤ 1.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.players import is_box_or_ball, lattice_in, middle_and_half

RAY = -1
# Slopes are evaluated this fraction of a line's length in from its ends, where a norm may not be differentiable.
_INSIDE = 1e-3
Objective = Callable[[jax.Array], jax.Array]
# This fraction of the objective's size is added to its curvature, which may be singular.
_REGULARISATION = 1e-5
_NEWTON_STEPS = 5
# The ellipsoid method shrinks its ellipsoid until the mean radius is this fraction of the set's.
_PRECISION = 3e-4


@dataclasses.dataclass(frozen=True, eq=False)
class ControlSearch:
    """How the optimal control is searched for.

    Attributes:
        idle: The cheapest control.
        method: The name of one of the methods above.
        levels: For `"levels"` and `"lattice"`, the number of values from idle to a limit of each component.
        lines: For `"lines"`, the lines to search along, in order. Each is `RAY` or the index of a component.
        halvings: Each line search makes this many bisections, and then one secant step. That step is exact for a
            quadratic cost, and any other needs more bisections.
    """

    idle: np.ndarray
    method: str
    levels: int | None = None
    lines: tuple[int, ...] = (RAY,)
    halvings: int = 4

    def minimum(self, space: Any, objective: Objective, smooth: Objective, bang: Any) -> tuple[Any, jax.Array]:
        """Returns the control in `space` that minimises `objective`, and the minimum.

        Derivatives are taken of `smooth`, a differentiable substitute for `objective`.
        """
        idle, bang = jnp.asarray(self.idle), jnp.asarray(bang, float)
        if self.levels:
            found = _among_levels(objective, space, idle, bang, self.levels)
            if self.method == "levels":
                return found
            return _among(objective, lattice_in(space, self.idle, self.levels), found)
        if self.method == "lines":
            control = _along_lines(smooth, space, idle, bang, self.lines, self.halvings)
        else:
            control = (quadratic_minimum if self.method == "quadratic" else ellipsoid_minimum)(smooth, space)
        return _best_of(objective, [idle, bang, control])


def _best_of(objective: Objective, controls: Iterable[Any]) -> tuple[Any, jax.Array]:
    """Returns the control with the least objective, and that objective. In a tie, the earliest of `controls` wins."""
    first, *others = controls
    found = first, objective(first)
    for control in others:
        found = _better(objective, found, control)
    return found


def _better(objective: Objective, found: tuple[Any, jax.Array], control: Any) -> tuple[Any, jax.Array]:
    (best, least), value = found, objective(control)
    return jnp.where(value < least, control, best), jnp.where(value < least, value, least)


def _among(objective: Objective, controls: np.ndarray, found: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
    """Improves the control and the objective that were `found`, by trying many `controls` in a loop."""
    listed = jnp.asarray(controls)
    return jax.lax.fori_loop(0, len(listed), lambda index, found: _better(objective, found, listed[index]), found)


def _among_levels(objective: Objective, space: Any, idle: Any, bang: Any, levels: int) -> tuple[Any, jax.Array]:
    """Returns the best control found, and its objective, when each component takes one of `levels` values.

    The values are evenly spaced from `idle` to `bang`.
    """
    steps = [idle, *(idle + share * (bang - idle) for share in np.linspace(0, 1, levels)[1:-1]), bang]
    found = _best_of(objective, steps)
    # A search along a component could leave any other set.
    for index in range(space.ndim if space.ndim > 1 and is_box_or_ball(space) else 0):
        lowest, highest = _chord(space, found[0], index)
        moved = (_with(found[0], index, jnp.clip(step[index], lowest, highest)) for step in steps)
        found = _best_of(objective, moved)
    return found


def _along_lines(
    objective: Objective, space: Any, idle: Any, bang: Any, lines: Sequence[int], halvings: int
) -> jax.Array:
    """Returns the control that minimises a convex `objective`, by searching along each of `lines` in turn.

    The objective may have a kink at `idle`, and the search can miss a minimum there. The caller must therefore compare
    the result with `idle`.
    """
    control = bang
    for line in lines:
        if line == RAY:
            share = _root(lambda at: slope(objective, idle + at * (bang - idle), bang - idle), 0.0, 1.0, halvings)
            control = idle + share * (bang - idle)
        else:
            control = _along_component(objective, space, idle, control, line, halvings)
    return control


def _along_component(objective: Objective, space: Any, idle: Any, control: Any, index: int, halvings: int) -> jax.Array:
    (lowest, highest), direction = _chord(space, control, index), np.eye(len(idle))[index]
    found = _root(lambda at: slope(objective, _with(control, index, at), direction), lowest, highest, halvings)
    at_kink = jnp.clip(idle[index], lowest, highest)
    return _best_of(objective, [control, _with(control, index, at_kink), _with(control, index, found)])[0]


def _root(rise: Callable[[Any], jax.Array], low: Any, high: Any, halvings: int) -> jax.Array:
    """Returns the zero of an increasing `rise` between `low` and `high`, or the nearer end if there is no zero."""
    inset = _INSIDE * (high - low)
    (left, right), ends = (low + inset, high - inset), (low, high)
    at_left, at_right = rise(left), rise(right)
    for _ in range(halvings):
        middle = (left + right) / 2
        rising = (at_middle := rise(middle)) > 0
        left, at_left = jnp.where(rising, left, middle), jnp.where(rising, at_left, at_middle)
        right, at_right = jnp.where(rising, middle, right), jnp.where(rising, at_middle, at_right)
    secant = left - at_left * (right - left) / jnp.where(at_right > at_left, at_right - at_left, 1.0)
    return jnp.where(at_left > 0, ends[0], jnp.where(at_right > 0, secant, ends[1]))


def _chord(space: Any, control: jax.Array, index: int) -> tuple[Any, Any]:
    """Returns the least and the greatest allowed value of one component, with the other components held fixed."""
    if isinstance(space, hj.sets.Box):
        return space.lo[index], space.hi[index]
    others = _with(control - space.center, index, 0.0)
    half = jnp.sqrt(jnp.maximum(space.radius**2 - others @ others, 0.0))
    return space.center[index] - half, space.center[index] + half


def _with(vector: jax.Array, index: int, entry: Any) -> jax.Array:
    """Returns `vector.at[index].set(entry)`, but avoids the scatter operation, which `broadcast` cannot split."""
    return jnp.array([entry if other == index else vector[other] for other in range(len(vector))])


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
