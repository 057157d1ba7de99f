"""Samples a flight densely enough for cubic Hermite interpolation."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from asteroid_reach.mission.flight import Flight, equations_of
from asteroid_reach.mission.scenario import target_set
from asteroid_reach.physics.propagation import propagate

# The error of interpolation is kept below this fraction of the target's tolerance.
_ERROR = 1e-3
# A cubic's error in velocity is greatest at about this fraction of an interval, and is proportional to the cube of the
# interval's length.
_WORST_SHARE = 0.21
_MOST_ROUNDS, _MOST_GROWTH = 6, 50


def sampled(flight: Flight) -> tuple[np.ndarray, np.ndarray]:
    """Returns the sample times in whole microseconds, and the inertial states `[times, 6]` of `flight` at them."""
    edges = np.unique(np.ceil(flight.time * 1e6 - 1e-3).astype(np.int64))
    if len(edges) == 1:
        return edges, flight.inertial[:1]
    # The samples end just after the arrival, so that a program that rounds the arrival time still finds it in range.
    edges[-1] = np.floor(flight.duration * 1e6 + 0.5) + 1
    parts = np.ones(len(edges) - 1, int)
    for _ in range(_MOST_ROUNDS):
        ticks = _subdivided(edges, parts)
        states, errors = _with_errors(flight, ticks / 1e6)
        worst = np.maximum.reduceat(errors, np.searchsorted(ticks, edges[:-1]))
        if not worst.max() > _ERROR:
            break
        growth = np.where(worst > _ERROR, np.minimum(1.3 * np.cbrt(worst / _ERROR), _MOST_GROWTH), 1.0)
        parts = np.ceil(parts * growth).astype(int)
    return ticks, states


def _flown_again(flight: Flight, times: np.ndarray) -> np.ndarray:
    """Integrates `flight` again from its first row, and returns its inertial states `[times, 6]`."""
    merged = np.union1d(flight.time, times)
    rows = np.minimum(np.searchsorted(flight.time, merged[:-1], "right") - 1, len(flight.time) - 2)
    first = np.append(flight.inertial[0], flight.mass[0])
    path = propagate(equations_of(flight.scenario, flight.frame), first, merged, flight.thrust[rows])
    return path.states[np.searchsorted(merged, times), :6]


def _subdivided(edges: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Divides each span between neighbouring `edges` into at least the given number of `parts`.

    The thrust is discontinuous at an edge, so no cubic is accurate across one. Some programs that read an ephemeris use
    the cubic whose midpoint is nearest. That choice is correct only if the two intervals beside each edge have the same
    length, so they are made equal.
    """
    lengths = np.diff(edges)
    steps = lengths // np.maximum(parts, 3)
    beside = np.minimum(np.append(steps[0], steps), np.append(steps, steps[-1]))
    begins, ends = edges[:-1] + beside[:-1], edges[1:] - beside[1:]
    between = map(np.linspace, begins, ends, parts + 1)
    return np.unique(np.concatenate([edges, *between]).round().astype(np.int64))


def _with_errors(flight: Flight, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the states at `times`, and the error of interpolation in each interval, measured in tolerances."""
    target, probes = target_set(flight.scenario), times[:-1] + _WORST_SHARE * np.diff(times)
    states, real = np.split(_flown_again(flight, np.append(times, probes)), [len(times)])
    cubics = CubicHermiteSpline(times, states[:, :3], states[:, 3:])
    in_position = np.linalg.norm(cubics(probes) - real[:, :3], axis=1) / target.radius_tolerance
    in_velocity = np.linalg.norm(cubics(probes, 1) - real[:, 3:], axis=1) / target.speed_tolerance
    return states, np.maximum(in_position, in_velocity)
