"""Where the direct optimiser begins when it has no value function to go by."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from asteroid_reach.mission.ends import Orbit
from asteroid_reach.mission.scenario import Scenario, can_spiral, inertial_start, target_set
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
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.schedule import ThrustSchedule

_SAMPLES = 101


def slowed(schedule: ThrustSchedule, duration: float) -> ThrustSchedule:
    """Returns a guess for `duration`: the same shape, with the thrust that covers the same distance in free space."""
    scaled = schedule.throttle * (schedule.duration / duration) ** 2
    return ThrustSchedule(schedule.times, scaled).lasting(duration).cleaned()


def blind_guess(refiner: Refiner, duration: float) -> ThrustSchedule:
    """Returns thrust that roughly follows a smooth path from the start to the target.

    From orbit to orbit it returns a coast, as elements are nearly linear in the thrust.
    """
    if isinstance(refiner.scenario.target, Orbit) and can_spiral(refiner.scenario):
        return ThrustSchedule(np.array([0.0, duration]), np.zeros((1, 3)))
    return refiner.from_path(*_smooth_path(refiner, duration))


def arrives_at_one_place(refiner: Refiner) -> bool:
    """Tells whether the target fixes the chart's longitude. There is then a local optimum for each number of turns."""
    scenario = refiner.scenario
    return target_set(scenario).is_rendezvous or not (isinstance(scenario.target, Orbit) or refiner.chart.plane is None)


def is_only_optimum(scenario: Scenario, iterate: Iterate) -> bool:
    """Tells whether other guesses would find the same flight.

    Over less than a radian, of flight and of an orbit, the motion is nearly linear. Clear of the body, the problem is
    then convex.
    """
    if not iterate.feasible or iterate.duration > scenario.orbital_period / (2 * math.pi):
        return False
    positions = iterate.inertial[:, :3]
    radii = np.linalg.norm(positions, axis=1)
    clear = radii.min() > scenario.radii[0] + target_set(scenario).radius_tolerance
    return bool(clear and np.min(positions @ positions[0] / radii) > math.cos(1.0) * radii[0])


def rough_duration(refiner: Refiner) -> float:
    """Returns the time to cover the distance and change the velocity at full thrust, with no gravity."""
    scenario, craft = refiner.scenario, refiner.scenario.spacecraft
    start, target = _ends(refiner, 0.0)
    change = carried(target, refiner.chart.spin) - carried(start, refiner.chart.spin)
    acceleration = craft.max_thrust / craft.wet_mass
    distance = math.hypot(change[RADIUS], target[RADIUS] * change[LATITUDE], target_set(scenario).radius_tolerance)
    if arrives_at_one_place(refiner):
        distance += target[RADIUS]
    stopping = abs(start[RADIAL]) + abs(target[RADIAL])
    return (
        2 * math.sqrt(distance / acceleration) + (float(np.linalg.norm(change[RADIAL:])) + stopping / 2) / acceleration
    )


def _ends(refiner: Refiner, duration: float) -> np.ndarray:
    """Returns the start in the chart, and the state of the target that a flight of `duration` comes to most easily."""
    scenario, chart, start = refiner.scenario, refiner.chart, refiner.start
    arrivals = chart.from_inertial(target_set(scenario).arrivals(inertial_start(scenario), duration), duration)
    change = carried(arrivals, chart.spin) - (first := carried(start, chart.spin))
    halfway = first + change / 2
    drift = duration * (halfway[:, TANGENTIAL] / halfway[:, RADIUS] - chart.spin)
    effort = np.abs(wrapped(change[:, LONGITUDE] - drift))
    if not isinstance(scenario.target, Orbit):  # Turning the plane costs far more than moving along it.
        circular = math.sqrt(scenario.body.gravity.gm / start[RADIUS])
        effort += 10 * (np.abs(change[:, LATITUDE]) + np.linalg.norm(change[:, TANGENTIAL:], axis=1) / circular)
    return np.array([start, arrivals[effort.argmin()]])


def _smooth_path(refiner: Refiner, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """A cubic in radius and latitude."""
    scenario, times = refiner.scenario, np.linspace(0.0, duration, _SAMPLES)
    ends, spin = _ends(refiner, duration), refiner.chart.spin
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
    if arrives_at_one_place(refiner):  # Make up the miss the shorter way round, mostly in mid-flight.
        miss, share = wrapped(ends[1, LONGITUDE] - longitude[-1]), times / duration
        longitude += miss * share**2 * (3 - 2 * share)
        tangential += miss * 6 * share * (1 - share) / duration * lever
    return times, np.column_stack([radius, longitude, latitude, radial, tangential, turning * radius])
