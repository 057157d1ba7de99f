"""The spacecraft as dynamics for hj_reachability: its engine's control sets, and its equations of motion."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.names import AXES, COORDINATES
from asteroid_reach.reach.numerics import upwind
from asteroid_reach.reach.numerics.upwind import greater, lesser
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.frames import LONGITUDE, spherical_coast
from asteroid_reach.spacecraft.physics.gravity import zonal

# The name of the axis V = v_t + Ωρ cos ψ, which may replace the body-fixed tangential velocity v_t.
INERTIAL = "inertial_tangential_velocity"
PLANAR_AXES = ("radius", "radial_velocity", "tangential_velocity", "budget")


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


def _coordinate_of(axis: str) -> str:
    """Returns the name of the spherical coordinate that `axis` represents, regardless of its frame."""
    return "tangential_velocity" if axis == INERTIAL else axis


@checked
@jax.tree_util.register_pytree_node_class
class AsteroidDynamics(Propelled):
    """The dynamics of a spacecraft near a spinning body, for hj_reachability.

    The state uses body-fixed spherical coordinates and SI units. In place of the mass m it holds the budget, which is
    the propellant that may still be spent (b = m + z₁ in the paper). The reason is that single precision cannot resolve
    a gram of propellant accurately in a mass of a tonne.

    The control is (u, T), with `|u| ≤ T ≤ T_max`. The thrust vector u has a radial and an eastward component, and also
    a northward one if latitude is an axis. T sets the flow of propellant.

    The state has these axes, in this order:

    - `radius` is required.
    - `longitude` is optional. Without this axis the gravity field is averaged over longitude.
    - `latitude` is optional, and needs `normal_velocity`.
    - `radial_velocity` is required.
    - `tangential_velocity` is required, but `inertial_tangential_velocity` may replace it. That axis is
      `V = v_t + Ωρ cos ψ`, where Ω is the spin rate, ρ the radius and ψ the latitude. It suits a body that spins fast,
      because flights then fill the grid instead of lying along its diagonal.
    - `normal_velocity` is optional, and needs `latitude`.
    - `final_mass` is optional. It is the mass when the whole budget is spent (the paper's −z₁), and is constant along a
      flight.
    - `budget` is required.

    Args:
        body: The central body.
        spacecraft: The spacecraft.
        axes: The names of the state's axes, in the order above.
        final_mass: The mass in kg when the whole budget is spent, which is used if `final_mass` is not an axis. The
            default is the dry mass.
        disturbance: The bound on an unknown acceleration that works against the control, in m/s².
        out_of_plane: Whether the disturbance may also be normal to the plane, although no axis describes that motion.
            The engine is then taken to cancel that part, and the Hamiltonian charges for the propellant.

    Raises:
        InputError: If `axes` is not a valid combination in the right order.
    """

    _LEAVES = (*Propelled._LEAVES, "_gravity", "_spin")

    def __init__(
        self,
        body: Body,
        spacecraft: Spacecraft,
        axes: Sequence[str] = PLANAR_AXES,
        *,
        final_mass: float | None = None,
        disturbance: float = 0.0,
        out_of_plane: bool = False,
    ) -> None:
        given, axes = tuple(axes), tuple(map(_coordinate_of, axes))
        in_order = axes == tuple(axis for axis in AXES if axis in axes)
        if not in_order or set(PLANAR_AXES) - set(axes) or ("latitude" in axes) != ("normal_velocity" in axes):
            raise InputError(
                f"axes: {given} is not a valid state. Always include {', '.join(PLANAR_AXES)}. Include both latitude "
                f"and normal_velocity, or neither. Use the order {', '.join(AXES)}."
            )
        self._gravity = (body.gravity if "longitude" in axes else zonal(body.gravity)).series.trimmed()
        self._spin = float(body.spin)
        directions = 3 if "latitude" in axes else 2
        sets = (
            ThrustSet(float(spacecraft.max_thrust), directions),
            hj.sets.Ball(np.zeros(directions), float(disturbance)),
        )
        super().__init__(spacecraft, given, final_mass, bool(disturbance > 0), out_of_plane, *sets)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rate of the state `[axes]` with the engine off and no disturbance."""
        named = dict(zip(map(_coordinate_of, self.axes), state, strict=True))
        spherical = [named.get(name, 0.0) for name in COORDINATES]
        if INERTIAL in self.axes:  # The velocity is inertial, but the longitude is still body-fixed.
            rates = list(spherical_coast(self._gravity.acceleration, 0.0, spherical))
            rates[LONGITUDE] -= self._spin
        else:
            rates = list(spherical_coast(self._gravity.acceleration, self._spin, spherical))
        return jnp.array([rates[COORDINATES.index(name)] if name in COORDINATES else 0.0 for name in named])

    def control_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the derivative of the state's rate with respect to the control (u, T), which is in N.

        The shape is `[axes, 3]`, or `[axes, 4]` if latitude is an axis.
        """
        flow = np.array([[-float(axis == "budget")] for axis in self.axes]) * (1 / self._exhaust_velocity)
        return jnp.concatenate([self.disturbance_jacobian(state, time) * (1 / self._mass(state)), flow], axis=1)

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> Any:
        """Returns the derivative of the state's rate with respect to the disturbing acceleration, which is in m/s².

        The shape is `[axes, 2]`, or `[axes, 3]` if latitude is an axis.
        """
        return np.eye(len(self.axes))[:, self._velocities]

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns the Hamiltonian in closed form.

        It is the minimum over controls of the maximum over disturbances of q · f, where q is the costate `grad_value`
        and f is the rate of the state. The arguments `time` and `value` have no effect.
        """
        primer = grad_value @ self.disturbance_jacobian(state, time)
        coast = grad_value @ self.open_loop_dynamics(state, time)
        return coast + self._forced(state, primer, primer, grad_value[-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, from the `left` and `right` derivatives of the value function.

        The coasting motion and each component of the acceleration are upwinded separately.
        """
        coast = upwind.along(self.open_loop_dynamics(state, time), left, right)
        return coast + self._upwind_forced(state, time, left, right)

    def _upwind_forced(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        pushes = self.disturbance_jacobian(state, time).T
        ahead = jnp.array([upwind.along(push, left, right) for push in pushes])
        behind = jnp.array([upwind.along(-push, left, right) for push in pushes])
        downhill = upwind.lesser(upwind.lesser(ahead, behind), 0)
        uphill = upwind.greater(upwind.greater(ahead, behind), 0)
        # The only real benefit of having less propellant is a lighter spacecraft in later burns, so the slope along the
        # budget is capped at that benefit. Otherwise the control would exploit the scheme's oscillations.
        lightening = length(downhill) * (self._exhaust_velocity * jnp.maximum(state[-1], 0) / self._mass(state) ** 2)
        return self._forced(state, downhill, uphill, upwind.lesser(left[-1], lightening))

    @property
    def drift_axes(self) -> tuple[int, ...]:
        """The axes on which neither the engine nor the disturbance acts. The upwind flux needs one derivative there."""
        return tuple(range(self._velocities.start))

    @property
    def _velocities(self) -> slice:
        first = self.axes.index("radial_velocity")
        return slice(first, first + self.control_space.directions)


@jax.tree_util.register_pytree_node_class
class ElementDynamics(AsteroidDynamics):
    """The same dynamics on the axes w = GM/(ρV) and s = V − w.

    These replace the radius ρ and the inertial tangential velocity V, although `axes` still uses those names.
    """

    _LEAVES = (*AsteroidDynamics._LEAVES, "_gm")

    def __init__(self, body: Body, spacecraft: Spacecraft, axes: Sequence[str], **options: Any) -> None:
        super().__init__(body, spacecraft, axes, **options)
        self._gm = float(body.gravity.gm)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        inertial = self._inertial(state)
        return self._chained(state, super().open_loop_dynamics(inertial, time))

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        return jnp.stack([self._chained(state, push) for push in super().disturbance_jacobian(state, time).T], 1)

    @property
    def drift_axes(self) -> tuple[int, ...]:
        return super().drift_axes[1:]  # Thrust changes w.

    def _inertial(self, state: jax.Array) -> jax.Array:
        speed = state[0] + state[self.axes.index(INERTIAL)]
        return self._replaced(state, self._gm / (state[0] * speed), speed)

    def _chained(self, state: jax.Array, rates: Any) -> jax.Array:
        """Converts the rates of ρ and V into the rates of w and s."""
        inertial, place = self._inertial(state), self.axes.index(INERTIAL)
        circular = -state[0] * (rates[0] / inertial[0] + rates[place] / inertial[place])
        return self._replaced(rates, circular, rates[place] - circular)

    def _replaced(self, vector: Any, first: Any, tangential: Any) -> jax.Array:
        entries = dict(enumerate(vector)) | {0: first, self.axes.index(INERTIAL): tangential}
        return jnp.array(list(entries.values()))


@jax.tree_util.register_pytree_node_class
class CartesianDynamics(AsteroidDynamics):
    """The same dynamics in the equatorial plane, on the axes (x, y, v_x, v_y).

    These replace the spherical coordinates, although `axes` still uses those names. The position, the inertial velocity
    and the thrust are all resolved along the body-fixed axes. The grid includes the body's centre, so inside
    `core_radius` gravity is made to fall linearly to zero.
    """

    _LEAVES = (*AsteroidDynamics._LEAVES, "_core_radius")

    def __init__(self, body: Body, craft: Spacecraft, axes: Sequence[str], core_radius: float, **options: Any) -> None:
        super().__init__(body, craft, axes, **options)
        self._core_radius = float(core_radius)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        x, y, along_x, along_y, *others = state
        radius = jnp.hypot(x, y)
        depth = jnp.minimum(radius / self._core_radius, 1.0)
        outside = jnp.where(radius > 0, jnp.array([x, y, 0.0]) / depth, jnp.array([self._core_radius, 0.0, 0.0]))
        pull, spin = depth * self._gravity.acceleration(outside), self._spin
        rates = along_x + spin * y, along_y - spin * x, pull[0] + spin * along_y, pull[1] - spin * along_x
        return jnp.array([*rates, *[0.0] * len(others)])
