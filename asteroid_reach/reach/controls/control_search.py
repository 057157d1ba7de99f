"""Finds the control that minimises a Hamiltonian with a running cost.

The *idle* control is the cheapest one, and the *boldest* control is the one that would be optimal if there were no
running cost. The methods, from the quickest to the slowest, are these:

- `"levels"` tries a few values from idle to boldest, along the ray between them and then for each component.
- `"lines"` makes line searches, along that ray or along each component.
- `"quadratic"` and `"ellipsoid"` are for a cost that couples the components. The module `convex` has them.
- `"lattice"` tries every combination of a few values for each component, so it needs no convexity.

The first two are exact if the cost depends only on the norm of a control in a ball, or is a sum of one term for each
component of a control in a box.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.controls.convex import Objective, ellipsoid_minimum, quadratic_minimum, slope
from asteroid_reach.reach.controls.sets import is_box_or_ball, lattice_in

RAY = -1
# Slopes are evaluated this fraction of a line's length in from its ends, where a norm may not be differentiable.
_INSIDE = 1e-3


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

    @property
    def is_bang_off(self) -> bool:
        """Whether every component of the optimal control is either idle or at its limit."""
        return self.levels == 2

    def minimum(self, space: Any, objective: Objective, smooth: Objective, boldest: Any) -> tuple[Any, jax.Array]:
        """Returns the control in `space` that minimises `objective`, and the minimum.

        Derivatives are taken of `smooth`, a differentiable substitute for `objective`.
        """
        idle, boldest = jnp.asarray(self.idle), jnp.asarray(boldest, float)
        if self.levels:
            found = _among_levels(objective, space, idle, boldest, self.levels)
            if self.method == "levels":
                return found
            return _among(objective, lattice_in(space, self.idle, self.levels), found)
        if self.method == "lines":
            control = _along_lines(smooth, space, idle, boldest, self.lines, self.halvings)
        else:
            control = (quadratic_minimum if self.method == "quadratic" else ellipsoid_minimum)(smooth, space)
        return _best_of(objective, [idle, boldest, control])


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


def _among_levels(objective: Objective, space: Any, idle: Any, boldest: Any, levels: int) -> tuple[Any, jax.Array]:
    """Returns the best control found, and its objective, when each component takes one of `levels` values.

    The values are evenly spaced from `idle` to `boldest`.
    """
    steps = [idle, *(idle + share * (boldest - idle) for share in np.linspace(0, 1, levels)[1:-1]), boldest]
    found = _best_of(objective, steps)
    # A search along a component could leave any other set.
    for index in range(space.ndim if space.ndim > 1 and is_box_or_ball(space) else 0):
        lowest, highest = _chord(space, found[0], index)
        moved = (_with(found[0], index, jnp.clip(step[index], lowest, highest)) for step in steps)
        found = _best_of(objective, moved)
    return found


def _along_lines(
    objective: Objective, space: Any, idle: Any, boldest: Any, lines: Sequence[int], halvings: int
) -> jax.Array:
    """Returns the control that minimises a convex `objective`, by searching along each of `lines` in turn.

    The objective may have a kink at `idle`, and the search can miss a minimum there. The caller must therefore compare
    the result with `idle`.
    """
    control = boldest
    for line in lines:
        if line == RAY:
            share = _root(lambda at: slope(objective, idle + at * (boldest - idle), boldest - idle), 0.0, 1.0, halvings)
            control = idle + share * (boldest - idle)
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
