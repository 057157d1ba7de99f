"""A spiral's size in closed form, which decides how a transfer is solved."""

import dataclasses
import math

import numpy as np

from asteroid_reach.mission.flight import propellant_for
from asteroid_reach.mission.scenario import (
    MAX_DIRECT_ORBITS,
    MAX_ORBITS,
    Scenario,
    can_spiral,
    inertial_start,
    paper_options,
    target_set,
)
from asteroid_reach.physics.elements import NODE, PERIAPSIS, SIZE, precession, to_elements
from asteroid_reach.physics.gravity import oblateness

# A transfer whose fastest flight takes this many turns, or this many of its lower orbit, is a spiral at every deadline.
_SPIRAL_TURNS, _SPIRAL_ORBITS = 5.0, 8.0
# A long front of a faster transfer turns to spirals after this many times its higher orbit's period and its least time.
# Beyond that a band on osculating axes sinks by about 2% an orbit. A front is long if it goes this many times as far.
_SWITCH, _LONG = 1.5, 2.5
# The Δv that changes the eccentricity by one with the engine always on, in circular speeds.
ECCENTRICITY_COST = 0.65


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """Edelbaum's transfer between the two orbits, with the change of eccentricity added in quadrature.

    Attributes:
        ends: The elements `[2, 6]` of the start, and of the nearest orbit of the target.
        tilt: The angle between their planes in rad, after the precession that the least time allows.
        delta_v: In m/s.
        least_time: In s; infinite beyond the limit of orbits.
        precession: The rates `[2, 2]` at each end of the node and of the periapsis, in rad/s.
    """

    ends: np.ndarray
    tilt: float
    delta_v: float
    least_time: float
    precession: np.ndarray


def estimate(scenario: Scenario) -> Estimate:
    """Returns the estimate for a scenario that `can_spiral`."""
    craft, gravity, target = scenario.spacecraft, scenario.body.gravity, target_set(scenario).as_orbit()
    ends = np.array([to_elements(gravity.gm, inertial_start(scenario)), target.nearest(inertial_start(scenario))])
    size, eccentricity, inclination, node, periapsis, _ = ends.T
    rates = np.transpose(precession(oblateness(gravity), gravity.gm, size, 1 - eccentricity**2, np.cos(inclination)))
    times = np.geomspace(1e-3, MAX_ORBITS, 2000) * scenario.orbital_period
    node_gap, apse_gap = (
        (angles[1] - angles[0] - rate * times) * target.binds(index)
        for index, angles, rate in zip((NODE, PERIAPSIS), (node, periapsis), rates.mean(0), strict=True)
    )
    tilt = np.arccos(np.clip(np.prod(np.cos(inclination)) + np.prod(np.sin(inclination)) * np.cos(node_gap), -1, 1))
    speeds = np.sqrt(gravity.gm / size)
    edelbaum = np.abs(speeds[0] - speeds[1] * np.exp(1j * np.minimum(np.pi / 2 * tilt, np.pi)))
    rounding = ECCENTRICITY_COST * speeds.mean() * np.abs(eccentricity[0] - eccentricity[1] * np.exp(1j * apse_gap))
    delta_v = np.maximum(np.hypot(edelbaum, rounding), target.speed_tolerance)
    needed = propellant_for(craft, delta_v) * craft.exhaust_velocity / craft.max_thrust
    first = int(np.argmax(needed <= times))
    least_time = float(times[first]) if needed[first] <= times[first] else math.inf
    return Estimate(ends, float(tilt[first]), float(delta_v[first]), least_time, rates)


def spiral_from(scenario: Scenario) -> float:
    """Returns the deadline in s beyond which flights are spirals: zero if all are, and infinity if none is."""
    period, last = scenario.orbital_period, max((*scenario.times, scenario.max_time or 0.0))
    if paper_options(scenario) or not can_spiral(scenario):
        return math.inf
    guess = estimate(scenario)
    motions = np.sqrt(scenario.body.gravity.gm / guess.ends[:, SIZE] ** 3)
    if guess.least_time > min(_SPIRAL_TURNS * 2 * np.pi / motions.mean(), _SPIRAL_ORBITS * period):
        return 0.0
    switch = _SWITCH * max(min(2 * np.pi / float(motions.min()), _SPIRAL_ORBITS * period), guess.least_time)
    return switch if last > min(_LONG * switch, MAX_DIRECT_ORBITS * period) else math.inf
