"""Keplerian elements, to and from inertial positions and velocities."""

from typing import Any

import numpy as np

SIZE, ECCENTRICITY, INCLINATION, NODE, PERIAPSIS, ANOMALY = range(6)
# An eccentricity, or the sine of an inclination, below this is rounding.
NOUGHT = 1e-9
# Two planes are one if the sine of the angle between them is below this.
_SAME_PLANE = 1e-6
# These solve Kepler's equation to rounding, up to an eccentricity of 0.999.
_KEPLER_STEPS = 12


def from_elements(gm: float, elements: Any) -> np.ndarray:
    """Returns the positions and velocities `[..., 6]` of `elements[..., 6]`."""
    size, eccentricity, inclination, node, periapsis, anomaly = np.moveaxis(np.asarray(elements, float), -1, 0)
    # sin(π) is not quite zero, and a retrograde orbit in the equator must stay there.
    tilt = np.where(np.abs(np.sin(inclination)) < NOUGHT, 0.0, np.sin(inclination))
    to_node = np.stack([np.cos(node), np.sin(node), 0 * node], -1)
    to_apex = np.stack([-np.sin(node) * np.cos(inclination), np.cos(node) * np.cos(inclination), tilt], -1)
    cos, sin = np.cos(periapsis + anomaly)[..., None], np.sin(periapsis + anomaly)[..., None]
    up, ahead = cos * to_node + sin * to_apex, cos * to_apex - sin * to_node
    parameter, nearness = size * (1 - eccentricity**2), 1 + eccentricity * np.cos(anomaly)
    heading = (eccentricity * np.sin(anomaly))[..., None] * up + nearness[..., None] * ahead
    return np.concatenate([(parameter / nearness)[..., None] * up, np.sqrt(gm / parameter)[..., None] * heading], -1)


def invariants(gm: Any, state: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """Returns 1/a, the eccentricity vector and the orbit's unit normal at `state[..., 6]`. All are smooth."""
    position, velocity = state[..., :3], state[..., 3:6]
    radius, momentum = xp.linalg.norm(position, axis=-1, keepdims=True), xp.cross(position, velocity)
    inverse_size = 2 / radius[..., 0] - xp.sum(velocity**2, -1) / gm
    normal = momentum / xp.maximum(xp.linalg.norm(momentum, axis=-1, keepdims=True), 1e-300)
    return inverse_size, xp.cross(velocity, momentum) / gm - position / radius, normal


def to_elements(gm: float, state: np.ndarray) -> np.ndarray:
    """Undoes `from_elements`. An equatorial orbit has its node at zero, and a circle its periapsis at the node."""
    inverse_size, apse, normal = invariants(gm, state)
    tilt, eccentricity = np.hypot(normal[..., 0], normal[..., 1]), np.linalg.norm(apse, axis=-1)
    node = np.where(tilt > NOUGHT, np.arctan2(normal[..., 0], -normal[..., 1]), 0.0)
    periapsis = np.where(eccentricity > NOUGHT, angle_from_node(apse, normal, node), 0.0)
    anomaly = angle_from_node(state[..., :3], normal, node) - periapsis
    angles = (angle % (2 * np.pi) for angle in (node, periapsis, anomaly))
    with np.errstate(divide="ignore"):
        return np.stack([1 / inverse_size, eccentricity, np.arctan2(tilt, normal[..., 2]), *angles], -1)


def angle_from_node(vector: Any, normal: Any, node: Any, xp: Any = np) -> Any:
    """Returns the angle of `vector` from the `node`, along the motion on the orbit with that `normal`."""
    to_node = xp.stack([xp.cos(node), xp.sin(node), 0 * node], -1)
    return xp.arctan2(xp.sum(vector * xp.cross(normal, to_node), -1), xp.sum(vector * to_node, -1))


def line_of_nodes(normals: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Returns the unit vector in both planes with those `normals[2, 3]`; along `otherwise` if they are one plane."""
    line = np.cross(*normals)
    line = line if np.linalg.norm(line) > _SAME_PLANE else otherwise
    return line / np.linalg.norm(line)


def mean_anomaly(eccentricity: float, anomaly: Any) -> Any:
    """Returns the mean anomaly of a true `anomaly`, on the same turn."""
    ratio = eccentricity / (1 + np.sqrt(1 - eccentricity**2))
    eccentric = anomaly - 2 * np.arctan2(ratio * np.sin(anomaly), 1 + ratio * np.cos(anomaly))
    return eccentric - eccentricity * np.sin(eccentric)


def true_anomaly(eccentricity: float, mean: Any) -> Any:
    """Undoes `mean_anomaly`, by Newton's method on Kepler's equation from Danby's first guess."""
    eccentric = mean + 0.85 * eccentricity * np.sign(np.sin(mean))
    for _ in range(_KEPLER_STEPS):
        eccentric = eccentric - (eccentric - eccentricity * np.sin(eccentric) - mean) / (
            1 - eccentricity * np.cos(eccentric)
        )
    ratio = eccentricity / (1 + np.sqrt(1 - eccentricity**2))
    return eccentric + 2 * np.arctan2(ratio * np.sin(eccentric), 1 - ratio * np.cos(eccentric))


def precession(oblateness: Any, gm: Any, size: Any, squeeze: Any, cos_inclination: Any) -> tuple[Any, Any]:
    """Returns the mean rates of the node and of the argument of periapsis, in rad/s.

    Args:
        oblateness: J₂R², in m².
        gm: In m³/s².
        size: a, in m.
        squeeze: 1 − e².
        cos_inclination: cos i.
    """
    rate = 0.75 * (gm / size) ** 0.5 / size * (oblateness / size / size) / squeeze**2
    return -2 * rate * cos_inclination, rate * (5 * cos_inclination**2 - 1)


def short_period_size(oblateness: float, elements: np.ndarray) -> np.ndarray:
    """Returns the osculating semi-major axis of `elements[..., 6]` less the mean one, to first order in J₂R², in m."""
    size, eccentricity, inclination, _, periapsis, anomaly = np.moveaxis(elements, -1, 0)
    squeeze, tilt = np.abs(1 - eccentricity**2), 1.5 * np.sin(inclination) ** 2
    nearness = ((1 + eccentricity * np.cos(anomaly)) / squeeze) ** 3
    waves = (1 - tilt) * (nearness - squeeze**-1.5) + tilt * nearness * np.cos(2 * (periapsis + anomaly))
    return oblateness / size * waves
