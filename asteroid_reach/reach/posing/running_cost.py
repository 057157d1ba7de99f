"""Checks a user's running cost, and chooses the shortest search for the optimal control that suits its form."""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.controls.control_search import RAY, ControlSearch
from asteroid_reach.reach.controls.sets import ROUNDING
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.posing.subsets import traced

# The cost is sampled at these fractions of the way from the idle control to several extreme controls.
_SHARES = np.array([0.0, 0.02, 0.25, 0.5, 0.75, 1.0])
_RANDOM_DIRECTIONS = 8
# A cost that depends on time is examined at this many evenly spaced times.
_TIMES = 33
# The grid is examined in slabs of about this many nodes, to limit the memory.
_NODES_AT_ONCE = 2**16


def fitted(dynamics: Budgeted, grid: hj.Grid, horizon: float = 0.0) -> Budgeted:
    """Returns a copy of `dynamics` with the shortest search that is exact for its running cost, if one is known.

    The cost is examined at every node of `grid`, and at times up to `horizon`.

    Raises:
        InputError: If the cost cannot be evaluated, or is negative or not finite at some node.
    """
    space, idle, size = dynamics.control_space, dynamics.idle, len(dynamics.idle)
    axes, random = np.eye(size), np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, size))
    directions = np.vstack([axes, -axes, axes.sum(0), -axes.sum(0), random])
    extremes = np.asarray(jax.vmap(space.extreme_point)(directions), float)
    # A box returns only corners, so reset to idle each component that the direction does not move.
    if boxed := isinstance(space, hj.sets.Box):
        extremes = np.where(directions, extremes, idle)
    controls = idle + _SHARES[:, None, None] * (extremes - idle)
    departures = [_departures(costs, directions) for costs in _checked_costs(dynamics, grid, horizon, controls)]
    greatest, *others = np.max(departures, axis=0)
    cheapest_at_idle, by_parts, by_norm, straight = np.array(others) <= size * ROUNDING * greatest
    separable, isotropic = boxed and by_parts, size == 1 or (not boxed and by_norm)
    levels, lines = dynamics.search.levels, dynamics.search.lines
    if not cheapest_at_idle:
        if boxed:  # A cheaper control may lie on the far side of idle, so search across the whole box.
            lines = (*range(size),) * (1 if separable else 2)
        else:
            warn(
                f"idle: other controls cost less than {idle}, so the estimated front (Σ) may overstate the cost. "
                "Pass the cheapest allowed control as idle."
            )
    elif straight and (separable or isotropic):
        levels = levels or 2
    elif separable or isotropic:
        lines = (RAY,) if isotropic else (*range(size),)
    result = copy.copy(dynamics)
    result.search = ControlSearch(idle, levels, lines)
    return result


def _departures(costs: np.ndarray, directions: np.ndarray) -> list[float]:
    """Returns the greatest of `costs[nodes, shares, directions]`, and then how far they depart from each of four forms.

    The forms are: least at idle, a sum of one term per component, the same in every direction, and linear along a ray.
    """
    extra, size = costs - costs[:, :1], directions.shape[1]
    by_parts = extra[..., :size] @ (directions > 0).T + extra[..., size : 2 * size] @ (directions < 0).T
    linear = _SHARES[:, None] * extra[:, -1:]
    misfits = np.abs(extra - by_parts), np.ptp(extra, axis=-1), np.abs(extra - linear)
    return [costs.max(), -extra.min(), *(misfit.max() for misfit in misfits)]


def _checked_costs(dynamics: Budgeted, grid: hj.Grid, horizon: float, controls: np.ndarray) -> Iterator[np.ndarray]:
    """Yields the costs `[nodes, ...]` of `controls[..., size]`, for one slab of the grid and one time after another.

    It raises `InputError` if a cost is negative or not finite. The axes that the cost ignores are left out.
    """
    listed, timed = controls.reshape(-1, controls.shape[-1]), dynamics.cost_rate.is_timed

    @jax.jit
    def on(vectors: Any, time: Any) -> jax.Array:
        def tried(control: jax.Array) -> jax.Array:
            return broadcast.on_nodes(lambda state: dynamics.cost_rate(state, control, time), broadcast.axes(vectors))

        return jax.lax.map(tried, listed)

    vectors = [np.asarray(vector) for vector in grid.coordinate_vectors]
    with traced("running_cost", f"(state, control{', time' * timed})"):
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
        yield costs.T.reshape(-1, *controls.shape[:-1])
