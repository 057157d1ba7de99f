"""The equations of motion of a spacecraft, as dynamics for hj_reachability."""

from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.names import AXES, COORDINATES
from asteroid_reach.reach.numerics import upwind
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.gravity import zonal
from asteroid_reach.spacecraft.physics.motion import LONGITUDE, spherical_coast
from asteroid_reach.spacecraft.physics.propelled import Propelled, ThrustSet, length

# The name of the axis V = v_t + Ωρ cos ψ, which may replace the body-fixed tangential velocity v_t.
INERTIAL = "inertial_tangential_velocity"
PLANAR_AXES = ("radius", "radial_velocity", "tangential_velocity", "budget")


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
        pushes = self.disturbance_jacobian(state, time).T
        ahead = jnp.array([upwind.along(push, left, right) for push in pushes])
        behind = jnp.array([upwind.along(-push, left, right) for push in pushes])
        downhill = upwind.lesser(upwind.lesser(ahead, behind), 0)
        uphill = upwind.greater(upwind.greater(ahead, behind), 0)
        coast = upwind.along(self.open_loop_dynamics(state, time), left, right)
        # The only real benefit of having less propellant is a lighter spacecraft in later burns, so the slope along the
        # budget is capped at that benefit. Otherwise the control would exploit the scheme's oscillations.
        lightening = length(downhill) * (self._exhaust_velocity * jnp.maximum(state[-1], 0) / self._mass(state) ** 2)
        return coast + self._forced(state, downhill, uphill, upwind.lesser(left[-1], lightening))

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
