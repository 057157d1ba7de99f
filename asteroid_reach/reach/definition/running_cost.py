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
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.control_search import RAY, ControlSearch
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.numerics.calculus import batched
from asteroid_reach.reach.numerics.compiling import small_jit
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import ROUNDING, is_box_or_ball, resting, support_points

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
_CASES, _TRIED, _ROUNDS = 256, 128, 8
# A search may fall short by this fraction of what the best control gains or spends. Σ is then too high by no more.
_SHORTFALL = 0.005
# The costates make the motion worth between these powers of ten times the cost, so that the best control ranges from
# nearly idle to the bang control.
_WORTH = (-1.5, 1.0)
# A motion is free if it is used over `_WIDELY` of its range when it is worth only `_LITTLE` of the cost. A cost of |u|²
# gives a thirtieth of that.
_LITTLE, _WIDELY = 0.01, 0.3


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
    if straight and squared:  # The control is free, so the bang control is the best.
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


class Cases:
    """Random states of a lattice and times up to a horizon, at which the `dynamics` with a budget are examined."""

    def __init__(self, dynamics: Budgeted, states: Lattice, horizon: float) -> None:
        self._random, rest = np.random.default_rng(0), resting(dynamics)
        self._states = np.pad(self._random.uniform(states.lo, states.hi, (_CASES, len(states.shape))), [(0, 0), (0, 1)])
        self._times = self._random.uniform(0, horizon, _CASES)
        self._rates = batched(lambda state, control, time: dynamics(state, control, rest, time), (1, 1, 0))
        self._dynamics, self._extremes = dynamics, support_points(dynamics.control_space)

    def are_affine(self) -> bool:
        """Returns whether the rates of the state are affine in the control."""
        one, other = self._anywhere((2, _CASES, 4))
        rates = np.nan_to_num([self._at(each)[..., :-1] for each in (one, other, 0.3 * one + 0.7 * other)])
        misfit = np.abs(0.3 * rates[0] + 0.7 * rates[1] - rates[2])
        return bool(np.all(misfit <= ROUNDING * np.abs(rates).max((0, 1, 2))))

    def have_free_motion(self) -> bool:
        """Returns whether the control, although it has a cost, can often move the state along two axes for nothing."""
        costates, changes = self._costates(_LITTLE)
        reversed_costates = np.append(-costates[:, :-1], costates[:, -1:], axis=1)
        one, other = self._at(self._optima(self._dynamics, [costates, reversed_costates])).swapaxes(0, 1)
        moved = np.abs(one - other)[:, :-1] > _WIDELY * changes[:, :-1]
        return bool(np.mean((moved.sum(1) > 1) & (changes[:, -1] > 0)) > _WIDELY)

    def are_solved_by(self, dynamics: Budgeted) -> bool:
        """Returns whether the search of `dynamics` finds the best control in every case."""
        costates, changes = self._costates(10 ** self._random.uniform(*_WORTH, (_CASES, 1)))

        def hamiltonians(controls: np.ndarray) -> np.ndarray:
            return np.nan_to_num(np.einsum("cti,ci->ct", self._at(controls), costates), nan=np.inf)

        best = found = self._optima(dynamics, [costates])
        for _ in range(_ROUNDS):
            # Each trial lies between the best control so far and another allowed one, so it is allowed too.
            shares = np.minimum(10 ** self._random.uniform(-3, 0.5, (_CASES, _TRIED, 1)), 1)
            trials = np.hstack([best, best + shares * (self._anywhere((_CASES, _TRIED)) - best)])
            best = trials[range(_CASES), hamiltonians(trials).argmin(1)][:, None]
        compared = np.hstack([found, best, np.broadcast_to(self._dynamics.idle, best.shape)])
        rates = self._at(compared)
        at_found, at_best, at_idle = hamiltonians(compared).T
        stake = np.maximum(at_idle - at_best, np.abs(rates[:, 1, -1] - rates[:, 2, -1]))
        rounding = ROUNDING * (np.abs(rates[:, 1] * costates).sum(1) + changes[:, -1])
        return not np.any(at_found > at_best + _SHORTFALL * stake + rounding)

    def _costates(self, worth: Any) -> tuple[np.ndarray, np.ndarray]:
        """Returns random costates, and how much the control can change each rate.

        The change along each axis is about `worth` times as important to the Hamiltonian as that of the cost.
        """
        changes = np.nan_to_num(np.ptp(self._at(self._anywhere((_CASES, _TRIED // 4))), axis=1))
        costates = np.divide(worth * changes[:, -1:], changes, out=np.zeros_like(changes), where=changes > 0)
        costates *= self._random.normal(size=costates.shape)
        costates[:, -1] = -1
        return costates, changes

    def _optima(self, dynamics: Budgeted, costates: list[np.ndarray]) -> np.ndarray:
        """Returns the controls `[cases, costates, size]` that the search of `dynamics` finds."""
        search = small_jit(jax.vmap(dynamics.optimal_control), optimised=False)
        return np.stack([search(self._states, self._times, each) for each in costates], 1, dtype=float)

    def _at(self, controls: np.ndarray) -> np.ndarray:
        """Returns the rates for `controls[cases, count, size]`. The last of them is minus the running cost."""
        return self._rates(self._states[:, None], controls, self._times[:, None])

    def _anywhere(self, shape: tuple[int, ...]) -> np.ndarray:
        """Returns random allowed controls. Many of them lie on the boundary of the set."""
        one, other = self._random.choice(self._extremes, (2, *shape))
        return one + np.maximum(self._random.uniform(-0.3, 1, (*shape, 1)), 0) * (other - one)
