"""Modified equinoctial elements (p, f, g, h, k, L), which are singular only on a retrograde equatorial orbit."""

from typing import Any

import numpy as np

from asteroid_reach.spacecraft.physics.elements import invariants


def to_equinoctial(gm: float, states: np.ndarray) -> np.ndarray:
    """Returns the elements `[..., 6]` of inertial positions and velocities, with L in (−π, π]."""
    _, apse, normal = invariants(gm, states)
    h, k = -normal[..., 1] / (1 + normal[..., 2]), normal[..., 0] / (1 + normal[..., 2])
    first, second, _ = _basis(h, k, np)
    parameter = np.sum(np.cross(states[..., :3], states[..., 3:6]) ** 2, -1) / gm
    longitude = np.arctan2(np.sum(states[..., :3] * second, -1), np.sum(states[..., :3] * first, -1))
    return np.stack([parameter, np.sum(apse * first, -1), np.sum(apse * second, -1), h, k, longitude], -1)


def from_equinoctial(gm: float, elements: np.ndarray) -> np.ndarray:
    """Returns the inertial positions and velocities `[..., 6]` of the equinoctial `elements`."""
    _, (up, ahead, _) = place(elements, np)
    radius, climb = (part[..., None] for part in radius_and_climb(gm, elements))
    return np.concatenate([radius * up, climb * up + np.sqrt(gm * elements[..., :1]) / radius * ahead], -1)


def radius_and_climb(gm: float, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the radius and the radial velocity."""
    p, f, g, _, _, longitude = np.moveaxis(elements[..., :6], -1, 0)
    cos, sin = np.cos(longitude), np.sin(longitude)
    return p / (1 + f * cos + g * sin), np.sqrt(gm / p) * (f * sin - g * cos)


def place(elements: Any, xp: Any) -> tuple[Any, tuple[Any, Any, Any]]:
    """Returns the radius, and the radial, transverse and normal unit vectors."""
    p, f, g, h, k, longitude = xp.moveaxis(elements[..., :6], -1, 0)
    (first, second, normal), cos, sin = _basis(h, k, xp), xp.cos(longitude), xp.sin(longitude)
    up, ahead = cos[..., None] * first + sin[..., None] * second, cos[..., None] * second - sin[..., None] * first
    return p / (1 + f * cos + g * sin), (up, ahead, normal)


def gauss(gm: Any, elements: Any, push: Any, xp: Any) -> Any:
    """Returns the rates of `elements[6]` under `push`, which is a radial, transverse and normal acceleration."""
    (p, f, g, h, k, longitude), (radial, transverse, normal) = elements, push
    cos, sin, lever = xp.cos(longitude), xp.sin(longitude), xp.sqrt(p / gm)
    nearness = 1 + f * cos + g * sin
    along, across = lever * transverse / nearness, lever * normal / nearness
    swing, tilting = (h * sin - k * cos) * across, (1 + h * h + k * k) * across / 2
    return xp.stack([
        2 * p * along,
        lever * radial * sin + ((nearness + 1) * cos + f) * along - g * swing,
        -lever * radial * cos + ((nearness + 1) * sin + g) * along + f * swing,
        tilting * cos,
        tilting * sin,
        nearness**2 / (lever * p) + swing,
    ])  # fmt: skip


def _basis(h: Any, k: Any, xp: Any) -> tuple[Any, ...]:
    rows = (
        (1 - k * k + h * h, 2 * h * k, -2 * k),
        (2 * h * k, 1 + k * k - h * h, 2 * h),
        (2 * k, -2 * h, 1 - h * h - k * k),
    )
    return tuple(xp.stack(row, -1) / (1 + h * h + k * k)[..., None] for row in rows)
