"""Estimates the Δv and the duration of a spiral in closed form. The estimate decides how a transfer is solved."""

import dataclasses
import functools
import math

import numpy as np

from asteroid_reach.spacecraft.mission.flight import propellant_for
from asteroid_reach.spacecraft.mission.scenario import (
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
from asteroid_reach.spacecraft.physics.frames import NODE, PERIAPSIS, SIZE, precession, to_elements
from asteroid_reach.spacecraft.physics.gravity import oblateness

# A transfer is a spiral at every deadline if its fastest flight takes more than `_SPIRAL_TURNS` turns, or more than
# `_SPIRAL_ORBITS` periods of its lower orbit.
_SPIRAL_TURNS, _SPIRAL_ORBITS = 2.0, 8.0
# A change of plane by more than `SLIGHT_TILT` rad is too expensive on any grid except one on mean elements. Such a
# transfer therefore counts as a spiral from `_TILTING_TURNS` turns on.
SLIGHT_TILT, _TILTING_TURNS = 1e-3, 0.8
# For a faster transfer, the later deadlines of a long front are solved as spirals. The switch comes at `_SWITCH` times
# the least time or the period of the higher orbit, whichever is longer. Beyond that, the cost estimated on osculating
# elements drifts down by about 2% per orbit. A front is long if it extends to `_LONG` times the time of the switch.
_SWITCH, _LONG = 1.5, 4 / 3
# The Δv per unit change of eccentricity when the engine is always on, as a multiple of the circular speed.
ECCENTRICITY_COST = 0.65


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """Edelbaum's estimate of a transfer between two orbits, with the Δv to change eccentricity added in quadrature.

    Attributes:
        ends: The orbital elements `[2, 6]` of the start, and of the nearest orbit of the target.
        speeds: The circular speeds `[2]` at the semi-major axes of those two orbits, in m/s.
        tilt: The angle between the two planes in rad, after they have precessed for the least time.
        delta_v: The estimated Δv, in m/s.
        least_time: The estimated least time, in s. It is infinite if it would exceed `MAX_ORBITS` orbits.
        precession: The precession rates `[2, 2]`, in rad/s. Each row is one end, and the columns are the node and the
            periapsis.
    """

    ends: np.ndarray
    speeds: np.ndarray
    tilt: float
    delta_v: float
    least_time: float
    precession: np.ndarray

    @property
    def slight_eccentricity(self) -> float:
        """The eccentricity below which an orbit counts as circular, because it adds less than 2% to the Δv."""
        return min(0.2 * self.delta_v / (ECCENTRICITY_COST * float(self.speeds.mean())), 0.05)

    @property
    def periods(self) -> np.ndarray:
        """The periods `[2]` of the two orbits, in s."""
        return 2 * np.pi * self.ends[:, SIZE] / self.speeds

    @property
    def mean_period(self) -> float:
        """The period that corresponds to the average of the two orbits' mean motions, in s."""
        return float(1 / np.mean(1 / self.periods))


@functools.lru_cache(8)
def estimate(scenario: Scenario) -> Estimate:
    """Returns the closed-form estimate of the transfer. `can_spiral` must be true for the scenario."""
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
    """Returns the deadline in s beyond which flights are spirals. It is zero if all are, and infinite if none is."""
    period, last = scenario.orbital_period, max((*scenario.times, scenario.max_time or 0.0))
    if paper_options(scenario) or not can_spiral(scenario):
        return math.inf
    # With a strong engine, the cheapest way to reverse an orbit is to stop, and orbital elements are singular there.
    if reverses(scenario) and not has_weak_engine(scenario) and last <= MAX_DIRECT_ORBITS * period:
        return math.inf
    guess = estimate(scenario)
    tilts = target_set(scenario).is_orbit and guess.tilt > SLIGHT_TILT
    turns = _TILTING_TURNS if tilts else _SPIRAL_TURNS
    if guess.least_time > min(turns * guess.mean_period, _SPIRAL_ORBITS * period):
        return 0.0
    switch = _SWITCH * max(min(float(guess.periods.max()), _SPIRAL_ORBITS * period), guess.least_time)
    return switch if last > min(_LONG * switch, MAX_DIRECT_ORBITS * period) else math.inf


def may_stop(scenario: Scenario) -> bool:
    """Returns whether the fastest flight may reverse its orbit by stopping, where orbital elements are singular."""
    if not (target_set(scenario).any_phase and reverses(scenario)):
        return False
    if not can_spiral(scenario):
        return True
    guess = estimate(scenario)
    return guess.least_time <= _SPIRAL_TURNS * guess.mean_period


def follows_orbits(scenario: Scenario) -> bool:
    """Returns whether even the fastest flight is a gradually changing orbit, as opposed to a short hop."""
    if paper_options(scenario) or not can_spiral(scenario):
        return False
    if spiral_from(scenario) == 0:
        return True
    if may_stop(scenario):
        return False
    guess, target = estimate(scenario), target_set(scenario)
    takes_a_radian = guess.least_time > guess.mean_period / (2 * np.pi)
    return bool(has_weak_engine(scenario) and (target.moves or (target.any_phase and takes_a_radian)))
