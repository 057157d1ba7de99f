"""What a kind of axes must provide, and what follows from that."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from asteroid_reach.names import COORDINATES, UNITS
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.dynamics import AsteroidDynamics
from asteroid_reach.physics.motion import RADIAL, RADIUS, TANGENTIAL, carried


@dataclasses.dataclass(frozen=True)
class Axes(abc.ABC):
    """Six coordinates in place of (ρ, θ, ψ, v_ρ, v_t, v_n), of which a grid has those that are `used`.

    Each kind is a pytree, so that it can pass into a jitted function.

    Attributes:
        gm, spin: The body's, in SI.
        used: Indices into the six, ascending.
    """

    gm: float
    spin: float
    used: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    # The unit of each of the six, by name.
    UNITS: ClassVar[dict[str, str]] = UNITS

    @abc.abstractmethod
    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Maps the six body-fixed columns to its own six, with the array module `xp`."""

    @abc.abstractmethod
    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        """Undoes `forward`."""

    def dynamics(self, body: Body, spacecraft: Spacecraft, last: Sequence[str], **options: Any) -> AsteroidDynamics:
        """Returns the dynamics on these axes and then the `last` ones. `options` are those of `AsteroidDynamics`."""
        return AsteroidDynamics(body, spacecraft, (*self.names, *last), **options)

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
