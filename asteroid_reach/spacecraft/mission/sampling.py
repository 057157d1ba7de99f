"""Samples a flight densely enough for the programs that interpolate an ephemeris.

Those programs differ in the polynomial that they fit, and in the rows that they fit it to. No polynomial follows a jump
of the thrust, so the rows are made closer, by halving, until every such choice is accurate.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.integrate import DenseOutput
from scipy.ndimage import binary_dilation

from asteroid_reach.errors import InputError
from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import target_set
from asteroid_reach.spacecraft.physics.forces import UnknownForce
from asteroid_reach.spacecraft.physics.propagation import RELATIVE_ERROR, joined, propagate

# A function from times `[n]` in s to inertial states `[n, 6]`.
Motion = Callable[[np.ndarray], np.ndarray]

DEGREE = 3
# The error at the probes is kept below this fraction of the target's tolerance, so that it is under 1% between them.
_ERROR = 4e-3
# Each interval is probed at these fractions, where a cubic's errors peak, and wherever the thrust jumps.
_SHARES = (0.21, 0.5, 0.79)
_MOST_ROWS = 500_000
_LEAST_INTEGRATION_ERROR = 1e-13


def flown_again(flight: Flight) -> Motion:
    """Integrates `flight` again from its first row. The states are NaN if that fails."""
    if UnknownForce() in flight.scenario.forces and flight.duration:
        return _through_the_rows(flight)
    first, steps = np.append(flight.inertial[0], flight.mass[0]), list[DenseOutput]()
    equations, error = equations_of(flight.scenario, flight.frame), _integration_error(flight)
    last = propagate(equations, first, flight.time, flight.controls, error, steps.append).states[-1]
    if not (path := joined(steps)) or np.isnan(last).any():
        return lambda times: np.tile(last[:6], (len(times), 1))
    return lambda times: path(times)[:6].T


def _through_the_rows(flight: Flight) -> Motion:
    """Returns the motion under the known forces, plus the acceleration that leads from each row to the next.

    That acceleration stands for the unknown force. It is linear in time within each row.
    """
    rows, steps = np.column_stack([flight.inertial, flight.mass]), list[DenseOutput]()
    equations, error = equations_of(flight.scenario, flight.frame), _integration_error(flight)
    ends = [
        propagate(equations, row, flight.time[index : index + 2], flight.thrust[index, None], error, steps.append)
        for index, row in enumerate(rows[:-1])
    ]
    path, gaps = joined(steps), rows[1:] - [end.states[-1] for end in ends]
    assert path

    def motion(times: np.ndarray) -> np.ndarray:
        index = np.clip(np.searchsorted(flight.time, times) - 1, 0, len(gaps) - 1)
        width = np.diff(flight.time)[index, None]
        share, shift, kick = (times - flight.time[index])[:, None] / width, gaps[index, :3], gaps[index, 3:6]
        position = share**2 * ((3 - 2 * share) * shift + (share - 1) * width * kick)
        velocity = share * (6 * (1 - share) * shift / width + (3 * share - 2) * kick)
        return path(times)[:6].T + np.hstack([position, velocity])

    return motion


def sampled(flight: Flight, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times of the rows in whole microseconds, and the inertial states `[rows, 6]` at those times."""
    if not flight.duration:
        return np.zeros(1, np.int64), flight.inertial[:1]
    # The rows end just after the arrival, so that a program that rounds the arrival time still finds it in range.
    end = max(round(flight.duration * 1e6) + 1, DEGREE)
    ticks = np.unique(np.linspace(0, end, len(flight.time) + DEGREE).round().astype(np.int64))
    states, unchecked = motion(ticks / 1e6), np.ones(len(ticks) - 1, bool)
    while unchecked.any():
        errors = _errors(flight, motion, ticks / 1e6, states, unchecked)
        halved = (errors > _ERROR) & (np.diff(ticks) > 1)
        if len(ticks) + halved.sum() > _MOST_ROWS:
            raise InputError(
                f"result: an ephemeris needs over {_MOST_ROWS:,} rows to be accurate to 1% of the target's tolerance. "
                "Widen target.tolerance, or split the transfer."
            )
        after = np.flatnonzero(halved) + 1
        middles = (ticks[after - 1] + ticks[after]) // 2
        if len(after):
            ticks, states = np.insert(ticks, after, middles), np.insert(states, after, motion(middles / 1e6), axis=0)
        unchecked = binary_dilation(np.insert(halved, after, True), iterations=DEGREE - 1)
    return ticks, states


def _integration_error(flight: Flight) -> float:
    """Returns the relative error to integrate with. It is that of the flight's table, unless the target needs less.

    Within a step, the slope of the position strays from the velocity by a few hundred times this error. No number of
    rows could make up for that.
    """
    speed_ratio = np.linalg.norm(flight.inertial[:, 3:], axis=1).max() / target_set(flight.scenario).speed_tolerance
    return float(np.clip(1e-6 / max(speed_ratio, 1.0), _LEAST_INTEGRATION_ERROR, RELATIVE_ERROR))


def _errors(flight: Flight, motion: Motion, times: np.ndarray, states: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Returns the greatest error of interpolation in each `wanted` interval, measured in tolerances."""
    probes = np.append(times[:-1][wanted] + np.outer(_SHARES, np.diff(times)[wanted]), flight.time)
    intervals = np.minimum(np.searchsorted(times, probes, "right") - 1, len(times) - 2)
    probes, intervals = probes[wanted[intervals]], intervals[wanted[intervals]]
    real, target, worst = motion(probes), target_set(flight.scenario), np.zeros(len(wanted))
    tolerances = target.radius_tolerance, target.speed_tolerance
    for fit, count in _FITS:
        for rows_before in range(count - 1):
            rows = np.clip(intervals - rows_before, 0, len(times) - count)[:, None] + np.arange(count)
            misses = fit(times[rows] - probes[:, None], states[rows]) - real
            errors = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2) / tolerances
            np.maximum.at(worst, intervals, errors.max(axis=1))
    return worst


def _lagrange(times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Returns the states at time zero, from polynomials through `states[probes, rows, 6]` at `times[probes, rows]`."""
    span = times[:, -1:] - times[:, :1]
    return np.linalg.solve(polyvander(times / span, times.shape[1] - 1), states)[:, 0]


def _hermite(times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Does the same with polynomials for the position alone, whose slopes are the velocities."""
    span, degree = times[:, -1:] - times[:, :1], 2 * times.shape[1] - 1
    powers = polyvander(times / span, degree)
    slopes = np.roll(powers, 1, axis=2) * np.arange(degree + 1)
    origin = states[:, :1, :3]  # Measuring from a row keeps the rounding of a large position out of the slope.
    known = np.hstack([states[..., :3] - origin, states[..., 3:] * span[..., None]])
    coefficients = np.linalg.solve(np.hstack([powers, slopes]), known)
    return np.hstack([origin[:, 0] + coefficients[:, 0], coefficients[:, 1] / span])


# Each way of interpolating, with its number of rows. A Hermite cubic needs two, but Orekit and ANISE take more.
_FITS = ((_lagrange, DEGREE + 1), (_hermite, 2), (_hermite, DEGREE + 1))
