"""Converts thrust from the frame in which it was computed to the frame in which results are reported."""

import itertools
import math
from typing import Any

import numpy as np

from asteroid_reach.spacecraft.mission.flight import Flight, equations_of, fly
from asteroid_reach.spacecraft.mission.scenario import Scenario, has_elements, inertial_start, target_set
from asteroid_reach.spacecraft.physics.frames import held_frame, is_body_frame
from asteroid_reach.spacecraft.physics.motion import MASS, wrapped
from asteroid_reach.spacecraft.physics.propagation import propagate

# The error in Δv, in tolerances, that one row may have because the two frames rotate relative to each other. A few
# hundred rows then use up a tenth of the optimiser's margin.
_ROW_ERROR = 2e-7
_MOST_PARTS, _MOST_ROWS = 8, 20_000
# The orbit's frame is ill-defined if the angular momentum falls below this fraction of its greatest value.
_STANDING = 0.03


def fly_held(scenario: Scenario, given: Any, times: np.ndarray, thrusts: np.ndarray, strictness: float = 1) -> Flight:
    """Converts `thrusts` from the frame `given` to the scenario's thrust frame, and returns the resulting flight.

    Thrust in the body's axes stays there. Otherwise the scenario's thrust frame is the orbit's frame if the start or
    the target is given by elements and the angular momentum never vanishes, and else the local frame. A row is split
    where the two frames rotate quickly relative to each other. At a pole, that rate of rotation is unbounded.
    """
    if isinstance(given, str) and given in ("body", "orbit" if has_elements(scenario) else "local"):
        return fly(scenario, times, thrusts, given)
    craft, target, source = scenario.spacecraft, target_set(scenario), equations_of(scenario, given)
    state = np.append(inertial_start(scenario), craft.wet_mass)
    frame = "orbit" if has_elements(scenario) and _orbits(propagate(source, state, times, thrusts).states) else "local"
    wanted = equations_of(scenario, frame)
    tolerance = min(target.speed_tolerance, target.radius_tolerance / min(times[-1], scenario.orbital_period / 6))
    allowed = _ROW_ERROR * tolerance / strictness

    rows, pending = list[Any](), list(zip(times[:-1], times[1:], thrusts, strict=True))[::-1]
    while pending:
        begin, end, thrust = pending.pop()
        if (horizontal := math.hypot(*thrust[1:])) and np.isfinite(state).all():
            path = propagate(source, state, np.linspace(begin, end, 3), np.array([thrust, thrust])).states
            twist = np.nan_to_num(_twist(given, frame, path))
            early, late = wrapped(np.diff(twist))
            lost = horizontal / state[MASS] * (end - begin) * ((early + late) ** 2 / 24 + abs(early - late) / 6)
            if lost > allowed and len(rows) + len(pending) < _MOST_ROWS + _MOST_PARTS * len(times):
                edges = np.linspace(begin, end, 1 + min(math.ceil(np.cbrt(lost / allowed)), _MOST_PARTS))
                pending += [(*span, thrust) for span in itertools.pairwise(edges)][::-1]
                continue
            thrust = _twisted(thrust, twist[1])
        if np.isfinite(state).all():
            state = propagate(wanted, state, np.array([begin, end]), thrust[None]).states[-1]
        rows.append((end, *thrust))
    table = np.reshape(rows, (-1, 4))
    return fly(scenario, np.append(0.0, table[:, 0]), table[:, 1:], frame)


def thrust_in(flight: Flight, frame: Any) -> np.ndarray:
    """Converts the thrust `[intervals, 3]` of `flight` approximately to `frame`."""
    if not (is_body_frame(frame) or is_body_frame(flight.frame)):
        return reheld(flight.controls, flight.frame, frame, flight.inertial)
    given, wanted = (
        held_frame(each, flight.inertial, flight.scenario.body.spin * flight.time) for each in (flight.frame, frame)
    )
    rotations = wanted @ given.swapaxes(1, 2)
    return np.einsum("nij,nj->ni", (rotations[:-1] + rotations[1:]) / 2, flight.controls)


def reheld(thrusts: np.ndarray, given: Any, wanted: Any, states: np.ndarray) -> np.ndarray:
    """Converts `thrusts[intervals, 3]` approximately from the frame `given` to the frame `wanted`.

    `states` holds the inertial states at the boundaries of the intervals.
    """
    twist = np.unwrap(_twist(given, wanted, states))
    return _twisted(thrusts, (twist[:-1] + twist[1:]) / 2)


def _twist(given: Any, wanted: Any, states: np.ndarray) -> np.ndarray:
    """Returns the angle of rotation about the radial direction from the frame `wanted` to the frame `given`."""
    _, cos, sin = np.einsum("nij,nj->in", held_frame(wanted, states), held_frame(given, states)[:, 1])
    return np.arctan2(sin, cos)


def _twisted(thrusts: np.ndarray, angle: Any) -> np.ndarray:
    horizontal = (thrusts[..., 1] + 1j * thrusts[..., 2]) * np.exp(1j * angle)
    # In floating point sin(π) is not exactly zero, and would give a planar flight some normal thrust.
    normal = np.where(np.abs(horizontal.imag) > 1e-12 * np.abs(horizontal), horizontal.imag, 0.0)
    return np.stack([thrusts[..., 0], horizontal.real, normal], -1)


def _orbits(states: np.ndarray) -> bool:
    """Returns whether the angular momentum along `states` neither comes close to zero nor reverses."""
    momentum = np.cross(states[:, :3], states[:, 3:6])
    size = np.linalg.norm(momentum, axis=1)
    return bool(size.min() > _STANDING * size.max() and np.sum(momentum[:-1] * momentum[1:], axis=1).min() > 0)
