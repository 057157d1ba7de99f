"""The refinement's model of a flight: Runge-Kutta steps in spherical coordinates, and their derivatives."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.mission.ends import body_states
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.optimiser.calculus import runge_kutta
from asteroid_reach.physics.forces import Forces
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import Gravity
from asteroid_reach.physics.motion import MASS, RADIAL, RADIUS
from asteroid_reach.refinement.schedule import ThrustSchedule


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Constants:
    """What a model's equations need. The floors keep an iterate finite when it dives too deep or burns all its mass."""

    forces: Forces
    max_thrust: Any
    exhaust_velocity: Any
    least_radius: Any
    least_mass: Any

    @classmethod
    def of(cls, scenario: Scenario, gravity: Gravity, chart: Chart) -> "Constants":
        """Returns them in double precision, on the device."""
        craft = scenario.spacecraft
        floors = 0.8 * scenario.radii[0], min(craft.dry_mass, craft.wet_mass / 10) / 2
        numbers = map(float, (craft.max_thrust, craft.exhaust_velocity, *floors))
        with jax.enable_x64():
            return jax.device_put(cls(Forces.of(gravity, chart, scenario.sun, craft), *numbers))


class Model:
    """Flies schedules for one scenario in `gravity`. States are the `chart`'s (ρ, θ, ψ, v_ρ, v_t, v_n), and m."""

    def __init__(self, scenario: Scenario, gravity: Gravity, chart: Chart) -> None:
        self.start = np.append(
            chart.from_body(body_states(scenario.body, scenario.start)), scenario.spacecraft.wet_mass
        )
        self._constants = Constants.of(scenario, gravity, chart)

    def shoot(self, schedule: ThrustSchedule, max_step: float) -> np.ndarray:
        """Returns the states `[intervals + 1, 7]`, with steps of at most `max_step` seconds."""
        with jax.enable_x64():
            return np.asarray(_shoot(self._constants, self.start, *_inputs(schedule, max_step)))

    def linearise(self, schedule: ThrustSchedule, states: np.ndarray, max_step: float) -> tuple[np.ndarray, np.ndarray]:
        """Linearises about `states`, which need not be a flight.

        Returns:
            The states that the linear model gives `schedule`, and their derivatives `[intervals + 1, 7, unknowns]`.
            The unknowns are each interval's (u, T)/T_max, then the relative change of the duration.
        """
        with jax.enable_x64():
            predicted, derivatives = _linearise(self._constants, self.start, states, *_inputs(schedule, max_step))
        return np.asarray(predicted), np.asarray(derivatives)


# A wild iterate must not take for ever to be rejected.
_MAX_SUBSTEPS = 200


def _inputs(schedule: ThrustSchedule, max_step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    durations = np.diff(schedule.times)
    substeps = np.clip(np.ceil(durations / max_step), 1, _MAX_SUBSTEPS).astype(int)
    spans = np.column_stack([schedule.times[:-1], durations])
    return np.column_stack([schedule.throttle, schedule.levels]), spans, substeps


def _interval(constants: Constants, state: Any, control: Any, span: Any, substeps: Any) -> jax.Array:
    thrust = constants.max_thrust * control

    def rates(at: jax.Array, time: Any) -> jax.Array:
        at = at.at[RADIUS].max(constants.least_radius).at[MASS].max(constants.least_mass)
        coast, push = constants.forces.coast(at, time), thrust[:3] / at[MASS]
        return jnp.concatenate([coast[:RADIAL], coast[RADIAL:] + push, -thrust[3:] / constants.exhaust_velocity])

    return runge_kutta(rates, state, span[0], span[1], substeps)


@jax.jit
def _shoot(constants: Constants, start: Any, controls: Any, spans: Any, substeps: Any) -> jax.Array:
    def advance(state: jax.Array, inputs: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        following = _interval(constants, state, *inputs)
        return following, following

    return jnp.vstack([start, jax.lax.scan(advance, start, (controls, spans, substeps))[1]])


@jax.jit
def _linearise(constants: Constants, start: Any, states: Any, controls: Any, spans: Any, substeps: Any) -> Any:
    def local(state: jax.Array, control: jax.Array, span: jax.Array, count: jax.Array) -> Any:
        def moved(change: jax.Array) -> tuple[jax.Array, jax.Array]:
            end = _interval(constants, state + change[:7], control + change[7:11], span * (1 + change[11]), count)
            return end, end

        return jax.jacfwd(moved, has_aux=True)(jnp.zeros(12))

    def chain(carry: tuple[Any, Any], inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        (state, derivative), (index, about, jacobian, end) = carry, inputs
        derivative = jax.lax.dynamic_update_slice_in_dim(jacobian[:, :7] @ derivative, jacobian[:, 7:11], 4 * index, 1)
        following = end + jacobian[:, :7] @ (state - about), derivative.at[:, -1].add(jacobian[:, 11])
        return following, following

    first = start, jnp.zeros((7, controls.size + 1))
    inputs = (jnp.arange(len(controls)), states[:-1], *jax.vmap(local)(states[:-1], controls, spans, substeps))
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, jax.lax.scan(chain, first, inputs)[1])
