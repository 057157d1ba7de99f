"""A transfer between orbits as an optimal-control problem in equinoctial elements.

The independent variable is the true longitude L. Each burn then keeps its place on the orbit when the timing changes,
so even a flight of hundreds of turns is nearly linear in the thrust.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.shooting.control_problem import COST, TIME, Iterate, Schedule
from asteroid_reach.spacecraft.flights.chart import equinoctial_chart
from asteroid_reach.spacecraft.flights.edelbaum import estimate
from asteroid_reach.spacecraft.flights.spacecraft_problem import Constants, SpacecraftProblem, modelled_gravity
from asteroid_reach.spacecraft.mission.flight import Flight, fly_held, thrust_in
from asteroid_reach.spacecraft.mission.scenario import MAX_ORBITS, Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.physics.frames import ECCENTRICITY, Chart, invariants, rotated, to_spherical
from asteroid_reach.spacecraft.physics.gravity import Gravity, varies_with_longitude
from asteroid_reach.spacecraft.spiral.turn_mesh import (
    INTERVAL,
    PER_TURN,
    TURN,
    apsidal_rows,
    coast_for,
    evened,
    growth_exponent,
)

# The coordinates are the equinoctial elements (p, f, g, h, k, L), and this is the index of L.
ANGLE = 5
# The phase of the gravity field's degree-2 terms may advance by this angle, in rad, in one Runge-Kutta step.
_WAVE_STEP = 0.5
# `_WAVE_STEP` is accurate enough for a tolerance of this fraction of the orbit's size. The error is proportional to the
# fourth power of the step.
_USUAL_TOLERANCE = 1e-3
# The least allowed p/r, the semi-latus rectum over the radius. At apoapsis it allows an eccentricity of 0.92. Beyond
# that, a single interval would last most of an orbit.
_LEAST_NEARNESS = 0.08
# An interval may be stretched to this many times its usual width.
_WIDEST = 1.35
# The strictness for `fly_held`. The margin is wider here than for a short hop, so the rows of the thrust table may be
# longer when the thrust is converted to the local frame.
_HOLDING_STRICTNESS = 0.3
# The margin is chosen to cost `_MARGIN_COST` of the Δv, and is then clipped to `_MARGINS`, in tolerances.
_MARGIN_COST, _MARGINS = 2e-4, (1e-3, 1e-2)
# Exceeding the deadline by this fraction of the least time counts as much as missing the target by one tolerance. So
# does exceeding the propellant by this fraction of what full thrust burns in the least time.
_UNIT_SHARE = 3e-3
# Over a hundred turns, an accurate integrator errs by about 1e-5 rad along the orbit. Growth by more than the
# exponential of this number makes that a visible share of a tolerance.
_MOST_GROWTH = 6.0
# This scales the constraint of a stabilised spiral so that a violation as large as the margin is still harmless.
_STABILITY_SCALE = 0.1


class EquinoctialProblem(SpacecraftProblem):
    """A transfer between orbits. The chart is inertial, and on each interval the thrust is constant in the orbit frame.

    With `shaping`, L advances by the same angle on every interval, however wide the interval is. Each turn of the mesh
    then represents several real turns, and that number can vary continuously. The solution gives the shape of a spiral,
    but cannot itself be flown.

    Attributes:
        estimate: The closed-form estimate of the transfer.
        mean_period: The duration of a typical turn of the transfer, in s.
        fixed_end: Whether the longitude of arrival is held fixed.
        stabilised: Whether the thrust is constrained so that a delay cannot grow. See `stability.py`.
    """

    fixed_end = False
    stabilised = False
    runs_on_time = False
    iterations = 25
    last_intervals: tuple[int, ...] = (12 * PER_TURN, 5 * PER_TURN, 24 * PER_TURN)
    corrections = tuple((3, count) for count in last_intervals)

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, shaping: bool = False) -> None:
        craft, guess, chart = scenario.spacecraft, estimate(scenario), equinoctial_chart(scenario)
        gravity = gravity or modelled_gravity(scenario, 0.8)
        self.estimate, self.mean_period = guess, guess.mean_period
        # Limit the thrust to what delivers half of the Δv in one interval, because more would only make the problem
        # badly scaled. The Δv of a rendezvous has no closed form, so the circular speed is used in its place.
        delta_v = guess.speeds.max() if target_set(scenario).moves else guess.delta_v
        enough = craft.wet_mass * delta_v / 2 * PER_TURN / scenario.orbital_period
        first = _elements(gravity, chart, inertial_start(scenario))
        super().__init__(scenario, gravity, chart, min(craft.max_thrust, enough), first)
        self.model, self.max_time = self._model(_rates, shaping), MAX_ORBITS * scenario.orbital_period
        self.target, self.shaping = self.target.as_orbit() if shaping else self.target, shaping
        self.constraints = () if shaping else self.constraints  # A shape has no real positions or times.
        self.margin = float(np.clip(_MARGIN_COST * guess.delta_v / self.target.speed_tolerance, *_MARGINS))
        duration = min(max(guess.least_time, scenario.orbital_period), self.max_time)
        self.units = _UNIT_SHARE * duration * np.array([self.max_rate, 1.0])

    def spherical(self, states: np.ndarray) -> np.ndarray:
        return to_spherical(from_equinoctial(self.gravity.gm, states))

    def radial_motion(self, states: np.ndarray) -> np.ndarray:
        return np.stack(radius_and_climb(self.gravity.gm, states), -1)

    def durations(self, states: np.ndarray) -> np.ndarray:
        """With `shaping`, the time in the states counts several turns, so compute each duration from the orbit."""
        if not self.shaping:
            return super().durations(states)
        per_radian = self.radial_motion(states)[:, 0] ** 2 / np.sqrt(self.gravity.gm * states[:, 0])
        return INTERVAL * (per_radian[:-1] + per_radian[1:]) / 2

    def path_constraints(self, states: np.ndarray) -> np.ndarray:
        """Adds a constraint against nearly radial flight, during which the true longitude stops advancing."""
        return np.hstack([super().path_constraints(states), _radial_excess(states[1:])])

    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        at_ends = slopes(_radial_excess, states[1:], self._difference_steps)
        return np.hstack([super().path_slopes(states), np.stack([0 * at_ends, at_ends], 2)])

    def control_rows(self, states: np.ndarray) -> sparse.csr_array | None:
        return -_STABILITY_SCALE * apsidal_rows(states) if self.stabilised else None

    def is_unstable(self, iterate: Iterate) -> bool:
        """Returns whether small errors grow so much along `iterate` that its table of thrust cannot be flown."""
        masses = self.scenario.spacecraft.wet_mass - iterate.states[:-1, COST]
        accelerations = self.max_thrust * iterate.schedule.controls / masses[:, None]
        return growth_exponent(self.gravity.gm, iterate.states, accelerations) > _MOST_GROWTH

    def elements_of(self, inertial: np.ndarray) -> np.ndarray:
        """Converts inertial positions and velocities to equinoctial elements `[..., 6]` in the chart."""
        return _elements(self.gravity, self.chart, inertial)

    def schedule_of(self, flight: Flight) -> Schedule:
        thrusts = thrust_in(flight, "orbit")
        angles = np.unwrap(self.elements_of(flight.inertial)[:, ANGLE])
        return evened(Schedule(angles - angles[0], thrusts / self.max_thrust))

    def cold_start(self, duration: float) -> Schedule:
        """A coast is enough, because the orbital elements are nearly linear in the thrust."""
        return coast_for(duration / self.mean_period)

    def slowed(self, iterate: Iterate, duration: float) -> Schedule:
        """The guess is a coast whose turns take as long as those of `iterate`."""
        period = iterate.duration / iterate.schedule.end * TURN if iterate.feasible else self.mean_period
        return coast_for(duration / period)

    def fastest(self) -> Iterate:
        return self.optimised(self.cold_start(min(self.estimate.least_time, self.max_time)), None)

    def fly(self, iterate: Iterate) -> Flight:
        thrusts = iterate.schedule.controls * self.max_thrust
        return fly_held(self.scenario, "orbit", iterate.in_time.edges, thrusts, _HOLDING_STRICTNESS)

    def flown_states(self, iterate: Iterate, flight: Flight) -> np.ndarray:
        times = iterate.in_time.edges
        rows = np.searchsorted(flight.time, times)
        elements = self.elements_of(flight.inertial[rows])
        elements[:, ANGLE] = np.unwrap(elements[:, ANGLE])
        return np.column_stack([elements, flight.mass[0] - flight.mass[rows], times])

    def stricter(self, strictness: int) -> Self:
        in_full_field = type(self)(self.scenario, self.scenario.body.gravity)
        return in_full_field.replace(strictness=strictness, stabilised=self.stabilised)

    def max_step(self, schedule: Schedule, iterate: Iterate | None = None) -> float:
        """Returns a step that divides an interval into a whole number of parts, so that it suits most iterates."""
        size, orbit = max(self.start[0], self.target.centre[0]), self.target.as_orbit()
        eccentricity = max(np.hypot(*self.start[1:3]), orbit.centre[ECCENTRICITY])
        if iterate is not None:
            eccentricity = min(max(eccentricity, np.hypot(*iterate.states[:, 1:3].T).max()), 1.0)
        rate = (1 + 4 * eccentricity) * (0.9 if self.gravity.degree == 0 else 2.0)
        if varies_with_longitude(self.gravity):
            rate += 2 * self.scenario.body.spin * math.sqrt(size**3 / self.gravity.gm)
        rate *= max(_USUAL_TOLERANCE * size / self.tolerance_length, 1.0) ** 0.25
        interval = schedule.widths.max() if self.shaping else INTERVAL
        return 1.1 * interval / min(math.ceil(rate * INTERVAL / _WAVE_STEP) * self.strictness, 64)

    @property
    def tolerance_length(self) -> float:
        """The accuracy that is required at arrival, as a length in m."""
        return self.target.radius_tolerance

    def stretched(self, schedule: Schedule) -> np.ndarray:
        """Selects the last two turns, which stretch to move the arrival along the orbit.

        With `shaping` it selects every interval. Otherwise, with `fixed_end`, it selects none.
        """
        return self.shaping | (schedule.edges[1:] > schedule.end - 2 * TURN * (not self.fixed_end))

    def better_mesh(self, iterate: Iterate) -> Schedule | None:
        """Splits the intervals that have been stretched too wide."""
        parts = np.ceil(iterate.schedule.widths / (_WIDEST * INTERVAL)).astype(int)
        return iterate.schedule.split(parts) if parts.max() > 1 and not self.shaping else None


def _radial_excess(states: np.ndarray) -> np.ndarray:
    """Returns a constraint `[..., 1]` that is positive where p/r = 1 + e cos ν is below `_LEAST_NEARNESS`."""
    nearness = 1 + states[..., 1] * np.cos(states[..., ANGLE]) + states[..., 2] * np.sin(states[..., ANGLE])
    return 1 - nearness[..., None] / _LEAST_NEARNESS


def _elements(gravity: Gravity, chart: Chart, inertial: np.ndarray) -> np.ndarray:
    assert chart.plane is not None  # An equinoctial chart is always inertial.
    return to_equinoctial(gravity.gm, rotated(inertial, chart.plane.T))


def _rates(constants: Constants, shaping: Any, state: jax.Array, control: jax.Array, width: Any) -> jax.Array:
    mass, thrust = constants.mass(state), constants.max_thrust * control
    push = thrust[:3] / mass
    if not constants.forces.is_keplerian:
        radius, axes = place(state, jnp)
        radius = jnp.maximum(radius, constants.least_radius)
        pull = constants.forces.acceleration(radius * axes[0], state[TIME], mass)
        push += jnp.stack(axes) @ (pull + constants.gm / radius**2 * axes[0])
    in_time = gauss(constants.gm, state[:COST], push, jnp)
    rates = jnp.append(in_time, jnp.array([thrust[3] / constants.exhaust_velocity, 1.0])) * (width / in_time[ANGLE])
    return rates.at[ANGLE].set(jnp.where(shaping, INTERVAL, width))


def to_equinoctial(gm: float, states: np.ndarray) -> np.ndarray:
    """Returns the elements `[..., 6]` of inertial positions and velocities, with L in (−π, π]."""
    _, apse, normal = invariants(gm, states)
    h, k = -normal[..., 1] / (1 + normal[..., 2]), normal[..., 0] / (1 + normal[..., 2])
    first, second, _ = _basis(h, k, np)
    parameter = np.sum(np.cross(states[..., :3], states[..., 3:6]) ** 2, -1) / gm
    longitude = np.arctan2(np.sum(states[..., :3] * second, -1), np.sum(states[..., :3] * first, -1))
    return np.stack([parameter, np.sum(apse * first, -1), np.sum(apse * second, -1), h, k, longitude], -1)


def from_equinoctial(gm: float, elements: np.ndarray) -> np.ndarray:
    """Returns the inertial positions and velocities `[..., 6]` of the equinoctial `elements`."""
    _, (up, ahead, _) = place(elements, np)
    radius, climb = (part[..., None] for part in radius_and_climb(gm, elements))
    return np.concatenate([radius * up, climb * up + np.sqrt(gm * elements[..., :1]) / radius * ahead], -1)


def radius_and_climb(gm: float, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the radius and the radial velocity."""
    p, f, g, _, _, longitude = np.moveaxis(elements[..., :6], -1, 0)
    cos, sin = np.cos(longitude), np.sin(longitude)
    return p / (1 + f * cos + g * sin), np.sqrt(gm / p) * (f * sin - g * cos)


def place(elements: Any, xp: Any) -> tuple[Any, tuple[Any, Any, Any]]:
    """Returns the radius, and the radial, transverse and normal unit vectors."""
    p, f, g, h, k, longitude = xp.moveaxis(elements[..., :6], -1, 0)
    (first, second, normal), cos, sin = _basis(h, k, xp), xp.cos(longitude), xp.sin(longitude)
    up, ahead = cos[..., None] * first + sin[..., None] * second, cos[..., None] * second - sin[..., None] * first
    return p / (1 + f * cos + g * sin), (up, ahead, normal)


def gauss(gm: Any, elements: Any, push: Any, xp: Any) -> Any:
    """Returns the rates of `elements[6]` under `push`, which is a radial, transverse and normal acceleration."""
    (p, f, g, h, k, longitude), (radial, transverse, normal) = elements, push
    cos, sin, lever = xp.cos(longitude), xp.sin(longitude), xp.sqrt(p / gm)
    nearness = 1 + f * cos + g * sin
    along, across = lever * transverse / nearness, lever * normal / nearness
    swing, tilting = (h * sin - k * cos) * across, (1 + h * h + k * k) * across / 2
    return xp.stack([
        2 * p * along,
        lever * radial * sin + ((nearness + 1) * cos + f) * along - g * swing,
        -lever * radial * cos + ((nearness + 1) * sin + g) * along + f * swing,
        tilting * cos,
        tilting * sin,
        nearness**2 / (lever * p) + swing,
    ])  # fmt: skip


def _basis(h: Any, k: Any, xp: Any) -> tuple[Any, ...]:
    rows = (
        (1 - k * k + h * h, 2 * h * k, -2 * k),
        (2 * h * k, 1 + k * k - h * h, 2 * h),
        (2 * k, -2 * h, 1 - h * h - k * k),
    )
    return tuple(xp.stack(row, -1) / (1 + h * h + k * k)[..., None] for row in rows)
