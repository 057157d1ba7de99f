"""Checks a user's running cost, and chooses the shortest search for the optimal control that suits its form."""

import copy
import warnings
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.plugins import broadcast
from asteroid_reach.plugins.budget import Budgeted, cost_rate
from asteroid_reach.plugins.control_search import RAY

# The cost is sampled at these fractions of the way from the idle control to several extreme controls.
_SHARES = np.array([0.0, 0.02, 0.25, 0.5, 0.75, 1.0])
# The sign of the cost is checked at every node. Its form is examined only at a few random states.
_RANDOM_DIRECTIONS, _RANDOM_STATES = 8, 32
# A difference below this fraction of the greatest cost is treated as rounding error.
_ROUNDING = 1e-5


def fitted(dynamics: Budgeted, grid: hj.Grid) -> Budgeted:
    """Returns a copy of `dynamics` with the shortest search that is exact for its running cost, if one is known.

    Raises:
        InputError: If the cost cannot be evaluated, or is negative or not finite at some node of `grid`.
    """
    space, idle, size = dynamics.control_space, dynamics.idle, len(dynamics.idle)
    axes, random = np.eye(size), np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, size))
    directions = np.vstack([axes, -axes, axes.sum(0), -axes.sum(0), random])
    extremes = np.asarray(jax.vmap(space.extreme_point)(directions), float)
    # A box returns only corners, so reset to idle each component that the direction does not move.
    if boxed := isinstance(space, hj.sets.Box):
        extremes = np.where(directions, extremes, idle)
    costs = _checked_costs(dynamics, grid, idle + _SHARES[:, None, None] * (extremes - idle))
    extra, rounding = costs - costs[:, :1], size * _ROUNDING * costs.max()

    ahead, behind = extra[..., None, :size], extra[..., None, size : 2 * size]
    by_parts = np.sum(np.where(directions > 0, ahead, 0) + np.where(directions < 0, behind, 0), axis=-1)
    separable = boxed and np.abs(extra - by_parts).max() <= rounding
    isotropic = size == 1 or (not boxed and np.ptp(extra, axis=-1).max() <= rounding)
    straight = np.abs(extra - _SHARES[:, None] * extra[:, -1:]).max() <= rounding
    result = copy.copy(dynamics)
    if extra.min() < -rounding:
        if boxed:  # A cheaper control may lie on the far side of idle, so search across the whole box.
            result._lines = (*range(size),) * (1 if separable else 2)
        else:
            warnings.warn(
                f"idle: other controls cost less than {idle}, so the estimated front (Σ) may overstate the cost. "
                "Pass the cheapest allowed control as idle.",
                stacklevel=3,
            )
    elif straight and (separable or isotropic):
        result._levels = dynamics._levels or 2
    elif separable or isotropic:
        result._lines = (RAY,) if isotropic else (*range(size),)
    return result


def _checked_costs(dynamics: Budgeted, grid: hj.Grid, controls: np.ndarray) -> np.ndarray:
    """Returns the costs `[states, ...]` of `controls[..., size]` at a few random states.

    It raises `InputError` if a cost is negative or not finite at any node.
    """
    samples = np.random.default_rng(0).uniform(grid.domain.lo, grid.domain.hi, (_RANDOM_STATES, grid.ndim))
    listed = controls.reshape(-1, controls.shape[-1])

    def tried(control: jax.Array) -> tuple[jax.Array, ...]:
        def cost(state: Any) -> jax.Array:
            return cost_rate(dynamics, state, control)

        everywhere = broadcast.on_nodes(cost, broadcast.axes(grid.coordinate_vectors))
        return jnp.all(jnp.isfinite(everywhere)), jnp.min(everywhere), jax.vmap(cost)(samples)

    try:
        finite, least, costs = map(np.asarray, jax.jit(lambda: jax.lax.map(tried, listed))())
    except TypeError as error:
        raise InputError(
            f"running_cost: it fails when called with (state, control): {str(error).splitlines()[0]} "
            "Write it with jax.numpy, and make it return a single number."
        ) from error
    if not (finite.all() and np.isfinite(costs).all()):
        raise InputError(
            "running_cost: it is not finite for some state on the grid and some allowed control. "
            "Correct the function, or move the grid away from those states."
        )
    if least.min() < -_ROUNDING * np.abs(costs).max():
        raise InputError(
            f"running_cost: it is negative ({least.min():.3g}) for the control {listed[least.argmin()].round(4)}. "
            "The budget can only decrease, so give a cost that is never below zero."
        )
    return costs.T.reshape(-1, *controls.shape[:-1]).astype(float)
