"""A spiral as an optimal-control problem: equinoctial elements against the true longitude L.

Thrust then keeps its place on the orbit however the timing changes, so a flight of hundreds of turns is nearly linear
in it.
"""

import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.holding import fly_held, reheld
from asteroid_reach.mission.scenario import MAX_ORBITS, Scenario, inertial_start, target_set
from asteroid_reach.optimiser.control_problem import COST, TIME, Iterate
from asteroid_reach.optimiser.descent import descend
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.transcription import simulate
from asteroid_reach.physics.elements import ECCENTRICITY
from asteroid_reach.physics.equinoctial import from_equinoctial, gauss, place, radius_and_climb, to_equinoctial
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import Gravity, varies_with_longitude, zonal
from asteroid_reach.physics.motion import to_cartesian, to_spherical
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.spacecraft_problem import Constants, SpacecraftProblem, modelled_gravity

# The coordinates are (p, f, g, h, k, L).
_ANGLE = 5
# Holding thrust for a 24th of a turn wastes up to 0.3% of it.
_PER_TURN = 24
_INTERVAL = 2 * np.pi / _PER_TURN
# The angle that a wave of the field's second degree may advance in one Runge-Kutta step.
_WAVE_STEP = 0.5
# The real field is rough if it moves the arrival by more than this many tolerances.
_ROUGH = 2.0
# A spiral's wider margin lets its rows be longer where they are restated in the local frame.
_HOLDING_STRICTNESS = 0.3

# Maps the mean inertial state, the time and the mass to the thrust in N at angles ahead along the orbit, in its frame.
Law = Callable[[np.ndarray, float, float, np.ndarray], np.ndarray]


class SpiralProblem(SpacecraftProblem):
    """The thrust is held in the orbit's frame. The chart is inertial, and upside down for a retrograde transfer.

    With `shaping`, L advances by the same angle on every interval, however wide. Each turn then stands for a number of
    turns that can change smoothly, and the solution is no flight.
    """

    runs_on_time = False
    # A spiral's errors grow with its turns, and a hundredth of a tolerance is next to none of its cost.
    margin = 0.01
    iterations = 25
    last_intervals = (12 * _PER_TURN, 5 * _PER_TURN, 24 * _PER_TURN)
    corrections = tuple((3, count) for count in last_intervals)

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, shaping: bool = False) -> None:
        craft, first, gravity = (
            scenario.spacecraft,
            inertial_start(scenario),
            gravity or modelled_gravity(scenario, 0.8),
        )
        ends = np.array([first, target_set(scenario).arrivals(first)[0]])
        normals = np.cross(ends[:, :3], ends[:, 3:])
        side = 1.0 if np.sum(normals[:, 2] / np.linalg.norm(normals, axis=1)) > -1e-6 else -1.0
        chart = Chart(scenario.body.spin, np.diag([1.0, side, side]))
        # More thrust than gives half of the Δv in one interval would only make the problem badly scaled.
        enough = craft.wet_mass * estimate(scenario).delta_v / 2 * _PER_TURN / scenario.orbital_period
        super().__init__(scenario, gravity, chart, min(craft.max_thrust, enough), _elements(gravity, chart, first))
        self.model, self.max_time = self._model(_rates, shaping), MAX_ORBITS * scenario.orbital_period
        self.target, self._shaping = self.target.as_orbit() if shaping else self.target, shaping

    def spherical(self, states: np.ndarray) -> np.ndarray:
        return to_spherical(from_equinoctial(self.gravity.gm, states))

    def radial_motion(self, states: np.ndarray) -> np.ndarray:
        return np.stack(radius_and_climb(self.gravity.gm, states), -1)

    def schedule_of(self, flight: Flight) -> Schedule:
        thrusts = reheld(flight.thrust[:-1], flight.frame, "orbit", flight.inertial)
        angles = np.unwrap(_elements(self.gravity, self.chart, flight.inertial)[:, _ANGLE])
        return _evened(Schedule(angles - angles[0], thrusts / self.max_thrust))

    def fly(self, iterate: Iterate) -> Flight:
        thrusts = iterate.schedule.controls * self.max_thrust
        return fly_held(self.scenario, "orbit", iterate.in_time.edges, thrusts, _HOLDING_STRICTNESS)

    def flown_states(self, iterate: Iterate, flight: Flight) -> np.ndarray:
        times = iterate.in_time.edges
        rows = np.searchsorted(flight.time, times)
        elements = _elements(self.gravity, self.chart, flight.inertial[rows])
        return np.column_stack([elements, flight.mass[0] - flight.mass[rows], times])

    def stricter(self, strictness: int) -> Self:
        return type(self)(self.scenario, self.scenario.body.gravity).replace(strictness=strictness)

    def max_step(self, schedule: Schedule, iterate: Iterate | None = None) -> float:
        """Returns a whole part of an interval, so that the same step serves every iterate."""
        size, orbit = max(self.start[0], self.target.centre[0]), self.target.as_orbit()
        eccentricity = max(np.hypot(*self.start[1:3]), orbit.centre[ECCENTRICITY])
        rate = (1 + 4 * eccentricity) * (0.9 if self.gravity.degree == 0 else 2.0)
        if varies_with_longitude(self.gravity):
            rate += 2 * self.scenario.body.spin * math.sqrt(size**3 / self.gravity.gm)
        return 1.1 * _INTERVAL / min(math.ceil(rate * _INTERVAL / _WAVE_STEP) * self.strictness, 64)

    def stretched(self, intervals: int) -> np.ndarray:
        """Only the last two turns stretch, which moves the arrival along the orbit."""
        return self._shaping | (np.arange(intervals) >= intervals - 2 * _PER_TURN)

    def better_mesh(self, iterate: Iterate) -> Schedule | None:
        stretch = iterate.schedule.widths[-2:][0] / _INTERVAL
        return None if 0.6 < stretch < 1.3 else _evened(iterate.schedule)

    def prepared(self, guess: Schedule, deadline: float | None) -> tuple[Schedule, bool]:
        """Optimises the spiral's shape and its number of turns first, in the field's mean over longitude.

        The real field may be chaotic, as it is across a resonance. There the guess, which was steered through that
        field, is kept, and only its last turns take up the miss.
        """
        mean_field = zonal(self.gravity) if varies_with_longitude(self.gravity) else self.gravity
        shaped = descend(SpiralProblem(self.scenario, mean_field, shaping=True), guess, deadline)
        schedule = _with_whole_turns(shaped.schedule) if shaped.feasible else guess
        smooth = True
        if mean_field is not self.gravity:
            real, mean = (
                simulate(each, schedule, deadline) for each in (self, SpiralProblem(self.scenario, mean_field))
            )
            smooth = real.violation + mean.violation < np.inf and bool(np.linalg.norm(real.miss - mean.miss) < _ROUGH)
        return self._phased(schedule if smooth else guess, deadline), smooth

    def steered(self, law: Law, duration: float) -> Schedule:
        """Flies `law` for `duration` seconds, asking it twice a turn."""
        state, coast = self.start, _even(np.zeros((_PER_TURN, 3)))
        throttles, times = list[np.ndarray](), [np.zeros(1)]
        step, ahead = self.max_step(coast), _INTERVAL * (np.arange(_PER_TURN // 2) + 0.5)

        def flown(throttle: np.ndarray) -> np.ndarray:
            return self.model.shoot(state, self.controls.lifted(throttle), coast.widths[: len(throttle)], step)

        while state[TIME] < duration:
            mean = state.copy()
            if self.gravity.degree:  # Averaging over a turn's coast takes out the field's short-period terms.
                mean[:_ANGLE] = flown(coast.controls)[:-1, :_ANGLE].mean(0)
            mass = self.scenario.spacecraft.wet_mass - state[COST]
            thrust = law(self.chart.to_inertial(self.spherical(mean)), state[TIME], mass, ahead)
            states = flown(throttle := self.controls.inside(np.nan_to_num(thrust) / self.max_thrust))
            if throttles and not (np.isfinite(states).all() and np.hypot(*states[-1, 1:3]) < 1):
                break
            state = states[-1]
            throttles.append(throttle)
            times.append(states[1:, TIME])
        count = max(int(np.abs(np.concatenate(times) - duration).argmin()), 1)
        return _even(np.vstack(throttles)[:count])

    def _phased(self, schedule: Schedule, deadline: float | None) -> Schedule:
        """Appends a coast to where the orbit passes nearest to the target, if that depends on the phase."""
        if self.target.any_phase:
            return schedule
        waiting = _PER_TURN * (4 if self.target.is_rendezvous else 1)
        longer = schedule.followed_by(_even(np.zeros((waiting, 3))))
        with np.errstate(invalid="ignore"):
            distances = np.linalg.norm(self.miss(simulate(self, longer, deadline).states[len(schedule) :]), axis=1)
        wait = np.nan_to_num(distances + np.arange(waiting + 1) / 4).argmin()
        return longer.part(slice(len(schedule) + wait))


def _elements(gravity: Gravity, chart: Chart, inertial: np.ndarray) -> np.ndarray:
    return to_equinoctial(gravity.gm, to_cartesian(chart.from_inertial(inertial)))


def _even(throttle: np.ndarray) -> Schedule:
    return Schedule(_INTERVAL * np.arange(len(throttle) + 1), throttle)


def _evened(schedule: Schedule) -> Schedule:
    """Returns it on intervals of the usual width, but for the last."""
    count = max(round(schedule.end / _INTERVAL), 1)
    return schedule.on(np.append(_INTERVAL * np.arange(count), schedule.end))


def _with_whole_turns(shaped: Schedule) -> Schedule:
    """Returns a flight as long as the `shaped` schedule, by repeating or dropping whole turns evenly along it."""
    count = len(shaped)
    added = round((shaped.end / _INTERVAL - count) / _PER_TURN)
    added = max(added, 1 - count // _PER_TURN) if count >= _PER_TURN else 0
    rows = np.arange(count + added * _PER_TURN)
    rows = rows - _PER_TURN * np.round(added * rows / len(rows)).astype(int)
    rows = np.where(rows < 0, rows + _PER_TURN, np.where(rows >= count, rows - _PER_TURN, rows))
    return _even(shaped.controls[rows])


def _rates(constants: Constants, shaping: Any, state: jax.Array, control: jax.Array, width: Any) -> jax.Array:
    mass, thrust = constants.mass(state), constants.max_thrust * control
    radius, axes = place(state, jnp)
    radius = jnp.maximum(radius, constants.least_radius)
    pull = constants.forces.acceleration(radius * axes[0], state[TIME], mass) + constants.gm / radius**2 * axes[0]
    in_time = gauss(constants.gm, state[:COST], jnp.stack(axes) @ pull + thrust[:3] / mass, jnp)
    rates = jnp.append(in_time, jnp.array([thrust[3] / constants.exhaust_velocity, 1.0])) * (width / in_time[_ANGLE])
    return rates.at[_ANGLE].set(jnp.where(shaping, _INTERVAL, width))
