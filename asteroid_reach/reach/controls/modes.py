"""The two players of a game: makes the control the one that minimises, and describes the disturbance."""

from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.controls.sets import middle_and_half
from asteroid_reach.reach.numerics.upwind import greater, lesser, rough_reciprocal

_OTHER = {"min": "max", "max": "min"}
# A scaled costate is clipped to this size. Only an entry that the player cannot act on gets so large.
_GREATEST = 1e30


def minimising(dynamics: hj.Dynamics) -> hj.Dynamics:
    """Returns the same game, stated so that the control minimises the value.

    The solvers in this package use that convention both for reaching a target and for staying safe.
    """
    if isinstance(dynamics, Minimising):
        return dynamics
    for name in ("control_mode", "disturbance_mode"):
        if getattr(dynamics, name, None) not in _OTHER:
            raise InputError(f'dynamics: {name} must be "min" or "max". Pass an instance of hj.Dynamics.')
    if dynamics.control_mode == dynamics.disturbance_mode and is_disturbed(dynamics):
        warn(
            f'dynamics: control_mode and disturbance_mode are both "{dynamics.control_mode}", so the disturbance helps '
            f'the control. To make it oppose the control, use disturbance_mode="{_OTHER[dynamics.control_mode]}".'
        )
    return _Minimising(dynamics)


def is_disturbed(dynamics: hj.Dynamics) -> bool:
    """Returns whether the disturbance set holds more than one point."""
    box = dynamics.disturbance_space.bounding_box
    return bool(np.any(np.less(box.lo, box.hi)))


def resting(dynamics: hj.Dynamics) -> jax.Array:
    """Returns the disturbance at the centre of the disturbance set's bounding box."""
    box = dynamics.disturbance_space.bounding_box
    return (box.lo + box.hi) / 2


class Minimising(hj.Dynamics):
    """Dynamics that are already in the form that `minimising` returns."""


class _Minimising(Minimising):
    """The same dynamics. If their control maximises, the value is negated, so that both players swap their modes."""

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics, self._sign = dynamics, 1 if dynamics.control_mode == "min" else -1
        opposed = dynamics.control_mode != dynamics.disturbance_mode
        super().__init__("min", "max" if opposed else "min", dynamics.control_space, dynamics.disturbance_space)
        self._balls = [_has_a_rim(space) for space in (self.control_space, self.disturbance_space)]

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self.dynamics(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        costate, optimum = grad_value if self._sign > 0 else -grad_value, self.dynamics.optimal_control_and_disturbance
        if not any(self._balls):
            return optimum(state, time, costate)
        return tuple(optimum(state, time, self._scaled(player, state, time, costate))[player] for player in (0, 1))

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        if type(self.dynamics).hamiltonian is hj.Dynamics.hamiltonian:
            return super().hamiltonian(state, time, value, grad_value)
        return self._sign * self.dynamics.hamiltonian(state, time, self._sign * value, self._sign * grad_value)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = grad_value_box if self._sign > 0 else hj.sets.Box(-grad_value_box.hi, -grad_value_box.lo)
        return self.dynamics.partial_max_magnitudes(state, time, self._sign * value, box)

    def _scaled(self, player: int, state: jax.Array, time: Any, costate: jax.Array) -> jax.Array:
        """Scales `costate` so that one unit of a player's input changes the Hamiltonian by about one.

        The optimal input does not depend on that scale. However, `hj.sets.Ball` takes a direction shorter than 1e-7 for
        zero, which in some units is every direction. The control is `player` 0, and the disturbance is 1.
        """
        if not self._balls[player]:
            return costate
        centres, halves = zip(*map(middle_and_half, (self.control_space, self.disturbance_space)), strict=True)
        radii = halves[player]
        at_centre, size = self(state, centres[0], centres[1], time), jnp.zeros(())
        for axis in np.eye(len(radii)):
            inputs = [centre + radii * axis if index == player else centre for index, centre in enumerate(centres)]
            size += jnp.abs(costate) @ (jnp.abs(self(state, inputs[0], inputs[1], time) - at_centre) / radii[0])
        factor = jnp.where(size > 0, rough_reciprocal(jax.lax.stop_gradient(size)), 1)
        return lesser(greater(factor * costate, -_GREATEST), _GREATEST)


def _has_a_rim(space: Any) -> bool:
    return isinstance(space, hj.sets.Ball) and bool(space.radius > 0)
