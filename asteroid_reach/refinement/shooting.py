"""The refinement's model of a flight: Runge-Kutta steps in spherical coordinates, and their derivatives."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.mission.ends import body_states, size_of
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.optimiser.calculus import chunks, runge_kutta
from asteroid_reach.physics.forces import Forces
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import Gravity, truncated
from asteroid_reach.physics.motion import MASS, RADIAL
from asteroid_reach.plugins.compiling import small_jit
from asteroid_reach.refinement.schedule import ThrustSchedule

# The intervals that one call flies, so that every mesh shares one compiled program.
CHUNK = 32
# A wild iterate must not take for ever to be rejected.
_MAX_SUBSTEPS = 200
# Harmonics that pull less than this share of GM/ρ² are left to verification, which falls back on the whole field.
_NEGLIGIBLE_PULL = 1e-6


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


def modelled_gravity(scenario: Scenario, dip: float) -> Gravity:
    """Returns the field without what is negligible down to `dip` times the lower of the start and the target."""
    lowest = max(scenario.radii[0], dip * min(size_of(scenario.start), size_of(scenario.target)))
    return truncated(scenario.body.gravity, lowest, _NEGLIGIBLE_PULL)


class Model:
    """Flies schedules for one scenario in `gravity`. States are the `chart`'s (ρ, θ, ψ, v_ρ, v_t, v_n), and m."""

    def __init__(self, scenario: Scenario, gravity: Gravity, chart: Chart) -> None:
        self.start = np.append(
            chart.from_body(body_states(scenario.body, scenario.start)), scenario.spacecraft.wet_mass
        )
        self._constants = Constants.of(scenario, gravity, chart)

    def shoot(self, schedule: ThrustSchedule, max_step: float) -> np.ndarray:
        """Returns the states `[intervals + 1, 7]`, with steps of at most `max_step` seconds."""
        states = [self.start[None]]
        with jax.enable_x64():
            for inputs in chunks(_inputs(schedule, max_step), CHUNK):
                states.append(np.asarray(_shoot(self._constants, states[-1][-1], *inputs)))
        return np.vstack(states)[: len(schedule.times)]

    def linearise(self, schedule: ThrustSchedule, states: np.ndarray, max_step: float) -> tuple[np.ndarray, np.ndarray]:
        """Linearises about `states`, which need not be a flight.

        Returns:
            The states that the linear model gives `schedule`, and their derivatives `[intervals + 1, 7, unknowns]`.
            The unknowns are each interval's (u, T)/T_max, then the relative change of the duration.
        """
        with jax.enable_x64():
            parts = chunks((states[:-1], *_inputs(schedule, max_step)), CHUNK)
            local = np.concatenate([_linearise(self._constants, *inputs) for inputs in parts])[: len(states) - 1]
        # The last column carries the gap between the linear model and `states`.
        chained = np.zeros((len(states), 7, 4 * len(local) + 2))
        chained[0, :, -1] = self.start - states[0]
        local[:, :, -1] -= states[1:]
        with np.errstate(all="ignore"):  # The caller refuses what is not finite.
            for index, (before, after, own) in enumerate(zip(chained, chained[1:], local, strict=False)):
                np.matmul(own[:, :7], before, out=after)
                after[:, 4 * index : 4 * index + 4] = own[:, 7:11]
                after[:, -2:] += own[:, 11:]
        return states + chained[..., -1], chained[..., :-1]


def _inputs(schedule: ThrustSchedule, max_step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    durations = np.diff(schedule.times)
    substeps = np.clip(np.ceil(durations / max_step), 1, _MAX_SUBSTEPS).astype(int)
    spans = np.column_stack([schedule.times[:-1], durations])
    return np.column_stack([schedule.throttle, schedule.levels]), spans, substeps


def _rates(constants: Constants, control: Any, state: jax.Array, time: Any) -> jax.Array:
    state = jnp.maximum(state, jnp.array([constants.least_radius, *[-jnp.inf] * 5, constants.least_mass]))
    coast, thrust = constants.forces.coast(state, time), constants.max_thrust * control
    pushed = coast[RADIAL:] + thrust[:3] / state[MASS]
    return jnp.concatenate([coast[:RADIAL], pushed, -thrust[3:] / constants.exhaust_velocity])


@small_jit
def _shoot(constants: Constants, start: Any, controls: Any, spans: Any, substeps: Any) -> jax.Array:
    def advance(state: jax.Array, inputs: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        control, (begin, length), count = inputs
        following = runge_kutta(functools.partial(_rates, constants, control), state, begin, length, count)
        return following, following

    return jax.lax.scan(advance, start, (controls, spans, substeps))[1]


@small_jit
def _linearise(constants: Constants, states: Any, controls: Any, spans: Any, substeps: Any) -> jax.Array:
    """Returns `[intervals, 7, 13]`: the slopes of each end by its state, its control and the stretch, then that end.

    It integrates the variational equations, as differentiating through the loops takes three times as long to trace.
    """

    def varied(columns: jax.Array, control: Any, span: Any, share: Any) -> jax.Array:
        def rates(state: jax.Array, change: jax.Array) -> jax.Array:
            begin, length = span * (1 + change[4])
            return length * _rates(constants, control + change[:4], state, begin + share * length)

        along = functools.partial(jax.jvp, rates, (columns[:, -1], jnp.zeros(5)))
        rate, slopes = jax.vmap(along, 1, (None, 1))((columns[:, :-1], np.eye(5, 12, 7)))
        return jnp.column_stack([slopes, rate])

    def together(columns: jax.Array, share: Any) -> jax.Array:
        return jax.vmap(varied, (0, 0, 0, None))(columns, controls, spans, share)

    first = jnp.dstack([np.broadcast_to(np.eye(7, 12), (len(states), 7, 12)), states])
    return runge_kutta(together, first, 0.0, 1.0, substeps.max())
