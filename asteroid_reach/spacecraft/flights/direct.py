"""A transfer of a few turns at most, as an optimal-control problem in spherical coordinates and time.

The difference between the two fields is measured along the flight, and added to the model as a function of time. The
flight is then polished again. It hardly moves, so a few rounds are enough, and the real mesh may be large.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

from asteroid_reach.shooting.control_problem import COST, TIME, Iterate, Schedule
from asteroid_reach.shooting.optimiser import best, descend
from asteroid_reach.shooting.spans import BATCH, Model
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.flights.chart import chart_of
from asteroid_reach.spacecraft.flights.edelbaum import may_stop
from asteroid_reach.spacecraft.flights.guesses import (
    along_smooth_path,
    arrives_at_one_place,
    centred,
    coast_of,
    rough_duration,
    two_burn_guesses,
)
from asteroid_reach.spacecraft.flights.spacecraft_problem import (
    Constants,
    SpacecraftProblem,
    inertial_states,
    modelled_gravity,
    modelled_shape,
)
from asteroid_reach.spacecraft.mission.ends import body_states
from asteroid_reach.spacecraft.mission.flight import Flight, fly_held, thrust_in
from asteroid_reach.spacecraft.mission.scenario import (
    MAX_DIRECT_ORBITS,
    Scenario,
    forces_of,
    inertial_start,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.forces import Residual
from asteroid_reach.spacecraft.physics.frames import LATITUDE, RADIAL, RADIUS, TANGENTIAL, Chart, carried, turned
from asteroid_reach.spacecraft.physics.gravity import Gravity, varies_with_longitude
from asteroid_reach.spacecraft.physics.propagation import face_integrals

# The optimiser aims this far inside the target and the limits, measured in tolerances.
_MARGIN = 4e-4
# A flight in a polyhedron's gravity is corrected until the last correction moves its arrival by less than `_SETTLED`
# margins. Its margin is wider, which saves corrections. Each of them begins near the optimum, so its steps are short.
_POLYHEDRON_MARGIN, _MOST_FITS, _SETTLED, _FITTING_DAMPING = 0.01, 6, 5.0, 0.3
# An iterate is far from feasible if its violation is above `_FAR_OFF` tolerances. Any other iterate is integrated in at
# most about `_MOST_STEPS` Runge-Kutta steps.
_FAR_OFF, _MOST_STEPS = 3.0, 5000
# If more than this fraction of the propellant is burnt at partial throttle, the mesh is too coarse to resolve when the
# engine switches on and off.
_BLURRED = 0.12
# A mesh starts with one batch of intervals. Each key is a number of turns, and its value is the number of batches added
# for a flight at least that long. Below one radian, using a single batch adds only about 0.1% to the cost.
_MORE_BATCHES = {1 / (2 * np.pi): 1, 1.0: 1, 3.0: 3}
# The search for the fastest flight tries guesses whose durations are these multiples of `rough_duration`.
_FIRST_TRIES = (1.3, 2.5, 0.6, 5.0, 10.0, 25.0)
# A flight that stops tries these first. With an engine of 0.4 to 0.7 times gravity, the usual ones often all fail.
_STOPPING_TRIES = (1.0, 0.85, 0.7)
_TABLE_ROWS = 8192


class DirectProblem(SpacecraftProblem):
    """A transfer in the chart's spherical coordinates (ρ, θ, ψ, v_ρ, v_t, v_n), with time as the independent variable.

    On each interval, the thrust is constant in the chart's frame.
    """

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, strictness: int = 1) -> None:
        chart, first = self._coordinates(scenario)
        super().__init__(
            scenario, gravity or modelled_gravity(scenario, 0.6), chart, scenario.spacecraft.max_thrust, first
        )
        self._is_coarse, self.strictness = uses_polyhedron(scenario), strictness
        self._usual_margin = _POLYHEDRON_MARGIN if self._is_coarse else _MARGIN
        self.margin = self._usual_margin * (math.sqrt(strictness) if self._is_coarse else strictness)
        self.model = self._modelled(residual_along(None) if self._is_coarse else None)
        self.max_time = MAX_DIRECT_ORBITS * scenario.orbital_period
        arrival = chart.from_inertial(self.target.arrivals(inertial_start(scenario))[0])
        self._ends = np.array([self.spherical(self.start), arrival])
        # On a tilted chart this sample arrival may have any latitude, so use zero.
        self._ends[1, LATITUDE] *= chart.plane is None

    def spherical(self, states: np.ndarray) -> np.ndarray:
        return states[..., :COST]

    def radial_motion(self, states: np.ndarray) -> np.ndarray:
        return states[..., [RADIUS, RADIAL]]

    def schedule_of(self, flight: Flight) -> Schedule:
        return Schedule(flight.time, thrust_in(flight, self.frame) / self.max_thrust)

    def fly(self, iterate: Iterate) -> Flight:
        times, thrusts = iterate.schedule.edges, iterate.schedule.controls * self.max_thrust
        return fly_held(self.scenario, self.frame, times, thrusts, self.strictness * _MARGIN / self._usual_margin)

    def exact(self, iterate: Iterate, deadline: float | None) -> Iterate:
        for _ in range(_MOST_FITS if self._is_coarse else 0):
            problem = self.replace(model=self._modelled(residual_along(iterate)), first_damping=_FITTING_DAMPING)
            moved = simulate(problem, iterate.schedule, deadline).states[-1]
            shift = np.linalg.norm(self.miss(moved) - self.miss(iterate.states[-1]))
            iterate = descend(problem, iterate.schedule, deadline)
            if not (iterate.feasible and shift > _SETTLED * self.margin):
                break
        return iterate

    def stricter(self, strictness: int) -> Self:
        return type(self)(self.scenario, self.scenario.body.gravity, strictness)

    def prepared(self, guess: Schedule, deadline: float | None) -> Schedule:
        guess = guess.ending_at(min(guess.end, deadline or math.inf))
        return _round_the_burns(guess, self.intervals(guess.end))

    def better_mesh(self, iterate: Iterate) -> Schedule | None:
        schedule = iterate.schedule
        levels = np.linalg.norm(schedule.controls, axis=1)
        blurred = (levels * (1 - levels)) @ schedule.widths > _BLURRED * levels @ schedule.widths
        return _round_the_burns(schedule, len(schedule)) if iterate.feasible and blurred else None

    def cold_start(self, duration: float) -> Schedule:
        coast = coast_of(duration).on(np.linspace(0.0, duration, self.intervals(duration) + 1))
        return along_smooth_path(self, coast, self.step_along)

    def slowed(self, iterate: Iterate, duration: float) -> Schedule:
        """The thrust keeps its profile, and is scaled to cover the same distance in the absence of gravity.

        A flight that stops to reverse its orbit would fall with less thrust, so it is followed by a coast instead.
        """
        schedule = iterate.in_time
        if may_stop(self.scenario) and duration > schedule.end:
            return schedule.followed_by(coast_of(duration - schedule.end)).ending_at(duration)
        throttle = self.controls.inside(schedule.controls * (schedule.end / duration) ** 2)
        return Schedule(schedule.edges, throttle).ending_at(duration)

    def other_guesses(self, earlier: Iterate, deadline: float) -> list[Schedule]:
        # Stopping costs less higher up, but the optimiser finds that only if there is time to climb before the burn.
        # One turn on each side is enough. More would start it on several low loops in place of a single high one.
        duration = min(deadline, 2 * self.scenario.orbital_period)
        climbs = may_stop(self.scenario) and earlier.duration < duration
        return [self.cold_start(deadline), *([centred(earlier, duration)] if climbs else [])]

    def shortcuts(self, found: Iterate, deadline: float) -> list[Schedule]:
        if self.is_only_optimum(found):
            return []
        return two_burn_guesses(self, deadline, found.cost if found.feasible else math.inf)

    def fastest(self) -> Iterate:
        wanted = 3 if self.target.is_orbit else 4 if arrives_at_one_place(self) else 2
        factors = (*_STOPPING_TRIES, *_FIRST_TRIES) if may_stop(self.scenario) else _FIRST_TRIES
        found, rough = [], rough_duration(self)
        for duration in dict.fromkeys(min(factor * rough, self.max_time) for factor in factors):
            found.append(self.optimised(self.cold_start(duration), None))
            if sum(flight.feasible for flight in found) == wanted:
                break
        return best(found, None)

    def is_only_optimum(self, iterate: Iterate) -> bool:
        """The problem is nearly convex if the flight stays clear of every constraint, and its motion is nearly linear.

        That is so if it sweeps less than one radian around the body, and lasts less than one radian of an orbit.
        """
        scenario = self.scenario
        if not iterate.feasible or self.constraints or iterate.duration > scenario.orbital_period / (2 * math.pi):
            return False
        positions = inertial_states(iterate)[:, :3]
        radii = np.linalg.norm(positions, axis=1)
        clear = radii.min() > scenario.radii[0] + self.target.radius_tolerance
        return bool(clear and np.min(positions @ positions[0] / radii) > math.cos(1.0) * radii[0])

    def intervals(self, duration: float) -> int:
        """Returns the number of intervals in the mesh for a flight of `duration` seconds."""
        turns = duration / self.scenario.orbital_period
        return BATCH * (1 + sum(more for least, more in _MORE_BATCHES.items() if turns >= least))

    def max_step(self, schedule: Schedule, iterate: Iterate | None = None) -> float:
        """Returns the Runge-Kutta step in s. An iterate that is far from feasible is not worth integrating finely."""
        at_ends = self.step_along(self._ends, schedule.end)
        if iterate is None:
            return at_ends
        shortest = at_ends / 2 if iterate.violation > _FAR_OFF else iterate.duration / _MOST_STEPS
        return max(self.step_along(self.spherical(iterate.states), iterate.duration), shortest)

    def step_along(self, states: np.ndarray, duration: float) -> float:
        """Returns the Runge-Kutta step, in s, whose error along `states[count, 6]` stays well inside the margin."""
        body, radius = self.scenario.body, np.maximum(states[:, RADIUS], self.scenario.radii[0])
        inertial = carried(states, self.chart.spin)[:, RADIAL:]
        steepness = 1 / np.maximum(np.abs(np.cos(states[:, LATITUDE])), 0.05)
        over_ground = np.abs(states[:, TANGENTIAL]) + (body.spin - self.chart.spin) * radius
        waves_per_turn = 2 * varies_with_longitude(self.gravity)
        speeds = np.linalg.norm(inertial, axis=1) * steepness + waves_per_turn * over_ground
        turning = self.chart.spin if forces_of(self.scenario) else 0.0  # An inertial force turns in the chart.
        rate = np.max(speeds / radius + np.sqrt(body.gravity.gm / radius**3)) + turning
        return self._step_for(rate, radius, duration)

    def _step_for(self, rate: float, radius: np.ndarray, duration: float) -> float:
        """Returns the step for a flight at the distances `radius`, whose forces change at `rate` rad/s."""
        allowed = 50 * self._usual_margin * self.target.radius_tolerance / (radius.max() * max(1.0, rate * duration))
        return float(min(allowed**0.25, 0.2) / rate / math.sqrt(self.strictness))

    @staticmethod
    def _coordinates(scenario: Scenario) -> tuple[Chart, np.ndarray]:
        """Returns the chart, and the six coordinates of the start."""
        chart = chart_of(scenario)
        return chart, chart.from_body(body_states(scenario.body, scenario.start))

    def _modelled(self, residual: Residual | None) -> Model:
        return self._model(_rates, residual=residual)


def _round_the_burns(schedule: Schedule, intervals: int) -> Schedule:
    """Returns `schedule` on a mesh that puts half its intervals in and beside the burns, however short they are."""
    levels = np.pad(np.linalg.norm(schedule.controls, axis=1), 1)
    near_burn = np.maximum.reduce([levels[:-2], levels[1:-1], levels[2:]])
    share = schedule.widths / schedule.end
    if near_burn.any():
        # The square root gives weak burns more intervals, because on a fine mesh they turn out to be short and strong.
        weight = np.sqrt(near_burn) * schedule.widths
        share = share + weight / weight.sum()
    progress = np.append(0.0, np.cumsum(share))
    return schedule.on(np.interp(np.linspace(0.0, progress[-1], intervals + 1), progress, schedule.edges))


def _rates(constants: Constants, state: jax.Array, control: jax.Array, duration: Any) -> jax.Array:
    mass, thrust = constants.mass(state), constants.max_thrust * control
    radius = jnp.maximum(state[:1], constants.least_radius)
    coast = constants.forces.coast(jnp.concatenate([radius, state[1:COST], mass[None]]), state[TIME])
    flow = thrust[3:] / constants.exhaust_velocity
    return duration * jnp.concatenate([coast[:RADIAL], coast[RADIAL:] + thrust[:3] / mass, flow, jnp.ones(1)])


def residual_along(iterate: Iterate | None) -> Residual:
    """Returns the real gravity minus the model's along `iterate`, from one sample for each Runge-Kutta step."""
    accelerations, duration = np.zeros((_TABLE_ROWS, 3)), 1.0
    if iterate is not None:
        problem, schedule, duration = iterate.problem, iterate.schedule, iterate.duration
        body, step = problem.scenario.body, problem.max_step(schedule, iterate)
        parts = np.ceil(schedule.widths / step).astype(int) * math.isqrt(problem.strictness)
        dense = simulate(problem, schedule.split(parts), None, step)
        times = dense.schedule.edges
        positions = turned(inertial_states(dense)[:, :3], -body.spin * times)
        real, coarse = (
            face_integrals(each, body.gravity.gm) for each in (body.shape, modelled_shape(problem.scenario))
        )
        differences = [real.acceleration(position) - coarse.acceleration(position) for position in positions]
        accelerations = CubicSpline(times, differences)(np.linspace(0.0, duration, _TABLE_ROWS))
    with jax.enable_x64():
        return jax.device_put(Residual(accelerations, duration / (_TABLE_ROWS - 1)))
