"""The forces other than thrust: the base class of a further force, and their sum in the coordinates of a `Chart`."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.spacecraft.physics.frames import Chart, turned
from asteroid_reach.spacecraft.physics.motion import MASS, spherical_coast

# A function of (x, y, z, time, mass) that returns three components, all as plain numbers.
ScalarAcceleration = Callable[[float, float, float, float, float], Sequence[float]]
# A `Series` has two more degrees than its field, for the second derivatives, so that of a point mass has three rows.
_POINT_MASS_DEGREES = 3


@checked
class Force(abc.ABC):
    """The base class of a further force, for `Scenario.forces`.

    Write a subclass as a frozen dataclass of numbers and tuples, with the method `acceleration`. Flights are optimised,
    verified and simulated with the force. The estimated front (Σ) leaves it out, and its error bar allows for that.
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

        def checked(x: float, y: float, z: float, time: float, mass: float) -> Sequence[float]:
            acceleration = self.acceleration(np.array([x, y, z]), time, mass, np)
            if not math.isfinite(sum(acceleration)) and math.isfinite(x + y + z) and mass > 0:
                raise InputError(
                    f"forces: the {self.name} gives {acceleration} at the position ({x:.6g}, {y:.6g}, {z:.6g}) m and "
                    f"the time {time:.6g} s. Make it finite at every position and time."
                )
            return acceleration

        return checked


@dataclasses.dataclass(frozen=True)
class UnknownForce(Force):
    """Marks a loaded scenario that had forces of the user's own, whose code is not at hand."""

    def acceleration(self, position: Any, time: Any, mass: Any, xp: Any) -> Any:
        return xp.zeros(3)


class Residual(NamedTuple):
    """Body-fixed `accelerations[count, 3]` in m/s², at even intervals of `spacing` seconds from time zero."""

    accelerations: Any
    spacing: Any

    def at(self, time: Any) -> jax.Array:
        """Interpolates linearly. After the last time, the value stays the same."""
        position = jnp.clip(time / self.spacing, 0, len(self.accelerations) - 1.001)
        before, after = jax.lax.dynamic_slice_in_dim(self.accelerations, index := position.astype(int), 2)
        return before + (position - index) * (after - before)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Forces:
    """The gravity of the spinning body, and the other forces.

    Attributes:
        gravity: The body's gravity field, as a `Series` or a `Polyhedron`.
        chart: The coordinates in which the forces are expressed.
        others: The other forces, such as sunlight.
        residual: The part of the real gravity that a coarse polyhedron leaves out along one flight, or None.
    """

    gravity: Any
    chart: Chart
    others: tuple[Force, ...] = dataclasses.field(metadata={"static": True})
    residual: Residual | None = None

    @property
    def is_keplerian(self) -> bool:
        """Whether the only force is the gravity of a point mass."""
        return not self.others and len(self.gravity.zeroth) <= _POINT_MASS_DEGREES

    def acceleration(self, position: jax.Array, time: Any, mass: Any) -> jax.Array:
        """Returns the acceleration along the chart's Cartesian axes, without the Coriolis and centrifugal terms."""
        plane, angle = self.chart.plane, self.chart.body_spin * time
        pull = self.gravity.acceleration(position if plane is None else turned(position @ plane, -angle, jnp))
        if self.residual:
            pull += self.residual.at(time)
        if plane is not None:
            pull = plane @ turned(pull, angle, jnp)
        inertial = turned(position, angle, jnp) if plane is None else position @ plane
        for force in self.others:
            push = force.acceleration(inertial, time, mass, jnp)
            pull += turned(push, -angle, jnp) if plane is None else plane @ push
        return pull

    def coast(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rates of (ρ, θ, ψ, v_ρ, v_t, v_n) with the engine off. `state` holds those six and the mass."""
        return spherical_coast(lambda at: self.acceleration(at, time, state[MASS]), self.chart.spin, state[:MASS])
