"""Finds the control that minimises a Hamiltonian with a running cost, by a sequence of line searches.

The *idle* control is the cheapest one, and the *boldest* control is the one that would be optimal if there were no
running cost. The first search runs along the ray from the idle control to the boldest. If the control space is a box or
a ball, a search along each component follows. The work therefore grows linearly with the number of components, not
exponentially.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

Objective = Callable[[jax.Array], jax.Array]

RAY = -1
# Each line search makes this many bisections and then one secant step, which is exact for a quadratic cost.
_HALVINGS = 4
# One pass over the components is exact if the cost is a sum of one term per component. The second pass is for costs
# that couple the components.
_PASSES = 2
# Slopes are evaluated this fraction of a line's length in from its ends, where a norm may not be differentiable.
_INSIDE = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class ControlSearch:
    """How the optimal control is searched for.

    Attributes:
        idle: The cheapest control.
        levels: If given, each component takes one of this many values, and `lines` are not used.
        lines: The lines to search along, in order. Each is `RAY` or the index of a component.
    """

    idle: np.ndarray
    levels: int | None
    lines: tuple[int, ...]

    @property
    def is_bang_off(self) -> bool:
        """Whether every component of the optimal control is either idle or at its limit."""
        return self.levels == 2

    def minimum(self, space: Any, objective: Objective, smooth: Objective, boldest: Any) -> tuple[Any, jax.Array]:
        """Returns the control in `space` that minimises `objective`, and the minimum.

        Derivatives are taken of `smooth`, a differentiable substitute for `objective`.
        """
        idle, boldest = jnp.asarray(self.idle), jnp.asarray(boldest, float)
        if self.levels is not None:
            return among_levels(objective, space, idle, boldest, self.levels)
        return best_of(objective, [idle, boldest, convex_minimum(smooth, space, idle, boldest, self.lines)])


def best_of(objective: Objective, controls: Iterable[Any]) -> tuple[Any, jax.Array]:
    """Returns the control with the least objective, and that objective. In a tie, the earliest of `controls` wins."""
    best, *others = controls
    least = objective(best)
    for control in others:
        value = objective(control)
        best, least = jnp.where(value < least, control, best), jnp.where(value < least, value, least)
    return best, least


def among_levels(objective: Objective, space: Any, idle: Any, boldest: jax.Array, levels: int) -> tuple[Any, jax.Array]:
    """Returns the best control found, and its objective, when each component takes one of `levels` values.

    The values are evenly spaced from `idle` to `boldest`.
    """
    steps = [idle, *(idle + share * (boldest - idle) for share in np.linspace(0, 1, levels)[1:-1]), boldest]
    found = best_of(objective, steps)
    for index in _components(space):
        lowest, highest = _chord(space, found[0], index)
        moved = (_with(found[0], index, jnp.clip(step[index], lowest, highest)) for step in steps)
        found = best_of(objective, moved)
    return found


def all_lines(space: Any) -> tuple[int, ...]:
    """Returns the search lines for a general convex cost: first `RAY`, and then the index of each component."""
    return RAY, *[*_components(space)] * _PASSES


def convex_minimum(objective: Objective, space: Any, idle: Any, boldest: jax.Array, lines: Sequence[int]) -> jax.Array:
    """Returns the control that minimises a convex `objective`, by searching along each of `lines` in turn.

    The objective may have a kink at `idle`, and the search can miss a minimum there. The caller must therefore compare
    the result with `idle`.
    """
    control = boldest
    for line in lines:
        if line == RAY:
            share = _root(lambda at: _slope(objective, idle + at * (boldest - idle), boldest - idle), 0.0, 1.0)
            # At the kink of a norm, changing several components together may help even though changing any single one
            # does not. If the search along the ray ends at the kink, continue from the boldest control.
            control = jnp.where(share > 0, idle + share * (boldest - idle), boldest)
        else:
            control = _along_component(objective, space, idle, control, line)
    return control


def _along_component(objective: Objective, space: Any, idle: Any, control: jax.Array, index: int) -> jax.Array:
    (lowest, highest), direction = _chord(space, control, index), jnp.asarray(np.eye(len(idle))[index], control.dtype)
    found = _root(lambda at: _slope(objective, _with(control, index, at), direction), lowest, highest)
    at_kink = jnp.clip(idle[index], lowest, highest)
    return best_of(objective, [control, _with(control, index, at_kink), _with(control, index, found)])[0]


def _root(slope: Callable[[Any], jax.Array], low: Any, high: Any) -> jax.Array:
    """Returns the zero of an increasing `slope` between `low` and `high`, or the nearer end if there is no zero."""
    inset = _INSIDE * (high - low)
    (left, right), ends = (low + inset, high - inset), (low, high)
    at_left, at_right = slope(left), slope(right)
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        rising = (at_middle := slope(middle)) > 0
        left, at_left = jnp.where(rising, left, middle), jnp.where(rising, at_left, at_middle)
        right, at_right = jnp.where(rising, middle, right), jnp.where(rising, at_middle, at_right)
    secant = left - at_left * (right - left) / jnp.where(at_right > at_left, at_right - at_left, 1.0)
    return jnp.where(at_left > 0, ends[0], jnp.where(at_right > 0, secant, ends[1]))


def _slope(objective: Objective, control: jax.Array, direction: jax.Array) -> jax.Array:
    return jax.jvp(objective, (control,), (direction,))[1]


def _components(space: Any) -> range:
    """Returns the components to search along. Only a box or a ball has any, as a search could leave another set."""
    return range(space.ndim if space.ndim > 1 and isinstance(space, hj.sets.Box | hj.sets.Ball) else 0)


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
