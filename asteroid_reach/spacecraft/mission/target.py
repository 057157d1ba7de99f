"""The target, which is the set of states that a flight must end in."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from asteroid_reach.errors import InputError, positive
from asteroid_reach.names import COORDINATES, ELEMENTS
from asteroid_reach.spacecraft.mission.ends import (
    AnyTolerance,
    End,
    Orbit,
    OrbitTolerance,
    RendezvousTolerance,
    State,
    Tolerance,
)
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.frames import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    LATITUDE,
    LONGITUDE,
    NODE,
    NOUGHT,
    PERIAPSIS,
    RADIAL,
    SIZE,
    TANGENTIAL,
    Chart,
    angle_from_node,
    carried,
    from_elements,
    from_turning,
    invariants,
    mean_anomaly,
    plane_through,
    to_cartesian,
    to_elements,
    true_anomaly,
    wrapped,
)
from asteroid_reach.spacecraft.physics.propagation import Coast

_LEAST_DEFAULT_LATITUDE_TOLERANCE = 0.01
_CARTESIAN = (*["position"] * 3, *["velocity"] * 3)
_ROUND = np.linspace(0.0, 2 * np.pi, 180, endpoint=False)


@dataclasses.dataclass(frozen=True)
class Target(abc.ABC):
    """An ellipsoid in six coordinates or elements. It is hashable, so it can be a static argument in `jax.jit`.

    Attributes:
        gm: The body's gravitational parameter, in m³/s².
        spin: The body's spin rate, in rad/s.
        centre: The six coordinates or elements of the centre.
        semi_axes: The six tolerances. The tolerance of a free component is infinite.
        carry: The spin rate that converts body-fixed velocities to the target's frame. It is zero if that frame is
            body-fixed, and `spin` if it is inertial.
        any_phase: Whether the target is a whole orbit, so that the place of arrival along it does not matter.
        moves: Whether the target is a point that moves along an orbit.
        is_site: Whether the target is a ball of Cartesian position and velocity around a fixed point.
        names: The name of the quantity that each of the `semi_axes` applies to.
    """

    gm: float
    spin: float
    centre: tuple[float, ...]
    semi_axes: tuple[float, ...]
    carry: float = 0.0
    any_phase: ClassVar[bool] = False
    moves: ClassVar[bool] = False
    is_site: ClassVar[bool] = False
    names: ClassVar[tuple[str, ...]] = COORDINATES

    @abc.abstractmethod
    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Returns the offset from the target's centre, in tolerances, of each of the `states[..., 6]` in `chart`.

        The offset is a vector that depends smoothly on the state. Its length is at most 1 inside the target.
        """

    @abc.abstractmethod
    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Returns inertial states `[count, 6]` at which a flight could arrive, spread all around the target.

        The free elements of a target orbit take their values from the inertial `start`.
        """

    @abc.abstractmethod
    def as_orbit(self) -> "OrbitTarget":
        """Returns a target that consists of orbits that pass through this one."""

    @abc.abstractmethod
    def fixes_longitude(self, chart: Chart) -> bool:
        """Returns whether the target's position or shape depends on the longitude in `chart`."""

    def states_at(self, time: Any) -> np.ndarray:
        """Returns the inertial position and velocity `[..., 6]` at each `time`, of a target that `moves`."""
        raise NotImplementedError

    def angle_at(self, time: Any) -> Any:
        """Returns the angle in rad that a target that `moves` has swept by `time`, whole turns included."""
        raise NotImplementedError

    def time_at(self, angle: Any) -> Any:
        """Returns the time at which a target that `moves` has swept `angle`. This is the inverse of `angle_at`."""
        raise NotImplementedError

    def plane_for(self, path: np.ndarray, flat: bool) -> np.ndarray:
        """Returns the axes of the equatorial plane of a grid that has to contain the inertial `path`.

        `flat` says that the grid has no latitude axis.
        """
        return plane_through(path, self.gm)

    def in_plane(self, chart: Chart, start: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Returns the `miss` function for a grid in `chart`.

        The chart's plane must come from `plane_for`, and the grid must contain the inertial `start`.
        """
        return functools.partial(self.miss, chart)

    @property
    def body_centre(self) -> np.ndarray | None:
        """The body-fixed spherical state at the centre, or None if the target is given by orbital elements."""
        return None

    @property
    @abc.abstractmethod
    def radius_tolerance(self) -> float:
        """The half-width of the target expressed as a length, in m."""

    @property
    @abc.abstractmethod
    def speed_tolerance(self) -> float:
        """The half-width of the target expressed as a speed, in m/s."""

    @property
    def is_rendezvous(self) -> bool:
        """Whether the target lies at one body-fixed longitude. This is false for a point that moves along an orbit."""
        return False

    @property
    def place(self) -> np.ndarray | None:
        """The body-fixed position `[3]` of the centre, or None unless the target stays at one place on the body."""
        return None

    @property
    def is_orbit(self) -> bool:
        """Whether the target is given by orbital elements. A grid then uses the whole orbit as its target."""
        return self.any_phase or self.moves

    @property
    def mean_motion(self) -> float:
        """The mean motion in rad/s of a circular orbit with the target's radius or semi-major axis."""
        return math.sqrt(self.gm / self.centre[SIZE] ** 3)

    def binds(self, index: int) -> bool:
        """Returns whether the component at `index` is constrained, which means that its tolerance is finite."""
        return math.isfinite(self.semi_axes[index])


@dataclasses.dataclass(frozen=True)
class StateTarget(Target):
    """A target that is an ellipsoid in the spherical state (ρ, θ, ψ, v_ρ, v_t, v_n)."""

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        own = carried(chart.to_body(states, time, xp), self.carry, xp)
        offset = own - np.array(self.centre)
        offset = xp.where(np.arange(6) == LONGITUDE, wrapped(offset), offset) / np.array(self.semi_axes)
        kept = np.isfinite(self.semi_axes)
        if abs(math.cos(self.centre[LATITUDE])) > NOUGHT:
            return offset[..., kept]
        # The angular distance from a pole is not differentiable at the pole, so it is replaced by a smooth vector of
        # the same length.
        heading = xp.stack([xp.cos(own[..., LONGITUDE]), xp.sin(own[..., LONGITUDE])], -1)
        return xp.concatenate(
            [offset[..., kept & (np.arange(6) != LATITUDE)], offset[..., LATITUDE, None] * heading], -1
        )

    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        return _all_round(self, time)

    def as_orbit(self) -> "OrbitTarget":
        elements = to_elements(self.gm, Chart(self.spin).to_inertial(self.body_centre))
        size = abs(elements[SIZE])
        speed = math.sqrt(self.gm / size)
        share = min(self.radius_tolerance / size, *(width / speed for width in self.semi_axes[RADIAL:]))
        semi_axes = size * share, share, min(share, self.semi_axes[LATITUDE]), math.inf, math.inf, math.inf
        # An eccentricity that is within the tolerance is assumed to come from a rounded speed, and is set to zero.
        elements[ECCENTRICITY] *= elements[ECCENTRICITY] > share
        return OrbitTarget(self.gm, self.spin, tuple(elements.tolist()), semi_axes)

    def fixes_longitude(self, chart: Chart) -> bool:
        return self.is_rendezvous or chart.plane is not None

    @property
    def body_centre(self) -> np.ndarray:
        return carried(np.array(self.centre), -self.carry)

    @property
    def radius_tolerance(self) -> float:
        return self.semi_axes[0]

    @property
    def speed_tolerance(self) -> float:
        return self.semi_axes[TANGENTIAL]

    @property
    def is_rendezvous(self) -> bool:
        return self.binds(LONGITUDE)

    @property
    def place(self) -> np.ndarray | None:
        is_at_pole = abs(math.cos(self.centre[LATITUDE])) <= NOUGHT
        return to_cartesian(self.body_centre)[:3] if self.is_rendezvous or is_at_pole else None


@dataclasses.dataclass(frozen=True)
class SiteTarget(StateTarget):
    """A ball of position and velocity around the spherical state `centre`.

    It is fixed to the body, or in the inertial frame if it has a `carry`. Its `semi_axes` are the tolerances of the
    Cartesian position and velocity in that frame.
    """

    is_site, names = True, _CARTESIAN

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        own = from_turning(chart.to_inertial(states, time, xp), self.carry - self.spin, time, xp)
        return (own - to_cartesian(np.array(self.centre))) / np.array(self.semi_axes)

    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        return from_turning(to_cartesian(np.array([self.centre])), self.spin - self.carry, time)

    def as_orbit(self) -> "OrbitTarget":
        angle = self.radius_tolerance / self.centre[0]
        semi_axes = self.radius_tolerance, angle, angle, *self.semi_axes[RADIAL:]
        return StateTarget(self.gm, self.spin, self.centre, semi_axes, self.carry).as_orbit()

    @property
    def place(self) -> np.ndarray | None:
        return None if self.carry else super().place


@functools.lru_cache(16)
def _all_round(target: StateTarget, time: float) -> np.ndarray:
    """Returns the arrival states of `target`. They are cached, because they are the same for every start."""
    turns = np.zeros(1) if target.is_rendezvous else _ROUND
    states = Chart(target.spin).to_inertial(target.body_centre + np.outer(turns, np.arange(6) == LONGITUDE), time)
    states.flags.writeable = False
    return states


@dataclasses.dataclass(frozen=True)
class OrbitTarget(Target):
    """A target that is an ellipsoid in the elements (a, e, i, Ω, ω, ν).

    If the target is circular or equatorial, the offset in e or i is not differentiable at the centre. `miss` then
    replaces that offset by a smooth vector of the same length.
    """

    any_phase, names = True, ELEMENTS

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        return self.inertial_miss(chart.to_inertial(states, time, xp), xp)

    def inertial_miss(self, states: Any, xp: Any = np) -> Any:
        """Returns `miss` for inertial positions and velocities."""
        inverse_size, apse, normal = invariants(self.gm, states, xp)
        size, eccentricity, inclination, node, periapsis, _ = self.centre
        # Far above the target, a is extended linearly as a function of 1/a. An escape trajectory then has a finite
        # offset, like any other state that misses the target.
        least = 1 / (2 * (size + (self.semi_axes[SIZE] if self.binds(SIZE) else 0.0)))
        sizes = 1 / xp.maximum(inverse_size, least) + xp.maximum(least - inverse_size, 0) / least**2
        tilt = xp.hypot(normal[..., :1], normal[..., 1:2])
        tilts = xp.arctan2(tilt, normal[..., 2:]) - inclination
        nodes = xp.arctan2(normal[..., 0], -normal[..., 1])
        if self.is_equatorial:
            tilts, nodes = normal[..., :2] * tilts / xp.maximum(tilt, 1e-300), node + 0 * nodes
            tilts = xp.where((tilt == 0) & (normal[..., 2:] * math.cos(inclination) < 0), np.pi / math.sqrt(2), tilts)
        offsets = (
            sizes[..., None] - size,
            xp.linalg.norm(apse, axis=-1, keepdims=True) - eccentricity if eccentricity else apse,
            tilts,
            wrapped(nodes - node)[..., None],
            wrapped(angle_from_node(apse, normal, nodes, xp) - periapsis)[..., None],
        )
        return xp.concatenate([part / self.semi_axes[i] for i, part in enumerate(offsets) if self.binds(i)], -1)

    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        return from_elements(self.gm, self.nearest(start) + np.outer(_ROUND, np.arange(6) == ANOMALY))

    def nearest(self, start: np.ndarray) -> np.ndarray:
        """Returns the elements of the target's centre, with the free elements taken from the inertial `start`.

        If the start is not on a bound orbit, the semi-major axis and the eccentricity keep the centre's values.
        """
        own, centre = to_elements(self.gm, start), np.array(self.centre)
        kept = ~np.isfinite(self.semi_axes)
        if not own[ECCENTRICITY] < 1 - NOUGHT:
            kept[[SIZE, ECCENTRICITY]] = False
        # The node of an equatorial start is arbitrary, so it is placed at the start's position.
        if abs(math.sin(own[INCLINATION])) < NOUGHT and not self.is_equatorial:
            kept[INCLINATION] &= not self.binds(NODE)
            own[NODE] = math.atan2(start[1], start[0])
            own[PERIAPSIS] -= own[NODE] * math.cos(own[INCLINATION])
        kept[NODE] &= not (self.is_equatorial and self.binds(PERIAPSIS))
        return np.where(kept, own, centre)

    def as_orbit(self) -> "OrbitTarget":
        return self

    def fixes_longitude(self, chart: Chart) -> bool:
        return self.binds(PERIAPSIS)

    def plane_for(self, path: np.ndarray, flat: bool) -> np.ndarray:
        """Returns the plane of arrival, so that the target is the same at every longitude."""
        return plane_through(from_elements(self.gm, self.nearest(path[0 if flat else -1]))[None], self.gm)

    def in_plane(self, chart: Chart, start: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if chart.plane is None:
            return super().in_plane(chart, start)
        widths, centre = self.semi_axes, self.nearest(start)
        apse = chart.plane @ invariants(self.gm, from_elements(self.gm, centre))[1]
        tilt = min(widths[INCLINATION], widths[NODE] * max(math.sin(centre[INCLINATION]), 1e-9), 1.0)
        elements = *self.centre[:2], 0.0, 0.0, math.atan2(apse[1], apse[0]), 0.0
        equatorial = OrbitTarget(self.gm, 0.0, elements, (*widths[:2], tilt, math.inf, *widths[PERIAPSIS:]))
        return functools.partial(equatorial.miss, Chart(0.0))

    @property
    def is_equatorial(self) -> bool:
        """Whether the inclination is constrained to 0° or 180°."""
        return self.binds(INCLINATION) and abs(math.sin(self.centre[INCLINATION])) < NOUGHT

    @property
    def radius_tolerance(self) -> float:
        size, eccentricity, inclination = self.centre[:3]
        levers = 1.0, size, size, size * math.sin(inclination), size * eccentricity
        return min(lever * self.semi_axes[index] for index, lever in enumerate(levers) if self.binds(index))

    @property
    def speed_tolerance(self) -> float:
        return self.radius_tolerance * self.mean_motion / 2


@dataclasses.dataclass(frozen=True)
class MovingTarget(Target):
    """A target that is a point, which begins on the orbit `centre` and coasts from there.

    Its `semi_axes` are the tolerances of the inertial position and velocity. Without a `coast`, and before time zero,
    it follows that Keplerian orbit.
    """

    coast: Coast | None = None

    moves, names = True, _CARTESIAN

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        return (chart.to_inertial(states, time, xp) - self.states_at(time)) / np.array(self.semi_axes)

    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        return self.states_at(time)[None]

    def states_at(self, time: Any) -> np.ndarray:
        swept = np.multiply.outer(self._keplerian_angle(time), np.arange(6) == ANOMALY)
        keplerian = from_elements(self.gm, self.centre + swept)
        return (
            np.where(np.greater(time, 0)[..., None], self.coast.at(time)[..., :6], keplerian)
            if self.coast
            else keplerian
        )

    def angle_at(self, time: Any) -> Any:
        keplerian = self._keplerian_angle(time)
        return np.where(time > 0, self.coast.at(time)[..., 6], keplerian)[()] if self.coast else keplerian

    def time_at(self, angle: Any) -> Any:
        eccentricity, first = self.centre[ECCENTRICITY], self.centre[ANOMALY]
        keplerian = (mean_anomaly(eccentricity, first + angle) - mean_anomaly(eccentricity, first)) / self.mean_motion
        return np.where(angle > 0, self.coast.time_at(angle), keplerian)[()] if self.coast else keplerian

    def _keplerian_angle(self, time: Any) -> Any:
        eccentricity, first = self.centre[ECCENTRICITY], self.centre[ANOMALY]
        return true_anomaly(eccentricity, mean_anomaly(eccentricity, first) + self.mean_motion * time) - first

    def as_orbit(self) -> OrbitTarget:
        """Returns the point's orbit as a target, with tolerances that roughly cover the orbits through this target."""
        size, eccentricity, inclination = self.centre[:3]
        share = 2 * math.hypot(self.semi_axes[0], self.semi_axes[-1] / self.mean_motion) / size
        # The node is left free if the orbit is equatorial to within `share`, and the periapsis is left free if the
        # orbit is circular to within `share`.
        levers = math.sin(inclination), eccentricity
        angles = (share / lever if lever > share else math.inf for lever in levers)
        return OrbitTarget(self.gm, self.spin, self.centre, (size * share, share, share, *angles, math.inf), self.spin)

    def fixes_longitude(self, chart: Chart) -> bool:
        return True

    def plane_for(self, path: np.ndarray, flat: bool) -> np.ndarray:
        return self.as_orbit().plane_for(path, flat)

    def in_plane(self, chart: Chart, start: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return self.as_orbit().in_plane(chart, start)

    @property
    def radius_tolerance(self) -> float:
        return self.semi_axes[0]

    @property
    def speed_tolerance(self) -> float:
        return self.semi_axes[-1]


def target_of(body: Body, centre: End, tolerance: AnyTolerance) -> Target:
    """Builds the target, with default tolerances filled in. Raises `InputError` if `tolerance` does not suit it."""
    given = {name: width for name, width in vars(tolerance).items() if width is not None}
    for name, width in given.items():
        positive(f"target.tolerance.{name}", width)
    numbers = body.gravity.gm, body.spin, tuple(centre.vector.tolist())
    if isinstance(centre, State) and isinstance(tolerance, Tolerance):
        defaults = {
            "longitude": math.inf,
            "latitude": max(tolerance.radius / centre.radius, _LEAST_DEFAULT_LATITUDE_TOLERANCE),
            "normal_velocity": tolerance.tangential_velocity,
        }
        semi_axes = tuple((defaults | given)[name] for name in COORDINATES)
        return StateTarget(*numbers, semi_axes, body.spin * (centre.frame == "inertial"))
    if isinstance(tolerance, RendezvousTolerance):
        semi_axes = tuple(given[name] for name in _CARTESIAN)
        if isinstance(centre, Orbit):
            return MovingTarget(*numbers, semi_axes, body.spin)
        return SiteTarget(*numbers, semi_axes, body.spin * (centre.frame == "inertial"))
    if not (isinstance(centre, Orbit) and isinstance(tolerance, OrbitTolerance)):
        raise InputError(
            "target.tolerance: it does not match the target, so the scenario mixes elements and a state. "
            "Use a Tolerance for a State, an OrbitTolerance for an Orbit, or a RendezvousTolerance for either."
        )
    _require_defined(centre, given)
    return OrbitTarget(*numbers, tuple(given.get(name, math.inf) for name in vars(centre)), body.spin)


def _require_defined(centre: Orbit, bound: dict[str, float]) -> None:
    if not bound:
        raise InputError(
            "target.tolerance: no element has a tolerance, so every orbit would be in the target. "
            "Give a tolerance for at least one element, such as eccentricity."
        )
    if centre.true_anomaly:
        raise InputError(
            "target.true_anomaly: a target with tolerances on its elements is a whole orbit, so it has no true "
            "anomaly. Remove true_anomaly, or give a RendezvousTolerance for a rendezvous."
        )
    if "node" in bound and abs(math.sin(centre.inclination)) < NOUGHT:
        raise InputError(
            "target.tolerance.node: the node of an equatorial orbit is undefined. "
            "Remove this tolerance, or give target.inclination."
        )
    if "periapsis_argument" in bound and not centre.eccentricity:
        raise InputError(
            "target.tolerance.periapsis_argument: the periapsis of a circular orbit is undefined. "
            "Remove this tolerance, or give target.eccentricity."
        )
