"""A force on the spacecraft other than the body's gravity and the thrust."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import numeric

# A function of (x, y, z, time, mass) that returns three components, all as plain numbers.
ScalarAcceleration = Callable[[float, float, float, float, float], Sequence[float]]


@numeric
class Force(abc.ABC):
    """The base class of a further force, for `Scenario.forces`.

    Write a subclass as a frozen dataclass of numbers and tuples, with the method `acceleration`. Flights are optimised,
    verified and simulated with the force. The estimated front (Σ) ignores it, and a warning says so.
    """

    @abc.abstractmethod
    def acceleration(self, position: Any, time: Any, mass: Any, xp: Any) -> Any:
        """Returns the acceleration `[3]` in the inertial frame, in m/s².

        Args:
            position: The inertial position `[3]`, in m.
            time: The time since the start, in s.
            mass: The spacecraft's mass, in kg.
            xp: The module to compute with, which is `numpy` or `jax.numpy`.
        """

    @property
    def name(self) -> str:
        """What messages call the force, after the word "the"."""
        return f"force {type(self).__name__}"

    @property
    def keeps_equator(self) -> bool:
        """Whether the force is known never to push a spacecraft out of the equatorial plane."""
        return False

    def strength(self, radius: float, mass: float) -> float:
        """Estimates the greatest acceleration in m/s², at `radius` m from the centre and for `mass` kg."""
        points = radius * np.vstack([np.eye(3), -np.eye(3)])
        return max(float(np.linalg.norm(self.acceleration(point, 0.0, mass, np))) for point in points)

    def for_verification(self) -> ScalarAcceleration:
        """Returns the acceleration in the form that verification uses. Override it for an independent check."""
        return lambda x, y, z, time, mass: self.acceleration(np.array([x, y, z]), time, mass, np)
