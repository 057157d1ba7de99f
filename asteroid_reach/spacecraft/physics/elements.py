"""Keplerian elements (a, e, i, Ω, ω, ν), and their conversion to and from inertial positions and velocities."""

from typing import Any

import numpy as np

SIZE, ECCENTRICITY, INCLINATION, NODE, PERIAPSIS, ANOMALY = range(6)
# An eccentricity, or the sine of an inclination, that is below this value is treated as zero.
NOUGHT = 1e-9
# Two planes are treated as the same if the sine of the angle between them is below this value.
_SAME_PLANE = 1e-6
# This many Newton steps solve Kepler's equation to rounding error, for eccentricities up to 0.999.
_KEPLER_STEPS = 12


def from_elements(gm: float, elements: Any) -> np.ndarray:
    """Returns the positions and velocities `[..., 6]` of `elements[..., 6]`."""
    size, eccentricity, inclination, node, periapsis, anomaly = np.moveaxis(np.asarray(elements, float), -1, 0)
    # In floating point sin(π) is not exactly zero, but a retrograde equatorial orbit must stay in the equator.
    tilt = np.where(np.abs(np.sin(inclination)) < NOUGHT, 0.0, np.sin(inclination))
    to_node = np.stack([np.cos(node), np.sin(node), 0 * node], -1)
    to_apex = np.stack([-np.sin(node) * np.cos(inclination), np.cos(node) * np.cos(inclination), tilt], -1)
    cos, sin = np.cos(periapsis + anomaly)[..., None], np.sin(periapsis + anomaly)[..., None]
    up, ahead = cos * to_node + sin * to_apex, cos * to_apex - sin * to_node
    parameter, nearness = size * (1 - eccentricity**2), 1 + eccentricity * np.cos(anomaly)
    heading = (eccentricity * np.sin(anomaly))[..., None] * up + nearness[..., None] * ahead
    return np.concatenate([(parameter / nearness)[..., None] * up, np.sqrt(gm / parameter)[..., None] * heading], -1)


def invariants(gm: Any, state: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """Returns 1/a, the eccentricity vector and the orbit's unit normal, which are smooth in `state[..., 6]`."""
    position, velocity = state[..., :3], state[..., 3:6]
    radius, momentum = xp.linalg.norm(position, axis=-1, keepdims=True), xp.cross(position, velocity)
    inverse_size = 2 / radius[..., 0] - xp.sum(velocity**2, -1) / gm
    normal = momentum / xp.maximum(xp.linalg.norm(momentum, axis=-1, keepdims=True), 1e-300)
    return inverse_size, xp.cross(velocity, momentum) / gm - position / radius, normal


def to_elements(gm: float, state: np.ndarray) -> np.ndarray:
    """Returns the elements `[..., 6]` of inertial positions and velocities. This is the inverse of `from_elements`.

    The node of an equatorial orbit is set to zero, and the periapsis of a circular orbit is placed at the node.
    """
    inverse_size, apse, normal = invariants(gm, state)
    tilt, eccentricity = np.hypot(normal[..., 0], normal[..., 1]), np.linalg.norm(apse, axis=-1)
    node = np.where(tilt > NOUGHT, np.arctan2(normal[..., 0], -normal[..., 1]), 0.0)
    periapsis = np.where(eccentricity > NOUGHT, angle_from_node(apse, normal, node), 0.0)
    anomaly = angle_from_node(state[..., :3], normal, node) - periapsis
    angles = (angle % (2 * np.pi) for angle in (node, periapsis, anomaly))
    with np.errstate(divide="ignore"):
        return np.stack([1 / inverse_size, eccentricity, np.arctan2(tilt, normal[..., 2]), *angles], -1)


def angle_from_node(vector: Any, normal: Any, node: Any, xp: Any = np) -> Any:
    """Returns the angle from the `node` to `vector`, in the direction of motion of the orbit with this `normal`."""
    to_node = xp.stack([xp.cos(node), xp.sin(node), 0 * node], -1)
    return xp.arctan2(xp.sum(vector * xp.cross(normal, to_node), -1), xp.sum(vector * to_node, -1))


def line_of_nodes(normals: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Returns a unit vector along the intersection of the two planes whose normals are `normals[2, 3]`.

    If the planes coincide, it returns the direction of `otherwise`.
    """
    line = np.cross(*normals)
    line = line if np.linalg.norm(line) > _SAME_PLANE else otherwise
    return line / np.linalg.norm(line)


def mean_anomaly(eccentricity: Any, anomaly: Any) -> Any:
    """Converts a true `anomaly` to the mean anomaly, keeping the number of whole turns."""
    ratio = eccentricity / (1 + np.sqrt(1 - eccentricity**2))
    eccentric = anomaly - 2 * np.arctan2(ratio * np.sin(anomaly), 1 + ratio * np.cos(anomaly))
    return eccentric - eccentricity * np.sin(eccentric)


def true_anomaly(eccentricity: float, mean: Any) -> Any:
    """Converts a `mean` anomaly to the true anomaly, by Newton's method from Danby's initial guess."""
    eccentric = mean + 0.85 * eccentricity * np.sign(np.sin(mean))
    for _ in range(_KEPLER_STEPS):
        eccentric = eccentric - (eccentric - eccentricity * np.sin(eccentric) - mean) / (
            1 - eccentricity * np.cos(eccentric)
        )
    ratio = eccentricity / (1 + np.sqrt(1 - eccentricity**2))
    return eccentric + 2 * np.arctan2(ratio * np.sin(eccentric), 1 - ratio * np.cos(eccentric))


def precession(oblateness: Any, gm: Any, size: Any, squeeze: Any, cos_inclination: Any) -> tuple[Any, Any]:
    """Returns the mean rates of the node and of the argument of periapsis that J₂ causes, in rad/s.

    Args:
        oblateness: J₂R², in m².
        gm: The gravitational parameter GM, in m³/s².
        size: The semi-major axis a, in m.
        squeeze: 1 − e², where e is the eccentricity.
        cos_inclination: The cosine of the inclination.
    """
    rate = 0.75 * (gm / size) ** 0.5 / size * (oblateness / size / size) / squeeze**2
    return -2 * rate * cos_inclination, rate * (5 * cos_inclination**2 - 1)


def short_period_size(oblateness: float, elements: np.ndarray) -> np.ndarray:
    """Returns the osculating minus the mean semi-major axis of `elements[..., 6]` in m, to first order in J₂R²."""
    size, eccentricity, inclination, _, periapsis, anomaly = np.moveaxis(elements, -1, 0)
    squeeze, tilt = np.abs(1 - eccentricity**2), 1.5 * np.sin(inclination) ** 2
    nearness = ((1 + eccentricity * np.cos(anomaly)) / squeeze) ** 3
    waves = (1 - tilt) * (nearness - squeeze**-1.5) + tilt * nearness * np.cos(2 * (periapsis + anomaly))
    return oblateness / size * waves
