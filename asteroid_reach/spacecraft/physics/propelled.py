"""The spacecraft's engine: its control sets, and the parts of its dynamics that do not depend on the axes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import checked
from asteroid_reach.reach.numerics.upwind import greater, lesser
from asteroid_reach.spacecraft.physics.body import Spacecraft


@checked
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ThrustSet(hj.sets.BoundedSet):
    """The control set of a throttleable engine: all (u, T) with `|u| ≤ T ≤ max_thrust`.

    Here u is the thrust vector and T is an upper bound on its magnitude, both in N. A control is one vector that holds
    the components of u and then T. The mass flow is not affine in u alone, but it is affine in (u, T), and this set is
    convex.

    Attributes:
        max_thrust: The greatest thrust of the engine, in N.
        directions: The number of components of u.
    """

    max_thrust: float
    directions: int = dataclasses.field(default=3, metadata={"static": True})

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """Returns the control (u, T) that has the greatest dot product with `direction`.

        Args:
            direction: A vector of shape `[directions + 1]`, whose last entry multiplies T.

        Returns:
            A control of the same shape, in N. It is full thrust along the other entries, or zero if full thrust would
            give a negative dot product.
        """
        length = jnp.linalg.norm(direction[:-1])
        unit = direction[:-1] / jnp.where(length > 0, length, 1.0)
        return jnp.where(length + direction[-1] >= 0, self.max_thrust, 0.0) * jnp.append(unit, 1.0)

    @property
    def bounding_box(self) -> hj.sets.Box:
        """The smallest axis-aligned box that contains the set, in N."""
        lower = np.append(-np.ones(self.directions), 0.0)
        return hj.sets.Box(self.max_thrust * lower, self.max_thrust * np.ones(self.directions + 1))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Phased(hj.sets.BoundedSet):
    """The Cartesian product of `phases` copies of the set `each`. A point holds the phases one after another."""

    each: Any
    phases: int = dataclasses.field(metadata={"static": True})

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """Returns the point that lies farthest along `direction`, which is found separately for each phase."""
        return jax.vmap(self.each.extreme_point)(direction.reshape(self.phases, -1)).ravel()

    @property
    def bounding_box(self) -> hj.sets.Box:
        """Returns the smallest box around the set."""
        box = self.each.bounding_box
        return hj.sets.Box(jnp.tile(box.lo, self.phases), jnp.tile(box.hi, self.phases))


class Propelled(hj.ControlAndDisturbanceAffineDynamics):
    """Dynamics whose last state component is the budget, which is the propellant that may still be spent.

    Each subclass is a JAX pytree whose numerical parameters are traced. The compiled solver can therefore be reused for
    another spacecraft or body.
    """

    _LEAVES: tuple[str, ...] = ("_exhaust_velocity", "_final_mass", "control_space", "disturbance_space")
    _STATIC: tuple[str, ...] = ("axes", "_disturbed", "_out_of_plane")

    def __init__(
        self,
        spacecraft: Spacecraft,
        axes: Sequence[str],
        final_mass: float | None,
        disturbed: bool,
        out_of_plane: bool,
        *spaces: Any,
    ) -> None:
        self._out_of_plane = disturbed and out_of_plane
        self.axes, self._disturbed, self._exhaust_velocity = tuple(axes), disturbed, float(spacecraft.exhaust_velocity)
        self._final_mass = float(spacecraft.dry_mass if final_mass is None else final_mass)
        super().__init__("min", "max", *spaces)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        """Returns the optimal control and the worst disturbance for the costate `grad_value`.

        Let `q_v` be the costate of the velocity and `q_m` that of the mass m, and let `v_e` be the exhaust velocity.
        The control is full thrust along `−q_v` if `|q_v|/m + q_m/v_e ≥ 0`, and no thrust otherwise. The disturbance
        points along `+q_v`. With `out_of_plane` it is shorter during a coast, because the rest of it is normal to the
        plane.
        """
        # In SI units a costate can be so small that hj_reachability treats it as zero, so it is rescaled first.
        largest = jnp.max(jnp.abs(grad_value @ self.disturbance_jacobian(state, time)))
        costate = grad_value / jnp.where(largest > 0, largest, 1.0)
        control, disturbance = super().optimal_control_and_disturbance(state, time, costate)
        if not self._out_of_plane:
            return control, disturbance
        phases = getattr(self.control_space, "phases", 1)
        slopes = (costate @ self.control_jacobian(state, time)).reshape(phases, -1)
        primer, price = length(slopes[:, :-1].T), greater(slopes[:, -1], 0.0)
        share = jnp.where(primer >= price, 1.0, primer / jnp.hypot(primer, price))
        return control, (disturbance.reshape(phases, -1) * share[:, None]).ravel()

    def _forced(self, state: jax.Array, downhill: jax.Array, uphill: jax.Array, budget_slope: jax.Array) -> jax.Array:
        """Returns the engine's and the disturbance's terms of the Hamiltonian.

        `downhill` holds the slopes of the value function that the engine can use, and `uphill` holds those that the
        disturbance can use.

        With `out_of_plane`, the engine cancels the part of the disturbance that is normal to the plane. During a coast
        that takes propellant, which the disturbance weighs against a push in the plane. During a burn it only tilts
        the thrust, which harms less than the same push in the plane.
        """
        burn = budget_slope * (self._thrust / self._exhaust_velocity)
        gain = length(downhill) * (self._thrust / self._mass(state)) + burn
        if not self._out_of_plane:
            engine = -greater(gain, 0.0)
            return engine + length(uphill) * self._disturbance if self._disturbed else engine
        price = greater(-budget_slope, 0.0) * (self._mass(state) / self._exhaust_velocity)
        coasting = jnp.sqrt(length(uphill) ** 2 + price**2) * self._disturbance
        return lesser(coasting, length(uphill) * self._disturbance - gain)

    @property
    def _thrust(self) -> Any:
        return _at_one_phase(self.control_space).max_thrust

    @property
    def _disturbance(self) -> Any:
        return _at_one_phase(self.disturbance_space).radius if self._disturbed else 0.0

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


def _at_one_phase(space: Any) -> Any:
    return space.each if isinstance(space, Phased) else space


def length(vectors: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.sum(jnp.square(vectors), 0))
