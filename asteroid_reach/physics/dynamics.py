"""The spacecraft as hj_reachability dynamics."""

from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.names import AXES, COORDINATES
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.gravity import zonal
from asteroid_reach.physics.motion import LONGITUDE, spherical_coast
from asteroid_reach.physics.propelled import Propelled, length
from asteroid_reach.plugins import upwind
from asteroid_reach.plugins.thrust_set import ThrustSet

# The axis that may stand in place of the tangential velocity: V = v_t + Ωρ cos ψ.
INERTIAL = "inertial_tangential_velocity"
PLANAR_AXES = ("radius", "radial_velocity", "tangential_velocity", "budget")


def _coordinate_of(axis: str) -> str:
    """Returns the name of the coordinate that `axis` holds, in whichever frame."""
    return "tangential_velocity" if axis == INERTIAL else axis


@numeric
@jax.tree_util.register_pytree_node_class
class AsteroidDynamics(Propelled):
    """A spacecraft near a spinning body, in body-fixed spherical coordinates and SI units.

    The state holds the propellant that may still be spent, `budget` b = m + z₁, in place of the mass m: float32 would
    lose a gram in a tonne. The control is (u, T), with u in the local frame and |u| ≤ T ≤ T_max.

    Args:
        body: The asteroid. Without a longitude axis its gravity is averaged over longitude.
        spacecraft: The spacecraft.
        axes: The state's components, in this order: radius, [longitude], [latitude], radial_velocity,
            tangential_velocity, [normal_velocity], [final_mass], budget. Latitude and normal velocity come together.
            `final_mass` is the paper's static −z₁. `inertial_tangential_velocity`, V = v_t + Ωρ cos ψ, may replace
            `tangential_velocity`: round a fast spinner, flights then fill the grid's box and not just its diagonal.
        final_mass: The mass in kg when the budget is spent, where it is not an axis. The dry mass by default.
        disturbance: The bound on an unknown acceleration that works against the control, in m/s².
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
    ) -> None:
        given, axes = tuple(axes), tuple(map(_coordinate_of, axes))
        in_order = axes == tuple(axis for axis in AXES if axis in axes)
        if not in_order or set(PLANAR_AXES) - set(axes) or ("latitude" in axes) != ("normal_velocity" in axes):
            raise InputError(
                f"axes: {given} is no state. Give {', '.join(PLANAR_AXES)}, and latitude only with "
                f"normal_velocity, in the order {', '.join(AXES)}."
            )
        self._gravity = (body.gravity if "longitude" in axes else zonal(body.gravity)).series.trimmed()
        self._spin = float(body.spin)
        directions = 3 if "latitude" in axes else 2
        sets = (
            ThrustSet(float(spacecraft.max_thrust), directions),
            hj.sets.Ball(np.zeros(directions), float(disturbance)),
        )
        super().__init__(spacecraft, given, final_mass, bool(disturbance > 0), *sets)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        named = dict(zip(map(_coordinate_of, self.axes), state, strict=True))
        spherical = [named.get(name, 0.0) for name in COORDINATES]
        if INERTIAL in self.axes:  # Seen from the stars nothing spins, but the longitude still slips.
            rates = list(spherical_coast(self._gravity.acceleration, 0.0, spherical))
            rates[LONGITUDE] -= self._spin
        else:
            rates = list(spherical_coast(self._gravity.acceleration, self._spin, spherical))
        return jnp.array([rates[COORDINATES.index(name)] if name in COORDINATES else 0.0 for name in named])

    def control_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        flow = np.array([[-float(axis == "budget")] for axis in self.axes]) * (1 / self._exhaust_velocity)
        return jnp.concatenate([self.disturbance_jacobian(state, time) * (1 / self._mass(state)), flow], axis=1)

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> Any:
        return np.eye(len(self.axes))[:, self._velocities]

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns min over controls, max over disturbances, of q · f in closed form."""
        primer = grad_value @ self.disturbance_jacobian(state, time)
        coast = grad_value @ self.open_loop_dynamics(state, time)
        return coast + self._forced(state, primer, primer, grad_value[-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind flux from the one-sided derivatives. The coast and each push are upwinded apart."""
        pushes = self.disturbance_jacobian(state, time).T
        ahead = jnp.array([upwind.along(push, left, right) for push in pushes])
        behind = jnp.array([upwind.along(-push, left, right) for push in pushes])
        downhill, uphill = jnp.minimum(jnp.minimum(ahead, behind), 0), jnp.maximum(jnp.maximum(ahead, behind), 0)
        coast = upwind.along(self.open_loop_dynamics(state, time), left, right)
        # Spending helps of itself only by lightening the later burns. Any more would feed on the scheme's ripples.
        lightening = length(downhill) * (self._exhaust_velocity * jnp.maximum(state[-1], 0) / self._mass(state) ** 2)
        return coast + self._forced(state, downhill, uphill, jnp.minimum(left[-1], lightening))

    def _forced(self, state: jax.Array, downhill: jax.Array, uphill: jax.Array, budget_slope: jax.Array) -> jax.Array:
        """The Hamiltonian's terms from the engine and the disturbance, given the slopes that each can use."""
        thrust = self.control_space.max_thrust
        burn = budget_slope * (thrust / self._exhaust_velocity)
        engine = -jnp.maximum(length(downhill) * (thrust / self._mass(state)) + burn, 0.0)
        return engine + length(uphill) * self.disturbance_space.radius if self._disturbed else engine

    @property
    def _velocities(self) -> slice:
        first = self.axes.index("radial_velocity")
        return slice(first, first + self.control_space.directions)


@jax.tree_util.register_pytree_node_class
class ElementDynamics(AsteroidDynamics):
    """The spacecraft with w = GM/(ρV) and s = V − w in place of the ρ and the inertial V that `axes` names."""

    _LEAVES = (*AsteroidDynamics._LEAVES, "_gm")

    def __init__(self, body: Body, spacecraft: Spacecraft, axes: Sequence[str], **options: Any) -> None:
        super().__init__(body, spacecraft, axes, **options)
        self._gm = float(body.gravity.gm)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        inertial = self._inertial(state)
        return self._chained(state, super().open_loop_dynamics(inertial, time))

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        return jnp.stack([self._chained(state, push) for push in super().disturbance_jacobian(state, time).T], 1)

    def _inertial(self, state: jax.Array) -> jax.Array:
        speed = state[0] + state[self.axes.index(INERTIAL)]
        return self._replaced(state, self._gm / (state[0] * speed), speed)

    def _chained(self, state: jax.Array, rates: Any) -> jax.Array:
        """Turns the rates of ρ and V into those of w and s."""
        inertial, place = self._inertial(state), self.axes.index(INERTIAL)
        circular = -state[0] * (rates[0] / inertial[0] + rates[place] / inertial[place])
        return self._replaced(rates, circular, rates[place] - circular)

    def _replaced(self, vector: Any, first: Any, tangential: Any) -> jax.Array:
        entries = dict(enumerate(vector)) | {0: first, self.axes.index(INERTIAL): tangential}
        return jnp.array(list(entries.values()))


@jax.tree_util.register_pytree_node_class
class CartesianDynamics(AsteroidDynamics):
    """The spacecraft in the equator, with (x, y, v_x, v_y) in place of the spherical coordinates that `axes` names.

    The position, the inertial velocity and the thrust all lie along the body's axes. The grid spans the body itself, so
    inside `core_radius` gravity falls linearly to zero.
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
