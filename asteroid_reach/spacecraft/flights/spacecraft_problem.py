"""The base class of the spacecraft's optimal-control problems, which does not depend on the choice of coordinates."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.shooting.calculus import slopes
from asteroid_reach.shooting.control_problem import COST, TIME, ControlProblem, Iterate
from asteroid_reach.shooting.control_set import ControlSet
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.spans import Model
from asteroid_reach.spacecraft.flights.chart import chart_of
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    forces_of,
    inertial_start,
    is_planar,
    reverses,
    target_set,
)
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.forces import Forces
from asteroid_reach.spacecraft.physics.frames import Chart, turned
from asteroid_reach.spacecraft.physics.gravity import Gravity, keeps_plane, truncated

# The model omits harmonics whose acceleration is below this fraction of GM/ρ². Verification includes them, and a flight
# that fails it is polished again in the full field.
NEGLIGIBLE_PULL = 1e-6
# The constraints are enforced at these fractions of each interval, on a cubic Hermite interpolant. For the radius
# limits that is an interpolant of the radius, which is nearly exact along an orbit. Otherwise it is of the position.
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])[:, None]
# The weights `[shares, 2, 2]` of that interpolant. For each end of the interval, one weight multiplies the radius, and
# the other multiplies the radial velocity times the duration of the interval.
_HERMITE = np.hstack([
    (1 + 2 * _SHARES) * (1 - _SHARES) ** 2, _SHARES * (1 - _SHARES) ** 2,
    _SHARES**2 * (3 - 2 * _SHARES), _SHARES**2 * (_SHARES - 1),
]).reshape(-1, 2, 2)  # fmt: skip


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Constants:
    """The constants in the equations of motion.

    `least_radius` and `least_mass` keep the equations finite if an iterate dives too deep or burns all its mass.
    """

    forces: Forces
    gm: Any
    wet_mass: Any
    max_thrust: Any
    exhaust_velocity: Any
    least_radius: Any
    least_mass: Any

    def mass(self, state: jax.Array) -> jax.Array:
        """Returns the mass in kg."""
        return jnp.maximum(self.wet_mass - state[COST], self.least_mass)


class SpacecraftProblem(ControlProblem):
    """An optimal-control problem for the spacecraft.

    A state holds six coordinates, the propellant used in kg, and the time in s. The control is the thrust vector
    divided by `max_thrust`. A subclass is a regime of flight: it chooses the coordinates, the guesses and the search.

    Attributes:
        scenario: The transfer problem.
        gravity: The gravity field that the model uses.
        chart: The spherical coordinates in which the method `spherical` returns states.
        target: The set in which the flight must end.
        max_thrust: The greatest thrust, in N.
        constraints: The constraints that are enforced, besides the radius limits.
    """

    def __init__(
        self, scenario: Scenario, gravity: Gravity, chart: Chart, max_thrust: float, first: np.ndarray
    ) -> None:
        craft = scenario.spacecraft
        self.scenario, self.gravity, self.chart, self.target = scenario, gravity, chart, target_set(scenario)
        self.start, self.max_thrust = np.append(first, [0.0, 0.0]), max_thrust
        self.constraints = scenario.constraints
        self.max_cost, self.max_rate = craft.propellant, max_thrust / craft.exhaust_velocity
        self.units = np.array([craft.propellant, scenario.orbital_period])
        turns_over = not self.runs_on_time and reverses(scenario)
        leaves_plane = turns_over or not _stays_in_plane(scenario, gravity)
        self.controls = ControlSet.ball(np.array([1.0, 1.0, leaves_plane]))

    @abc.abstractmethod
    def spherical(self, states: np.ndarray) -> np.ndarray:
        """Converts `states` to the chart's spherical coordinates, with shape `[..., 6]`."""

    @abc.abstractmethod
    def radial_motion(self, states: np.ndarray) -> np.ndarray:
        """Returns the radius and the radial velocity of `states`, as `[..., 2]`."""

    @abc.abstractmethod
    def schedule_of(self, flight: Flight) -> Schedule:
        """Converts the thrust of `flight` to a schedule, for use as an initial guess."""

    @abc.abstractmethod
    def blind_guess(self, duration: float) -> Schedule:
        """Returns a guess that lasts about `duration` seconds, and needs no earlier flight."""

    @abc.abstractmethod
    def slowed(self, iterate: Iterate, duration: float) -> Schedule:
        """Returns a guess that lasts about `duration` seconds, made from an `iterate` of this problem."""

    @abc.abstractmethod
    def fastest(self) -> Iterate:
        """Returns the fastest flight that blind guesses lead to, or the nearest miss if none arrives."""

    def optimised(self, guess: Schedule, deadline: float | None) -> Iterate:
        """Returns the best optimum near `guess`, or the nearest miss. A `deadline` of None asks for the fastest."""
        return polish(self, guess, deadline)

    def is_only_optimum(self, iterate: Iterate) -> bool:
        """Returns whether other guesses can be expected to lead to the same flight."""
        return iterate.feasible

    def durations(self, states: np.ndarray) -> np.ndarray:
        """Returns the time in s that the spacecraft takes from each of `states` to the next."""
        return np.diff(states[:, TIME])

    def miss(self, arrival: np.ndarray) -> np.ndarray:
        return self.target.miss(self.chart, self.spherical(arrival), arrival[..., TIME])

    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        return slopes(self.miss, arrival, self._difference_steps)

    def path_constraints(self, states: np.ndarray) -> np.ndarray:
        """Returns the depth below `min_radius`, the height above `max_radius` and the other depths, in tolerances."""
        motion, durations = self.radial_motion(states), self.durations(states)
        radii = _on_cubics(motion[..., None], durations).sum(2)[..., 0]
        # Between two samples the path can bulge past them by the radial acceleration times Δt²/8, where Δt is the time
        # between the samples.
        bulge = (np.diff(motion[:, 1]) * durations / (8 * len(_SHARES) ** 2))[:, None]
        # The margin cannot be wider than the distance from the start to the limit.
        room = np.abs(np.array(self.scenario.radii) - np.linalg.norm(inertial_start(self.scenario)[:3]))
        least, greatest = self.scenario.radii + np.minimum(self.margin * self.target.radius_tolerance, room) * [1, -1]
        below, above = least + np.maximum(bulge, 0) - radii, radii - greatest - np.minimum(bulge, 0)
        return (
            np.hstack([below, above, *(self._tightened(each, states) for each in self.constraints)])
            / self.target.radius_tolerance
        )

    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        motion = slopes(self.radial_motion, states, self._difference_steps)
        radii = _on_cubics(motion, self.durations(states)) / self.target.radius_tolerance
        return np.hstack([-radii, radii, *(self._depth_slopes(each, states) for each in self.constraints)])

    def _depths(self, constraint: Constraint, ends: np.ndarray) -> np.ndarray:
        """Returns the depths `[..., shares]` along intervals, each given by the states at its `ends[..., 2 * size]`."""
        states = ends.reshape(*ends.shape[:-1], 1, 2, -1)
        times, duration = states[..., TIME], np.diff(states[..., TIME])
        inertial = self.chart.to_inertial(self.spherical(states), times)
        parts = _HERMITE[..., :1] * inertial[..., :3] + _HERMITE[..., 1:] * inertial[..., 3:] * duration[..., None]
        sampled = times[..., 0] + _SHARES[:, 0] * duration[..., 0]
        return constraint.depth(turned(parts.sum(-2), -self.scenario.body.spin * sampled), sampled)

    def _tightened(self, constraint: Constraint, states: np.ndarray) -> np.ndarray:
        """Returns the depths `[intervals, shares]` in m, plus the margin and the most that they bulge in between."""
        depths = self._depths(constraint, np.hstack([states[:-1], states[1:]]))
        bulge = np.maximum(-np.diff(depths, 2).min(1, keepdims=True), 0) / 8
        room = -constraint.depth(inertial_start(self.scenario)[None, :3], np.zeros(1))
        return depths + bulge + np.minimum(self.margin * self.target.radius_tolerance, room)

    def _depth_slopes(self, constraint: Constraint, states: np.ndarray) -> np.ndarray:
        ends, steps = np.hstack([states[:-1], states[1:]]), np.tile(self._difference_steps, 2)
        found = slopes(functools.partial(self._depths, constraint), ends, steps)
        return found.reshape(*found.shape[:2], 2, -1) / self.target.radius_tolerance

    @property
    def _difference_steps(self) -> np.ndarray:
        return 1e-7 * np.append([self.start[0], 1, 1, 1, 1, 1], self.units)

    def _model(self, rates: Callable[..., jax.Array], *options: Any) -> Model:
        """Returns the model of `rates(constants, *options, state, control, width)`."""
        scenario, plane = self.scenario, None if self.chart.plane is None else tuple(self.chart.plane.flat)
        forces = self.gravity, scenario.body.spin, plane, forces_of(scenario)
        constants = _constants(*forces, scenario.spacecraft, self.max_thrust, scenario.radii[0])
        return Model(jax.tree_util.Partial(rates, constants, *options))


class Guess(NamedTuple):
    """An initial guess: a rough schedule, and the problem that defines its controls and its independent variable."""

    problem: SpacecraftProblem
    schedule: Schedule


@functools.lru_cache(8)
def _constants(
    gravity: Gravity, spin: float, plane: Any, others: Any, craft: Spacecraft, max_thrust: float, min_radius: float
) -> Constants:
    """Returns the constants on the device, in double precision. They are cached, because many starts share them."""
    forces = Forces(gravity.series, Chart(spin, plane and np.reshape(plane, (3, 3))), others)
    floors = 0.8 * min_radius, min(craft.dry_mass, craft.wet_mass / 10) / 2
    numbers = map(float, (gravity.gm, craft.wet_mass, max_thrust, craft.exhaust_velocity, *floors))
    with jax.enable_x64():
        return jax.device_put(Constants(forces, *numbers))


def modelled_gravity(scenario: Scenario, dip: float) -> Gravity:
    """Returns the gravity field without the harmonics that are negligible at the radii that a flight may reach.

    The least such radius is taken as `dip` times the size of the start or the target, whichever is smaller, but not
    less than `min_radius`.
    """
    lowest = max(scenario.radii[0], dip * min(size_of(scenario.start), size_of(scenario.target)))
    return truncated(scenario.body.gravity, lowest, NEGLIGIBLE_PULL)


def inertial_states(iterate: Iterate) -> np.ndarray:
    """Returns the inertial positions and velocities `[intervals + 1, 6]` of a spacecraft's `iterate`."""
    problem, states = iterate.problem, iterate.states
    return problem.chart.to_inertial(problem.spherical(states), states[:, TIME])


def _on_cubics(motion: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Returns the contribution of each end of each interval to the interpolated radius.

    `motion` has the shape `[intervals + 1, 2, any]`, and the result has the shape `[intervals, shares, 2, any]`.
    """
    ends = np.stack([motion[:-1], motion[1:]], 1)[:, None]
    radius, climb = ends[..., 0, :], ends[..., 1, :] * durations[:, None, None, None]
    return _HERMITE[..., :1] * radius + _HERMITE[..., 1:] * climb


def _stays_in_plane(scenario: Scenario, gravity: Gravity) -> bool:
    """Returns whether a flight needs no out-of-plane thrust.

    Its plane must be the equator, or may be any plane if the body is a point mass.
    """
    if scenario.constraints:  # The cheapest way around one may leave the plane.
        return False
    if is_planar(scenario):
        return keeps_plane(gravity) and all(force.keeps_equator for force in forces_of(scenario))
    target, first = target_set(scenario), inertial_start(scenario)
    if gravity.degree or forces_of(scenario) or not target.any_phase:
        return False
    vectors = np.reshape([first, target.arrivals(first)[0]], (4, 3))
    return bool(np.all(np.abs(vectors @ chart_of(scenario).frame) <= 1e-9 * np.linalg.norm(vectors, axis=1)))
