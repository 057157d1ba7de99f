"""The two ways to say where a transfer starts or ends: a state, or an orbit."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np

from asteroid_reach.errors import InputError, RangeError, numeric, positive
from asteroid_reach.names import COORDINATES, ELEMENT_UNITS, ELEMENTS, UNITS
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.elements import from_elements, to_elements
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.motion import carried, wrapped
from asteroid_reach.physics.units import IN_RADIANS, with_unit

FRAMES = ("body", "inertial")
SENSES = ("prograde", "retrograde")
# The least and greatest value of each angle that has them, in degrees.
_ANGLES = {"latitude": (-90, 90), "inclination": (0, 180)} | dict.fromkeys(ELEMENTS[3:], (-360, 720))


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class State:
    """A body-fixed position in m and rad, and a velocity in m/s: outward, eastward and northward.

    The velocity is relative to the body, or with `frame="inertial"` to the stars.
    """

    radius: float
    longitude: float = 0.0
    latitude: float = 0.0
    radial_velocity: float = 0.0
    tangential_velocity: float
    normal_velocity: float = 0.0
    frame: str = "body"

    def __post_init__(self) -> None:
        if self.frame not in FRAMES:
            raise InputError(f'frame: {self.frame!r} is unknown. Use "body" or "inertial".')

    @classmethod
    def circular(cls, body: Body, radius: float, sense: str = "prograde", *, longitude: float = 0.0) -> "State":
        """Returns the state on an equatorial orbit that is circular for a point mass; `"prograde"` is with the spin."""
        if sense not in SENSES:
            raise InputError(f'orbit: {sense!r} is unknown. Use "prograde" or "retrograde".')
        positive("radius", radius)
        speed = math.sqrt(body.gravity.gm / radius) * (1 if sense == "prograde" else -1)
        return cls(radius=radius, longitude=longitude, tangential_velocity=speed - body.spin * radius)

    @classmethod
    def from_vector(cls, vector: Any) -> "State":
        """Undoes `vector`, in the body's frame."""
        return cls(**dict[str, Any](zip(COORDINATES, map(float, vector), strict=True)))

    @property
    def vector(self) -> np.ndarray:
        """(ρ, θ, ψ, v_ρ, v_t, v_n), in its own frame."""
        return np.array([getattr(self, name) for name in COORDINATES], float)


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class Tolerance:
    """The semi-axes of the target, the ellipsoid ‖(state − target)/tolerance‖ ≤ 1 in the target's frame.

    Any longitude will do unless `longitude` is given. `latitude` defaults to the radius tolerance as an angle, and at
    least 0.01 rad; `normal_velocity` to the tangential one.
    """

    radius: float
    longitude: float | None = None
    latitude: float | None = None
    radial_velocity: float
    tangential_velocity: float
    normal_velocity: float | None = None


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class Orbit:
    """Osculating elements in m and rad, in the inertial frame that is the body's frame at time zero.

    The `true_anomaly` is that at time zero. A target has one only for a rendezvous. In the equator,
    `periapsis_argument` counts from the `node` along the motion.
    """

    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    node: float = 0.0
    periapsis_argument: float = 0.0
    true_anomaly: float = 0.0

    @property
    def vector(self) -> np.ndarray:
        """(a, e, i, Ω, ω, ν)."""
        return np.array([getattr(self, name) for name in ELEMENTS], float)


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class OrbitTolerance:
    """The semi-axes of a target `Orbit`, an ellipsoid in the elements that are given. The others are free."""

    semi_major_axis: float | None = None
    eccentricity: float | None = None
    inclination: float | None = None
    node: float | None = None
    periapsis_argument: float | None = None


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class RendezvousTolerance:
    """Makes a target `Orbit` a point that moves along that Keplerian orbit, from its `true_anomaly` at time zero.

    The target is ‖(Δr/position, Δv/velocity)‖ ≤ 1 in the inertial frame, with `position` in m and `velocity` in m/s.
    """

    position: float
    velocity: float


End = State | Orbit
AnyTolerance = Tolerance | OrbitTolerance | RendezvousTolerance
_Kind = TypeVar("_Kind", bound=End)


def units_of(end: End) -> dict[str, str]:
    """Returns the unit of each entry of `end.vector`, by name."""
    return ELEMENT_UNITS if isinstance(end, Orbit) else UNITS


def size_of(end: End) -> float:
    """Returns its radius or its semi-major axis, in m."""
    return float(end.vector[0])


def turned_end(end: _Kind, angle: float) -> _Kind:
    """Returns `end` turned about the body's axis by `angle`."""
    name = "node" if isinstance(end, Orbit) else "longitude"
    return dataclasses.replace(end, **{name: wrapped(getattr(end, name) + angle)})


def with_vector(end: _Kind, vector: Any) -> _Kind:
    """Returns an end of the same kind and frame, with another `vector`."""
    return dataclasses.replace(end, **dict[str, Any](zip(units_of(end), map(float, vector), strict=True)))


def body_states(body: Body, end: End, vectors: Any = None) -> np.ndarray:
    """Returns the body-fixed spherical state of `end`, or of other `vectors[..., 6]` of its kind, at time zero."""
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
    """Returns `end` as the kind that `like` is, and in its frame."""
    if getattr(end, "frame", None) == getattr(like, "frame", None):
        return cast(_Kind, end)
    if isinstance(like, Orbit):
        return with_vector(like, to_elements(body.gravity.gm, inertial_state(body, end)))
    return with_vector(like, carried(body_states(body, end), body.spin * (like.frame == "inertial")))


def changed_state(body: Body, state: State, changes: Mapping[str, Any]) -> State:
    """Returns `state` with `changes`: coordinates, the `frame` of the velocities, and the sense of a circular `orbit`.

    A velocity that is not given stays what it physically was, whatever the frame. Errors begin with the key at fault.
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
                f"{name}: orbit means a circle in the equator, which sets it. "
                "Remove it, or give tangential_velocity in place of orbit."
            )
    return restated(body, State.circular(body, state.radius, changes["orbit"], longitude=state.longitude), state)


def require_possible(table: str, values: Mapping[str, float]) -> None:
    """Refuses, by name, any of `values` that no state or bound orbit has."""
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
                f"{field}: {value:g} is no bound orbit. Give a semi_major_axis above 0 and an eccentricity from 0 "
                "to below 1, or give a state."
            )
        if name == "radius":
            positive(field, value)
