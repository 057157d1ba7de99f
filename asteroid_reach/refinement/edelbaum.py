"""A spiral's size in closed form, which decides how a transfer is solved."""

import dataclasses
import functools
import math

import numpy as np

from asteroid_reach.mission.flight import propellant_for
from asteroid_reach.mission.scenario import (
    MAX_DIRECT_ORBITS,
    MAX_ORBITS,
    Scenario,
    can_spiral,
    has_weak_engine,
    inertial_start,
    paper_options,
    reverses,
    target_set,
)
from asteroid_reach.physics.elements import NODE, PERIAPSIS, SIZE, precession, to_elements
from asteroid_reach.physics.gravity import oblateness

# A transfer whose fastest flight takes this many turns, or this many of its lower orbit, is a spiral at every deadline.
_SPIRAL_TURNS, _SPIRAL_ORBITS = 2.0, 8.0
# No other grid can afford a change of plane by more than this angle in rad, so it is a spiral from this many turns on.
_SLIGHT_TILT, _TILTING_TURNS = 1e-3, 0.8
# A long front of a faster transfer turns to spirals after this many times its higher orbit's period and its least time.
# Beyond that a band on osculating axes sinks by about 2% an orbit. A front is long if it goes this many times as far.
_SWITCH, _LONG = 1.5, 4 / 3
# The Δv that changes the eccentricity by one with the engine always on, in circular speeds.
ECCENTRICITY_COST = 0.65


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """Edelbaum's transfer between the two orbits, with the change of eccentricity added in quadrature.

    Attributes:
        ends: The elements `[2, 6]` of the start, and of the nearest orbit of the target.
        speeds: The circular speeds `[2]` at those two sizes, in m/s.
        tilt: The angle between their planes in rad, after the precession that the least time allows.
        delta_v: In m/s.
        least_time: In s; infinite beyond the limit of orbits.
        precession: The rates `[2, 2]` at each end of the node and of the periapsis, in rad/s.
    """

    ends: np.ndarray
    speeds: np.ndarray
    tilt: float
    delta_v: float
    least_time: float
    precession: np.ndarray

    @property
    def slight_eccentricity(self) -> float:
        """The eccentricity below which an orbit counts as a circle. In quadrature it adds under 2% to the Δv."""
        return min(0.2 * self.delta_v / (ECCENTRICITY_COST * float(self.speeds.mean())), 0.05)

    @property
    def periods(self) -> np.ndarray:
        """Those of the two orbits, in s."""
        return 2 * np.pi * self.ends[:, SIZE] / self.speeds

    @property
    def mean_period(self) -> float:
        """The period that goes with the mean of the two orbits' mean motions, in s."""
        return float(1 / np.mean(1 / self.periods))


@functools.lru_cache(8)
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
    return Estimate(ends, speeds, float(tilt[first]), float(delta_v[first]), least_time, rates)


def spiral_from(scenario: Scenario) -> float:
    """Returns the deadline in s beyond which flights are spirals: zero if all are, and infinity if none is."""
    period, last = scenario.orbital_period, max((*scenario.times, scenario.max_time or 0.0))
    if paper_options(scenario) or not can_spiral(scenario):
        return math.inf
    # A strong engine reverses an orbit most cheaply by stopping, where elements are singular.
    if reverses(scenario) and not has_weak_engine(scenario) and last <= MAX_DIRECT_ORBITS * period:
        return math.inf
    guess = estimate(scenario)
    tilts = target_set(scenario).is_orbit and guess.tilt > _SLIGHT_TILT
    turns = _TILTING_TURNS if tilts else _SPIRAL_TURNS
    if guess.least_time > min(turns * guess.mean_period, _SPIRAL_ORBITS * period):
        return 0.0
    switch = _SWITCH * max(min(float(guess.periods.max()), _SPIRAL_ORBITS * period), guess.least_time)
    return switch if last > min(_LONG * switch, MAX_DIRECT_ORBITS * period) else math.inf


def follows_orbits(scenario: Scenario) -> bool:
    """Tells whether even the fastest flight is an orbit that the engine bends, and not a short hop."""
    if paper_options(scenario) or not can_spiral(scenario):
        return False
    if spiral_from(scenario) == 0:
        return True
    guess, target = estimate(scenario), target_set(scenario)
    takes_a_radian = guess.least_time > guess.mean_period / (2 * np.pi)
    return bool(has_weak_engine(scenario) and (target.moves or (target.any_phase and takes_a_radian)))
