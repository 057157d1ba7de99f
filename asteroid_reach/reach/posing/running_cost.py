"""Checks a user's running cost, and chooses the quickest search that finds the optimal control for it."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.controls.control_search import RAY, ControlSearch
from asteroid_reach.reach.controls.sets import ROUNDING, is_box_or_ball
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.optimality import Cases

# The cost is sampled at these fractions of the way from the idle control to several extreme controls.
_SHARES = np.array([0.0, 0.02, 0.25, 0.5, 0.75, 1.0])
_RANDOM_DIRECTIONS = 8
# A cost that depends on time is examined at this many evenly spaced times.
_TIMES = 33
# The grid is examined in slabs of about this many nodes, to limit the memory.
_NODES_AT_ONCE = 2**16
# The work of the quadratic search grows with the factorial of the number of components, so it takes at most this many.
_MOST_COUPLED = 4
_MANY_HALVINGS = 11
_MOST_COMBINATIONS = 100_000


def fitted(dynamics: Budgeted, states: Lattice, horizon: float) -> Budgeted:
    """Returns a copy of `dynamics` with the quickest search that finds the optimal control.

    The cost is examined at every node of `states`, and at times up to `horizon`. For the common forms of cost, a search
    is known to be exact. For any other, each search in turn is tested.

    Raises:
        InputError: If the cost is negative or not finite at some node, or if no search finds the optimal control.
    """
    space, idle, size, levels = dynamics.control_space, dynamics.idle, len(dynamics.idle), dynamics.search.levels
    bang_off = ControlSearch(idle, "levels", 2)
    if not dynamics.cost_rate.is_given:
        return _searching(dynamics, bang_off)
    cheapest_at_idle, by_parts, by_norm, straight, squared = _forms(dynamics, states, horizon)
    if straight and squared:  # The control is free, so the boldest is the best.
        return _searching(dynamics, bang_off)
    separable, cases = by_parts and isinstance(space, hj.sets.Box), Cases(dynamics, states, horizon)
    isotropic = cheapest_at_idle and (size == 1 or (by_norm and not isinstance(space, hj.sets.Box)))
    by_lines = ControlSearch(idle, "lines", lines=tuple(range(size)) if separable and not isotropic else (RAY,))
    uncoupled = cheapest_at_idle and (separable or isotropic) and cases.are_affine()
    if levels:
        return _searching(dynamics, dynamics.search if uncoupled else _every_combination(idle, levels))
    if uncoupled and (straight or squared):
        return _searching(dynamics, bang_off if straight else by_lines)
    searches = [bang_off] * straight
    if separable or isotropic or not is_box_or_ball(space):
        searches += [by_lines, dataclasses.replace(by_lines, halvings=_MANY_HALVINGS)]
    if is_box_or_ball(space):
        searches += [ControlSearch(idle, "quadratic")] * (size <= _MOST_COUPLED) + [ControlSearch(idle, "ellipsoid")]
    for search in searches:
        if cases.are_solved_by(candidate := _searching(dynamics, search)):
            return candidate
    raise InputError(
        "running_cost: the optimal control cannot be found for it. That needs a cost that is convex in the control, "
        "dynamics that are affine in it, and a box or a ball of controls. Give levels, such as levels=11, to try every "
        "combination of that many values for each component."
    )


def _searching(dynamics: Budgeted, search: ControlSearch) -> Budgeted:
    result = copy.copy(dynamics)
    result.search = search
    return result


def _every_combination(idle: np.ndarray, levels: int) -> ControlSearch:
    if (count := (2 * levels - 1) ** len(idle)) > _MOST_COMBINATIONS:
        raise InputError(
            f"levels: {levels} gives {count:,} combinations of the control's {len(idle)} components, and at most "
            f"{_MOST_COMBINATIONS:,} can be tried. Give fewer, or leave out levels if the cost is convex."
        )
    return ControlSearch(idle, "lattice", levels)


def _forms(dynamics: Budgeted, states: Lattice, horizon: float) -> list[bool]:
    """Returns whether the cost has each of the forms of `_departures`, at every node and time."""
    space, idle, size = dynamics.control_space, dynamics.idle, len(dynamics.idle)
    axes, random = np.eye(size), np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, size))
    directions = np.vstack([axes, -axes, axes.sum(0), -axes.sum(0), random])
    extremes = np.asarray(jax.vmap(space.extreme_point)(directions), float)
    # A box returns only corners, so reset to idle each component that the direction does not move.
    if isinstance(space, hj.sets.Box):
        extremes = np.where(directions, extremes, idle)
    controls = idle + _SHARES[:, None, None] * (extremes - idle)
    departures = [_departures(costs, directions) for costs in _checked_costs(dynamics, states, horizon, controls)]
    return (np.max(departures, axis=0) <= size * ROUNDING).tolist()


def _departures(costs: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Returns by what fraction the `costs[nodes, shares, directions]` depart from each of five forms.

    The forms are: least at idle, a sum of one term per component, the same in every direction, linear along a ray,
    and proportional to the square along a ray.
    """
    extra, size = costs - costs[:, :1], directions.shape[1]
    by_parts = extra[..., :size] @ (directions > 0).T + extra[..., size : 2 * size] @ (directions < 0).T
    powers = [np.abs(extra - _SHARES[:, None] ** power * extra[:, -1:]) for power in (1, 2)]
    misfits = np.stack([-extra, np.abs(extra - by_parts), np.ptp(extra, axis=-1, keepdims=True) + 0 * extra, *powers])
    # Each node has its own scale, or a cost that is huge in one place would hide its form everywhere else.
    return np.max(misfits.max((2, 3)) / np.maximum(costs.max((1, 2)), np.finfo(float).tiny), axis=1)


def _checked_costs(dynamics: Budgeted, states: Lattice, horizon: float, controls: np.ndarray) -> Iterator[np.ndarray]:
    """Yields the costs `[nodes, ...]` of `controls[..., size]`, for one slab of the grid and one time after another.

    It raises `InputError` if a cost is negative or not finite. The axes that the cost ignores are left out.
    """
    listed, timed = controls.reshape(-1, controls.shape[-1]), dynamics.cost_rate.is_timed

    @jax.jit
    def on(vectors: Any, time: Any) -> jax.Array:
        def tried(control: jax.Array) -> jax.Array:
            return broadcast.on_nodes(lambda state: dynamics.cost_rate(state, control, time), broadcast.axes(vectors))

        return jax.lax.map(tried, listed)

    vectors = states.vectors
    shape = on.eval_shape(vectors, 0.0).shape[1:] or (1,)
    axis = int(np.argmax(shape))
    slabs = np.array_split(vectors[axis], min(math.ceil(math.prod(shape) / _NODES_AT_ONCE), shape[axis]))
    for time, slab in itertools.product(np.linspace(0.0, horizon, _TIMES if timed else 1).tolist(), slabs):
        costs = np.asarray(on([*vectors[:axis], slab, *vectors[axis + 1 :]], time)).reshape(len(listed), -1)
        if not np.isfinite(costs).all():
            raise InputError(
                "running_cost: it is not finite for some state on the grid and some allowed control. "
                "Correct the function, or move the grid away from those states."
            )
        if (least := costs.min(1)).min() < -ROUNDING * np.abs(costs).max():
            raise InputError(
                f"running_cost: it is negative ({least.min():.3g}) for the control {listed[least.argmin()].round(4)}. "
                "The budget can only decrease, so give a cost that is never below zero."
            )
        yield costs.T.astype(float).reshape(-1, *controls.shape[:-1])
