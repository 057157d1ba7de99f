"""The state axes that a grid can have: body-fixed, inertial, Cartesian, or those of the orbit's velocity circle."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from asteroid_reach.names import COORDINATES, UNITS
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.dynamics import INERTIAL, AsteroidDynamics, CartesianDynamics, ElementDynamics
from asteroid_reach.physics.frames import turned
from asteroid_reach.physics.motion import RADIAL, RADIUS, TANGENTIAL, carried, frame_speed

# `Elements` are singular where V or w is zero. V/w is 1 + e cos(anomaly), and it stays between these.
_LEAST_RATIO, _GREATEST_RATIO = 0.25, 3.0
# A radius in m that stands in for zero.
_TINY = 1e-6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Axes:
    """The paper's body-fixed (ρ, θ, ψ, v_ρ, v_t, v_n), of which a grid has those that are `used`.

    They suit hops on which the spin changes little. A subclass puts six other coordinates in their place.

    Attributes:
        gm, spin: The body's, in SI.
        used: Indices into the six, ascending.
    """

    gm: float
    spin: float
    used: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    # The unit of each of the six, by name.
    UNITS: ClassVar[dict[str, str]] = UNITS

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Maps the six body-fixed columns to its own six, with the array module `xp`."""
        return spherical

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Undoes `forward`."""
        return own

    def dynamics(
        self, body: Body, spacecraft: Spacecraft, last: Sequence[str], min_radius: float, **options: Any
    ) -> AsteroidDynamics:
        """Returns the dynamics on these axes and then the `last` ones. `options` are those of `AsteroidDynamics`."""
        return AsteroidDynamics(body, spacecraft, (*self.names, *last), **options)

    def in_local_frame(self, nodes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Returns the controls `vectors[count, 3]` of its dynamics at `nodes`, as radial, eastward and northward."""
        return vectors

    def is_regular(self, nodes: np.ndarray) -> bool:
        """Tells whether the map is well behaved in the box whose corners are `nodes[corners, axes]`."""
        return True

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the axes that are used."""
        return tuple(list(self.UNITS)[index] for index in self.used)

    @property
    def speeds(self) -> np.ndarray:
        """Marks the axes that are in m/s."""
        return np.array([self.UNITS[name] == "m/s" for name in self.names])

    def to_grid(self, spherical: Any, xp: Any = np) -> Any:
        """Returns the grid's coordinates of `spherical[..., 6]`."""
        own = self.forward([spherical[..., index] for index in range(len(COORDINATES))], xp)
        return xp.stack([own[index] for index in self.used], -1)

    def from_grid(self, columns: Sequence[Any], xp: Any = np) -> Sequence[Any]:
        """Returns the six body-fixed columns, from one per axis. A coordinate that is no axis is zero."""
        given = dict(zip(self.used, columns, strict=True))
        return self.backward([given.get(index, 0.0) for index in range(len(COORDINATES))], xp)

    def states(self, nodes: np.ndarray) -> np.ndarray:
        """Returns the body-fixed `[..., 6]` of `nodes[..., axes]`."""
        return np.stack(np.broadcast_arrays(*self.from_grid(list(np.moveaxis(nodes, -1, 0)))), -1)

    def jacobian(self, spherical: np.ndarray) -> np.ndarray:
        """Returns ∂(axis)/∂(used body-fixed coordinate) as `[..., axes, axes]`, by a complex step."""
        steps = 1e-20j * np.eye(len(COORDINATES))[list(self.used)]
        return np.swapaxes(1e20 * self.to_grid(spherical[..., None, :] + steps).imag, -1, -2)

    def radius_cell(self, centre: np.ndarray, cells: np.ndarray) -> float:
        """Returns the most that the radius changes, in m, over one of the grid's `cells` at the state `centre`."""
        return float(np.linalg.norm(np.linalg.inv(self.jacobian(centre))[RADIUS] * cells))

    def motion(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the coast's rates at `nodes[count, axes]` in a point mass's field, and those per unit of push."""
        spherical = self.states(nodes)
        radius, _, latitude, radial, tangential, normal = spherical.T
        inertial = carried(spherical, self.spin)[:, TANGENTIAL]
        coast = np.column_stack([
            radial, tangential / radius / np.cos(latitude), normal / radius,
            (inertial**2 + normal**2) / radius - self.gm / radius**2,
            -radial * (inertial / radius + self.spin),
            -(radial * normal + inertial**2 * np.tan(latitude)) / radius,
        ])  # fmt: skip
        jacobian, pushed = self.jacobian(spherical), np.array(self.used) >= RADIAL
        return np.einsum("nij,nj->ni", jacobian, coast[:, list(self.used)]), jacobian[..., pushed]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Inertial(Axes):
    """V = v_t + Ωρ cos ψ. Round a fast spinner, flights then fill the grid's box and not just its diagonal."""

    UNITS = {INERTIAL if name == "tangential_velocity" else name: unit for name, unit in UNITS.items()}

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        radius, longitude, latitude, radial, tangential, normal = spherical
        return radius, longitude, latitude, radial, tangential + frame_speed(radius, latitude, self.spin, xp), normal

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        radius, longitude, latitude, radial, inertial, normal = own
        return radius, longitude, latitude, radial, inertial - frame_speed(radius, latitude, self.spin, xp), normal


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Elements(Inertial):
    """Axes that a coast hardly moves: w in place of the radius, and s in place of the tangential velocity.

    The velocity on a Kepler orbit is a tangential part of constant size, w = GM/(ρV), plus a constant vector of size
    e w. In the local frame that vector is (v_ρ, s), with s = V − w. A coast keeps w and turns (v_ρ, s) about zero, so
    circular orbits stand still and a spiral runs along one axis.
    """

    UNITS = {
        "circular_speed": "m/s",
        "longitude": "rad",
        "latitude": "rad",
        "radial_velocity": "m/s",
        "excess_tangential_velocity": "m/s",
        "normal_velocity": "m/s",
    }

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        radius, longitude, latitude, radial, inertial, normal = super().forward(spherical, xp)
        circular = self.gm / (radius * inertial)
        return circular, longitude, latitude, radial, inertial - circular, normal

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        circular, longitude, latitude, radial, excess, normal = own
        inertial = circular + excess
        return super().backward((self.gm / (circular * inertial), longitude, latitude, radial, inertial, normal), xp)

    def dynamics(
        self, body: Body, spacecraft: Spacecraft, last: Sequence[str], min_radius: float, **options: Any
    ) -> AsteroidDynamics:
        return ElementDynamics(body, spacecraft, (*Inertial(self.gm, self.spin, self.used).names, *last), **options)

    def is_regular(self, nodes: np.ndarray) -> bool:
        circular, excess = nodes[:, 0], nodes[:, self.used.index(TANGENTIAL)]
        if not (np.isfinite(nodes).all() and circular.min() * circular.max() > 0):
            return False
        ratio = 1 + excess / circular
        return bool(ratio.min() >= _LEAST_RATIO and ratio.max() <= _GREATEST_RATIO)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cartesian(Inertial):
    """The position and the inertial velocity in the equator, along the body's axes.

    They suit a fast flight to one place on the body. Such a flight is nearly straight, so its value is smooth on these
    axes, and no edge of the grid lies just below the target.
    """

    UNITS = {
        "position_x": "m",
        "position_y": "m",
        "latitude": "rad",
        "velocity_x": "m/s",
        "velocity_y": "m/s",
        "normal_velocity": "m/s",
    }

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        radius, longitude, latitude, radial, inertial, normal = super().forward(spherical, xp)
        cos, sin = xp.cos(longitude), xp.sin(longitude)
        return (
            radius * cos,
            radius * sin,
            latitude,
            radial * cos - inertial * sin,
            radial * sin + inertial * cos,
            normal,
        )

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        x, y, latitude, along_x, along_y, normal = own
        radius = xp.maximum(xp.hypot(x, y), _TINY)
        radial, inertial = (x * along_x + y * along_y) / radius, (x * along_y - y * along_x) / radius
        return super().backward((radius, xp.arctan2(y, x), latitude, radial, inertial, normal), xp)

    def dynamics(
        self, body: Body, spacecraft: Spacecraft, last: Sequence[str], min_radius: float, **options: Any
    ) -> AsteroidDynamics:
        names = Inertial(self.gm, self.spin, self.used).names
        return CartesianDynamics(body, spacecraft, (*names, *last), min_radius, **options)

    def in_local_frame(self, nodes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return turned(vectors, -np.arctan2(nodes[:, 1], nodes[:, 0]))
