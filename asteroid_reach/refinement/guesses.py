"""Where the direct optimiser begins when it has no value function to go by."""

import dataclasses
import math
from typing import cast

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from asteroid_reach.mission.scenario import Scenario, can_spiral, inertial_start, target_set
from asteroid_reach.optimiser.control_problem import COST, TIME, Iterate
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.transcription import apply_change, convexify, evaluate, linearise
from asteroid_reach.physics.motion import (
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
from asteroid_reach.refinement.direct import DirectProblem
from asteroid_reach.refinement.edelbaum import estimate, follows_orbits
from asteroid_reach.refinement.orbital import OrbitalProblem
from asteroid_reach.refinement.spacecraft_problem import SpacecraftProblem, inertial_states
from asteroid_reach.refinement.turn_mesh import TURN, coast_for

_SAMPLES = 101
# The convex steps that turn a smooth path into thrust.
_PATH_STEPS = 4


def problem_for(scenario: Scenario) -> SpacecraftProblem:
    """Returns the problem in the coordinates that suit the scenario's fastest flights."""
    return OrbitalProblem(scenario) if follows_orbits(scenario) else DirectProblem(scenario)


def slowed(iterate: Iterate, duration: float) -> Schedule:
    """Returns a guess for `duration`: the same shape, with the thrust that covers the same distance in free space.

    Between orbits it is a coast whose turns take as long as those of `iterate`.
    """
    if not iterate.problem.runs_on_time:
        period = iterate.duration / iterate.schedule.end * TURN if iterate.feasible else iterate.problem.mean_period
        return coast_for(duration / period)
    schedule = iterate.in_time
    throttle = iterate.problem.controls.inside(schedule.controls * (schedule.end / duration) ** 2)
    return Schedule(schedule.edges, throttle).ending_at(duration)


def blind_guess(problem: SpacecraftProblem, duration: float) -> Schedule:
    """Returns thrust that roughly follows a smooth path from the start to the target.

    From orbit to orbit it returns a coast, as elements are nearly linear in the thrust.
    """
    if not problem.runs_on_time:
        return coast_for(duration / estimate(problem.scenario).mean_period)
    problem = cast(DirectProblem, problem)
    intervals = problem.intervals(duration)
    schedule = Schedule(np.linspace(0.0, duration, intervals + 1), np.zeros((intervals, 3)))
    if problem.target.any_phase and can_spiral(problem.scenario):
        return schedule
    times, path = _smooth_path(problem, duration)
    path = np.column_stack([np.interp(schedule.edges, times, column) for column in path.T])
    states, step = np.column_stack([path, np.zeros(intervals + 1), schedule.edges]), problem.step_along(path, duration)
    for _ in range(_PATH_STEPS):  # Multiple shooting: the path is no flight, so each interval ends with a gap.
        sensitivity = linearise(problem, schedule, states, step)
        states = states + sensitivity.propagated(np.vstack([problem.start, sensitivity.span_ends]) - states)
        states[:, TIME] = schedule.edges
        predicted = evaluate(problem, schedule, states, duration)
        convex = predicted.violation < math.inf and convexify(predicted, sensitivity, duration, duration / 2, 1.0)
        if not convex or not (solved := dataclasses.replace(convex, stretch=(-1e-9, 0.0)).solve(np.empty(0, int))):
            break
        schedule, states = apply_change(problem, schedule, solved[0], duration), states + sensitivity.moved(solved[0])
    return schedule


def arrives_at_one_place(problem: DirectProblem) -> bool:
    """Tells whether the target fixes the chart's longitude. There is then a local optimum for each number of turns."""
    return not problem.target.any_phase and problem.target.fixes_longitude(problem.chart)


def is_only_optimum(iterate: Iterate) -> bool:
    """Tells whether other guesses would find the same flight.

    Over less than a radian, of flight and of an orbit, the motion is nearly linear. Clear of the body, the problem is
    then convex. Between orbits, the search over turns has already tried the other guesses.
    """
    if not iterate.problem.runs_on_time:
        return iterate.feasible
    scenario = iterate.problem.scenario
    if not iterate.feasible or iterate.duration > scenario.orbital_period / (2 * math.pi):
        return False
    positions = inertial_states(iterate)[:, :3]
    radii = np.linalg.norm(positions, axis=1)
    clear = radii.min() > scenario.radii[0] + target_set(scenario).radius_tolerance
    return bool(clear and np.min(positions @ positions[0] / radii) > math.cos(1.0) * radii[0])


def rough_duration(problem: DirectProblem) -> float:
    """Returns the time to cover the distance and change the velocity at full thrust, with no gravity."""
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


def _ends(problem: DirectProblem, duration: float) -> np.ndarray:
    """Returns the start in the chart, and the state of the target that a flight of `duration` comes to most easily."""
    scenario, chart, start = problem.scenario, problem.chart, problem.start[:COST]
    arrivals = chart.from_inertial(target_set(scenario).arrivals(inertial_start(scenario), duration), duration)
    change = carried(arrivals, chart.spin) - (first := carried(start, chart.spin))
    halfway = first + change / 2
    drift = duration * (halfway[:, TANGENTIAL] / halfway[:, RADIUS] - chart.spin)
    effort = np.abs(wrapped(change[:, LONGITUDE] - drift))
    if not problem.target.any_phase:  # Turning the plane costs far more than moving along it.
        circular = math.sqrt(scenario.body.gravity.gm / start[RADIUS])
        effort += 10 * (np.abs(change[:, LATITUDE]) + np.linalg.norm(change[:, TANGENTIAL:], axis=1) / circular)
    return np.array([start, arrivals[effort.argmin()]])


def _smooth_path(problem: DirectProblem, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """A cubic in radius and latitude."""
    scenario, times = problem.scenario, np.linspace(0.0, duration, _SAMPLES)
    ends, spin = _ends(problem, duration), problem.chart.spin
    slopes = np.column_stack([ends[:, RADIAL], ends[:, NORMAL] / ends[:, RADIUS]])
    # Over much of an orbit, gravity turns the first velocity round long before a cubic would.
    slopes /= max(1.0, duration * math.sqrt(scenario.body.gravity.gm / ends[:, RADIUS].max() ** 3))
    spline = CubicHermiteSpline([0.0, duration], ends[:, [RADIUS, LATITUDE]], slopes)
    (radius, latitude), (radial, turning) = spline(times).T, spline(times, 1).T
    radius, latitude = np.clip(radius, *scenario.radii), np.clip(latitude, -1.4, 1.4)
    lever = radius * np.cos(latitude)
    inertial = np.interp(times, [0.0, duration], carried(ends, spin)[:, TANGENTIAL])
    tangential = inertial - frame_speed(radius, latitude, spin)
    longitude = ends[0, LONGITUDE] + cumulative_trapezoid(tangential / lever, times, initial=0)
    if arrives_at_one_place(problem):  # Make up the miss the shorter way round, mostly in mid-flight.
        miss, share = wrapped(ends[1, LONGITUDE] - longitude[-1]), times / duration
        longitude += miss * share**2 * (3 - 2 * share)
        tangential += miss * 6 * share * (1 - share) / duration * lever
    return times, np.column_stack([radius, longitude, latitude, radial, tangential, turning * radius])
