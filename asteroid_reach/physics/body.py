"""The asteroid and the spacecraft."""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity

SUN_MASS = 1.989e30  # kg, as in the paper


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class Body:
    """A small body that spins uniformly about +z.

    Attributes:
        gravity: Its field.
        rotation_period: In s; infinite for a body that does not spin.
        name: For figures and messages.
        enclosing_radius: The distance of its farthest point in m, if known. Harmonics are not trusted inside it.
        semi_major_axis: Of its orbit round the Sun in m, if known.
        outline: Its silhouette from the north as `[points, 2]` in m, if known.
    """

    gravity: Gravity
    rotation_period: float = math.inf
    name: str = "body"
    enclosing_radius: float | None = None
    semi_major_axis: float | None = None
    outline: np.ndarray | None = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not self.rotation_period > 0:
            raise InputError('body.rotation_period: must be positive. Write "none" for a body that does not spin.')
        for name in ("enclosing_radius", "semi_major_axis"):
            if getattr(self, name) is not None:
                positive(f"body.{name}", getattr(self, name))

    @property
    def spin(self) -> float:
        """Ω, in rad/s."""
        return 2 * math.pi / self.rotation_period

    @property
    def sphere_of_influence(self) -> float:
        """a (M/M_sun)^(2/5) in m; infinite when the orbit round the Sun is unknown."""
        if self.semi_major_axis is None:
            return math.inf
        return self.semi_major_axis * (self.gravity.gm / GRAVITATIONAL_CONSTANT / SUN_MASS) ** 0.4


@numeric
@dataclasses.dataclass(frozen=True)
class Spacecraft:
    """A point mass with one throttleable engine that points any way.

    Attributes:
        dry_mass: In kg.
        propellant: On board at the start, in kg.
        max_thrust: T_max, in N.
        exhaust_velocity: v_e, in m/s.
        area: What it shows to the Sun, in m². A scenario with a Sun needs it.
        reflectivity: The factor on the light's pressure: 1 for a black surface, 2 for a mirror.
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
            raise InputError(f"spacecraft.area: {self.area:g} m² is impossible. Give a finite value from zero.")
        if not 0 <= self.reflectivity <= 2:
            raise InputError(
                f"spacecraft.reflectivity: {self.reflectivity:g} is impossible. "
                "Give a value from 0 to 2: 1 for a black surface, 2 for a mirror."
            )

    @property
    def wet_mass(self) -> float:
        """The mass at the start, in kg."""
        return self.dry_mass + self.propellant
