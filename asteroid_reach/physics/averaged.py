"""The spacecraft's mean elements as hj_reachability dynamics: Gauss's equations, averaged over one turn."""

import math
from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.elements import NOUGHT, precession
from asteroid_reach.physics.gravity import oblateness
from asteroid_reach.physics.propelled import Propelled, length
from asteroid_reach.plugins import upwind
from asteroid_reach.plugins.phased import Phased
from asteroid_reach.plugins.thrust_set import ThrustSet

MEAN_UNITS = {"mean_speed": "m/s", "eccentricity_x": "1", "eccentricity_y": "1", "inclination": "rad", "node": "rad"}
# Arguments of latitude, midway through equal parts of a turn.
PHASES = (np.arange(24) + 0.5) * (2 * np.pi / 24)
# The corners of a grid may lie on no ellipse. There 1 − e² and 1 + e cos ν are kept above this.
_FLOOR = 0.05
# Within about this inclination of the equator, in rad, the node's rate is no longer let grow as 1/sin i.
NEAR_EQUATOR = 0.03


@numeric
@jax.tree_util.register_pytree_node_class
class AveragedDynamics(Propelled):
    """A spacecraft whose orbit changes little in one turn, in SI units. A solve's cost does not depend on the turns.

    The control is a program for one turn: (u, T) in the orbit's frame at each of 24 `phases`, end to end. The
    Hamiltonian is −mean over time of max(|Bᵀq| T/m + q_b T/v_e, 0), with B from Gauss's equations, plus the precession
    from C₂₀.

    Args:
        body: The asteroid.
        spacecraft: The spacecraft.
        axes: The state's components, in this order: `mean_speed` √(GM/a), [`eccentricity_x` e cos ω, [`eccentricity_y`
            e sin ω]], [`inclination`, [`node`]], `budget`. Without the first pair the orbit stays circular. Without
            `eccentricity_y` the apsides stay on the line of nodes, and do not precess.
        inclination: In rad, where it is not an axis. In the equator ω counts from a fixed line.
        final_mass: The mass in kg when the budget is spent. The dry mass by default.
        disturbance: The bound on an unknown acceleration that works against the control, in m/s².
        max_precession: A cap on its rates, in rad/s. It spares the time step a grid's low and eccentric corners.
    """

    phases = PHASES
    _LEAVES = (*Propelled._LEAVES, "_gm", "_oblateness", "_inclination", "_node_share", "_fastest")

    def __init__(
        self,
        body: Body,
        spacecraft: Spacecraft,
        axes: Sequence[str] = ("mean_speed", "inclination", "budget"),
        *,
        inclination: float = 0.0,
        final_mass: float | None = None,
        disturbance: float = 0.0,
        max_precession: float = math.inf,
    ) -> None:
        needs = {"eccentricity_y": "eccentricity_x", "node": "inclination"}
        expected = ("mean_speed", *(axis for axis in list(MEAN_UNITS)[1:] if axis in axes), "budget")
        if tuple(axes) != expected or any(needs[axis] not in axes for axis in needs if axis in axes):
            raise InputError(
                f"axes: {tuple(axes)} is no state. Give mean_speed and budget, eccentricity_y only with "
                f"eccentricity_x, and node only with inclination, in the order {', '.join(MEAN_UNITS)}, budget."
            )
        self._gm, self._oblateness, self._inclination = float(body.gravity.gm), oblateness(body.gravity), inclination
        equatorial = "inclination" not in axes and abs(math.sin(inclination)) < NOUGHT
        self._node_share, self._fastest = math.cos(inclination) * equatorial, float(max_precession)
        sets = ThrustSet(float(spacecraft.max_thrust)), hj.sets.Ball(np.zeros(3), float(disturbance))
        super().__init__(spacecraft, axes, final_mass, disturbance > 0, *(Phased(each, len(PHASES)) for each in sets))

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        speed, along, across, inclination = self._elements(state)
        squeeze = jnp.maximum(1 - along**2 - across**2, _FLOOR)
        node, apse = precession(self._oblateness, self._gm, self._gm / speed**2, squeeze, jnp.cos(inclination))
        node, apse = jnp.clip(jnp.array([node, apse + self._node_share * node]), -self._fastest, self._fastest)
        rates = (
            {"eccentricity_x": -apse * across, "eccentricity_y": apse * along} if "eccentricity_y" in self.axes else {}
        )
        return jnp.array([(rates | {"node": node}).get(axis, 0.0) for axis in self.axes])

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        weights, pushes = self._gauss(state)
        return jnp.pad(jnp.swapaxes(jnp.array(pushes) * weights, 1, 2), ((0, 1), (0, 0), (0, 0))).reshape(
            len(state), -1
        )

    def control_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        pushes = self.disturbance_jacobian(state, time).reshape(len(state), -1, 3) / self._mass(state)
        flow = jnp.outer(np.eye(len(state))[-1], self._gauss(state)[0]) / -self._exhaust_velocity
        return jnp.concatenate([pushes, flow[..., None]], -1).reshape(len(state), -1)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns min over programs, max over disturbances, of q · f in closed form."""
        weights, pushes = self._gauss(state, folds(self.axes))
        primer = _primer(grad_value, pushes)
        forced = self._forced(state, primer, primer, grad_value[-1])
        return grad_value @ self.open_loop_dynamics(state, time) + jnp.sum(weights * forced)

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind flux from the one-sided derivatives. The precession and each push are upwinded apart."""
        weights, pushes = self._gauss(state, folds(self.axes))
        slope = jnp.abs(_primer((left + right) / 2, pushes))
        kink = _primer((right - left) / 2, [jnp.abs(row) for row in pushes])
        downhill, uphill = jnp.maximum(slope - kink, 0.0), jnp.maximum(slope + kink, 0.0)
        forced = self._forced(state, downhill, uphill, jnp.minimum(left[-1], 0.0))
        return upwind.along(self.open_loop_dynamics(state, time), left, right) + jnp.sum(weights * forced)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        weights, pushes = self._gauss(state, folds(self.axes))
        push = self._thrust / self._mass(state) + self._disturbance
        forced = [*(push * jnp.sum(weights * length(row)) for row in pushes), self._thrust / self._exhaust_velocity]
        return jnp.abs(self.open_loop_dynamics(state, time)) + jnp.array(forced)

    def _forced(self, state: jax.Array, downhill: jax.Array, uphill: jax.Array, budget_slope: jax.Array) -> jax.Array:
        """Each phase's terms from the engine and the disturbance, given the slopes that each can use."""
        burn = budget_slope * (self._thrust / self._exhaust_velocity)
        engine = -jnp.maximum(length(downhill) * (self._thrust / self._mass(state)) + burn, 0.0)
        return engine + length(uphill) * self._disturbance if self._disturbed else engine

    @property
    def _thrust(self) -> Any:
        return self.control_space.each.max_thrust

    @property
    def _disturbance(self) -> Any:
        return self.disturbance_space.each.radius if self._disturbed else 0.0

    def _elements(self, state: jax.Array) -> tuple[Any, ...]:
        named = dict(zip(self.axes, state, strict=True))
        along, across = named.get("eccentricity_x", 0.0), named.get("eccentricity_y", 0.0)
        return named["mean_speed"], along, across, named.get("inclination", self._inclination)

    def _gauss(self, state: jax.Array, mirrored: int = 1) -> tuple[jax.Array, list[jax.Array]]:
        """Returns each phase's share of the time, and each axis's rate per unit of push as `[3, phases]`.

        Each of the first phases may stand for as many as are `mirrored`.
        """
        speed, along, across, inclination = self._elements(state)
        phases = PHASES[: len(PHASES) // mirrored]
        cos, sin, none = np.cos(phases), np.sin(phases), np.zeros(len(phases))
        nearness = jnp.maximum(1 + along * cos + across * sin, _FLOOR)
        root = jnp.sqrt(jnp.maximum(1 - along**2 - across**2, _FLOOR))
        lever, distance = root / speed, 1 / nearness
        tilt = jnp.sin(inclination)
        node = sin * distance * (tilt / (tilt**2 + NEAR_EQUATOR**2))
        turning = node * jnp.cos(inclination) if {"eccentricity_y", "inclination"} <= set(self.axes) else none
        rows = {
            "mean_speed": jnp.array([along * sin - across * cos, nearness, none]) * (-1 / root),
            "eccentricity_x": jnp.array([sin, cos + (cos + along) * distance, across * turning]) * lever,
            "eccentricity_y": jnp.array([-cos, sin + (sin + across) * distance, -along * turning]) * lever,
            "inclination": jnp.array([none, none, cos * distance]) * lever,
            "node": jnp.array([none, none, node]) * lever,
        }
        return distance**2 * (root**3 / len(phases)), [rows[axis] for axis in self.axes[:-1]]


def folds(axes: Sequence[str]) -> int:
    """Returns how many phases mirror each other: in the line of nodes, and on a circle across it too."""
    return (1 if {"eccentricity_y", "node"} & set(axes) else 2) * (1 if "eccentricity_x" in axes else 2)


def _primer(costate: jax.Array, pushes: list[jax.Array]) -> Any:
    return sum(costate[index] * row for index, row in enumerate(pushes))
