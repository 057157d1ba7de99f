"""The model of a spiral: equinoctial elements, with the true longitude L in place of time.

Thrust then keeps its place on the orbit however the timing changes, so a flight of hundreds of turns is nearly linear
in it. Work and memory grow in proportion to the turns, and one compiled program serves any number of them.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.optimiser.calculus import chunks, runge_kutta
from asteroid_reach.physics.equinoctial import from_equinoctial, gauss, place, to_equinoctial
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import Gravity
from asteroid_reach.physics.motion import MASS, to_cartesian, to_spherical
from asteroid_reach.plugins.compiling import small_jit
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.shooting import Constants

# A state is (p, f, g, h, k, L, m, t).
ANGLE, TIME = 5, 7
# Holding thrust for a 24th of a turn wastes up to 0.3% of it.
PER_TURN = 24
INTERVAL = 2 * np.pi / PER_TURN
_LINEARISED_AT_ONCE = 8 * PER_TURN


@dataclasses.dataclass(frozen=True, eq=False)
class TurnSchedule(ThrustSchedule):
    """Throttle in the orbit's frame, held over `widths[intervals]` of true longitude. `times` follow from flying it.

    Attributes:
        gain: How many turns each stands for. Only a gain of 1 is a flight.
    """

    widths: np.ndarray
    gain: float = 1.0

    @classmethod
    def of(cls, throttle: np.ndarray, widths: np.ndarray | None = None, gain: float = 1.0) -> "TurnSchedule":
        """Returns one that has not been flown, with exact coasts and no throttle above 1."""
        plain = ThrustSchedule(np.zeros(len(throttle) + 1), throttle).cleaned()
        return cls(plain.times, plain.throttle, np.full(len(throttle), INTERVAL) if widths is None else widths, gain)

    def part(self, intervals: slice) -> "TurnSchedule":
        """Returns some of its intervals, unflown."""
        return TurnSchedule.of(self.throttle[intervals], self.widths[intervals], self.gain)

    def evened(self) -> "TurnSchedule":
        """Returns it on intervals of the usual width, but for the last."""
        edges = np.append(0.0, np.cumsum(self.widths))
        even = np.append(INTERVAL * np.arange(max(round(edges[-1] / INTERVAL), 1)), edges[-1])
        return TurnSchedule.of(ThrustSchedule(edges, self.throttle).on(even).throttle, np.diff(even), self.gain)


class TurnModel:
    """Flies a `TurnSchedule` in `gravity` and the scenario's sunlight.

    Attributes:
        chart: Inertial, and upside down for a retrograde transfer.
        start: The scenario's, as a state.
    """

    def __init__(self, scenario: Scenario, gravity: Gravity) -> None:
        ends = np.array([inertial_start(scenario), target_set(scenario).arrivals(inertial_start(scenario))[0]])
        normals = np.cross(ends[:, :3], ends[:, 3:])
        side = 1.0 if np.sum(normals[:, 2] / np.linalg.norm(normals, axis=1)) > -1e-6 else -1.0
        self.chart, self._gm = Chart(scenario.body.spin, np.diag([1.0, side, side])), gravity.gm
        self.start = self.state_of(np.append(inertial_start(scenario), scenario.spacecraft.wet_mass), 0.0)
        self._constants = Constants.of(scenario, gravity, self.chart)

    def state_of(self, inertial: np.ndarray, time: float) -> np.ndarray:
        """Returns the state of an inertial position, velocity and mass."""
        return self.from_chart(np.append(self.chart.from_inertial(inertial), inertial[MASS]), np.array(time))

    def from_chart(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns the states of the chart's `states[..., 7]`. L is known up to whole turns."""
        return np.concatenate(
            [to_equinoctial(self._gm, to_cartesian(states)), states[..., MASS:], times[..., None]], -1
        )

    def to_chart(self, states: np.ndarray) -> np.ndarray:
        """Undoes `from_chart`."""
        with np.errstate(invalid="ignore"):
            return np.concatenate([to_spherical(from_equinoctial(self._gm, states)), states[..., MASS:TIME]], -1)

    def shoot(self, first: np.ndarray, schedule: TurnSchedule, step: float) -> np.ndarray:
        """Returns the states `[intervals + 1, 8]` from the `first`, with steps of at most `step` in L."""
        parts: list[Any] = [first[None]]
        with jax.enable_x64():
            for inputs in chunks(_inputs(schedule, step), PER_TURN):
                parts.append(np.asarray(_shoot(self._constants, self._gm, parts[-1][-1], *inputs)))
        return np.concatenate(parts)[: len(schedule.widths) + 1]

    def linearise(self, states: np.ndarray, schedule: TurnSchedule, step: float) -> np.ndarray:
        """Returns the derivatives `[intervals, 8, 14]` by each one's first state, (u, T), ln width and ln gain."""
        with jax.enable_x64():
            parts = chunks((states[:-1], *_inputs(schedule, step)), _LINEARISED_AT_ONCE)
            slopes = [_linearise(self._constants, self._gm, *inputs) for inputs in parts]
        return np.concatenate(slopes)[: len(schedule.widths)]


def _inputs(schedule: TurnSchedule, step: float) -> tuple[np.ndarray, ...]:
    sizes = np.column_stack([schedule.widths, np.full(len(schedule.widths), schedule.gain)])
    substeps = np.ceil(schedule.widths / step - 1e-6).astype(int)
    return np.column_stack([schedule.throttle, schedule.levels]), sizes, np.maximum(substeps, 1)


def _interval(constants: Constants, gm: Any, state: Any, control: Any, sizes: Any, substeps: Any) -> jax.Array:
    thrust, (width, gain) = constants.max_thrust * control, sizes

    def rates(at: jax.Array, _: Any) -> jax.Array:
        radius, axes = place(at, jnp)
        radius, mass = jnp.maximum(radius, constants.least_radius), jnp.maximum(at[MASS], constants.least_mass)
        pull = constants.forces.acceleration(radius * axes[0], at[TIME], mass) + gm / radius**2 * axes[0]
        in_time = gauss(gm, at[:MASS], jnp.stack(axes) @ pull + thrust[:3] / mass, jnp)
        others = jnp.array([-thrust[3] / constants.exhaust_velocity, 1.0])
        return (jnp.append(in_time, others) * (gain / in_time[ANGLE])).at[ANGLE].set(1.0)

    return runge_kutta(rates, state, 0.0, width, substeps)


@small_jit
def _shoot(constants: Constants, gm: Any, first: Any, *inputs: Any) -> jax.Array:
    def advance(state: jax.Array, inputs: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        following = _interval(constants, gm, state, *inputs)
        return following, following

    return jax.lax.scan(advance, first, inputs)[1]


@small_jit
def _linearise(constants: Constants, gm: Any, *inputs: Any) -> jax.Array:
    def local(state: Any, control: Any, sizes: Any, substeps: Any) -> jax.Array:
        def moved(change: jax.Array) -> jax.Array:
            scaled = sizes * (1 + change[12:])
            return _interval(constants, gm, state + change[:8], control + change[8:12], scaled, substeps)

        return jax.jacfwd(moved)(jnp.zeros(14))

    return jax.vmap(local)(*inputs)
