"""Flights by SciPy's integrator, in Cartesian coordinates and the full field. They share no step with the solvers."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import DOP853, RK45, solve_ivp
from scipy.optimize import brentq
from scipy.special import sph_legendre_p_all

from asteroid_reach.physics.body import Body

# Arrivals then lie within 1e-8 tolerances of those at 1e-13, even after several orbits.
_RELATIVE_ERROR = 1e-10
_SHORT_ARC = 0.08  # rad


@dataclasses.dataclass(frozen=True, eq=False)
class Propagation:
    """The Cartesian states `[times, 7]` of a flight, and its least and greatest radius, between the times too."""

    states: np.ndarray
    least_radius: float
    greatest_radius: float


class CartesianEquations:
    """The paper's seven states (x, y, z, v_x, v_y, v_z, m), in NumPy and on SciPy's Legendre functions."""

    def __init__(self, body: Body, exhaust_velocity: float) -> None:
        series, self._spin, self._exhaust_velocity = body.gravity.series, body.spin, exhaust_velocity
        orders = np.arange(len(series.zeroth))
        self._radius, self._top = series.radius, len(orders) - 1
        self._powers, self._waves = orders[:, None] + 1.0, 1j * orders
        # SciPy's functions are orthonormal and carry the Condon-Shortley phase.
        norms = np.sqrt(4 * np.pi * (2 - (orders == 0))) * (-1.0) ** orders
        self._weights = np.swapaxes(series.first * norms, 2, 3).reshape(3, -1)

    def rates(self, thrust: np.ndarray, time: float, state: np.ndarray) -> np.ndarray:
        """Returns f̃(r, u), with `thrust` in the local frame. Scalars are faster than arrays of three."""
        x, y, z, vx, vy, vz, mass = state.tolist()
        radial, east, north = thrust.tolist()
        longitude, colatitude = math.atan2(y, x), math.atan2(math.hypot(x, y), z)
        legendre = sph_legendre_p_all(self._top, self._top, colatitude)[0, :, : self._top + 1]
        falloff = (self._radius / math.hypot(x, y, z)) ** self._powers
        harmonics = np.exp(longitude * self._waves) * (legendre * falloff)
        gx, gy, gz = self._weights.dot(harmonics.view(float).ravel()).tolist()
        cos, sin, spin = math.cos(longitude), math.sin(longitude), self._spin
        outward = radial * math.sin(colatitude) - north * math.cos(colatitude)
        return np.array([
            vx, vy, vz,
            gx + spin * (spin * x + 2 * vy) + (outward * cos - east * sin) / mass,
            gy + spin * (spin * y - 2 * vx) + (outward * sin + east * cos) / mass,
            gz + (radial * math.cos(colatitude) + north * math.sin(colatitude)) / mass,
            -math.hypot(radial, east, north) / self._exhaust_velocity,
        ])  # fmt: skip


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
    turning = 2 * body.spin + np.linalg.norm(state[3:6]) / scale + np.sqrt(body.gravity.gm / scale**3)
    # Intervals with one thrust, above all coasts, are flown in one go.
    starts = np.flatnonzero(np.append(True, np.any(np.diff(thrusts, axis=0), axis=1)))[: len(thrusts)]
    equations = CartesianEquations(body, exhaust_velocity)
    for first, last in zip(starts, [*starts[1:], len(thrusts)], strict=False):
        span = times[last] - times[first]
        rates = functools.partial(equations.rates, thrusts[first])
        # A short interval takes one step at either order, and the lower needs half the evaluations.
        solver = (RK45 if span * turning < _SHORT_ARC else DOP853)(
            rates, times[first], states[first], times[last],
            rtol=_RELATIVE_ERROR, atol=absolute, first_step=span or None,
        )  # fmt: skip
        while solver.status == "running":
            before, climbed = solver.t, _climb(solver.y)
            solver.step()
            if solver.status == "failed":
                return Propagation(states, np.nan, np.nan)
            rows = (
                first + 1 + np.flatnonzero((times[first + 1 : last] > before) & (times[first + 1 : last] <= solver.t))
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
    rates = functools.partial(CartesianEquations(body, 1.0).rates, np.zeros(3))
    path = solve_ivp(
        rates, (0.0, duration), np.append(state[:6], 1.0), "DOP853", events=outside, dense_output=True, rtol=1e-9,
        atol=1e-10,
    )  # fmt: skip
    times = np.linspace(0.0, path.t[-1], samples)
    return times, path.sol(times).T[:, :6]
