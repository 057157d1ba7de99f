"""Meshes in the true longitude: their turns, and the rows that keep a long spiral flyable from its table.

Suppose that the spacecraft runs slightly late. The table then applies each thrust at a slightly earlier place on the
orbit, which changes the energy gained in that turn, and so the period. If that makes the spacecraft later still, the
delay grows exponentially, and after some tens of turns even a rounding error spoils the flight.

With the thrust acceleration f, the eccentricity vector e and the true anomaly ν, the delay grows by a factor exp(λ) in
one turn, where λ² = −6π a²/(GM √(1 − e²)) ∮ f·e dν. It only oscillates if that integral is not negative. The integral
weights the short passage of the periapsis as much as the rest of the orbit, so that constraint costs little propellant.
"""

import numpy as np
from scipy import sparse

from asteroid_reach.shooting.control_problem import Schedule

TURN = 2 * np.pi
# Holding the thrust constant for 1/24 of a turn wastes up to 0.3% of it.
PER_TURN = 24
INTERVAL = TURN / PER_TURN
# A change of throttle below this is ignored, as it is during a coast.
_COASTING = 1e-3


def coast_for(turns: float) -> Schedule:
    """Returns a schedule that has no thrust and lasts `turns` turns."""
    count = max(round(turns * PER_TURN), PER_TURN)
    return Schedule(np.linspace(0.0, turns * TURN, count + 1), np.zeros((count, 3)))


def even(throttle: np.ndarray) -> Schedule:
    """Returns the schedule that holds each row of `throttle` for one interval of the standard width, `INTERVAL`."""
    return Schedule(INTERVAL * np.arange(len(throttle) + 1), throttle)


def evened(schedule: Schedule) -> Schedule:
    """Returns `schedule` on intervals of the standard width, except that the last one takes up the remainder.

    A schedule that is shorter than a turn gets `PER_TURN` equal intervals instead.
    """
    count = round(schedule.end / INTERVAL)
    if count < PER_TURN:
        return schedule.on(coast_for(schedule.end / TURN).edges)
    return schedule.on(np.append(INTERVAL * np.arange(count), schedule.end))


def with_turns(schedule: Schedule, added: int) -> Schedule:
    """Spreads `schedule` over `added` more whole turns, or over fewer if `added` is negative.

    The schedule must have intervals of the standard width. Each phase of the orbit keeps its mean thrust.
    """
    count = len(schedule)
    if count < PER_TURN:
        return schedule
    throttle = np.zeros((count + PER_TURN * max(added, 1 - count // PER_TURN), 3))
    for phase in range(PER_TURN):
        before, after = schedule.controls[phase::PER_TURN], throttle[phase::PER_TURN]
        by_turn = Schedule(np.linspace(0.0, 1.0, len(before) + 1), before)
        after[:] = by_turn.on(np.linspace(0.0, 1.0, len(after) + 1)).controls
    return even(throttle)


def split_where_coarse(schedule: Schedule, durations: np.ndarray, added: int) -> Schedule:
    """Returns the same thrust on about `added` more intervals, placed where a constant thrust wastes the most.

    The waste of an interval is estimated as its duration times the square of the change of thrust across it. Splitting
    the interval into n parts divides the waste by n², so the best n is proportional to the cube root of the waste.
    """
    throttle = np.pad(schedule.controls, ((1, 1), (0, 0)), "edge")
    jumps = np.linalg.norm(np.diff(throttle, axis=0), axis=1)
    waste = durations * (jumps[:-1] ** 2 + jumps[1:] ** 2) * (jumps[:-1] + jumps[1:] > _COASTING)
    shares = np.cbrt(waste)
    parts = 1 + np.round(added * shares / (shares.sum() or 1.0)).astype(int)
    return schedule.split(parts)


def apsidal_rows(states: np.ndarray) -> sparse.csr_array:
    """Returns the matrix that gives ∮ u·e dν for each turn, from the flattened controls u `[intervals, 3]`.

    `states[intervals + 1]` begin with the equinoctial elements. The turns are counted back from the arrival, so that
    they stay the same when only the last few are optimised.
    """
    _, f, g, _, _, longitude = (states[:-1, :6] + states[1:, :6]).T / 2
    radial = f * np.cos(longitude) + g * np.sin(longitude)
    transverse = g * np.cos(longitude) - f * np.sin(longitude)
    weights = np.column_stack([radial, transverse, 0 * radial]) * np.diff(states[:, 5])[:, None]
    turns, skipped = divmod(len(weights), PER_TURN)
    columns = np.arange(3 * skipped, weights.size)
    rows = np.repeat(np.arange(turns), 3 * PER_TURN)
    return sparse.csr_array((weights[skipped:].ravel(), (rows, columns)), (turns, weights.size))


def growth_exponent(gm: float, states: np.ndarray, accelerations: np.ndarray) -> float:
    """Returns the logarithm of the growth of a delay over a flight with these `accelerations[intervals, 3]`."""
    p, f, g = states[:-1, :3].T
    one_less_e_squared = np.maximum(1 - f**2 - g**2, 1e-2)
    gain = 6 * np.pi * p**2 / (gm * one_less_e_squared**2.5)
    squared_rates = -apsidal_rows(states) @ (gain[:, None] * accelerations).ravel()
    return float(np.sqrt(np.maximum(squared_rates, 0)).sum())
