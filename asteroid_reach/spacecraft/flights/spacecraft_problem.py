"""The base class of the spacecraft's optimal-control problems, which does not depend on the choice of coordinates."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.shooting.control_problem import COST, TIME, ControlProblem, ControlSet, Iterate, Schedule
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.shooting.spans import Model
from asteroid_reach.spacecraft.flights.chart import chart_of
from asteroid_reach.spacecraft.mission.constraint import Constraint, depth_in
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    constraints_of,
    forces_of,
    inertial_start,
    is_planar,
    reverses,
    target_set,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.forces import Forces, Residual
from asteroid_reach.spacecraft.physics.frames import Chart, turned
from asteroid_reach.spacecraft.physics.gravity import Gravity, keeps_plane, truncated
from asteroid_reach.spacecraft.physics.propagation import coast
from asteroid_reach.spacecraft.physics.surface import Shape, coarsened

# The model omits harmonics whose acceleration is below this fraction of GM/ρ². Verification includes them, and a flight
# that fails it is polished again in the full field.
NEGLIGIBLE_PULL = 1e-6
# In a polyhedron's gravity, the model has a coarse copy of at most this many faces.
MODEL_FACES = 200
# Each interval is cut into parts that end at these fractions of it.
SHARES = np.array([0.25, 0.5, 0.75, 1.0])
# The search for a part's deepest point tries these offsets, in parts. Each further round is four times as fine.
_OFFSETS, _ROUNDS = np.linspace(-3, 3, 7) / 8, 4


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


@dataclasses.dataclass(frozen=True, eq=False)
class Clearance:
    """The depths of a flight in a `constraint`, at the end and at the deepest point of each part of each interval.

    Attributes:
        constraint: The constraint to keep out of.
        nodes: The inertial position, the inertial velocity and the time at each edge of the mesh, as `[edges, 7]`.
        spin: The body's spin rate, in rad/s.
    """

    constraint: Constraint
    nodes: np.ndarray
    spin: float

    @property
    def depths(self) -> np.ndarray:
        """The depths `[intervals, points]`, in m."""
        return self._watched[1]

    @property
    def slopes(self) -> np.ndarray:
        """The derivatives `[intervals, points, 2, 7]` of `depths` with respect to the nodes at both ends.

        A deepest point moves too, but that changes its depth only to second order.
        """
        shares, intervals = self._watched[0], np.arange(len(self.nodes) - 1)
        positions, times = self._points(intervals, shares)
        gradient = self.constraint.gradient(positions, times)
        by_time = gradient[..., 3] - self.spin * np.cross(positions, gradient[..., :3])[..., 2]
        pushes = hermite(shares)[..., None] * turned(gradient[..., :3], self.spin * times)[:, :, None, None]
        ends = self._ends(intervals)
        by_length = np.einsum("npei,nei->np", pushes[..., 1, :], ends[..., 3:6])
        by_times = np.stack([(1 - shares) * by_time - by_length, shares * by_time + by_length], -1)
        by_velocity = pushes[..., 1, :] * np.diff(self.nodes[:, 6])[:, None, None, None]
        return np.concatenate([pushes[..., 0, :], by_velocity, by_times[..., None]], -1)

    @functools.cached_property
    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of each interval at which the constraint is enforced, and the depths there."""
        count = len(self.nodes) - 1
        edges = np.tile(np.append(0.0, SHARES), (count, 1))
        positions, times = self._points(np.arange(count), edges)
        at_edges = depth_in(self.constraint, positions, times)
        # A part that cannot reach the constraint is not searched. Its second point repeats its end.
        reach = 2 * np.maximum(np.linalg.norm(np.diff(positions, axis=1), axis=-1), np.abs(np.diff(at_edges)))
        interval, part = near = np.nonzero(at_edges[:, :-1] + at_edges[:, 1:] + reach > 0)
        peaks, at_peaks = edges[:, 1:].copy(), at_edges[:, 1:].copy()
        peaks[near] -= SHARES[0] / 2
        for width in SHARES[0] / 4.0 ** np.arange(_ROUNDS if len(part) else 0):
            tried = peaks[near][:, None] + width * _OFFSETS
            depths = self.constraint.depth(*self._points(interval, tried))
            peaks[near], at_peaks[near] = tried[range(len(part)), depths.argmax(1)], depths.max(1)
        return np.hstack([edges[:, 1:], peaks]), np.hstack([at_edges[:, 1:], at_peaks])

    def _ends(self, intervals: np.ndarray) -> np.ndarray:
        return self.nodes[intervals[:, None] + [0, 1]]

    def _points(self, intervals: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the body-fixed positions and the times at `shares[count, points]` of `intervals[count]`."""
        ends = self._ends(intervals)
        lengths = np.diff(ends[..., 6])
        parts = np.stack([ends[..., :3], ends[..., 3:6] * lengths[..., None]], 2)
        times = ends[:, :1, 6] + shares * lengths
        return turned(hermite(shares).reshape(*shares.shape, 4) @ parts.reshape(-1, 4, 3), -self.spin * times), times


class SpacecraftProblem(ControlProblem):
    """An optimal-control problem for the spacecraft.

    A state holds six coordinates, the propellant used in kg, and the time in s. The control is the thrust vector
    divided by `max_thrust`. A subclass is a regime of flight: it chooses the coordinates, the guesses and the search.

    Attributes:
        scenario: The transfer problem.
        gravity: The gravity field that the model uses.
        chart: The spherical coordinates in which the method `spherical` returns states.
        frame: The frame in which a guess for a direct flight gives its thrust, as `held_frame` takes it.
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
        self.constraints, self.frame = constraints_of(scenario), chart.frame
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
    def cold_start(self, duration: float) -> Schedule:
        """Returns a guess that lasts about `duration` seconds, and needs no earlier flight."""

    @abc.abstractmethod
    def slowed(self, iterate: Iterate, duration: float) -> Schedule:
        """Returns a guess that lasts about `duration` seconds, made from an `iterate` of this problem."""

    @abc.abstractmethod
    def fastest(self) -> Iterate:
        """Returns the fastest flight that cold starts lead to, or the nearest miss if none arrives."""

    def other_guesses(self, earlier: Iterate, deadline: float) -> list[Schedule]:
        """Returns the guesses for `deadline` that could beat the `earlier` flight when that is slowed."""
        return [self.cold_start(deadline)]

    def shortcuts(self, found: Iterate, deadline: float) -> list[Schedule]:
        """Returns guesses for `deadline` that a simpler model expects to beat the flight that was `found`."""
        return []

    def optimised(self, guess: Schedule, deadline: float | None) -> Iterate:
        """Returns the best optimum near `guess`, or the nearest miss. A `deadline` of None asks for the fastest."""
        return polish(self, guess, deadline)

    def is_only_optimum(self, iterate: Iterate) -> bool:
        """Returns whether other guesses can be expected to lead to the same flight."""
        return iterate.feasible

    def durations(self, states: np.ndarray) -> np.ndarray:
        """Returns the time in s that the spacecraft takes from each of `states` to the next."""
        return np.diff(states[:, TIME])

    def explain_divergence(self, states: np.ndarray) -> None:
        """Coasts on from the last finite state with the verifier, which refuses a force of the user's that is NaN."""
        if not self.scenario.forces:
            return
        lost = max(int(np.isfinite(states).all(1).argmin()), 1)
        with np.errstate(all="ignore"):
            *inertial, time = self._nodes(states[lost - 1])
        (least, greatest), radius = self.scenario.radii, math.hypot(*inertial[:3])
        if np.isfinite(inertial).all() and least < radius < greatest and time >= 0:
            # The times of a mesh in longitude are lost with the states. Its intervals are far shorter than an orbit.
            duration = states[lost, TIME] - time if self.runs_on_time else self.scenario.orbital_period / 4
            first = np.append(inertial, self.scenario.spacecraft.wet_mass)
            coast(equations_of(self.scenario, "local"), first, duration, self.scenario.radii, begin=time)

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
        bulge = (np.diff(motion[:, 1]) * durations / (8 * len(SHARES) ** 2))[:, None]
        # The margin cannot be wider than the distance from the start to the limit.
        room = np.abs(np.array(self.scenario.radii) - np.linalg.norm(inertial_start(self.scenario)[:3]))
        least, greatest = self.scenario.radii + np.minimum(self.margin * self.target.radius_tolerance, room) * [1, -1]
        below, above = least + np.maximum(bulge, 0) - radii, radii - greatest - np.minimum(bulge, 0)
        others = (each.depths + self._allowance(each.constraint) for each in self._clearances(states))
        return np.hstack([below, above, *others]) / self.target.radius_tolerance

    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        motion = slopes(self.radial_motion, states, self._difference_steps)
        radii = _on_cubics(motion, self.durations(states)) / self.target.radius_tolerance
        found = [-radii, radii]
        if self.constraints:
            nodes = slopes(self._nodes, states, self._difference_steps) / self.target.radius_tolerance
            ends = np.stack([nodes[:-1], nodes[1:]], 1)
            found += [np.einsum("npei,neij->npej", each.slopes, ends) for each in self._clearances(states)]
        return np.hstack(found)

    def _nodes(self, states: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.chart.to_inertial(self.spherical(states), states[..., TIME]), states[..., TIME:]], -1
        )

    def _clearances(self, states: np.ndarray) -> list[Clearance]:
        return [Clearance(each, self._nodes(states), self.scenario.body.spin) for each in self.constraints]

    def _allowance(self, constraint: Constraint) -> float:
        """Returns the margin from `constraint` in m, which cannot be wider than its distance from the start."""
        room = -constraint.depth(inertial_start(self.scenario)[None, :3], np.zeros(1))[0]
        return float(min(self.margin * self.target.radius_tolerance, room))

    @property
    def _difference_steps(self) -> np.ndarray:
        return 1e-7 * np.append([self.start[0], 1, 1, 1, 1, 1], self.units)

    def _model(self, rates: Callable[..., jax.Array], *options: Any, residual: Residual | None = None) -> Model:
        """Returns the model of `rates(constants, *options, state, control, width)`."""
        scenario, plane = self.scenario, None if self.chart.plane is None else tuple(self.chart.plane.flat)
        forces = self.gravity, modelled_shape(scenario), scenario.body.spin, plane, forces_of(scenario)
        constants = _constants(*forces, scenario.spacecraft, self.max_thrust, scenario.radii[0])
        constants = dataclasses.replace(constants, forces=dataclasses.replace(constants.forces, residual=residual))
        return Model(jax.tree_util.Partial(rates, constants, *options))


class Guess(NamedTuple):
    """An initial guess: a rough schedule, and the problem that defines its controls and its independent variable."""

    problem: SpacecraftProblem
    schedule: Schedule


@functools.lru_cache(8)
def _constants(
    gravity: Gravity,
    shape: Shape | None,
    spin: float,
    plane: Any,
    others: Any,
    craft: Spacecraft,
    max_thrust: float,
    min_radius: float,
) -> Constants:
    """Returns the constants on the device, in double precision. They are cached, because many starts share them."""
    field = shape.gravity(gravity.gm) if shape else gravity.series
    forces = Forces(field, Chart(spin, plane and np.reshape(plane, (3, 3))), others)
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


def modelled_shape(scenario: Scenario) -> Shape | None:
    """Returns the coarse shape whose gravity the model uses, or None if it uses harmonics."""
    return coarsened(scenario.body.shape, MODEL_FACES) if uses_polyhedron(scenario) else None


def inertial_states(iterate: Iterate) -> np.ndarray:
    """Returns the inertial positions and velocities `[intervals + 1, 6]` of a spacecraft's `iterate`."""
    problem, states = iterate.problem, iterate.states
    return problem.chart.to_inertial(problem.spherical(states), states[:, TIME])


def _on_cubics(motion: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Returns the contribution of each end of each interval to the interpolated radius.

    A cubic in the radius, unlike one in the position, is nearly exact along an orbit.

    `motion` has the shape `[intervals + 1, 2, any]`, and the result has the shape `[intervals, shares, 2, any]`.
    """
    ends = np.stack([motion[:-1], motion[1:]], 1)[:, None]
    radius, climb = ends[..., 0, :], ends[..., 1, :] * durations[:, None, None, None]
    return hermite(SHARES)[..., :1] * radius + hermite(SHARES)[..., 1:] * climb


def _stays_in_plane(scenario: Scenario, gravity: Gravity) -> bool:
    """Returns whether a flight needs no out-of-plane thrust.

    Its plane must be the equator, or may be any plane if the body is a point mass.
    """
    if constraints_of(scenario):  # The cheapest way around one may leave the plane.
        return False
    if is_planar(scenario):
        return keeps_plane(gravity) and all(force.keeps_equator for force in forces_of(scenario))
    target, first = target_set(scenario), inertial_start(scenario)
    if gravity.degree or forces_of(scenario) or not target.any_phase:
        return False
    vectors = np.reshape([first, target.arrivals(first)[0]], (4, 3))
    return bool(np.all(np.abs(vectors @ chart_of(scenario).frame) <= 1e-9 * np.linalg.norm(vectors, axis=1)))


def hermite(shares: np.ndarray) -> np.ndarray:
    """Returns the weights `[..., 2, 2]` of a cubic at `shares[...]` of an interval.

    For each end, one weight multiplies the value, and the other the slope times the length of the interval.
    """
    rest = 1 - shares
    weights = (1 + 2 * shares) * rest**2, shares * rest**2, shares**2 * (3 - 2 * shares), -(shares**2) * rest
    return np.stack(weights, -1).reshape(*shares.shape, 2, 2)
