"""Initial guesses for a flight of a few turns at most, which need no value function."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from asteroid_reach.shooting.control_problem import COST, TIME, Iterate
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.transcription import apply_change, convexify, evaluate, linearise
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.scenario import can_spiral, inertial_start, plane_change, target_set
from asteroid_reach.spacecraft.physics.motion import (
    LATITUDE,
    LONGITUDE,
    NORMAL,
    RADIAL,
    RADIUS,
    TANGENTIAL,
    carried,
    frame_speed,
    wrapped,
)
from asteroid_reach.spacecraft.spiral.edelbaum import SLIGHT_TILT, may_stop

_SAMPLES = 101
# The number of convex steps that are used to find the thrust that follows a smooth path.
_PATH_STEPS = 4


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
