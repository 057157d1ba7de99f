"""The equations of motion in body-fixed spherical coordinates, and conversions between coordinates."""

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
