"""The two ways to give the start or the target of a transfer, `State` and `Orbit`, and the target's tolerances.

In the code, an "end" is a start or a target of either kind.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from asteroid_reach.errors import InputError, RangeError, checked, one_of, positive
from asteroid_reach.names import COORDINATES, ELEMENT_UNITS, ELEMENTS, UNITS
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.frames import Chart, carried, from_elements, to_elements, to_spherical, wrapped
from asteroid_reach.units import IN_RADIANS, with_unit

FRAMES = ("body", "inertial")
SENSES = ("prograde", "retrograde")
# The allowed range of each angle that is limited, in degrees.
_ANGLES = {"latitude": (-90, 90), "inclination": (0, 180)} | dict.fromkeys(ELEMENTS[3:], (-360, 720))


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class State:
    """A position and a velocity in spherical coordinates, for use as a start or a target.

    The position is always body-fixed. The velocity is body-fixed too, unless `frame` is `"inertial"`.

    Attributes:
        radius: The distance from the body's centre, in m.
        longitude: The body-fixed longitude, in rad.
        latitude: The latitude, in rad.
        radial_velocity: The outward velocity, in m/s.
        tangential_velocity: The eastward velocity, in m/s.
        normal_velocity: The northward velocity, in m/s.
        frame: `"body"` if the velocity is relative to the spinning body, or `"inertial"` if it is relative to the frame
            that does not spin.
    """

    radius: float
    longitude: float = 0.0
    latitude: float = 0.0
    radial_velocity: float = 0.0
    tangential_velocity: float
    normal_velocity: float = 0.0
    frame: str = "body"

    def __post_init__(self) -> None:
        one_of("frame", self.frame, FRAMES)

    @classmethod
    def circular(cls, body: Body, radius: float, sense: str = "prograde", *, longitude: float = 0.0) -> "State":
        """Returns a state on an equatorial orbit that would be circular if the body were a point mass.

        Args:
            body: The central body.
            radius: The radius of the orbit, in m.
            sense: `"prograde"` for motion in the direction of the body's spin, or `"retrograde"` for the opposite.
            longitude: The body-fixed longitude, in rad.

        Returns:
            The state, with its velocity in the body-fixed frame.
        """
        one_of("orbit", sense, SENSES)
        positive("radius", radius)
        speed = math.sqrt(body.gravity.gm / radius) * (1 if sense == "prograde" else -1)
        return cls(radius=radius, longitude=longitude, tangential_velocity=speed - body.spin * radius)

    @classmethod
    def from_vector(cls, vector: Any) -> "State":
        """Builds a body-fixed state from six numbers, in the order of the `vector` property."""
        return cls(**dict[str, Any](zip(COORDINATES, map(float, vector), strict=True)))

    @classmethod
    def from_cartesian(cls, position: Any, velocity: Any, frame: str = "body") -> "State":
        """Builds a state from the three components of its `position` in m, and of its `velocity` in m/s.

        Both are along the body's axes at time zero. `frame` says what the velocity is relative to.
        """
        position, velocity = vector_of("position", position), vector_of("velocity", velocity)
        if not any(position):
            raise InputError("position: it is the centre of the body. Give a position outside the body.")
        return dataclasses.replace(cls.from_vector(to_spherical(np.append(position, velocity))), frame=frame)

    @property
    def vector(self) -> np.ndarray:
        """The state as an array `[6]`, with the velocity in the state's own `frame`.

        The order is the radius, the longitude and the latitude, and then the radial, tangential and normal velocities.
        """
        return np.array([getattr(self, name) for name in COORDINATES], float)


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class Tolerance:
    """The size of a target that is given as a `State`.

    The target is the ellipsoid ‖(state − target)/tolerance‖ ≤ 1, and each field is one of its semi-axes. Velocities are
    compared in the `frame` of the target.

    Attributes:
        radius: The tolerance of the radius, in m.
        longitude: The tolerance of the longitude, in rad. By default, a flight may arrive at any longitude.
        latitude: The tolerance of the latitude, in rad. The default is the tolerance of the radius divided by the
            target's radius, but at least 0.01 rad.
        radial_velocity: The tolerance of the outward velocity, in m/s.
        tangential_velocity: The tolerance of the eastward velocity, in m/s.
        normal_velocity: The tolerance of the northward velocity, in m/s. The default is `tangential_velocity`.
    """

    radius: float
    longitude: float | None = None
    latitude: float | None = None
    radial_velocity: float
    tangential_velocity: float
    normal_velocity: float | None = None


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class Orbit:
    """An orbit given by its osculating Keplerian elements, for use as a start or a target.

    The elements refer to the inertial frame, which equals the body-fixed frame at time zero.

    Attributes:
        semi_major_axis: The semi-major axis a, in m.
        eccentricity: The eccentricity e, which is at least 0 and below 1.
        inclination: The inclination i to the body's equator, in rad.
        node: The longitude of the ascending node Ω, in rad.
        periapsis_argument: The argument of periapsis ω, in rad. For an equatorial orbit it is measured from the given
            `node`, in the direction of motion.
        true_anomaly: The true anomaly ν at time zero, in rad. A target may have one only for a rendezvous, which needs
            a `RendezvousTolerance`.
    """

    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    node: float = 0.0
    periapsis_argument: float = 0.0
    true_anomaly: float = 0.0

    @property
    def vector(self) -> np.ndarray:
        """The elements (a, e, i, Ω, ω, ν) as an array `[6]`, in m and rad."""
        return np.array([getattr(self, name) for name in ELEMENTS], float)


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class OrbitTolerance:
    """The size of a target that is a whole `Orbit`, so that a flight may arrive anywhere along it.

    The target is an ellipsoid in the elements that have a tolerance, and each tolerance is one of its semi-axes. The
    other elements are free. At least one tolerance must be given.

    Attributes:
        semi_major_axis: The tolerance of the semi-major axis, in m.
        eccentricity: The tolerance of the eccentricity.
        inclination: The tolerance of the inclination, in rad.
        node: The tolerance of the longitude of the ascending node, in rad. It is not allowed for an equatorial target.
        periapsis_argument: The tolerance of the argument of periapsis, in rad. It is not allowed for a circular target.
    """

    semi_major_axis: float | None = None
    eccentricity: float | None = None
    inclination: float | None = None
    node: float | None = None
    periapsis_argument: float | None = None


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class RendezvousTolerance:
    """The size of a target that is one point: a site, which is given as a `State`, or a point on an `Orbit`.

    The target is the set ‖(Δr/position, Δv/velocity)‖ ≤ 1, where Δr and Δv are the offsets from the point. A site is
    fixed in the `frame` of its state, in which those offsets are measured. A point on an orbit has those elements
    at time zero, and then coasts in the body's gravity and the Sun's tide. Its offsets are in the inertial frame.

    Attributes:
        position: The tolerance of the position, in m.
        velocity: The tolerance of the velocity, in m/s.
    """

    position: float
    velocity: float


End = State | Orbit
AnyTolerance = Tolerance | OrbitTolerance | RendezvousTolerance
_Kind = TypeVar("_Kind", bound=End)


def vector_of(field: str, components: Any) -> tuple[float, ...]:
    """Returns three finite `components` as a tuple, or raises an `InputError` that names `field`."""
    if np.shape(components) != (3,) or not np.isfinite(np.asarray(components, float)).all():
        raise InputError(f"{field}: {components!r:.60} is not a vector. Give three finite components, as in [x, y, z].")
    return tuple(map(float, components))


def units_of(end: End) -> dict[str, str]:
    """Returns the unit of each entry of `end.vector`, by name."""
    return ELEMENT_UNITS if isinstance(end, Orbit) else UNITS


def size_of(end: End) -> float:
    """Returns the radius of a `State` or the semi-major axis of an `Orbit`, in m."""
    return float(end.vector[0])


def turned_end(end: _Kind, angle: float) -> _Kind:
    """Returns `end` rotated about the body's spin axis by `angle`."""
    name = "node" if isinstance(end, Orbit) else "longitude"
    return dataclasses.replace(end, **{name: wrapped(getattr(end, name) + angle)})


def with_vector(end: _Kind, vector: Any) -> _Kind:
    """Returns a copy of `end` whose coordinates or elements are replaced by `vector`."""
    return dataclasses.replace(end, **dict[str, Any](zip(units_of(end), map(float, vector), strict=True)))


def body_states(body: Body, end: End, vectors: Any = None) -> np.ndarray:
    """Returns the body-fixed spherical state of `end` at time zero.

    If `vectors[..., 6]` is given, it converts those instead, reading them as the same kind and frame as `end`.
    """
    vectors = end.vector if vectors is None else vectors
    if isinstance(end, Orbit):
        return Chart(body.spin).from_inertial(from_elements(body.gravity.gm, vectors))
    return carried(vectors, -body.spin) if end.frame == "inertial" else vectors


def inertial_state(body: Body, end: End) -> np.ndarray:
    """Returns the inertial position and velocity `[6]` of `end` at time zero."""
    if isinstance(end, Orbit):
        return from_elements(body.gravity.gm, end.vector)
    return Chart(body.spin).to_inertial(body_states(body, end))


def restated(body: Body, end: End, like: _Kind) -> _Kind:
    """Converts `end` to the same kind (`State` or `Orbit`) and the same frame as `like`."""
    if isinstance(end, type(like)) and getattr(end, "frame", None) == getattr(like, "frame", None):
        return end
    if isinstance(like, Orbit):
        return with_vector(like, to_elements(body.gravity.gm, inertial_state(body, end)))
    return with_vector(like, carried(body_states(body, end), body.spin * (like.frame == "inertial")))


def changed_state(body: Body, state: State, changes: Mapping[str, Any]) -> State:
    """Returns `state` with `changes` applied.

    The keys of `changes` may be coordinates, `frame` for the frame of the velocities, and `orbit` for the sense of a
    circular orbit. When the frame changes, a velocity that is not given is converted so that it stays physically the
    same. Each error message begins with the key that is at fault.
    """
    coordinates = {name: value for name, value in changes.items() if name in COORDINATES}
    if "frame" in changes:
        state = restated(body, state, dataclasses.replace(state, frame=changes["frame"]))
    state = dataclasses.replace(state, **coordinates)
    if "orbit" not in changes:
        return state
    for name in coordinates:
        if name not in ("radius", "longitude"):
            raise InputError(
                f"{name}: orbit means a circle in the equator, which already determines this value. "
                "Remove the value, or give tangential_velocity in place of orbit."
            )
    return restated(body, State.circular(body, state.radius, changes["orbit"], longitude=state.longitude), state)


def require_possible(table: str, values: Mapping[str, float]) -> None:
    """Raises an `InputError` that names the field if any of `values` is impossible for a state or a bound orbit."""
    for name, value in values.items():
        field, (least, greatest) = f"{table}.{name}", _ANGLES.get(name, (-math.inf, math.inf))
        if not math.isfinite(value):
            raise InputError(f"{field}: {value} is impossible. Give a finite value.")
        if not least - 1e-9 <= math.degrees(value) <= greatest + 1e-9:
            raise RangeError(
                f"{field}: {with_unit(value, 'rad')} is impossible. Give {least}° to {greatest}°.", {field: IN_RADIANS}
            )
        if (name == "eccentricity" and not 0 <= value < 1) or (name == "semi_major_axis" and value <= 0):
            raise InputError(
                f"{field}: no bound orbit has the value {value:g}. Give a semi_major_axis above 0 and an eccentricity "
                "of at least 0 and below 1, or give a state in place of the elements."
            )
        if name == "radius":
            positive(field, value)
