"""The path of a moving target, which coasts in the scenario's own gravity."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.spacecraft.physics.propagation import CartesianEquations

# The target's own error is then far below that of a flight's verification.
_RELATIVE_ERROR = 1e-12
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
        options = {"events": lost, "dense_output": True, "rtol": _RELATIVE_ERROR, "atol": _RELATIVE_ERROR * scales}
        return solve_ivp(rates, (begin, begin + self._period), first, "DOP853", **options)
