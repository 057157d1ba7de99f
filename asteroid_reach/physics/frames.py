"""Frames: the inertial one, charts of spherical coordinates, and those in which thrust is held."""

import dataclasses
from typing import Any

import jax
import numpy as np

from asteroid_reach.physics.motion import LONGITUDE, to_cartesian, to_spherical


def turned(vectors: Any, angle: Any, xp: Any = np) -> Any:
    """Returns `vectors[..., 3]` turned about +z by `angle`."""
    x, y, z = xp.moveaxis(vectors, -1, 0)
    cos, sin = xp.cos(angle), xp.sin(angle)
    return xp.stack(xp.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), -1)


def from_turning(states: Any, spin: Any, time: Any, xp: Any = np) -> Any:
    """Returns the inertial `[..., 6]` of Cartesian `states` in a frame that turns about +z. Minus `spin` undoes it."""
    position = states[..., :3]
    velocity = states[..., 3:6] + spin * xp.cross(np.array([0.0, 0.0, 1.0]), position)
    return xp.concatenate([turned(position, spin * time, xp), turned(velocity, spin * time, xp)], -1)


def held_frame(frame: Any, states: np.ndarray) -> np.ndarray:
    """Returns the unit vectors, as rows, of a frame that holds thrust at inertial `states[..., 6]`.

    The first is radial. In the `"orbit"` frame the second is along the horizontal velocity. In the `"local"` frame it
    points east, and so it does round any other pole that is given as a vector. Where it is undefined it is zero.
    """
    up = states[..., :3] / np.linalg.norm(states[..., :3], axis=-1, keepdims=True)
    pole = np.cross(up, states[..., 3:6]) if (pole := pole_of(frame)) is None else pole
    ahead = np.cross(pole, up)
    ahead = ahead / np.maximum(np.linalg.norm(ahead, axis=-1, keepdims=True), 1e-300)
    return np.stack([up, ahead, np.cross(up, ahead)], -2)


def pole_of(frame: Any) -> tuple[float, ...] | None:
    """Returns the fixed pole of a frame that holds thrust, or None for the orbit's."""
    return {"orbit": None, "local": (0.0, 0.0, 1.0)}[frame] if isinstance(frame, str) else tuple(map(float, frame))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Chart:
    """Spherical coordinates (ρ, θ, ψ, v_ρ, v_t, v_n) that are regular along one transfer.

    They are the body's own, or inertial ones whose equator is the transfer's plane.

    Attributes:
        body_spin: In rad/s.
        plane: The inertial x, y and z axes of the chart, as rows. None for the body's own coordinates.
    """

    body_spin: float
    plane: np.ndarray | None = None

    @property
    def spin(self) -> Any:
        """The rate at which the chart itself turns, in rad/s."""
        return self.body_spin if self.plane is None else 0.0

    @property
    def frame(self) -> Any:
        """The frame of its velocities, as `held_frame` takes it."""
        return "local" if self.plane is None else self.plane[2]

    def to_inertial(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Returns the inertial positions and velocities `[..., 6]` of `states[..., 6]`."""
        cartesian = to_cartesian(states, xp)
        if self.plane is None:
            return from_turning(cartesian, self.spin, time, xp)
        return rotated(cartesian, self.plane, xp)

    def from_inertial(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Undoes `to_inertial`, with the longitude in (−π, π]."""
        if self.plane is None:
            return to_spherical(from_turning(states, -self.spin, time, xp), xp)
        return to_spherical(rotated(states, self.plane.T, xp), xp)

    def to_body(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Returns `states[..., 6]` in the body's own coordinates."""
        if self.plane is None:
            return states[..., :6]
        return Chart(self.body_spin).from_inertial(self.to_inertial(states, time, xp), time, xp)

    def from_body(self, states: np.ndarray) -> np.ndarray:
        """Undoes `to_body` at time zero."""
        return states if self.plane is None else self.from_inertial(Chart(self.body_spin).to_inertial(states))

    def path_from(self, other: "Chart", states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns a flight's `states[times, 6]` in an `other` chart as this one has them, with no jump in longitude."""
        if other.plane is self.plane:
            return states[:, :6]
        inertial = other.to_inertial(states, times)
        # The angle is followed as the stars see it, since the body may turn many times between two rows.
        path, turn = self.from_inertial(inertial, times), self.spin * times
        path[:, LONGITUDE] = np.unwrap(path[:, LONGITUDE] + turn) - turn
        return path


def plane_through(states: np.ndarray, gm: float) -> np.ndarray:
    """Returns the axes of the plane that fits inertial `states[count, 6]` best.

    The first state is at zero longitude, and on the whole they move east. Velocities count in circular speeds.
    """
    radius = np.linalg.norm(states[:, :3], axis=1, keepdims=True)
    pole = np.linalg.svd(
        np.vstack([states[:, :3] / radius, states[:, 3:6] * np.sqrt(radius / gm), np.zeros(3)]), False
    )[2][2]
    pole = pole * (np.sign(pole @ np.cross(states[:, :3], states[:, 3:6]).sum(0)) or 1.0)
    east = np.cross(pole, states[0, :3])
    east /= np.linalg.norm(east)
    return np.array([np.cross(east, pole), east, pole])


def rotated(states: Any, rows: Any, xp: Any = np) -> Any:
    """Returns the positions and velocities whose components along the unit vectors `rows` are `states[..., 6]`."""
    return xp.concatenate([states[..., :3] @ rows, states[..., 3:6] @ rows], -1)
