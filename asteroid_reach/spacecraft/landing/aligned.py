"""Cartesian axes along a descent, and the dynamics on them, with gravity read from a table."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from asteroid_reach.spacecraft.grids.axes import Axes
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.dynamics import AsteroidDynamics
from asteroid_reach.spacecraft.physics.frames import rotated
from asteroid_reach.spacecraft.physics.motion import local_frame, to_cartesian, to_spherical

_DIRECTIONS = "along", "across", "normal"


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

    def at(self, state: jax.Array) -> jax.Array:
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
