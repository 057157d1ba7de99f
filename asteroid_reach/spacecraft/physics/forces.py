"""The forces other than thrust: the base class of a further force, the Sun's, and their sum in a chart."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, RangeError, checked, positive
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.frames import MASS, Chart, spherical_coast, turned
from asteroid_reach.units import ASTRONOMICAL_UNIT, IN_METRES_NOT_AU, require_angle, with_unit

# A function of (x, y, z, time, mass) that returns three components, all as plain numbers.
ScalarAcceleration = Callable[[float, float, float, float, float], Sequence[float]]
# A `Series` has two more degrees than its field, for the second derivatives, so that of a point mass has three rows.
_POINT_MASS_DEGREES = 3
SUN_GM = 1.32712440018e20  # m³/s²
_PRESSURE_AT_1_AU = 1361 / 299792458  # N/m²
# No body orbits inside the Sun, so a distance below this radius must have been given in the wrong unit.
SUN_RADIUS = 7e8  # m


@checked
class Force(abc.ABC):
    """The base class of a further force, for `Scenario.forces`.

    Write a subclass as a frozen dataclass of numbers and tuples, with the method `acceleration`. Flights are optimised,
    verified and simulated with the force. The estimated front (Σ) includes it if the flights stay in one plane.
    Otherwise its error bar allows for the omission.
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


@checked
@dataclasses.dataclass(frozen=True)
class Sun:
    """The position of the Sun relative to the body, for modelling solar radiation pressure and the Sun's tide.

    The Sun is fixed in the inertial frame, which equals the body-fixed frame at time zero. The body casts no shadow.

    Attributes:
        distance: The distance from the body to the Sun, in m.
        longitude: The Sun's longitude in the inertial frame, in rad.
        latitude: The Sun's latitude in the inertial frame, in rad.
    """

    distance: float
    longitude: float = 0.0
    latitude: float = 0.0

    def __post_init__(self) -> None:
        positive("sun.distance", self.distance)
        if self.distance < SUN_RADIUS:
            raise RangeError(
                f"sun.distance: {with_unit(self.distance, 'm')} is inside the Sun. "
                "Give the distance from the body to the Sun.",
                {"sun.distance": IN_METRES_NOT_AU},
            )
        require_angle("sun.longitude", self.longitude, 2 * math.pi)
        require_angle("sun.latitude", self.latitude, math.pi / 2)

    @property
    def direction(self) -> np.ndarray:
        """The unit vector `[3]` from the body to the Sun, in the inertial frame."""
        cos = math.cos(self.latitude)
        return np.array([cos * math.cos(self.longitude), cos * math.sin(self.longitude), math.sin(self.latitude)])

    @property
    def tide(self) -> float:
        """The tidal coefficient in 1/s², which is the Sun's GM divided by the cube of `distance`.

        It equals the square of the angular rate of a circular orbit around the Sun at that distance.
        """
        return SUN_GM / self.distance**3

    @property
    def pressure(self) -> float:
        """The solar radiation pressure on a black surface at this distance, in N/m²."""
        return _PRESSURE_AT_1_AU * (ASTRONOMICAL_UNIT / self.distance) ** 2

    def force(self, spacecraft: Spacecraft) -> float:
        """Returns the radiation force on `spacecraft`, in N. The force points directly away from the Sun."""
        return self.pressure * spacecraft.reflectivity * (spacecraft.area or 0.0)


@dataclasses.dataclass(frozen=True)
class Sunlight(Force):
    """The tide of the `sun`, and its radiation pressure, which pushes the spacecraft with `push` N."""

    sun: Sun
    push: float

    def acceleration(self, position: Any, time: Any, mass: Any, xp: Any) -> Any:
        toward = xp.asarray(self.sun.direction)
        return self.sun.tide * (3 * (position @ toward) * toward - position) - self.push / mass * toward

    @property
    def name(self) -> str:
        return "Sun"

    @property
    def keeps_equator(self) -> bool:
        return not self.sun.latitude

    def strength(self, radius: float, mass: float) -> float:
        return self.push / mass + 2 * self.sun.tide * radius

    def for_verification(self) -> ScalarAcceleration:
        (sx, sy, sz), tide = self.sun.direction.tolist(), self.sun.tide

        def acceleration(x: float, y: float, z: float, time: float, mass: float) -> tuple[float, float, float]:
            toward = 3 * tide * (x * sx + y * sy + z * sz) - self.push / mass
            return toward * sx - tide * x, toward * sy - tide * y, toward * sz - tide * z

        return acceleration
