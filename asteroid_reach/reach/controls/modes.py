"""The two players of a game: makes the control the one that minimises, and describes the disturbance."""

from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, warn

_OTHER = {"min": "max", "max": "min"}


def minimising(dynamics: hj.Dynamics) -> hj.Dynamics:
    """Returns the same game, stated so that the control minimises the value.

    The solvers in this package use that convention both for reaching a target and for staying safe.
    """
    for name in ("control_mode", "disturbance_mode"):
        if getattr(dynamics, name, None) not in _OTHER:
            raise InputError(f'dynamics: {name} must be "min" or "max". Pass an instance of hj.Dynamics.')
    if dynamics.control_mode == dynamics.disturbance_mode and is_disturbed(dynamics):
        warn(
            f'dynamics: control_mode and disturbance_mode are both "{dynamics.control_mode}", so the disturbance helps '
            f'the control. To make it oppose the control, use disturbance_mode="{_OTHER[dynamics.control_mode]}".'
        )
    return dynamics if dynamics.control_mode == "min" else _Mirrored(dynamics)


def is_disturbed(dynamics: hj.Dynamics) -> bool:
    """Returns whether the disturbance set holds more than one point."""
    box = dynamics.disturbance_space.bounding_box
    return bool(np.any(np.less(box.lo, box.hi)))


def resting(dynamics: hj.Dynamics) -> jax.Array:
    """Returns the disturbance at the centre of the disturbance set's bounding box."""
    box = dynamics.disturbance_space.bounding_box
    return (box.lo + box.hi) / 2


class _Mirrored(hj.Dynamics):
    """The same dynamics for the negated value function, so each player's mode swaps between "min" and "max"."""

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics = dynamics
        modes = _OTHER[dynamics.control_mode], _OTHER[dynamics.disturbance_mode]
        super().__init__(*modes, dynamics.control_space, dynamics.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self.dynamics(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self.dynamics.optimal_control_and_disturbance(state, time, -grad_value)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        return -self.dynamics.hamiltonian(state, time, -value, -grad_value)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = hj.sets.Box(-grad_value_box.hi, -grad_value_box.lo)
        return self.dynamics.partial_max_magnitudes(state, time, -value, box)
