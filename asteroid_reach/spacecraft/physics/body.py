"""The central body and the spacecraft, and whether their numbers are in canonical units.

Canonical units, and lengths in the wrong unit, both put the spacecraft closer to the centre than any real body of that
mass would allow. A problem in canonical units also has a normalised GM, a normalised mass, or both.
"""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import InputError, checked, positive
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity
from asteroid_reach.spacecraft.physics.surface import Shape
from asteroid_reach.units import require_angle

SUN_MASS = 1.989e30  # kg, as in the paper
# The angles of a body's orientation, each with its greatest magnitude.
_ORIENTATION = {"pole_ra": 2 * math.pi, "pole_dec": math.pi / 2, "prime_meridian": 2 * math.pi}
# No rock or metal is denser than this, in kg/m³.
_MAX_DENSITY = 25_000.0
# The GM of the unit circular orbit if it has unit speed or a unit period, and the Sun's GM in au and days.
_NORMALISED_GM = (1.0, 4 * math.pi**2, 0.01720209895**2)
# Normalising makes the wet or the dry mass 1.
_MAX_NORMALISED_MASS = 2.0
# A rotation period above this is in seconds. In canonical units, it would be over a hundred orbits.
_REAL_PERIOD = 1000.0


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Body:
    """A central body, such as an asteroid, that spins at a constant rate about the +z axis.

    Attributes:
        gravity: The body's gravity field.
        rotation_period: The period of its spin, in s. It is infinite for a body that does not spin.
        name: The name that is shown in figures and messages.
        enclosing_radius: The distance from the centre to the farthest point of the surface in m, if it is known. The
            spherical-harmonic series is not reliable inside this radius.
        semi_major_axis: The semi-major axis of the body's orbit around the Sun in m, if it is known.
        outline: The body's silhouette seen from the north, as `[points, 2]` in m, if it is known.
        surface: The distance from the centre to the surface in m, as `[latitudes, longitudes]`, if it is known. The
            rows run evenly from the south pole to the north pole, and the columns eastward from longitude zero. Like
            `outline`, it is used only in figures.
        pole_ra: The right ascension α₀ of the +z axis in the ICRF, in rad, if it is known. The three angles of the
            orientation are given together, and are used only to export ephemerides.
        pole_dec: The declination δ₀ of the +z axis in the ICRF, in rad.
        prime_meridian: The IAU's angle W at time zero, in rad. It runs eastward along the body's equator, from the
            ascending node on the ICRF's equator to the +x axis.
        shape: The real surface, if it is known. No flight may touch it, and flights that may enter the enclosing sphere
            feel its exact gravity, at uniform density and with the GM of `gravity`.
        harmonics_only: Whether such flights feel the harmonics of `gravity` instead.
    """

    gravity: Gravity
    rotation_period: float = math.inf
    name: str = "body"
    enclosing_radius: float | None = None
    semi_major_axis: float | None = None
    outline: np.ndarray | None = dataclasses.field(default=None, repr=False)
    surface: np.ndarray | None = dataclasses.field(default=None, repr=False)
    pole_ra: float | None = None
    pole_dec: float | None = None
    prime_meridian: float | None = None
    shape: Shape | None = dataclasses.field(default=None, repr=False)
    harmonics_only: bool = False

    def __post_init__(self) -> None:
        if self.shape and self.enclosing_radius is None:
            object.__setattr__(self, "enclosing_radius", self.shape.radius)
        if not self.rotation_period > 0:
            raise InputError('body.rotation_period: it must be positive. Write "none" for a body that does not spin.')
        for name in ("enclosing_radius", "semi_major_axis"):
            if getattr(self, name) is not None:
                positive(f"body.{name}", getattr(self, name))
        if any(getattr(self, name) is not None for name in _ORIENTATION):
            for name, greatest in _ORIENTATION.items():
                if getattr(self, name) is None:
                    raise InputError(f"body.{name}: missing. Give all of {', '.join(_ORIENTATION)}, or none.")
                require_angle(f"body.{name}", getattr(self, name), greatest)

    @property
    def spin(self) -> float:
        """The spin rate Ω, in rad/s."""
        return 2 * math.pi / self.rotation_period

    @property
    def sphere_of_influence(self) -> float:
        """The radius of the body's sphere of influence, in m.

        It is `a (M/M_sun)^(2/5)`, where a is `semi_major_axis` and M is the body's mass. It is infinite if
        `semi_major_axis` is not known.
        """
        if self.semi_major_axis is None:
            return math.inf
        return self.semi_major_axis * (self.gravity.gm / GRAVITATIONAL_CONSTANT / SUN_MASS) ** 0.4


@checked
@dataclasses.dataclass(frozen=True)
class Spacecraft:
    """A spacecraft, modelled as a point mass with one engine that can be throttled and pointed in any direction.

    Attributes:
        dry_mass: The mass without propellant, in kg.
        propellant: The propellant on board at the start, in kg.
        max_thrust: The greatest thrust of the engine, `T_max`, in N.
        exhaust_velocity: The exhaust velocity of the engine, `v_e`, in m/s.
        area: The cross-section that faces the Sun, in m². It is required if the scenario has a `Sun`.
        reflectivity: The factor that multiplies the solar radiation pressure. It is 1 for a black surface and 2 for a
            mirror.
    """

    dry_mass: float
    propellant: float
    max_thrust: float
    exhaust_velocity: float
    area: float | None = None
    reflectivity: float = 1.0

    def __post_init__(self) -> None:
        for name in ("dry_mass", "propellant", "max_thrust", "exhaust_velocity"):
            positive(f"spacecraft.{name}", getattr(self, name))
        if self.area is not None and not 0 <= self.area < math.inf:
            raise InputError(f"spacecraft.area: {self.area:g} m² is impossible. Give a finite value of zero or more.")
        if not 0 <= self.reflectivity <= 2:
            raise InputError(
                f"spacecraft.reflectivity: {self.reflectivity:g} is impossible. "
                "Give a value from 0 to 2: 1 for a black surface, 2 for a mirror."
            )

    @property
    def wet_mass(self) -> float:
        """The mass at the start in kg, which is the dry mass plus the propellant."""
        return self.dry_mass + self.propellant


def is_inside_any_real_body(body: Body, radius: float) -> bool:
    """Returns whether no real body of this mass would fit within `radius`."""
    return radius**3 < 3 * body.gravity.gm / (4 * math.pi * GRAVITATIONAL_CONSTANT * _MAX_DENSITY)


def is_surely_canonical(body: Body, craft: Spacecraft) -> bool:
    """Returns whether both the GM and the spacecraft's mass are normalised."""
    return all(_normalised(body, craft))


def may_be_canonical(body: Body, craft: Spacecraft) -> bool:
    """Returns whether the GM or the spacecraft's mass is normalised, and nothing outweighs that."""
    is_real = body.semi_major_axis is not None or _REAL_PERIOD < body.rotation_period < math.inf
    return is_surely_canonical(body, craft) or (any(_normalised(body, craft)) and not is_real)


def _normalised(body: Body, craft: Spacecraft) -> tuple[bool, bool]:
    has_normalised_gm = any(math.isclose(body.gravity.gm, gm, rel_tol=2e-3) for gm in _NORMALISED_GM)
    return has_normalised_gm, craft.wet_mass <= _MAX_NORMALISED_MASS
