"""The control that minimises a Hamiltonian with a running cost, by searches along lines.

The first line is the ray from the idle control to the boldest. In a box or a ball, one along each component follows.
The work therefore grows with the number of components, and not with its power.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

Objective = Callable[[jax.Array], jax.Array]

RAY = -1
# A line is halved this often before a secant step, which is exact for u².
_HALVINGS = 4
# One pass over the components is exact for a sum of one term for each. The second is for terms that couple them.
_PASSES = 2
# Slopes are taken this share inside a line's ends, where a norm may have none.
_INSIDE = 1e-3


def best_of(objective: Objective, controls: Iterable[Any]) -> tuple[Any, jax.Array]:
    """Returns the first of `controls` with the least objective, and that objective."""
    best, *others = controls
    least = objective(best)
    for control in others:
        value = objective(control)
        best, least = jnp.where(value < least, control, best), jnp.where(value < least, value, least)
    return best, least


def among_levels(objective: Objective, space: Any, idle: Any, boldest: jax.Array, levels: int) -> tuple[Any, jax.Array]:
    """Returns the best control that has each component on one of `levels` steps to the boldest, and its objective."""
    steps = [idle, *(idle + share * (boldest - idle) for share in np.linspace(0, 1, levels)[1:-1]), boldest]
    found = best_of(objective, steps)
    for index in _components(space):
        lowest, highest = _chord(space, found[0], index)
        moved = (_with(found[0], index, jnp.clip(step[index], lowest, highest)) for step in steps)
        found = best_of(objective, moved)
    return found


def all_lines(space: Any) -> tuple[int, ...]:
    """Returns the lines that suit any convex cost: `RAY`, then components by their index."""
    return RAY, *[*_components(space)] * _PASSES


def convex_minimum(objective: Objective, space: Any, idle: Any, boldest: jax.Array, lines: Sequence[int]) -> jax.Array:
    """Returns the control with the least convex objective, unless that is `idle`, where it may have a kink."""
    control = boldest
    for line in lines:
        if line == RAY:
            share = _root(lambda at: _slope(objective, idle + at * (boldest - idle), boldest - idle), 0.0, 1.0)
            # On a norm's kink no single component may gain where several would, so the search goes on from outside.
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
    """Returns where a rising `slope` passes zero between `low` and `high`, or the nearer end."""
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
    """Returns the components to search along. Of any other set, only the ray is known to lie inside."""
    return range(space.ndim if space.ndim > 1 and isinstance(space, hj.sets.Box | hj.sets.Ball) else 0)


def _chord(space: Any, control: jax.Array, index: int) -> tuple[Any, Any]:
    """Returns the least and the greatest value of one component, with the others as they are."""
    if isinstance(space, hj.sets.Box):
        return space.lo[index], space.hi[index]
    others = _with(control - space.center, index, 0.0)
    half = jnp.sqrt(jnp.maximum(space.radius**2 - others @ others, 0.0))
    return space.center[index] - half, space.center[index] + half


def _with(vector: jax.Array, index: int, entry: Any) -> jax.Array:
    """`vector.at[index].set(entry)`, without the scatter that the fused integrator cannot take apart."""
    return jnp.array([entry if other == index else vector[other] for other in range(len(vector))])
