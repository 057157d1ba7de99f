"""The radiation pressure and the tide of a Sun whose position is fixed."""

import dataclasses
import math
from typing import Any

import numpy as np

from asteroid_reach.errors import RangeError, checked, positive
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.forces import Force, ScalarAcceleration
from asteroid_reach.units import ASTRONOMICAL_UNIT, IN_METRES_NOT_AU, require_angle, with_unit

SUN_GM = 1.32712440018e20  # m³/s²
_PRESSURE_AT_1_AU = 1361 / 299792458  # N/m²
# No body orbits inside the Sun, so a distance below this radius must have been given in the wrong unit.
SUN_RADIUS = 7e8  # m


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
