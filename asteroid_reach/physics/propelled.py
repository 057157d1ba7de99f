"""What the spacecraft's dynamics share, on whichever axes."""

from collections.abc import Sequence
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp

from asteroid_reach.physics.body import Spacecraft


class Propelled(hj.ControlAndDisturbanceAffineDynamics):
    """Dynamics whose last state is the propellant that may still be spent.

    Each subclass is a pytree. Its numbers are traced, so another spacecraft or body reuses the compiled solver.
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
        """Returns full thrust along −q_v when |q_v|/m + q_m/v_e ≥ 0, else none; and the disturbance along +q_v."""
        # SI costates can lie below the absolute threshold at which the toolbox calls a direction zero.
        largest = jnp.max(jnp.abs(grad_value @ self.disturbance_jacobian(state, time)))
        return super().optimal_control_and_disturbance(state, time, grad_value / jnp.where(largest > 0, largest, 1.0))

    def _mass(self, state: jax.Array) -> jax.Array:
        final = state[-2] if "final_mass" in self.axes else self._final_mass
        # The grid has a few nodes below b = 0; there the mass only has to stay positive.
        return jnp.maximum(final + state[-1], final / 2)

    def tree_flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(self, name) for name in self._LEAVES], tuple(getattr(self, name) for name in self._STATIC)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: Sequence[Any]) -> Self:
        dynamics = object.__new__(cls)
        fields = zip((*cls._STATIC, *cls._LEAVES), (*static, *leaves), strict=True)
        dynamics.__dict__.update(fields, control_mode="min", disturbance_mode="max")
        return dynamics


def length(vectors: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.sum(jnp.square(vectors), 0))
