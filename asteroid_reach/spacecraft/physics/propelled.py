"""The base class of the spacecraft's dynamics, which holds the parts that do not depend on the choice of axes."""

from collections.abc import Sequence
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp

from asteroid_reach.spacecraft.physics.body import Spacecraft


class Propelled(hj.ControlAndDisturbanceAffineDynamics):
    """Dynamics whose last state component is the budget, which is the propellant that may still be spent.

    Each subclass is a JAX pytree whose numerical parameters are traced. The compiled solver can therefore be reused for
    another spacecraft or body.
    """

    _LEAVES: tuple[str, ...] = ("_exhaust_velocity", "_final_mass", "control_space", "disturbance_space")
    _STATIC: tuple[str, ...] = ("axes", "_disturbed")

    def __init__(
        self, spacecraft: Spacecraft, axes: Sequence[str], final_mass: float | None, disturbed: bool, *spaces: Any
    ) -> None:
        self.axes, self._disturbed, self._exhaust_velocity = tuple(axes), disturbed, float(spacecraft.exhaust_velocity)
        self._final_mass = float(spacecraft.dry_mass if final_mass is None else final_mass)
        super().__init__("min", "max", *spaces)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        """Returns the optimal control and the worst disturbance for the costate `grad_value`.

        Let `q_v` be the costate of the velocity and `q_m` that of the mass m, and let `v_e` be the exhaust velocity.
        The control is full thrust along `−q_v` if `|q_v|/m + q_m/v_e ≥ 0`, and no thrust otherwise. The disturbance
        points along `+q_v`.
        """
        # In SI units a costate can be so small that hj_reachability treats it as zero, so it is rescaled first.
        largest = jnp.max(jnp.abs(grad_value @ self.disturbance_jacobian(state, time)))
        return super().optimal_control_and_disturbance(state, time, grad_value / jnp.where(largest > 0, largest, 1.0))

    def _mass(self, state: jax.Array) -> jax.Array:
        final = state[-2] if "final_mass" in self.axes else self._final_mass
        # The grid has a few nodes with a negative budget. At those nodes the mass only has to stay positive.
        return jnp.maximum(final + state[-1], final / 2)

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        """Splits the dynamics into traced parameters and static data, as JAX requires of a pytree."""
        return [getattr(self, name) for name in self._LEAVES], tuple(getattr(self, name) for name in self._STATIC)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Sequence[Any]) -> Self:
        """Rebuilds the dynamics from the two parts that `tree_flatten` returns."""
        dynamics = object.__new__(cls)
        fields = zip((*cls._STATIC, *cls._LEAVES), (*static, *leaves), strict=True)
        dynamics.__dict__.update(fields, control_mode="min", disturbance_mode="max")
        return dynamics


def length(vectors: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.sum(jnp.square(vectors), 0))
