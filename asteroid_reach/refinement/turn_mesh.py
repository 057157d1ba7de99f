"""Meshes in the true longitude, and changes to a schedule's number of turns."""

import numpy as np

from asteroid_reach.optimiser.schedule import Schedule

TURN = 2 * np.pi
# Holding thrust for a 24th of a turn wastes up to 0.3% of it.
PER_TURN = 24
INTERVAL = TURN / PER_TURN
# A flight that is shorter than a turn still gets this many intervals.
_LEAST_INTERVALS = PER_TURN
# A throttle below this is a coast.
_COASTING = 1e-3


def coast_for(turns: float) -> Schedule:
    """Returns no thrust for that many `turns`."""
    count = max(round(turns * PER_TURN), _LEAST_INTERVALS)
    return Schedule(np.linspace(0.0, turns * TURN, count + 1), np.zeros((count, 3)))


def even(throttle: np.ndarray) -> Schedule:
    """Returns the schedule that holds each row of `throttle` for one usual interval."""
    return Schedule(INTERVAL * np.arange(len(throttle) + 1), throttle)


def evened(schedule: Schedule) -> Schedule:
    """Returns it on intervals of the usual width, but for the last."""
    count = round(schedule.end / INTERVAL)
    if count < _LEAST_INTERVALS:
        return schedule.on(coast_for(schedule.end / TURN).edges)
    return schedule.on(np.append(INTERVAL * np.arange(count), schedule.end))


def with_turns(schedule: Schedule, added: int) -> Schedule:
    """Returns an even `schedule` spread over `added` more whole turns, or fewer. Each phase keeps its mean thrust."""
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
    """Returns the same thrust on about `added` more intervals, placed where holding the thrust wastes most.

    The waste of an interval is its duration times the square of the thrust's change across it. It falls with the square
    of the number of parts, so the best numbers of parts follow its cube root.
    """
    throttle = np.pad(schedule.controls, ((1, 1), (0, 0)), "edge")
    jumps = np.linalg.norm(np.diff(throttle, axis=0), axis=1)
    waste = durations * (jumps[:-1] ** 2 + jumps[1:] ** 2) * (jumps[:-1] + jumps[1:] > _COASTING)
    shares = np.cbrt(waste)
    parts = 1 + np.round(added * shares / (shares.sum() or 1.0)).astype(int)
    return schedule.split(parts)
