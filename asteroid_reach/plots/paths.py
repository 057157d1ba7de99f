"""Interpolates a flight between the rows of its table, in the body-fixed or the inertial frame."""

import numpy as np

from asteroid_reach.errors import one_of
from asteroid_reach.shooting.control_problem import Schedule
from asteroid_reach.spacecraft.mission.ends import FRAMES
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario import has_inertial_end, is_landing, is_planar, target_set
from asteroid_reach.spacecraft.physics.frames import from_turning, held_frame, turned

# The greatest angle between neighbouring points of a drawn path, in rad, and the greatest number of points.
_SMOOTH, _MOST_POINTS = 0.04, 200_000
# A flight counts as long if it sweeps this angle around the body in either frame, in rad.
_LONG = np.pi
# A flight is drawn in a plane if it leaves it by at most this fraction of its least radius.
_FLAT = 0.1
# From this many turns on, a flight is drawn as a spiral.
SPIRAL_TURNS = 4


def frame_for(flight: Flight, frame: str | None) -> str:
    """Returns `frame`, or the one that suits `flight`."""
    if frame is not None:
        return one_of("frame", frame, FRAMES)
    scenario = flight.scenario
    if is_landing(scenario) and target_set(scenario).place is not None:
        return "body"
    long = max(2 * np.pi * flight.turns, scenario.body.spin * flight.duration) > _LONG
    return "inertial" if has_inertial_end(scenario) or long else "body"


def smooth_times(flight: Flight, frame: str) -> np.ndarray:
    """Returns times that are close enough for a smooth line."""
    angle = 2 * np.pi * flight.turns + flight.scenario.body.spin * flight.duration * (frame == "body")
    rows = np.linspace(0, len(flight.time) - 1, int(np.clip(2 * angle / _SMOOTH, 400, _MOST_POINTS)))
    even = np.linspace(0.0, flight.duration, len(rows) // 2)
    return np.union1d(np.interp(rows, np.arange(len(flight.time)), flight.time), even)


def states_at(flight: Flight, times: np.ndarray, frame: str) -> np.ndarray:
    """Returns positions and velocities `[times, 6]`.

    Each state is integrated from the previous row under point-mass gravity and the thrust. It is then corrected by a
    share of the error that the same integration makes at the next row.
    """
    rows = np.clip(np.searchsorted(flight.time, times) - 1, 0, max(len(flight.time) - 2, 0))
    states, lengths = flight.inertial, np.append(np.diff(flight.time), 1.0)
    every, elapsed = np.arange(len(states) - 1), times - flight.time[rows]
    missed = np.vstack([states[1:] - _advanced(flight, states, every, lengths[:-1]), np.zeros(6)])
    found = _advanced(flight, states, rows, elapsed) + missed[rows] * (elapsed / lengths[rows])[:, None] ** 2
    return in_frame(flight, found, times, frame)


def in_frame(flight: Flight, inertial: np.ndarray, times: np.ndarray, frame: str) -> np.ndarray:
    """Converts `inertial` states to `frame`."""
    return from_turning(inertial, -flight.scenario.body.spin * (frame == "body"), times)


def target_path(flight: Flight, times: np.ndarray, frame: str) -> np.ndarray | None:
    """Returns the target's positions `[times, 3]` if it moves along an orbit, and otherwise None."""
    target = target_set(flight.scenario)
    return in_frame(flight, target.states_at(times), times, frame)[:, :3] if target.moves else None


def thrust_arrows(flight: Flight, parts: int, frame: str) -> np.ndarray:
    """Returns the mean thrust over equal `parts` of the flight, so that no short burn is missed."""
    edges = np.linspace(0.0, flight.duration, parts + 1)
    held = Schedule(flight.time, flight.controls).on(edges).controls
    middles = (edges[:-1] + edges[1:]) / 2
    states, turn = states_at(flight, middles, "inertial"), flight.scenario.body.spin * middles
    thrust = np.einsum("ki,kij->kj", held, held_frame(flight.frame, states, turn))
    return turned(thrust, -turn * (frame == "body"))


def _advanced(flight: Flight, states: np.ndarray, rows: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    gm, push = flight.scenario.body.gravity.gm, flight.thrust[rows] / flight.mass[rows, None]
    turn = flight.scenario.body.spin * (flight.time[rows] + elapsed / 2)

    def rates(at: np.ndarray) -> np.ndarray:
        pull = -gm * at[:, :3] / np.linalg.norm(at[:, :3], axis=1, keepdims=True) ** 3
        return np.hstack([at[:, 3:], pull + np.einsum("ki,kij->kj", push, held_frame(flight.frame, at, turn))])

    motions = np.sqrt(gm / np.linalg.norm(states[:, :3], axis=1) ** 3)
    swept = np.max(np.maximum(motions[:-1], motions[1:]) * np.diff(flight.time), initial=0.0)
    at, count = states[rows], int(np.clip(np.ceil(swept / 0.1), 1, 40))
    for step in np.tile(elapsed[:, None] / count, (count, 1, 1)):
        at = at + step * rates(at + step / 2 * rates(at))
    return at


def is_flat(flight: Flight) -> bool:
    """Returns whether the equator's plane shows `flight`. A route between two places in it may pass over a pole."""
    return is_planar(flight.scenario) and flight.drift <= _FLAT * np.linalg.norm(flight.position, axis=1).min()
