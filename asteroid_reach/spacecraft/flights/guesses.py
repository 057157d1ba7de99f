"""Initial guesses for a flight of a few turns at most, which need no value function.

Such routes have several local optima, and a guess that spreads the thrust over the flight leads to any of them. Three
numbers fix a route: where it leaves the first orbit, where it meets the second, and how steeply it climbs on leaving.
They are scanned, and the best route is then refined.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from asteroid_reach.shooting.control_problem import COST, TIME, Iterate, Schedule
from asteroid_reach.shooting.transcription import apply_change, convexify, evaluate, linearise
from asteroid_reach.spacecraft.flights.edelbaum import SLIGHT_TILT, may_stop
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.flight import propellant_for
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    can_spiral,
    inertial_start,
    is_landing,
    plane_change,
    target_set,
)
from asteroid_reach.spacecraft.physics.frames import (
    ANOMALY,
    ECCENTRICITY,
    LATITUDE,
    LONGITUDE,
    NORMAL,
    RADIAL,
    RADIUS,
    SIZE,
    TANGENTIAL,
    carried,
    frame_speed,
    from_elements,
    held_frame,
    mean_anomaly,
    to_elements,
    wrapped,
)

_SAMPLES = 101
# The number of convex steps that are used to find the thrust that follows a smooth path.
_PATH_STEPS = 4
# The scan covers a turn of each orbit. The meshes differ, so that no arc is exactly half a turn, which has no plane.
# The third number changes the slope of the first orbit by its sinh times `_LEAST_CLIMB`.
_SCAN = np.linspace(0, 2 * np.pi, 60, endpoint=False), np.linspace(0.01, 6.24, 73), np.linspace(-7, 7, 41)
_LEAST_CLIMB = 3e-3
# Each refinement tries these multiples of the last spacing around the best route, and then halves that spacing.
_AROUND, _REFINEMENTS = np.linspace(-2, 2, 5), 6
# Impulses are a poor model if the burns would last more than this share of the flight.
_MOST_DUTY = 0.25
# A route is worth polishing if it promises to save this share of the propellant.
_SAVING = 0.005


def centred(iterate: Iterate, duration: float) -> Schedule:
    """Returns a guess that lasts `duration` seconds: the thrust of a shorter `iterate`, between two equal coasts."""
    coast = coast_of((duration - iterate.duration) / 2)
    return coast.followed_by(iterate.in_time).followed_by(coast).ending_at(duration)


def coast_of(duration: float) -> Schedule:
    """Returns a schedule with no thrust."""
    return Schedule(np.array([0.0, duration]), np.zeros((1, 3)))


def along_smooth_path(problem: SpacecraftProblem, schedule: Schedule, step_along: Callable[..., float]) -> Schedule:
    """Returns thrust that roughly follows a smooth path to the target, on the mesh of `schedule`, which is a coast.

    For a transfer between orbits it returns that coast, because the orbital elements are nearly linear in the thrust.
    They are far from linear in a short hop that changes the plane: the inclination has no slope on an equatorial orbit,
    and jumps by 180° when the spacecraft stops. Such a guess must already end near the right plane.
    """
    duration, intervals = schedule.end, len(schedule)
    tilts = problem.target.any_phase and plane_change(problem.scenario) > SLIGHT_TILT
    if problem.target.any_phase and can_spiral(problem.scenario) and not tilts:
        return schedule
    times, path = _smooth_path(problem, duration)
    path = np.column_stack([np.interp(schedule.edges, times, column) for column in path.T])
    states, step = np.column_stack([path, np.zeros(intervals + 1), schedule.edges]), step_along(path, duration)
    if tilts:
        schedule = _thrust_along(problem, schedule, states, step)
    # This is multiple shooting. The path does not obey the dynamics, so there is a gap at the end of each interval.
    for _ in range(_PATH_STEPS):
        sensitivity = linearise(problem, schedule, states, step)
        states = states + sensitivity.propagated(np.vstack([problem.start, sensitivity.span_ends]) - states)
        states[:, TIME] = schedule.edges
        predicted = evaluate(problem, schedule, states, duration)
        convex = predicted.violation < math.inf and convexify(predicted, sensitivity, duration, duration / 2, 1.0)
        if not convex or not (solved := dataclasses.replace(convex, stretch=(-1e-9, 0.0)).solve(np.empty(0, int))):
            break
        schedule, states = apply_change(problem, schedule, solved[0], duration), states + sensitivity.moved(solved[0])
    return schedule


def arrives_at_one_place(problem: SpacecraftProblem) -> bool:
    """Returns whether the target fixes the longitude in the chart. If so, each number of turns has a local optimum."""
    return not problem.target.any_phase and problem.target.fixes_longitude(problem.chart)


def rough_duration(problem: SpacecraftProblem) -> float:
    """Estimates the time in s to cover the distance and change the velocity at full thrust, ignoring gravity."""
    scenario, craft = problem.scenario, problem.scenario.spacecraft
    start, target = _ends(problem, 0.0)
    change = carried(target, problem.chart.spin) - carried(start, problem.chart.spin)
    acceleration = craft.max_thrust / craft.wet_mass
    distance = math.hypot(change[RADIUS], target[RADIUS] * change[LATITUDE], target_set(scenario).radius_tolerance)
    if arrives_at_one_place(problem):
        distance += target[RADIUS]
    stopping = abs(start[RADIAL]) + abs(target[RADIAL])
    return (
        2 * math.sqrt(distance / acceleration) + (float(np.linalg.norm(change[RADIAL:])) + stopping / 2) / acceleration
    )


def _thrust_along(problem: SpacecraftProblem, coast: Schedule, states: np.ndarray, step: float) -> Schedule:
    """Returns the thrust that takes the velocity from each of `states` to the next, as far as the engine allows."""
    coasted = linearise(problem, coast, states, step).span_ends
    acceleration = (states[1:] - coasted)[:, RADIAL:COST] / coast.widths[:, None]
    throttle = acceleration * problem.scenario.spacecraft.wet_mass / problem.max_thrust
    return Schedule(coast.edges, problem.controls.inside(throttle))


def _ends(problem: SpacecraftProblem, duration: float) -> np.ndarray:
    """Returns the start, and the state of the target that is easiest to reach in `duration`, both in the chart."""
    scenario, chart, start = problem.scenario, problem.chart, problem.start[:COST]
    arrivals = chart.from_inertial(target_set(scenario).arrivals(inertial_start(scenario), duration), duration)
    change = carried(arrivals, chart.spin) - (first := carried(start, chart.spin))
    halfway = first + change / 2
    drift = duration * (halfway[:, TANGENTIAL] / halfway[:, RADIUS] - chart.spin)
    effort = np.abs(wrapped(change[:, LONGITUDE] - drift))
    if not problem.target.any_phase:  # Changing the plane costs far more than moving within it.
        circular = math.sqrt(scenario.body.gravity.gm / start[RADIUS])
        effort += 10 * (np.abs(change[:, LATITUDE]) + np.linalg.norm(change[:, TANGENTIAL:], axis=1) / circular)
    return np.array([start, arrivals[effort.argmin()]])


def _smooth_path(problem: SpacecraftProblem, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times and states of a path to the target whose radius and latitude are cubic in time."""
    scenario, times = problem.scenario, np.linspace(0.0, duration, _SAMPLES)
    ends, spin = _ends(problem, duration), problem.chart.spin
    slopes = np.column_stack([ends[:, RADIAL], ends[:, NORMAL] / ends[:, RADIUS]])
    # If the flight lasts a large part of an orbit, gravity reverses the initial velocity long before a cubic would, so
    # reduce the slopes at the ends.
    slopes /= max(1.0, duration * math.sqrt(scenario.body.gravity.gm / ends[:, RADIUS].max() ** 3))
    spline = CubicHermiteSpline([0.0, duration], ends[:, [RADIUS, LATITUDE]], slopes)
    (radius, latitude), (radial, turning) = spline(times).T, spline(times, 1).T
    if may_stop(scenario):  # The spacecraft stops halfway, so it climbs to where its engine can hold it up.
        craft, phase = scenario.spacecraft, np.pi * times / duration
        hovering_radius = math.sqrt(scenario.body.gravity.gm * craft.wet_mass / craft.max_thrust)
        climb = max(hovering_radius - radius[_SAMPLES // 2], 0.0)
        radius = radius + climb * np.sin(phase) ** 2
        radial = radial + climb * np.sin(2 * phase) * np.pi / duration
    radius, latitude = np.clip(radius, *scenario.radii), np.clip(latitude, -1.4, 1.4)
    lever = radius * np.cos(latitude)
    inertial = np.interp(times, [0.0, duration], carried(ends, spin)[:, TANGENTIAL])
    tangential = inertial - frame_speed(radius, latitude, spin)
    longitude = ends[0, LONGITUDE] + cumulative_trapezoid(tangential / lever, times, initial=0)
    if arrives_at_one_place(problem):  # Correct the final longitude in the shorter direction, mostly in mid-flight.
        miss, share = wrapped(ends[1, LONGITUDE] - longitude[-1]), times / duration
        longitude += miss * share**2 * (3 - 2 * share)
        tangential += miss * 6 * share * (1 - share) / duration * lever
    return times, np.column_stack([radius, longitude, latitude, radial, tangential, turning * radius])


class _Routes(NamedTuple):
    """For each route, the times `[..., 2]` of its burns, the inertial states `[..., 2, 6]` on the two orbits there, the
    impulses `[..., 2, 3]` in m/s, and their sum, which is infinite if the route is not allowed.
    """

    times: np.ndarray
    states: np.ndarray
    impulses: np.ndarray
    delta_v: np.ndarray


def two_burn_guesses(problem: SpacecraftProblem, deadline: float, cost: float) -> list[Schedule]:
    """Returns the best route that arrives by `deadline`, if it should need less than `cost` kg."""
    scenario, craft, target = problem.scenario, problem.scenario.spacecraft, problem.target
    is_bound = to_elements(target.gm, inertial_start(scenario))[ECCENTRICITY] < 1
    if target.moves or target.is_rendezvous or is_landing(scenario) or not is_bound:
        return []
    if (route := _best_route(scenario, deadline)) is None:
        return []
    sizes = np.linalg.norm(route.impulses, axis=1)
    burnt = propellant_for(craft, np.cumsum(sizes))
    durations = np.diff(burnt, prepend=0.0) / problem.max_rate
    if not burnt[-1] < (1 - _SAVING) * cost or durations.sum() > _MOST_DUTY * np.diff(route.times)[0]:
        return []
    directions = np.einsum("nij,nj->ni", held_frame(problem.frame, route.states), route.impulses) / sizes[:, None]
    begins = np.maximum(route.times - durations / 2, 0.0)
    edges = np.append(0.0, np.column_stack([begins, begins + durations]))
    controls = problem.controls.inside(np.insert(directions, [0, 1], 0.0, axis=0))
    return [Schedule(edges, controls).part(np.diff(edges) > 0)]


def _best_route(scenario: Scenario, deadline: float) -> _Routes | None:
    acceleration = scenario.spacecraft.max_thrust / scenario.spacecraft.wet_mass
    axes, routes, spacings = list(_SCAN), _scanned(scenario), np.array([each[1] - each[0] for each in _SCAN])
    for refinement in range(_REFINEMENTS + 1):
        ends = routes.times[..., 1] + np.linalg.norm(routes.impulses[..., 1, :], axis=-1) / acceleration / 2
        costs = np.where(ends <= deadline, routes.delta_v, np.inf)
        index = np.unravel_index(costs.argmin(), costs.shape)
        if np.isinf(costs[index]):
            return None
        if refinement < _REFINEMENTS:
            spacings = spacings / 2
            axes = [axis[at] + step * _AROUND for axis, at, step in zip(axes, index, spacings, strict=True)]
            routes = _routes(scenario, *axes)
    return _Routes(*(field[index] for field in routes))


@functools.lru_cache(1)
def _scanned(scenario: Scenario) -> _Routes:
    return _routes(scenario, *_SCAN)


@np.errstate(all="ignore")
def _routes(scenario: Scenario, waits: np.ndarray, places: np.ndarray, climbs: np.ndarray) -> _Routes:
    """Returns the route for each combination of an angle to wait, a place on the target's orbit and a climb."""
    gm, first, (least, greatest) = scenario.body.gravity.gm, inertial_start(scenario), scenario.radii
    start, arrivals = to_elements(gm, first), target_set(scenario).arrivals(first)
    round_the_target = CubicSpline(
        np.linspace(0, 2 * np.pi, len(arrivals) + 1), np.vstack([arrivals, arrivals[0]]), bc_type="periodic"
    )
    leaving = from_elements(gm, start + np.outer(waits, np.arange(6) == ANOMALY))[:, None, None]
    states = np.stack(np.broadcast_arrays(leaving, round_the_target(places)[:, None]), -2)
    radii = np.linalg.norm(states[..., :3], axis=-1, keepdims=True)
    up, momentum = states[..., :3] / radii, np.cross(first[:3], first[3:])
    normal = np.cross(up[..., 0, :], up[..., 1, :])
    sin = np.linalg.norm(normal, axis=-1) * np.sign(normal @ momentum)
    cos, ahead = np.sum(up[..., 0, :] * up[..., 1, :], -1), np.cross((normal / sin[..., None])[..., None, :], up)
    # Along a conic, 1/ρ = 1/p + (1/ρ₁ − 1/p) cos φ + s sin φ, where φ is the swept angle and s the slope on leaving.
    near, far = 1 / radii[..., 0, 0], 1 / radii[..., 1, 0]
    own_slope = -np.sum(leaving[..., 3:] * up[..., 0, :], -1) / np.linalg.norm(momentum)
    slope = own_slope - near * _LEAST_CLIMB * np.sinh(climbs)
    parameter = (1 - cos) / (far - near * cos - slope * sin)
    slopes = np.stack([slope + 0 * parameter, slope * cos - (near - 1 / parameter) * sin], -1)
    velocities = np.sqrt(gm * parameter)[..., None, None] * (ahead / radii - slopes[..., None] * up)
    impulses = (velocities - states[..., 3:]) * [[1], [-1]]

    def coast(size: np.ndarray, eccentricity: np.ndarray, anomaly: np.ndarray, angle: np.ndarray) -> np.ndarray:
        """Returns the time of an arc of an ellipse, or NaN if it passes an apsis beyond the radius limits."""
        dives = (anomaly % (2 * np.pi) + angle > 2 * np.pi) & (size * (1 - eccentricity) < least)
        soars = ((anomaly + np.pi) % (2 * np.pi) + angle > 2 * np.pi) & (size * (1 + eccentricity) > greatest)
        swept = mean_anomaly(eccentricity, anomaly + angle) - mean_anomaly(eccentricity, anomaly)
        return np.where(dives | soars | (angle < 0), np.nan, swept * np.sqrt(size**3 / gm))

    apse = parameter * near - 1 - 1j * parameter * slope
    flown = coast(parameter / (1 - abs(apse) ** 2), abs(apse), np.angle(apse), np.arctan2(sin, cos) % (2 * np.pi))
    waited = coast(start[SIZE], start[ECCENTRICITY], start[ANOMALY], waits)[:, None, None]
    times = np.stack(np.broadcast_arrays(waited, waited + flown), -1)
    delta_v = np.linalg.norm(impulses, axis=-1).sum(-1)
    is_allowed = np.isfinite(delta_v + times[..., 1]) & np.all((radii >= least) & (radii <= greatest), (-1, -2))
    return _Routes(
        times, np.broadcast_to(states, (*delta_v.shape, 2, 6)), impulses, np.where(is_allowed, delta_v, np.inf)
    )
