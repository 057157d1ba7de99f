"""Flights by SciPy's integrator, in Cartesian coordinates and the full field. They share no step with the solvers."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.integrate import DOP853, solve_ivp
from scipy.optimize import brentq

from asteroid_reach.physics.body import Body
from asteroid_reach.physics.motion import cartesian_rates

_RELATIVE_ERROR = 1e-11


@dataclasses.dataclass(frozen=True, eq=False)
class Propagation:
    """The Cartesian states `[times, 7]` of a flight, and its least and greatest radius, between the times too."""

    states: np.ndarray
    least_radius: float
    greatest_radius: float


@jax.jit
def _rates(fixed: Any, state_and_thrust: jax.Array) -> jax.Array:
    gravity, spin, exhaust_velocity = fixed
    return cartesian_rates(gravity, spin, exhaust_velocity, state_and_thrust[:7], state_and_thrust[7:])


def _right_hand_side(fixed: Any, thrust: np.ndarray) -> Callable[[float, np.ndarray], np.ndarray]:
    return lambda _, state: np.asarray(_rates(fixed, np.concatenate([state, thrust])))


def _climb(state: np.ndarray) -> float:
    return float(state[:3] @ state[3:6])


def propagate(
    body: Body, exhaust_velocity: float, state: np.ndarray, times: np.ndarray, thrusts: np.ndarray
) -> Propagation:
    """Flies from the Cartesian `state[7]`, holding each of `thrusts[intervals, 3]` in the local frame between `times`.

    A flight that the integrator cannot finish, such as one through the centre, ends in NaN.
    """
    states = np.full((len(times), 7), np.nan)
    states[0], turns = state, []
    scale = np.linalg.norm(state[:3])
    absolute = _RELATIVE_ERROR * np.array([scale] * 3 + [np.sqrt(body.gravity.gm / scale)] * 3 + [state[6]])
    # Intervals with one thrust, above all coasts, are flown in one go.
    starts = np.flatnonzero(np.append(True, np.any(np.diff(thrusts, axis=0), axis=1)))[: len(thrusts)]
    with jax.enable_x64():
        fixed = jax.device_put((body.gravity.series, body.spin, float(exhaust_velocity)))
        for first, last in zip(starts, [*starts[1:], len(thrusts)], strict=False):
            span = times[last] - times[first]
            rates = _right_hand_side(fixed, thrusts[first])
            solver = DOP853(
                rates, times[first], states[first], times[last],
                rtol=_RELATIVE_ERROR, atol=absolute, first_step=span or None,
            )  # fmt: skip
            while solver.status == "running":
                before, climbed = solver.t, _climb(solver.y)
                solver.step()
                if solver.status == "failed":
                    return Propagation(states, np.nan, np.nan)
                rows = (
                    first
                    + 1
                    + np.flatnonzero((times[first + 1 : last] > before) & (times[first + 1 : last] <= solver.t))
                )
                if len(rows) or climbed * _climb(solver.y) < 0:
                    path = solver.dense_output()
                    states[rows] = path(times[rows]).T
                    turns += _turning_points(path, np.linspace(before, solver.t, 5))
            states[last] = solver.y
    radii = np.linalg.norm(np.array([*states, *turns])[:, :3], axis=1)
    return Propagation(states, float(radii.min()), float(radii.max()))


def _turning_points(path: Callable[[Any], np.ndarray], times: np.ndarray) -> list[np.ndarray]:
    climbs = np.array([_climb(state) for state in path(times).T])
    cuts = np.flatnonzero(climbs[:-1] * climbs[1:] < 0)
    return [path(brentq(lambda time: _climb(path(time)), times[i], times[i + 1])) for i in cuts]


def coast(
    body: Body, state: np.ndarray, duration: float, radii: tuple[float, float], samples: int = 400
) -> tuple[np.ndarray, np.ndarray]:
    """Coasts from `state[6]` for `duration`, or until it leaves `radii`. Returns times and Cartesian states `[, 6]`."""

    def outside(_: float, state: np.ndarray) -> float:
        radius = float(np.linalg.norm(state[:3]))
        return max(radii[0] - radius, radius - radii[1]) - 1e-9 * radius

    outside.terminal = True  # type: ignore[attr-defined]
    with jax.enable_x64():
        rates = _right_hand_side(jax.device_put((body.gravity.series, body.spin, 1.0)), np.zeros(3))
        path = solve_ivp(
            rates, (0.0, duration), np.append(state[:6], 1.0), "DOP853", events=outside, dense_output=True, rtol=1e-9,
            atol=1e-10,
        )  # fmt: skip
    times = np.linspace(0.0, path.t[-1], samples)
    return times, path.sol(times).T[:, :6]
