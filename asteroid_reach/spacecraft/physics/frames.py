"""Coordinates and reference frames: spherical and inertial coordinates, charts, and the frames that hold thrust.

Keplerian elements are coordinates too. They are in the order (a, e, i, Ω, ω, ν).
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

RADIUS, LONGITUDE, LATITUDE, RADIAL, TANGENTIAL, NORMAL, MASS = range(7)
SIZE, ECCENTRICITY, INCLINATION, NODE, PERIAPSIS, ANOMALY = range(6)
# An eccentricity, or the sine of an inclination, that is below this value is treated as zero.
NOUGHT = 1e-9
# Two planes are treated as the same if the sine of the angle between them is below this value.
_SAME_PLANE = 1e-6
# This many Newton steps solve Kepler's equation to rounding error, for eccentricities up to 0.999.
_KEPLER_STEPS = 12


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
