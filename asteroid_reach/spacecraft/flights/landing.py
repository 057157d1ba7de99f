"""A flight to a site or close to the surface, as an optimal-control problem in body-fixed Cartesian coordinates."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from asteroid_reach.shooting.control_problem import COST, TIME, Iterate, Schedule
from asteroid_reach.shooting.optimiser import best
from asteroid_reach.shooting.spans import Model
from asteroid_reach.shooting.transcription import linearise
from asteroid_reach.spacecraft.flights.chart import chart_of
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.flights.spacecraft_problem import Constants
from asteroid_reach.spacecraft.mission.ends import body_states
from asteroid_reach.spacecraft.mission.obstacles import Cone
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.physics.forces import Residual
from asteroid_reach.spacecraft.physics.frames import (
    RADIAL,
    RADIUS,
    Chart,
    from_turning,
    held_frame,
    pole_of,
    to_cartesian,
    to_spherical,
    turned,
)
from asteroid_reach.spacecraft.physics.gravity import Gravity
from asteroid_reach.spacecraft.physics.shape import unit

# The guesses for the fastest flight last these multiples of the time that its route would take without gravity. The
# later ones are tried only if no flight arrives.
_TRIES = (1.3, 2.5, 0.9, 5.0, 10.0)
# A Kepler arc may arrive at these fractions of the deadline, because the body's spin can favour an earlier arrival.
_ARRIVALS = np.array([1.0, 0.8, 0.6, 0.45])
# A guess is not polished if its impulse is this many times that of another.
_DEARER = 1.5
_POINTS = 33
# The routes leave the straight line on this many sides. Their greatest distances from it are these multiples of its
# length plus the size of what is in the way.
_SIDES, _HEIGHTS = 12, np.geomspace(0.03, 0.7, 12)
# A route's mean depth in the constraints counts this many times as much as its length.
_DEPTH_WEIGHT = 40.0
# The body's spin can favour a longer route, so any that is within this factor of the shortest is kept.
_LONGER = 1.4
# The angles of climb at which a Kepler arc may begin, and the relative error that its time of flight may have.
_CLIMBS, _TIME_ERROR = np.linspace(-1.55, 1.55, 1000), 0.03


class LandingProblem(DirectProblem):
    """A transfer in the coordinates (x, y, z, v_x, v_y, v_z), which have no pole and in which it is nearly linear.

    The thrust is constant in the body's axes on each interval if the target is a site, and otherwise as for any other
    `DirectProblem`.
    """

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, strictness: int = 1) -> None:
        self._held = "body" if target_set(scenario).is_site else chart_of(scenario).frame
        super().__init__(scenario, gravity, strictness)
        self.frame, self._polished = self._held, dict[Any, Iterate]()

    def spherical(self, states: np.ndarray) -> np.ndarray:
        return to_spherical(states[..., :COST])

    def radial_motion(self, states: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(states[..., :3], axis=-1)
        return np.stack([radius, np.sum(states[..., :3] * states[..., 3:COST], -1) / radius], -1)

    def cold_start(self, duration: float) -> Schedule:
        return self._along(self._routes(duration)[0], duration)

    def other_guesses(self, earlier: Iterate, deadline: float) -> list[Schedule]:
        """Returns the routes and the best Kepler arc, except those that need far more thrust than another."""
        guesses = [*(self._along(route, deadline) for route in self._routes(deadline)), *self._coasting(deadline)]
        limit = _DEARER * min(map(_impulse, guesses))
        return [guess for guess in guesses if _impulse(guess) <= limit]

    def slowed(self, iterate: Iterate, duration: float) -> Schedule:
        """The guess keeps to the route of `iterate`. A weaker copy of its thrust would fall into the body.

        If a Kepler arc needs far less thrust, the guess is that arc.
        """
        if not iterate.feasible:
            return self.cold_start(duration)
        times = np.linspace(0.0, iterate.duration, self.intervals(duration) + 1)
        path = np.column_stack([np.interp(times, iterate.states[:, TIME], column) for column in iterate.states.T[:3]])
        same = self._thrust_along(path, duration)
        return next((arc for arc in self._coasting(duration) if _DEARER * _impulse(arc) < _impulse(same)), same)

    def optimised(self, guess: Schedule, deadline: float | None) -> Iterate:
        """Several earlier flights may lead to the same Kepler arc, so each result is remembered."""
        if (key := (deadline, guess.edges.tobytes(), guess.controls.tobytes())) not in self._polished:
            self._polished[key] = super().optimised(guess, deadline)
        return self._polished[key]

    def fastest(self) -> Iterate:
        found, speeds = list[Iterate](), np.linalg.norm([self.start[3:COST], self._arrival(0.0)[3:]], axis=1)
        candidates = self._routes(0.0)
        for factor in _TRIES:
            for route in candidates:
                rough = 2 * math.sqrt(lengths(route)[-1] / self._acceleration) + speeds.sum() / self._acceleration
                found.append(self.optimised(self._along(route, min(factor * rough, self.max_time)), None))
            if best(found, None).feasible:
                break
        return best(found, None)

    def is_only_optimum(self, iterate: Iterate) -> bool:
        """The problem is nearly convex if nothing is in the way, and gravity has too little time to bend the route."""
        is_short = iterate.duration < self.scenario.orbital_period
        return iterate.feasible and is_short and len(self._routes(iterate.duration)) == 1

    def step_along(self, states: np.ndarray, duration: float) -> float:
        body = self.scenario.body
        # Inside the body, gravity varies no faster than near its surface.
        radius = np.maximum(states[:, RADIUS], self._ends[:, RADIUS].min() / 2)
        passing = 2 * np.linalg.norm(states[:, RADIAL:], axis=1) / radius
        return self._step_for(np.max(passing + np.sqrt(body.gravity.gm / radius**3)) + 2 * body.spin, radius, duration)

    @staticmethod
    def _coordinates(scenario: Scenario) -> tuple[Chart, np.ndarray]:
        return Chart(scenario.body.spin), to_cartesian(body_states(scenario.body, scenario.start))

    def _modelled(self, residual: Residual | None) -> Model:
        pole = pole_of(self._held)
        return self._model(_rates, pole and np.array(pole), residual=residual)

    @property
    def _difference_steps(self) -> np.ndarray:
        size = np.linalg.norm(self.start[:3])
        return 1e-7 * np.append(np.repeat([size, size / self.scenario.orbital_period], 3), self.units)

    @property
    def _acceleration(self) -> float:
        return self.max_thrust / self.scenario.spacecraft.wet_mass

    def _arrival(self, duration: float) -> np.ndarray:
        """Returns the state of the target that is nearest to the start, among those that no constraint forbids."""
        inertial = self.target.arrivals(inertial_start(self.scenario), duration)
        arrivals = from_turning(inertial, -self.chart.spin, duration)
        is_forbidden = self._depth(arrivals[:, :3]) > self.target.radius_tolerance
        return arrivals[np.lexsort((np.linalg.norm(arrivals[:, :3] - self.start[:3], axis=1), is_forbidden))[0]]

    def _depth(self, positions: np.ndarray) -> np.ndarray:
        below = self.scenario.radii[0] - np.linalg.norm(positions, axis=-1)
        return functools.reduce(np.maximum, (each.depth(positions, 0.0) for each in self.constraints), below)

    def _routes(self, duration: float) -> np.ndarray:
        """Returns the routes to the target. One that begins outside the approach cone enters it along its axis."""
        start, site = self.start[:3], self._arrival(duration)[:3]
        size, gate = max(self.scenario.trusted_radius or 0.0, self.scenario.radii[0]), site
        for cone in self.constraints:
            if isinstance(cone, Cone) and cone.outside(start) > 0:
                gate = site + cone.axis * cone.distance
        found = routes(start, gate, self._depth, size)
        return np.concatenate([found, np.tile(site, (len(found), 1, 1))], axis=1)

    def _coasting(self, deadline: float) -> list[Schedule]:
        """Returns the cheapest guess that coasts clear of the constraints between two burns, if there is one."""
        gm, spin, guesses = self.gravity.gm, self.chart.spin, []
        for duration in deadline * _ARRIVALS:
            times = np.linspace(0.0, duration, self.intervals(duration) + 1)
            for arc in kepler_arcs(gm, self.start[:3], turned(self._arrival(duration)[:3], spin * duration), times):
                if self._depth(path := turned(arc, -spin * times)).max() < self.target.radius_tolerance:
                    guesses.append(self._thrust_along(path, duration))
        return sorted(guesses, key=_impulse)[:1]

    def _along(self, route: np.ndarray, duration: float) -> Schedule:
        """Returns the thrust that follows `route`, after shedding the velocity of the start."""
        shares = np.linspace(0.0, 1.0, self.intervals(duration) + 1)
        distances = lengths(route)
        path = np.column_stack([np.interp(shares**2 * (3 - 2 * shares) * distances[-1], distances, x) for x in route.T])
        for velocity, elapsed in ((self.start[3:COST], shares), (-self._arrival(duration)[3:], 1 - shares)):
            stopping = max(np.linalg.norm(velocity) / self._acceleration / duration * 3, 0.05)
            path += np.outer(duration * elapsed * (1 - elapsed) ** 2 * np.exp(-elapsed / stopping), velocity)
        return self._thrust_along(path, duration)

    def _thrust_along(self, path: np.ndarray, duration: float) -> Schedule:
        """Returns the thrust that passes through `path[edges, 3]` at even times, as far as the engine allows."""
        coast = Schedule(np.linspace(0.0, duration, len(path)), np.zeros((len(path) - 1, 3)))
        velocities = np.gradient(path, coast.edges, axis=0)
        velocities[[0, -1]] = self.start[3:COST], self._arrival(duration)[3:]
        states = np.column_stack([path, velocities, 0 * coast.edges, coast.edges])
        coasted = linearise(self, coast, states, self.step_along(self.spherical(states), duration)).span_ends
        turn = self.chart.spin * coast.edges[1:]
        needed = turned((velocities[1:] - coasted[:, 3:COST]) / coast.widths[:, None] / self._acceleration, turn)
        axes = held_frame(self.frame, self._nodes(states[1:]), turn)
        return Schedule(coast.edges, self.controls.inside(np.nan_to_num(np.einsum("nij,nj->ni", axes, needed))))


def _impulse(guess: Schedule) -> float:
    return float(np.linalg.norm(guess.controls, axis=1) @ guess.widths)


def _rates(constants: Constants, pole: Any, state: jax.Array, control: jax.Array, duration: Any) -> jax.Array:
    position, velocity, time = state[:3], state[3:COST], state[TIME]
    mass, thrust, spin = constants.mass(state), constants.max_thrust * control, constants.forces.chart.spin
    push, seen = thrust[:3] / mass, position
    if pole is not None:
        up, ahead = (
            each / jnp.linalg.norm(each) for each in (position, jnp.cross(turned(pole, -spin * time, jnp), position))
        )
        push = push @ jnp.array([up, ahead, jnp.cross(up, ahead)])
    if not constants.forces.residual:  # Harmonics, unlike a polyhedron, grow without bound inside the body.
        seen = position * jnp.maximum(constants.least_radius / jnp.linalg.norm(position), 1.0)
    turning = spin * jnp.array([spin * position[0] + 2 * velocity[1], spin * position[1] - 2 * velocity[0], 0.0])
    acceleration = constants.forces.acceleration(seen, time, mass) + turning + push
    return duration * jnp.concatenate([velocity, acceleration, thrust[3:] / constants.exhaust_velocity, jnp.ones(1)])


def routes(begin: np.ndarray, end: np.ndarray, depth: Callable[[np.ndarray], np.ndarray], size: float) -> np.ndarray:
    """Returns up to four different routes `[count, points, 3]`, the most promising first.

    The only route is the straight line if that is clear. Otherwise each is half of an ellipse, which leaves and meets
    the line at right angles, as a flight to the far side of a body must.

    Args:
        begin, end: The two places.
        depth: Maps positions `[..., 3]` to their depth in the constraints, which is positive where they are forbidden.
        size: The radius of the largest thing that may be in the way.
    """
    angles = np.linspace(0.0, np.pi, _POINTS)[:, None]
    line = begin + (end - begin) * (1 - np.cos(angles)) / 2
    if (depths := depth(line)).max() <= max(depths[0], depths[-1], 0.0):
        return line[None]
    across = np.linalg.svd((end - begin)[None])[2][1:]
    turns = np.linspace(0.0, 2 * np.pi, _SIDES, endpoint=False)
    sides = unit(np.column_stack([np.cos(turns), np.sin(turns)]) @ across)
    heights = _HEIGHTS * (np.linalg.norm(end - begin) + size)
    arcs = line + heights[:, None, None] * np.sin(angles) * sides[:, None, None]
    scores = lengths(arcs)[..., -1] + _DEPTH_WEIGHT * np.maximum(depth(arcs), 0.0).mean(-1)
    arcs, scores = arcs[range(_SIDES), scores.argmin(1)], scores.min(1)
    chosen: list[int] = []
    for side in np.argsort(scores).tolist():
        if scores[side] < _LONGER * scores.min() and all(sides[side] @ sides[other] < 0.1 for other in chosen):
            chosen.append(side)
    return arcs[chosen]


def kepler_arcs(gm: float, begin: np.ndarray, end: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Returns the positions `[times, 3]` of a coast around a point mass from `begin` to `end`, for each way round.

    The arcs solve Lambert's problem roughly. Along a conic, 1/ρ is a constant plus a sinusoid of the swept angle. Its
    slope at the start is tried at many values, and the one whose time of flight is nearest to `times[-1]` is kept.
    """
    first, last, arcs = 1 / np.linalg.norm(begin), 1 / np.linalg.norm(end), []
    up, slopes = unit(begin), first * np.tan(_CLIMBS)[:, None]
    for ahead in np.outer([1, -1], unit(end - (end @ up) * up)):
        angles = np.linspace(0.0, np.arctan2(end @ ahead, end @ up) % (2 * np.pi), 4 * _POINTS)
        cos, sin = np.cos(angles), np.sin(angles)
        with np.errstate(all="ignore"):
            constant = (last - first * cos[-1] - slopes * sin[-1]) / (1 - cos[-1])
            radii = 1 / (constant + (first - constant) * cos + slopes * sin)
            elapsed = cumulative_trapezoid(radii**2 * np.sqrt(constant / gm), angles, initial=0)
        errors = np.where((radii > 0).all(1), np.nan_to_num(np.abs(elapsed[:, -1] / times[-1] - 1), nan=1), 1)
        if errors[row := errors.argmin()] < _TIME_ERROR:
            points = radii[row, :, None] * (np.outer(cos, up) + np.outer(sin, ahead))
            arcs.append(CubicSpline(elapsed[row] * times[-1] / elapsed[row, -1], points)(times))
    return arcs


def lengths(route: np.ndarray) -> np.ndarray:
    """Returns the distance along `route[..., points, 3]` to each of its points."""
    steps = np.diff(route, axis=-2, prepend=route[..., :1, :])
    return np.cumsum(np.linalg.norm(steps, axis=-1), axis=-1)
