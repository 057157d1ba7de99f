"""A Sun that stands still: its light's pressure and its tide."""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.physics.body import Spacecraft

ASTRONOMICAL_UNIT = 1.495978707e11  # m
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
            raise InputError(f'sun.distance: {self.distance:g} m is inside the Sun. Write a unit, as in "1.1 au".')
        for name, greatest in (("longitude", 2 * math.pi), ("latitude", math.pi / 2)):
            if not abs(getattr(self, name)) <= greatest * (1 + 1e-12):
                raise InputError(
                    f"sun.{name}: {getattr(self, name):g} rad is beyond ±{math.degrees(greatest):.0f}°. "
                    'A bare number is in radians: write degrees as "40 deg".'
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
