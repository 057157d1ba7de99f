"""Examines the optimal control of a user's dynamics and cost, at random states, times and costates."""

from typing import Any

import jax
import numpy as np

from asteroid_reach.reach.controls.modes import resting
from asteroid_reach.reach.controls.sets import ROUNDING, support_points
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.numerics.compiling import small_jit
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.shooting.task import batched

_CASES, _TRIED, _ROUNDS = 256, 128, 8
# A search may fall short by this fraction of what the best control gains or spends. Σ is then too high by no more.
_SHORTFALL = 0.005
# The costates make the motion worth between these powers of ten times the cost, so that the best control ranges from
# nearly idle to the boldest.
_WORTH = (-1.5, 1.0)
# A motion is free if it is used over `_WIDELY` of its range when it is worth only `_LITTLE` of the cost. A cost of |u|²
# gives a thirtieth of that.
_LITTLE, _WIDELY = 0.01, 0.3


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
