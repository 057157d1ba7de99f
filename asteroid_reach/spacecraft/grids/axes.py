"""The coordinate systems for a grid's state axes: body-fixed, inertial, Cartesian, or orbital elements."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from asteroid_reach.names import COORDINATES, UNITS
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.dynamics import INERTIAL, AsteroidDynamics, CartesianDynamics, ElementDynamics
from asteroid_reach.spacecraft.physics.frames import (
    RADIAL,
    RADIUS,
    TANGENTIAL,
    carried,
    frame_speed,
    local_frame,
    rotated,
    to_cartesian,
    to_spherical,
    turned,
)

# `Elements` are singular where V or w is zero, so V/w = 1 + e cos(anomaly) must stay between these limits.
_LEAST_RATIO, _GREATEST_RATIO = 0.25, 3.0
# The smallest radius in m, which prevents a division by zero.
_TINY = 1e-6
_DIRECTIONS = "along", "across", "normal"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Axes:
    """The paper's body-fixed coordinates (ρ, θ, ψ, v_ρ, v_t, v_n). A grid has an axis for each one in `used`.

    They suit short hops, on which the body's spin has little effect. Each subclass replaces them with six other
    coordinates.

    Attributes:
        gm, spin: The body's gravitational parameter and spin rate, in SI units.
        used: The indices of the coordinates that are grid axes, in ascending order.
    """

    gm: float
    spin: float
    used: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    # The unit of each of the six coordinates, by name.
    UNITS: ClassVar[dict[str, str]] = UNITS

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Converts the six body-fixed columns to this class's six coordinates, using the array module `xp`."""
        return spherical

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Converts this class's six coordinates back to the body-fixed ones."""
        return own

    def dynamics(
        self, body: Body, spacecraft: Spacecraft, last: Sequence[str], min_radius: float, **options: Any
    ) -> AsteroidDynamics:
        """Returns the dynamics on these axes followed by the `last` axes. `options` go to `AsteroidDynamics`."""
        return AsteroidDynamics(body, spacecraft, (*self.names, *last), **options)

    def in_local_frame(self, nodes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Converts the controls `vectors[count, 3]` at `nodes` to radial, eastward and northward components."""
        return vectors

    def is_regular(self, nodes: np.ndarray) -> bool:
        """Returns whether the coordinates are far from singular in the box with corners `nodes[corners, axes]`."""
        return True

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the axes that are used."""
        return tuple(list(self.UNITS)[index] for index in self.used)

    @property
    def speeds(self) -> np.ndarray:
        """A Boolean mask of the axes that are in m/s."""
        return np.array([self.UNITS[name] == "m/s" for name in self.names])

    def to_grid(self, spherical: Any, xp: Any = np) -> Any:
        """Returns the grid's coordinates of `spherical[..., 6]`."""
        own = self.forward([spherical[..., index] for index in range(len(COORDINATES))], xp)
        return xp.stack([own[index] for index in self.used], -1)

    def from_grid(self, columns: Sequence[Any], xp: Any = np) -> Sequence[Any]:
        """Converts one column per axis to the six body-fixed columns. A coordinate without an axis is taken as zero."""
        given = dict(zip(self.used, columns, strict=True))
        return self.backward([given.get(index, 0.0) for index in range(len(COORDINATES))], xp)

    def states(self, nodes: np.ndarray) -> np.ndarray:
        """Returns the body-fixed states `[..., 6]` of `nodes[..., axes]`."""
        return np.stack(np.broadcast_arrays(*self.from_grid(list(np.moveaxis(nodes, -1, 0)))), -1)

    def jacobian(self, spherical: np.ndarray) -> np.ndarray:
        """Returns ∂(axis)/∂(used body-fixed coordinate) as `[..., axes, axes]`, by complex-step differentiation."""
        steps = 1e-20j * np.eye(len(COORDINATES))[list(self.used)]
        return np.swapaxes(1e20 * self.to_grid(spherical[..., None, :] + steps).imag, -1, -2)

    def radius_cell(self, centre: np.ndarray, cells: np.ndarray) -> float:
        """Returns the greatest change of radius in m across a cell of size `cells` at the state `centre`."""
        return float(np.linalg.norm(np.linalg.inv(self.jacobian(centre))[RADIUS] * cells))

    def motion(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the rates of change at `nodes[count, axes]`, in two parts.

        The first is for coasting around a point mass, and the second is per unit of thrust acceleration.
        """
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
    """Axes with the inertial tangential velocity, V = v_t + Ωρ cos ψ, in place of the body-fixed one.

    Around a fast-spinning body, the flights then fill the grid's box instead of lying along its diagonal.
    """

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
    """Axes that suit coasting, with w in place of the radius and s in place of the tangential velocity.

    The velocity on a Kepler orbit is the sum of a tangential part of constant magnitude, w = GM/(ρV), and a constant
    vector of magnitude e w. In the local frame that vector is (v_ρ, s), where s = V − w. During a coast, w is constant
    and (v_ρ, s) rotates about zero. Circular orbits are therefore fixed points, and a spiral runs along one axis.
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
    """The position and the inertial velocity in the equatorial plane, as components along the body's axes.

    They suit a fast flight to one place on the body. Such a flight is nearly straight, so the value function is smooth
    on these axes, and no edge of the grid lies just below the target.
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
        along_x, along_y = radial * cos - inertial * sin, radial * sin + inertial * cos
        return radius * cos, radius * sin, latitude, along_x, along_y, normal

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


@dataclasses.dataclass(frozen=True)
class Aligned(Axes):
    """The body-fixed position and velocity, as components along three fixed directions.

    The first direction runs along the flight, so the grid can be narrow in the others. Without the third direction, the
    grid is a plane through the `origin`.

    Attributes:
        origin: The body-fixed position `[3]` from which the axes are measured, in m.
        basis: The directions, as the rows of `[3, 3]`.
    """

    origin: np.ndarray
    basis: np.ndarray

    UNITS = {f"position_{name}": "m" for name in _DIRECTIONS} | {f"velocity_{name}": "m/s" for name in _DIRECTIONS}

    @property
    def directions(self) -> np.ndarray:
        """The two or three directions that have axes, as rows."""
        return self.basis[: len(self.used) // 2]

    @property
    def coriolis(self) -> np.ndarray:
        """The matrix that turns the grid's velocity into its Coriolis acceleration."""
        return -2 * self.spin * self.directions @ np.cross([0.0, 0.0, 1.0], self.directions).T

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        offsets = to_cartesian(np.stack(spherical, -1)) - np.append(self.origin, np.zeros(3))
        return list(np.moveaxis(rotated(offsets, self.basis.T), -1, 0))

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        offsets = rotated(np.stack(np.broadcast_arrays(*own), -1), self.basis)
        return list(np.moveaxis(to_spherical(offsets + np.append(self.origin, np.zeros(3))), -1, 0))

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Returns the body-fixed positions `[..., 3]` of `nodes`, which need only their position axes."""
        return self.origin + nodes[..., : len(self.directions)] @ self.directions

    def in_local_frame(self, nodes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("nij,nj->ni", local_frame(self.positions(nodes)), vectors @ self.basis)

    def radius_cell(self, centre: np.ndarray, cells: np.ndarray) -> float:
        return float(cells[0])

    def centrifugal(self, positions: np.ndarray) -> np.ndarray:
        """Returns the centrifugal acceleration at body-fixed `positions[..., 3]`."""
        return self.spin**2 * positions * [1.0, 1.0, 0.0]

    def motion(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        positions, velocities = self.positions(nodes), nodes[:, len(self.directions) :]
        # Below the origin, which is near the surface, gravity grows no further.
        radii = np.maximum(np.linalg.norm(positions, axis=1, keepdims=True), np.linalg.norm(self.origin))
        pull = (self.centrifugal(positions) - self.gm * positions / radii**3) @ self.directions.T
        pushes = np.eye(len(self.used))[:, self.speeds]
        return np.hstack([velocities, pull + velocities @ self.coriolis.T]), np.tile(pushes, (len(nodes), 1, 1))


class Table(NamedTuple):
    """A vector at each node of a grid's position axes, as `values[components, *nodes]`."""

    lo: Any
    spacings: Any
    values: Any

    def at(self, state: Any) -> jax.Array:
        """Interpolates linearly to the position with which `state` begins."""
        indices = [(state[axis] - self.lo[axis]) / self.spacings[axis] for axis in range(len(self.lo))]
        return jnp.array([map_coordinates(component, indices, 1, "nearest") for component in self.values])


@jax.tree_util.register_pytree_node_class
class AlignedDynamics(AsteroidDynamics):
    """The spacecraft's dynamics on `Aligned` axes, although `axes` still uses the spherical coordinates' names.

    `pull` holds gravity plus the centrifugal acceleration. A polyhedron is too expensive to evaluate at every step.
    """

    _LEAVES = (*(name for name in AsteroidDynamics._LEAVES if name != "_gravity"), "_pull", "_coriolis")

    def __init__(self, body: Body, craft: Spacecraft, axes: Aligned, pull: Table, **options: Any) -> None:
        super().__init__(body, craft, (*Axes(axes.gm, axes.spin, axes.used).names, "budget"), **options)
        self._pull, self._coriolis = pull, axes.coriolis

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        velocity = state[self._velocities]
        return jnp.array([*velocity, *(self._pull.at(state) + self._coriolis @ velocity), 0.0])
