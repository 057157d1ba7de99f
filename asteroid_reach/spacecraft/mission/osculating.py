"""Warnings that a target's elements, which describe an ideal Keplerian orbit, are not what a real orbit would keep."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, target_set
from asteroid_reach.spacecraft.physics.elements import SIZE, to_elements
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations, coast
from asteroid_reach.spacecraft.physics.sun import Sunlight
from asteroid_reach.spacecraft.physics.units import with_unit

# An optimal flight ends on the target's boundary, so its mean orbit is often just outside. A warning needs this many
# tolerances.
_FAR = 1.5
# The real orbit of a moving target is followed for this many orbits at a time, until it has strayed.
_ORBITS_AT_A_TIME = 20


def brief_arrivals(flights: Sequence[Flight]) -> list[str]:
    """Returns a warning if a flight meets a target orbit only in a passing swing of its osculating elements."""
    scenario = flights[0].scenario
    if not target_set(scenario).any_phase or _is_keplerian(scenario):
        return []
    distance, size, duration = max((*_mean_orbit(flight), flight.duration) for flight in flights)
    if distance <= _FAR:
        return []
    return [
        f"The target applies to the osculating elements, and the flight of {with_unit(duration, 's', 4)} meets it only "
        f"in passing. Averaged over the next orbit, its elements are {distance:.1f} tolerances from the target's "
        f"centre, with a semi-major axis of {with_unit(size, 'm', 4)}. To end nearer to a given mean orbit, move the "
        "target against this offset."
    ]


@functools.lru_cache(8)
def straying_target(scenario: Scenario, duration: float) -> tuple[str, ...]:
    """Returns a warning if a real object on a moving target's orbit would leave the target within `duration`."""
    target = target_set(scenario)
    if not target.moves or _is_keplerian(scenario):
        return ()
    # Radiation pressure and any further forces are left out, because the object's area and mass are unknown.
    tide = [Sunlight(scenario.sun, push=0.0)] if scenario.sun else []
    equations = CartesianEquations(scenario.body, scenario.spacecraft.exhaust_velocity, forces=tide)
    state = np.append(target.states_at(0.0), 1.0)
    span = _ORBITS_AT_A_TIME * 2 * math.pi / target.mean_motion
    for begin in np.arange(0.0, duration, span):
        times, states = coast(equations, state, min(span, duration - begin), scenario.radii, begin=begin)
        offsets, state = states[:, :6] - target.states_at(times), states[-1]
        distances = np.linalg.norm(offsets / target.semi_axes, axis=1)
        if distances[worst := distances.argmax()] > 1:
            position, velocity = np.linalg.norm(offsets[worst].reshape(2, 3), axis=1)
            return (
                f"The target is a point on a Keplerian orbit. After {with_unit(times[worst], 's', 3)}, a real "
                f"spacecraft that began there would be {with_unit(position, 'm', 3)} and "
                f"{with_unit(velocity, 'm/s', 3)} from the point, which is outside the tolerance. To meet a real "
                "spacecraft, choose the elements so that the point passes through its state at the time of arrival.",
            )
        if times[-1] < min(begin + span, duration) * (1 - 1e-9):  # It has left the radius limits.
            break
    return ()


def _is_keplerian(scenario: Scenario) -> bool:
    return not scenario.body.gravity.degree and not scenario.sun


def _mean_orbit(flight: Flight) -> tuple[float, float]:
    """Returns the distance in tolerances and the semi-major axis of the mean elements over the orbit after arrival.

    The distance is zero if the spacecraft escapes or falls within that orbit.
    """
    scenario, arrival = flight.scenario, flight.inertial[-1]
    gm = scenario.body.gravity.gm
    if (size := to_elements(gm, arrival)[SIZE]) <= 0:
        return 0.0, size
    period, limits = 2 * math.pi * math.sqrt(size**3 / gm), (scenario.trusted_radius or 0.0, math.inf)
    first = np.append(arrival, flight.mass[-1])
    times, states = coast(equations_of(scenario, flight.frame), first, period, limits, begin=flight.duration)
    if times[-1] < flight.duration + period:
        return 0.0, size
    misses = target_set(scenario).as_orbit().inertial_miss(states[1:, :6])
    return float(np.linalg.norm(misses.mean(axis=0))), float(to_elements(gm, states[1:, :6])[:, SIZE].mean())
