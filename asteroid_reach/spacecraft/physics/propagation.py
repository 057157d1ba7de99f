"""Integrates flights and coasts with SciPy, in Cartesian coordinates and the full gravity field.

The equations and the integrator are separate from those of the solvers, so they give an independent check.

By the divergence theorem, the acceleration is −Gρ Σ n ∫ dS/r, where the sum runs over the faces and n is a face's
normal. Each of those integrals has a closed form.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.integrate import DOP853, RK45, DenseOutput, OdeSolution, solve_ivp
from scipy.optimize import brentq
from scipy.special import sph_legendre_p_all

from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.forces import Force
from asteroid_reach.spacecraft.physics.frames import is_body_frame, pole_of
from asteroid_reach.spacecraft.physics.surface import Shape

# With this setting, the final state is within 1e-8 target tolerances of the one for 1e-13, even after several orbits.
RELATIVE_ERROR = 1e-10
_SHORT_ARC = 0.08  # rad
_TABULATED_DEGREE = 28
# If thrust holds the angular momentum at zero, the orbit's frame flips at every step and the integrator never finishes.
# It is stopped after this much work, which is hundreds of times what a real flight needs.
_MOST_EVALUATIONS_PER_RADIAN = 50_000
# The arrays of this many faces stay in the processor's cache.
_FACES_AT_ONCE = 2048
# The target's own error is then far below that of a flight's verification.
_COAST_ERROR = 1e-12


@dataclasses.dataclass(frozen=True, eq=False)
class Propagation:
    """The inertial states `[times, 7]` of a flight, and its least and greatest radius.

    The two radii cover the whole flight, including the motion between the stored times.
    """

    states: np.ndarray
    least_radius: float
    greatest_radius: float


class CartesianEquations:
    """The equations of motion of the paper's seven states (x, y, z, v_x, v_y, v_z, m), in the inertial frame.

    Harmonics are computed from SciPy's Legendre functions. The code uses scalars, which beat arrays of three.

    Args:
        body: The central body.
        exhaust_velocity: The exhaust velocity of the engine, in m/s.
        frame: The frame in which thrust is given, in the form that `held_frame` accepts.
        forces: The forces other than the body's gravity and the thrust.
        polyhedron: Whether gravity is that of the body's shape, in place of its harmonics.
    """

    def __init__(
        self,
        body: Body,
        exhaust_velocity: float,
        frame: Any = "local",
        forces: Sequence[Force] = (),
        polyhedron: bool = False,
    ) -> None:
        self.body, self._exhaust_velocity, self._pole = body, exhaust_velocity, pole_of(frame)
        self._forces = [force.for_verification() for force in forces]
        self._in_body_axes = is_body_frame(frame)
        self._polyhedron = face_integrals(body.shape, body.gravity.gm) if polyhedron else None
        series = body.gravity.series
        orders = np.arange(len(series.zeroth))
        self._radius, self._top = series.radius, len(orders) - 1
        self._legendre = _legendre_functions(self._top)
        self._powers, self._waves = orders[:, None] + 1.0, 1j * orders
        # SciPy's functions are orthonormal and carry the Condon-Shortley phase.
        norms = np.sqrt(4 * np.pi * (2 - (orders == 0))) * (-1.0) ** orders
        self._weights = np.swapaxes(series.first * norms, 2, 3).reshape(3, -1)

    def rates(self, thrust: Sequence[float], time: float, state: np.ndarray) -> np.ndarray:
        """Returns the rate of `state[7]` under `thrust[3]`, which the paper calls f̃(r, u)."""
        x, y, z, vx, vy, vz, mass = state.tolist()
        ax, ay, az = self._gravity(x, y, z, turn := self.body.spin * time)
        for force in self._forces:
            fx, fy, fz = force(x, y, z, time, mass)
            ax, ay, az = ax + fx, ay + fy, az + fz
        if any(thrust):
            fx, fy, fz = _spun(thrust, turn) if self._in_body_axes else self._force(thrust, x, y, z, vx, vy, vz)
            ax, ay, az = ax + fx / mass, ay + fy / mass, az + fz / mass
        return np.array([vx, vy, vz, ax, ay, az, -math.hypot(*thrust) / self._exhaust_velocity])

    def _gravity(self, x: float, y: float, z: float, turn: float) -> tuple[float, float, float]:
        if self._polyhedron:
            return _spun(self._polyhedron.acceleration(np.array(_spun((x, y, z), -turn))).tolist(), turn)
        radius = math.hypot(x, y, z)
        if not self.body.gravity.degree:
            pull = -self.body.gravity.gm / radius**3
            return pull * x, pull * y, pull * z
        legendre = self._legendre(math.atan2(math.hypot(x, y), z))
        falloff = (self._radius / radius) ** self._powers
        harmonics = np.exp((math.atan2(y, x) - turn) * self._waves) * (legendre * falloff)
        return _spun(self._weights.dot(harmonics.view(float).ravel()).tolist(), turn)

    def _force(
        self, thrust: Sequence[float], x: float, y: float, z: float, vx: float, vy: float, vz: float
    ) -> tuple[float, float, float]:
        radius = math.hypot(x, y, z)
        x, y, z = x / radius, y / radius, z / radius
        px, py, pz = self._pole or (y * vz - z * vy, z * vx - x * vz, x * vy - y * vx)
        tx, ty, tz = py * z - pz * y, pz * x - px * z, px * y - py * x
        length = math.hypot(tx, ty, tz) or math.inf
        first, second, third = thrust[0], thrust[1] / length, thrust[2] / length
        return (
            first * x + second * tx + third * (y * tz - z * ty),
            first * y + second * ty + third * (z * tx - x * tz),
            first * z + second * tz + third * (x * ty - y * tx),
        )


def _spun(vector: Sequence[float], turn: float) -> tuple[float, float, float]:
    (x, y, z), cos, sin = vector, math.cos(turn), math.sin(turn)
    return cos * x - sin * y, sin * x + cos * y, z


@functools.lru_cache(4)
def _legendre_functions(top: int) -> Callable[[Any], np.ndarray]:
    """Returns a function that maps a colatitude to SciPy's orthonormal Legendre functions `[degree, order]`."""

    def direct(colatitude: Any) -> np.ndarray:
        return sph_legendre_p_all(top, top, colatitude)[0, :, : top + 1]

    if top > _TABULATED_DEGREE:
        return direct
    # Each Legendre function is exactly a finite sum of cosines, or of sines if its order is odd. Evaluating that sum is
    # faster than calling SciPy.
    samples, waves = (np.arange(top + 1) + 0.5) * np.pi / (top + 1), 1j * np.arange(top + 1)
    spectra = direct(samples) @ np.exp(np.outer(samples, waves)) * (2 - (waves == 0)) / (top + 1)
    table = np.where(np.arange(top + 1)[:, None] % 2, 1j * spectra.imag, spectra.real)
    rows = np.ascontiguousarray(table).view(float).reshape(-1, 2 * len(waves))
    return lambda colatitude: rows.dot(np.exp(colatitude * waves).view(float)).reshape(top + 1, -1)


def _climb(state: np.ndarray) -> float:
    x, y, z, vx, vy, vz, _ = state.tolist()
    return x * vx + y * vy + z * vz


def propagate(
    equations: CartesianEquations,
    state: np.ndarray,
    times: np.ndarray,
    thrusts: np.ndarray,
    error: float = RELATIVE_ERROR,
    on_step: Callable[[DenseOutput], None] | None = None,
) -> Propagation:
    """Integrates a flight from the inertial `state[7]`, with `thrusts[intervals, 3]` held constant between `times`.

    If the integrator cannot finish, for example on a path through the centre, the remaining states are NaN.
    `on_step` receives the interpolant of each step.
    """
    body = equations.body
    states = np.full((len(times), 7), np.nan)
    states[0], turns = state, []
    scale = np.linalg.norm(state[:3])
    absolute = error * np.array([scale] * 3 + [np.sqrt(body.gravity.gm / scale)] * 3 + [state[6]])
    turning = 2 * body.spin + np.linalg.norm(state[3:6]) / scale + np.sqrt(body.gravity.gm / scale**3)
    # Consecutive intervals with the same thrust, which are mostly coasts, are integrated together.
    starts = np.flatnonzero(np.append(True, np.any(np.diff(thrusts, axis=0), axis=1)))[: len(thrusts)]
    for first, last in zip(starts, [*starts[1:], len(thrusts)], strict=False):
        span = times[last] - times[first]
        rates = functools.partial(equations.rates, thrusts[first].tolist())
        # Either method crosses a short interval in one step, and RK45 needs half as many evaluations as DOP853.
        solver = (RK45 if span * turning < _SHORT_ARC else DOP853)(
            rates, times[first], states[first], times[last],
            rtol=error, atol=absolute, first_step=span or None,
        )  # fmt: skip
        most_evaluations = _MOST_EVALUATIONS_PER_RADIAN * (1 + span * turning)
        while solver.status == "running":
            before, climbed = solver.t, _climb(solver.y)
            solver.step()
            if solver.status == "failed" or solver.nfev > most_evaluations:
                return Propagation(states, np.nan, np.nan)
            if on_step:
                on_step(solver.dense_output())
            rows = range(first + 1, last)[slice(*times[first + 1 : last].searchsorted((before, solver.t), "right"))]
            if rows or climbed * _climb(solver.y) < 0:
                path = solver.dense_output()
                states[rows] = path(times[rows]).T
                turns += _turning_points(path, np.linspace(before, solver.t, 5))
        states[last] = solver.y
    radii = np.linalg.norm(np.array([*states, *turns])[:, :3], axis=1)
    return Propagation(states, float(radii.min()), float(radii.max()))


def joined(steps: Sequence[DenseOutput]) -> OdeSolution | None:
    """Joins the interpolants that `on_step` received into one function of time, or returns None if no time passed."""
    steps = [step for step in steps if step.t > step.t_old]
    return OdeSolution([steps[0].t_old, *(step.t for step in steps)], steps) if steps else None


def _turning_points(path: Callable[[Any], np.ndarray], times: np.ndarray) -> list[np.ndarray]:
    climbs = np.array([_climb(state) for state in path(times).T])
    cuts = np.flatnonzero(climbs[:-1] * climbs[1:] < 0)
    return [path(brentq(lambda time: _climb(path(time)), times[i], times[i + 1])) for i in cuts]


def coast(
    equations: CartesianEquations,
    state: np.ndarray,
    duration: float,
    radii: tuple[float, float],
    samples: int = 400,
    begin: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrates a coast from the inertial `state[7]` at time `begin`, and returns the times and the states.

    The coast ends after `duration`, or earlier if it leaves the radius limits `radii`.
    """

    def outside(_: float, state: np.ndarray) -> float:
        radius = float(np.linalg.norm(state[:3]))
        return max(radii[0] - radius, radius - radii[1]) - 1e-9 * radius

    outside.terminal = True  # type: ignore[attr-defined]
    rates, span = functools.partial(equations.rates, (0.0, 0.0, 0.0)), (begin, begin + duration)
    path = solve_ivp(rates, span, state, "DOP853", events=outside, dense_output=True, rtol=1e-9, atol=1e-10)
    times = np.linspace(begin, path.t[-1], samples)
    return times, path.sol(times).T


class FaceIntegrals:
    """The gravity field of `shape`, whose gravitational parameter is `gm`."""

    def __init__(self, shape: Shape, gm: float) -> None:
        self._vertices = np.ascontiguousarray(shape.vertices.T)
        self._density = 6 * gm / np.linalg.det(shape.vertices[shape.faces]).sum()
        firsts = range(0, len(shape.faces), _FACES_AT_ONCE)
        self._blocks = [_Block(shape.vertices, shape.faces[first : first + _FACES_AT_ONCE]) for first in firsts]

    def acceleration(self, position: np.ndarray) -> np.ndarray:
        """Returns the acceleration `[3]` at a body-fixed `position[3]`."""
        distances = np.sqrt(np.square(self._vertices - position[:, None]).sum(0))
        return -self._density * np.sum([block.total(position, distances) for block in self._blocks], axis=0)


@functools.lru_cache(2)
def face_integrals(shape: Shape, gm: float) -> FaceIntegrals:
    """Returns the field of `shape`. It is cached, because a large mesh takes a second to prepare."""
    return FaceIntegrals(shape, gm)


class _Block:
    """Some faces. In each array, the first axis runs over the three sides of a face and the last over the faces."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self._corners = np.ascontiguousarray(faces.T[[0, 1, 2, 0, 1]])
        points = vertices[self._corners]
        sides = points[1:4] - points[:3]
        self._lengths = np.maximum(np.linalg.norm(sides, axis=-1), 1e-300)
        twice_areas = np.cross(sides[0], sides[1])
        self._sizes = np.maximum(np.linalg.norm(twice_areas, axis=-1), 1e-300)
        self._normals = twice_areas / self._sizes[:, None]
        # These are the outward directions of the three sides in the face's plane, and then the face's normal.
        directions = np.concatenate([np.cross(sides, self._normals) / self._lengths[..., None], self._normals[None]])
        self._offsets = np.sum(directions * points[:4], -1)
        self._directions = np.ascontiguousarray(directions.reshape(-1, 3).T)

    def total(self, position: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Returns Σ n ∫ dS/r, given the `distances` from `position` to every vertex."""
        gaps = self._offsets - (position @ self._directions).reshape(4, -1)
        radii, lengths = distances.take(self._corners), self._lengths
        near, far, opposite = radii[:3], radii[1:4], radii[2:]
        logarithms = np.log(1 + 2 * lengths / np.maximum(near + far - lengths, 1e-16 * lengths))
        # The product of two rays follows from the law of cosines.
        cosine = near.prod(0) + np.sum((near * near + far * far - lengths * lengths) * opposite, 0) / 2
        solid_angles = 2 * np.arctan2(self._sizes * gaps[3], cosine)
        return (np.sum(gaps[:3] * logarithms, 0) - gaps[3] * solid_angles) @ self._normals


# The equations of motion, and a function of the time and the inertial position that is positive in the body.
Surroundings = tuple[CartesianEquations, Callable[[float, np.ndarray], float]]


class Coast:
    """A path that is integrated one orbit at a time, as far as it is asked for.

    Its state is the inertial position, the inertial velocity and the angle that it has swept. A target that hits the
    body stays where it was lost, which no flight may reach.

    Args:
        first: The inertial position and velocity at time zero.
        period: The period of its orbit, in s.
        latest: The latest time of interest, in s.
        surroundings: Returns the `Surroundings`. They depend on the target, so they cannot be built before it.
    """

    def __init__(
        self, first: np.ndarray, period: float, latest: float, surroundings: Callable[[], Surroundings]
    ) -> None:
        self._first, self._period, self._latest = np.append(first, 0.0), period, latest
        self._surroundings, self._orbits = functools.cache(surroundings), dict[int, Any]()

    def at(self, times: Any) -> np.ndarray:
        """Returns the state `[..., 7]` at each of the `times`, which are clipped to the path."""
        flat = np.clip(np.nan_to_num(np.ravel(times)), 0.0, self._latest)
        states = np.tile(self._first, (len(flat), 1))
        for orbit in self._until(lambda time, _: time >= flat.max(initial=0.0)):
            if (within := (flat > orbit.t[0]) & ((flat <= orbit.t[-1]) | bool(orbit.status))).any():
                states[within] = orbit.sol(np.minimum(flat[within], orbit.t[-1])).T
        return states.reshape(*np.shape(times), -1)

    def time_at(self, angles: Any) -> Any:
        """Returns roughly when the path has swept each of the `angles`."""
        greatest = np.max(np.nan_to_num(angles))
        steps = [[orbit.y[-1], orbit.t] for orbit in self._until(lambda _, swept: swept >= greatest)]
        return np.interp(angles, *np.hstack([np.zeros((2, 1)), *steps]))

    def _until(self, is_enough: Callable[[float, float], bool]) -> Iterator[Any]:
        """Yields SciPy's result for each orbit in turn, until `is_enough(time, swept angle)` or the path ends."""
        time, state = 0.0, self._first
        for index in itertools.count():
            if is_enough(time, state[-1]) or time >= self._latest:
                return
            if index not in self._orbits:
                self._orbits[index] = self._integrated(time, state)
            yield (orbit := self._orbits[index])
            if orbit.status:
                return
            time, state = orbit.t[-1], orbit.y[:, -1]

    def _integrated(self, begin: float, first: np.ndarray) -> Any:
        equations, depth = self._surroundings()

        def rates(time: float, state: np.ndarray) -> np.ndarray:
            motion = equations.rates((0.0, 0.0, 0.0), time, np.append(state[:6], 1.0))
            x, y, z, vx, vy, vz, _ = state.tolist()
            motion[-1] = math.hypot(y * vz - z * vy, z * vx - x * vz, x * vy - y * vx) / (x * x + y * y + z * z)
            return motion

        def lost(time: float, state: np.ndarray) -> float:
            return depth(time, state[:3])

        lost.terminal, lost.direction = True, 1  # type: ignore[attr-defined]
        scales = np.append(np.repeat(np.linalg.norm(first[:6].reshape(2, 3), axis=1), 3), 1.0)
        options = {"events": lost, "dense_output": True, "rtol": _COAST_ERROR, "atol": _COAST_ERROR * scales}
        return solve_ivp(rates, (begin, begin + self._period), first, "DOP853", **options)
