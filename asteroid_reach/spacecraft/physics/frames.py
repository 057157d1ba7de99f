"""Coordinates and reference frames: spherical and inertial coordinates, charts, and the frames that hold thrust."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

RADIUS, LONGITUDE, LATITUDE, RADIAL, TANGENTIAL, NORMAL, MASS = range(7)


def spherical_coast(acceleration: Callable[[jax.Array], jax.Array], spin: Any, state: Any) -> jax.Array:
    """Returns the rates of (ρ, θ, ψ, v_ρ, v_t, v_n) with the engine off, including the curvature terms."""
    radius, longitude, latitude, radial, tangential, normal = state
    cos, sin = jnp.cos(latitude), jnp.sin(latitude)
    up = jnp.array([cos * jnp.cos(longitude), cos * jnp.sin(longitude), sin])
    east = jnp.array([-jnp.sin(longitude), jnp.cos(longitude), 0.0])
    north = jnp.array([-sin * jnp.cos(longitude), -sin * jnp.sin(longitude), cos])
    pull = acceleration(radius * up)
    inertial = tangential + spin * radius * cos
    curvature, tan = 1 / radius, sin / cos
    return jnp.array([
        radial,
        tangential * (curvature / cos),
        normal * curvature,
        (inertial**2 + normal**2) * curvature + pull @ up,
        inertial * (normal * tan - radial) * curvature - spin * (radial * cos - normal * sin) + pull @ east,
        -(radial * normal + inertial**2 * tan) * curvature + pull @ north,
    ])  # fmt: skip


def local_frame(position: Any, xp: Any = np) -> Any:
    """Returns the radial, eastward and northward unit vectors at `position[..., 3]`, as the rows of `[..., 3, 3]`."""
    up = position / xp.linalg.norm(position, axis=-1, keepdims=True)
    return _frame(up, xp.arctan2(position[..., 1], position[..., 0]), xp)


def to_cartesian(spherical: Any, xp: Any = np) -> Any:
    """Converts `[..., 6]` spherical states to positions and velocities `[..., 6]`."""
    radius, longitude, latitude = xp.moveaxis(spherical[..., :3], -1, 0)
    up = xp.stack([xp.cos(latitude) * xp.cos(longitude), xp.cos(latitude) * xp.sin(longitude), xp.sin(latitude)], -1)
    velocity = xp.einsum("...i,...ij->...j", spherical[..., 3:6], _frame(up, longitude, xp))
    return xp.concatenate([radius[..., None] * up, velocity], -1)


def to_spherical(cartesian: Any, xp: Any = np) -> Any:
    """Converts positions and velocities `[..., 6]` to spherical states, with the longitude in (−π, π]."""
    x, y, z = xp.moveaxis(cartesian[..., :3], -1, 0)
    position = xp.stack([xp.sqrt(x * x + y * y + z * z), xp.arctan2(y, x), xp.arctan2(z, xp.hypot(x, y))], -1)
    velocity = xp.einsum("...ij,...j->...i", local_frame(cartesian[..., :3], xp), cartesian[..., 3:6])
    return xp.concatenate([position, velocity], -1)


def frame_speed(radius: Any, latitude: Any, spin: Any, xp: Any = np) -> Any:
    """Returns Ωρ cos ψ, which is the eastward speed of a point that rotates with the frame."""
    return spin * radius * xp.cos(latitude)


def carried(spherical: Any, spin: Any, xp: Any = np) -> Any:
    """Adds `frame_speed` to the tangential velocity of `spherical[..., 6]`.

    This converts a body-fixed velocity to an inertial one. Passing minus `spin` converts it back.
    """
    speed = frame_speed(spherical[..., RADIUS], spherical[..., LATITUDE], spin, xp)
    return spherical + speed[..., None] * (np.arange(6) == TANGENTIAL)


def _frame(up: Any, longitude: Any, xp: Any) -> Any:
    cos, sin = xp.cos(longitude), xp.sin(longitude)
    east = xp.stack([-sin, cos, xp.zeros_like(longitude)], -1)
    north = xp.stack([-up[..., 2] * cos, -up[..., 2] * sin, up[..., 0] * cos + up[..., 1] * sin], -1)
    return xp.stack([up, east, north], -2)


def wrapped(angle: Any) -> Any:
    """Returns `angle` wrapped into [−π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def turned(vectors: Any, angle: Any, xp: Any = np) -> Any:
    """Returns `vectors[..., 3]` rotated about +z by `angle`."""
    x, y, z = xp.moveaxis(vectors, -1, 0)
    cos, sin = xp.cos(angle), xp.sin(angle)
    return xp.stack(xp.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), -1)


def from_turning(states: Any, spin: Any, time: Any, xp: Any = np) -> Any:
    """Converts Cartesian `states[..., 6]` from a frame that rotates about +z to the inertial frame.

    Passing minus `spin` gives the inverse conversion.
    """
    position = states[..., :3]
    velocity = states[..., 3:6] + spin * xp.cross(np.array([0.0, 0.0, 1.0]), position)
    return xp.concatenate([turned(position, spin * time, xp), turned(velocity, spin * time, xp)], -1)


def held_frame(frame: Any, states: np.ndarray, turn: Any = 0.0) -> np.ndarray:
    """Returns the axes of a frame in which thrust is held constant, at the inertial `states[..., 6]`.

    The axes are unit vectors, as the rows of `[..., 3, 3]`. The first is radial, and the second depends on `frame`. For
    `"orbit"` it points along the horizontal velocity, and for `"local"` it points east. If `frame` is a vector, it
    points east with that vector as the north pole. An axis is zero where it is undefined. For `"body"` the axes are
    instead those of the body, which has spun by the angle `turn[...]`.
    """
    if is_body_frame(frame):
        return turned(np.eye(3), np.broadcast_to(turn, states.shape[:-1])[..., None])
    up = states[..., :3] / np.linalg.norm(states[..., :3], axis=-1, keepdims=True)
    pole = np.cross(up, states[..., 3:6]) if (pole := pole_of(frame)) is None else pole
    ahead = np.cross(pole, up)
    ahead = ahead / np.maximum(np.linalg.norm(ahead, axis=-1, keepdims=True), 1e-300)
    return np.stack([up, ahead, np.cross(up, ahead)], -2)


def is_body_frame(frame: Any) -> bool:
    """Returns whether a thrust frame (see `held_frame`) is fixed to the body."""
    return isinstance(frame, str) and frame == "body"


def pole_of(frame: Any) -> tuple[float, ...] | None:
    """Returns the fixed pole of a thrust frame (see `held_frame`), or None if it has none."""
    return {"local": (0.0, 0.0, 1.0)}.get(frame) if isinstance(frame, str) else tuple(map(float, frame))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Chart:
    """A system of spherical coordinates (ρ, θ, ψ, v_ρ, v_t, v_n) that has no singularity along a given transfer.

    It is either the body-fixed system, or an inertial system whose equator is the plane of the transfer.

    Attributes:
        body_spin: The spin rate of the body, in rad/s.
        plane: The chart's x, y and z axes in the inertial frame, as rows. It is None for the body-fixed system.
    """

    body_spin: float
    plane: np.ndarray | None = None

    @property
    def spin(self) -> Any:
        """The rate at which the chart itself rotates, in rad/s."""
        return self.body_spin if self.plane is None else 0.0

    @property
    def frame(self) -> Any:
        """The frame in which the chart's velocities are resolved, in the form that `held_frame` accepts."""
        return "local" if self.plane is None else self.plane[2]

    def to_inertial(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Returns the inertial positions and velocities `[..., 6]` of `states[..., 6]`."""
        cartesian = to_cartesian(states, xp)
        if self.plane is None:
            return from_turning(cartesian, self.spin, time, xp)
        return rotated(cartesian, self.plane, xp)

    def from_inertial(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Converts inertial positions and velocities `[..., 6]` to this chart, with the longitude in (−π, π]."""
        if self.plane is None:
            return to_spherical(from_turning(states, -self.spin, time, xp), xp)
        return to_spherical(rotated(states, self.plane.T, xp), xp)

    def to_body(self, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Converts `states[..., 6]` from this chart to body-fixed spherical coordinates."""
        if self.plane is None:
            return states[..., :6]
        return Chart(self.body_spin).from_inertial(self.to_inertial(states, time, xp), time, xp)

    def from_body(self, states: np.ndarray) -> np.ndarray:
        """Converts body-fixed spherical `states` to this chart, at time zero."""
        return states if self.plane is None else self.from_inertial(Chart(self.body_spin).to_inertial(states))

    def path_from(self, other: "Chart", states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Converts a flight's `states[times, 6]` from the `other` chart to this one, with a continuous longitude."""
        if other.plane is self.plane:
            return states[:, :6]
        inertial = other.to_inertial(states, times)
        # The longitude is unwrapped in the inertial frame, because the body may rotate many times between two rows.
        path, turn = self.from_inertial(inertial, times), self.spin * times
        path[:, LONGITUDE] = np.unwrap(path[:, LONGITUDE] + turn) - turn
        return path


def plane_through(states: np.ndarray, gm: float) -> np.ndarray:
    """Returns the axes of the plane that best fits the inertial `states[count, 6]`.

    The axes are chosen so that the first state is at zero longitude and the overall motion is eastward. In the fit,
    each velocity is divided by the local circular speed.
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
