"""The dynamics of a spacecraft's mean elements for hj_reachability: Gauss's equations, averaged over one turn."""

import math
from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.reach.numerics import upwind
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.dynamics import Phased, Propelled, ThrustSet, length
from asteroid_reach.spacecraft.physics.frames import NOUGHT, precession
from asteroid_reach.spacecraft.physics.gravity import oblateness

MEAN_UNITS = {"mean_speed": "m/s", "eccentricity_x": "1", "eccentricity_y": "1", "inclination": "rad", "node": "rad"}
# The arguments of latitude at which a turn is sampled. They are the midpoints of 24 equal arcs.
PHASES = (np.arange(24) + 0.5) * (2 * np.pi / 24)
# The corners of a grid may have e ≥ 1, which is not an ellipse, so 1 − e² and 1 + e cos ν are kept above this value.
_FLOOR = 0.05
# The rate of the node grows as 1/sin i. That factor is limited within about this angle of the equator, in rad.
NEAR_EQUATOR = 0.03


@checked
@jax.tree_util.register_pytree_node_class
class AveragedDynamics(Propelled):
    """The dynamics of a spacecraft's mean orbital elements, for hj_reachability, in SI units.

    The model is valid when the orbit changes little in one turn. The equations are averaged over a turn, so the cost of
    a solve does not depend on the number of turns.

    The control is a thrust program for one turn. It concatenates one (u, T) for each of the 24 `phases`, where u is the
    thrust vector in the orbit's frame (radial, transverse, normal) and T is its magnitude.

    The Hamiltonian is minus the time average of `max(|Bᵀq| T/m + q_b T/v_e, 0)` at full thrust, plus the term for the
    precession that C₂₀ causes. Here B is the matrix of Gauss's equations, q is the costate of the elements, `q_b` is
    the costate of the budget, m is the mass and `v_e` is the exhaust velocity.

    The state has these axes, in this order:

    - `mean_speed` is √(GM/a), in m/s. It is required.
    - `eccentricity_x` is e cos ω. Without this axis the orbit stays circular.
    - `eccentricity_y` is e sin ω, and needs `eccentricity_x`. Without this axis the apsides stay on the line of nodes
      and do not precess.
    - `inclination` is in rad.
    - `node` is the longitude of the ascending node in rad, and needs `inclination`.
    - `budget` is the propellant that may still be spent, in kg. It is required.

    Args:
        body: The central body.
        spacecraft: The spacecraft.
        axes: The names of the state's axes, in the order above.
        inclination: The fixed inclination in rad, which is used if `inclination` is not an axis. For an equatorial
            orbit, ω is measured from a fixed direction.
        final_mass: The mass when the whole budget is spent, in kg. The default is the dry mass.
        disturbance: The bound on an unknown acceleration that works against the control, in m/s².
        out_of_plane: Whether the disturbance may also be normal to the plane, although no axis describes that motion.
            The engine is then taken to cancel that part, and the Hamiltonian charges for the propellant.
        max_precession: An upper limit on the rates of precession, in rad/s. It prevents the low and eccentric orbits in
            the corners of a grid from forcing a short time step.

    Raises:
        InputError: If `axes` is not a valid combination in the right order.
    """

    #: The 24 arguments of latitude at which a turn is sampled, in rad. They are the midpoints of equal arcs.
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
        out_of_plane: bool = False,
    ) -> None:
        needs = {"eccentricity_y": "eccentricity_x", "node": "inclination"}
        expected = ("mean_speed", *(axis for axis in list(MEAN_UNITS)[1:] if axis in axes), "budget")
        if tuple(axes) != expected or any(needs[axis] not in axes for axis in needs if axis in axes):
            raise InputError(
                f"axes: {tuple(axes)} is not a valid state. Always include mean_speed and budget. Include "
                "eccentricity_y only with eccentricity_x, and node only with inclination. "
                f"Use the order {', '.join(MEAN_UNITS)}, budget."
            )
        self._gm, self._oblateness, self._inclination = float(body.gravity.gm), oblateness(body.gravity), inclination
        equatorial = "inclination" not in axes and abs(math.sin(inclination)) < NOUGHT
        self._node_share, self._fastest = math.cos(inclination) * equatorial, float(max_precession)
        sets = ThrustSet(float(spacecraft.max_thrust)), hj.sets.Ball(np.zeros(3), float(disturbance))
        spaces = (Phased(each, len(PHASES)) for each in sets)
        super().__init__(spacecraft, axes, final_mass, disturbance > 0, out_of_plane, *spaces)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rate of the state `[axes]` with the engine off, which is the precession that C₂₀ causes."""
        speed, along, across, inclination = self._elements(state)
        squeeze = jnp.maximum(1 - along**2 - across**2, _FLOOR)
        node, apse = precession(self._oblateness, self._gm, self._gm / speed**2, squeeze, jnp.cos(inclination))
        node, apse = jnp.clip(jnp.array([node, apse + self._node_share * node]), -self._fastest, self._fastest)
        rates = (
            {"eccentricity_x": -apse * across, "eccentricity_y": apse * along} if "eccentricity_y" in self.axes else {}
        )
        return jnp.array([(rates | {"node": node}).get(axis, 0.0) for axis in self.axes])

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the derivative of the state's rate with respect to the disturbance, as `[axes, 24 * 3]`.

        The disturbance has a radial, a transverse and a normal acceleration at each phase, in m/s².
        """
        weights, pushes = self._gauss(state)
        return jnp.pad(jnp.swapaxes(jnp.array(pushes) * weights, 1, 2), ((0, 1), (0, 0), (0, 0))).reshape(
            len(state), -1
        )

    def control_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the derivative of the state's rate with respect to the control, as `[axes, 24 * 4]`.

        The control has one (u, T) for each phase, in N.
        """
        pushes = self.disturbance_jacobian(state, time).reshape(len(state), -1, 3) / self._mass(state)
        flow = jnp.outer(np.eye(len(state))[-1], self._gauss(state)[0]) / -self._exhaust_velocity
        return jnp.concatenate([pushes, flow[..., None]], -1).reshape(len(state), -1)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns the Hamiltonian in closed form.

        It is the minimum over thrust programs of the maximum over disturbances of q · f, where q is the costate
        `grad_value` and f is the rate of the state. The arguments `time` and `value` have no effect.
        """
        weights, pushes = self._gauss(state, folds(self.axes))
        primer = _primer(grad_value, pushes)
        forced = self._forced(state, primer, primer, grad_value[-1])
        return grad_value @ self.open_loop_dynamics(state, time) + jnp.sum(weights * forced)

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, from the `left` and `right` derivatives of the value function.

        The precession and each component of the acceleration are upwinded separately.
        """
        weights, pushes = self._gauss(state, folds(self.axes))
        slope = jnp.abs(_primer((left + right) / 2, pushes))
        kink = _primer((right - left) / 2, [jnp.abs(row) for row in pushes])
        downhill, uphill = jnp.maximum(slope - kink, 0.0), jnp.maximum(slope + kink, 0.0)
        forced = self._forced(state, downhill, uphill, jnp.minimum(left[-1], 0.0))
        return upwind.along(self.open_loop_dynamics(state, time), left, right) + jnp.sum(weights * forced)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        """Returns an upper bound on the rate of each component of the state, as `[axes]`.

        The solver uses these bounds for its time step and its dissipation. They depend only on `state`.
        """
        weights, pushes = self._gauss(state, folds(self.axes))
        push = self._thrust / self._mass(state) + self._disturbance
        forced = [*(push * jnp.sum(weights * length(row)) for row in pushes), self._thrust / self._exhaust_velocity]
        return jnp.abs(self.open_loop_dynamics(state, time)) + jnp.array(forced)

    def _elements(self, state: jax.Array) -> tuple[Any, ...]:
        named = dict(zip(self.axes, state, strict=True))
        along, across = named.get("eccentricity_x", 0.0), named.get("eccentricity_y", 0.0)
        return named["mean_speed"], along, across, named.get("inclination", self._inclination)

    def _gauss(self, state: jax.Array, mirrored: int = 1) -> tuple[jax.Array, list[jax.Array]]:
        """Evaluates Gauss's equations at each phase.

        Returns the fraction of the period that each phase takes, and for each axis its rate per unit acceleration as
        `[3, phases]`. If symmetry makes `mirrored` phases equivalent, only the first of each such group is evaluated,
        and its weight covers the whole group.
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
    """Returns the number of phases that are equivalent by symmetry for these `axes`: 1, 2 or 4.

    A turn may be symmetric about the line of nodes. A circular orbit is also symmetric about the perpendicular line.
    """
    return (1 if {"eccentricity_y", "node"} & set(axes) else 2) * (1 if "eccentricity_x" in axes else 2)


def _primer(costate: jax.Array, pushes: list[jax.Array]) -> Any:
    return sum(costate[index] * row for index, row in enumerate(pushes))
