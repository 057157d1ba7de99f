"""A Sun that stands still: its light's pressure and its tide."""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import RangeError, numeric, positive
from asteroid_reach.physics.body import Spacecraft
from asteroid_reach.physics.units import ASTRONOMICAL_UNIT, IN_METRES_NOT_AU, IN_RADIANS, with_unit

SUN_GM = 1.32712440018e20  # m³/s²
_PRESSURE_AT_1_AU = 1361 / 299792458  # N/m²
# No body orbits inside the Sun, so a smaller distance was typed in the wrong unit.
SUN_RADIUS = 7e8  # m


@numeric
@dataclasses.dataclass(frozen=True)
class Sun:
    """Its fixed place in the inertial frame, which is the body's frame at time zero. There is no shadow.

    Attributes:
        distance: In m.
        longitude, latitude: In rad.
    """

    distance: float
    longitude: float = 0.0
    latitude: float = 0.0

    def __post_init__(self) -> None:
        positive("sun.distance", self.distance)
        if self.distance < SUN_RADIUS:
            raise RangeError(
                f"sun.distance: {with_unit(self.distance, 'm')} is inside the Sun. Give the body's distance from it.",
                {"sun.distance": IN_METRES_NOT_AU},
            )
        for name, greatest in (("longitude", 2 * math.pi), ("latitude", math.pi / 2)):
            if not abs(getattr(self, name)) <= greatest * (1 + 1e-12):
                raise RangeError(
                    f"sun.{name}: {with_unit(getattr(self, name), 'rad')} is impossible. "
                    f"Give an angle within ±{math.degrees(greatest):.0f}°.",
                    {f"sun.{name}": IN_RADIANS},
                )

    @property
    def direction(self) -> np.ndarray:
        """The unit vector from the body to the Sun."""
        cos = math.cos(self.latitude)
        return np.array([cos * math.cos(self.longitude), cos * math.sin(self.longitude), math.sin(self.latitude)])

    @property
    def tide(self) -> float:
        """GM/distance³, in 1/s²: the square of the rate at which a circular orbit would carry the Sun round."""
        return SUN_GM / self.distance**3

    @property
    def pressure(self) -> float:
        """That of its light on a black surface, in N/m²."""
        return _PRESSURE_AT_1_AU * (ASTRONOMICAL_UNIT / self.distance) ** 2

    def force(self, spacecraft: Spacecraft) -> float:
        """Returns the light's push on `spacecraft`, straight away from the Sun, in N."""
        return self.pressure * spacecraft.reflectivity * (spacecraft.area or 0.0)
