"""The package's own constraints close to a body: its surface, keep-out balls and the approach cone."""

import dataclasses
import math
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, RangeError, checked, positive
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.mission.ends import vector_of
from asteroid_reach.spacecraft.mission.target import Target
from asteroid_reach.spacecraft.physics.shape import unit
from asteroid_reach.spacecraft.physics.surface import Shape, nearest
from asteroid_reach.units import IN_RADIANS, with_unit

# Beyond this multiple of the enclosing sphere, the distance to that sphere stands in for the distance to the surface.
_FAR = 2.0


@dataclasses.dataclass(frozen=True)
class Surface(Constraint):
    """Forbids the body itself, and everything within `clearance` m of it."""

    shape: Shape
    clearance: float

    def depth(self, positions: np.ndarray, times: Any) -> np.ndarray:
        return self.clearance - self._nearest(positions)[0]

    def gradient(self, positions: np.ndarray, times: np.ndarray) -> np.ndarray:
        return -self._nearest(positions)[1] @ np.eye(3, 4)

    @property
    def name(self) -> str:
        return "layer below constraints.min_altitude" if self.clearance else "body"

    def _nearest(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        radii = np.linalg.norm(positions, axis=-1)
        altitudes, normals = np.array(radii - self.shape.radius), unit(positions)
        near = radii < _FAR * (self.shape.radius + self.clearance)
        altitudes[near], normals[near] = nearest(self.shape, positions[near], 2 * self.clearance)
        return altitudes, normals


@checked
@dataclasses.dataclass(frozen=True)
class KeepOut(Constraint):
    """A forbidden ball that is fixed to the body, for `Scenario.constraints`.

    Attributes:
        position: The body-fixed position `[3]` of its centre, in m.
        radius: Its radius, in m.
    """

    position: tuple[float, ...]
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", vector_of("constraints.keep_out.position", self.position))
        object.__setattr__(self, "radius", positive("constraints.keep_out.radius", self.radius))

    def depth(self, positions: np.ndarray, times: Any) -> np.ndarray:
        """Returns how far each of `positions[..., 3]` lies inside the ball, in m."""
        return self.radius - np.linalg.norm(positions - self.position, axis=-1)

    @property
    def name(self) -> str:
        """What messages call the ball."""
        return f"keep-out ball at ({', '.join(with_unit(each, 'm', 4) for each in self.position)})"


@checked
@dataclasses.dataclass(frozen=True)
class ApproachCone:
    """A cone in which a flight must approach its target, for `Scenario.approach`.

    It is the narrowest cone of its half-angle that holds the ball of the target's position tolerance, so its apex lies
    a little behind the target.

    Attributes:
        half_angle: The angle between the cone's axis and its side, in rad. It is at most 90°.
        direction: The body-fixed direction `[3]` of the axis, away from the target. The default is the normal of the
            surface beneath the target, or straight up if the body has no shape.
        distance: The cone applies only within this distance of the target, in m. By default it always applies.
    """

    half_angle: float
    direction: tuple[float, ...] | None = None
    distance: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.half_angle <= math.pi / 2 * (1 + 1e-12):
            field = "target.approach.half_angle"
            message = f"{field}: {with_unit(self.half_angle, 'rad')} is impossible. Give above 0° and at most 90°."
            raise RangeError(message, {field: IN_RADIANS})
        if self.direction is not None:
            object.__setattr__(self, "direction", vector_of("target.approach.direction", self.direction))
        if self.direction is not None and not any(self.direction):
            raise InputError("target.approach.direction: it is zero. Give the direction that the flight comes from.")
        if self.distance is not None:
            positive("target.approach.distance", self.distance)


@dataclasses.dataclass(frozen=True, eq=False)
class Cone(Constraint):
    """Forbids the space outside an `ApproachCone`, within `distance` of the `site`."""

    site: np.ndarray
    apex: np.ndarray
    axis: np.ndarray
    half_angle: float
    distance: float

    @classmethod
    def at(cls, target: Target, approach: ApproachCone, shape: Shape | None) -> "Cone":
        """Returns the cone of `approach`, placed at `target`."""
        if (site := target.place) is None:
            raise InputError(
                "target.approach: it needs a target at one place on the body. Give target.position or "
                "target.longitude in the body's frame, or remove [target.approach]."
            )
        axis = unit(np.array(approach.direction or (nearest(shape, site)[1] if shape else site)))
        apex = site - axis * target.radius_tolerance / math.sin(approach.half_angle)
        return cls(site, apex, axis, approach.half_angle, approach.distance or math.inf)

    def depth(self, positions: np.ndarray, times: Any) -> np.ndarray:
        return np.minimum(self.outside(positions), self.distance - np.linalg.norm(positions - self.site, axis=-1))

    def outside(self, positions: np.ndarray) -> np.ndarray:
        """Returns how far each of `positions[..., 3]` lies outside the side of the endless cone, in m."""
        along = (positions - self.apex) @ self.axis
        across = np.linalg.norm(positions - self.apex - along[..., None] * self.axis, axis=-1)
        return across * math.cos(self.half_angle) - along * math.sin(self.half_angle)

    @property
    def name(self) -> str:
        return "space outside the approach cone"
