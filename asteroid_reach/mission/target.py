"""The set that a flight must end in."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from asteroid_reach.errors import InputError, positive
from asteroid_reach.mission.ends import AnyTolerance, End, Orbit, OrbitTolerance, RendezvousTolerance, State, Tolerance
from asteroid_reach.names import COORDINATES, ELEMENTS
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.elements import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    NODE,
    NOUGHT,
    PERIAPSIS,
    SIZE,
    angle_from_node,
    from_elements,
    invariants,
    mean_anomaly,
    to_elements,
    true_anomaly,
)
from asteroid_reach.physics.frames import Chart, plane_through
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, RADIAL, TANGENTIAL, carried, wrapped

_LEAST_DEFAULT_LATITUDE_TOLERANCE = 0.01
_ROUND = np.linspace(0.0, 2 * np.pi, 180, endpoint=False)


@dataclasses.dataclass(frozen=True)
class Target(abc.ABC):
    """An ellipsoid in six coordinates or elements. It is hashable, so a jitted function can take it as static.

    Attributes:
        gm, spin: The body's, in SI.
        centre: The six values.
        semi_axes: Their tolerances; infinite for a free one.
        carry: The spin that its frame adds to body-fixed velocities.
        any_phase: Whether a coast stays in it, as on an orbit, so that the place of arrival does not matter.
        moves: Whether it is a point that moves along an orbit.
        names: What each of the `semi_axes` is the tolerance of.
    """

    gm: float
    spin: float
    centre: tuple[float, ...]
    semi_axes: tuple[float, ...]
    carry: float = 0.0
    any_phase: ClassVar[bool] = False
    moves: ClassVar[bool] = False
    names: ClassVar[tuple[str, ...]] = COORDINATES

    @abc.abstractmethod
    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        """Returns a smooth vector for each of the chart's `states[..., 6]`, whose length is at most 1 in the target."""

    @abc.abstractmethod
    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        """Returns inertial states `[count, 6]` all round the target. What is free is as at the inertial `start`."""

    @abc.abstractmethod
    def as_orbit(self) -> "OrbitTarget":
        """Returns a set of orbits that pass through it."""

    @abc.abstractmethod
    def fixes_longitude(self, chart: Chart) -> bool:
        """Tells whether it lies at, or its shape changes with, certain longitudes of `chart`."""

    def states_at(self, time: Any) -> np.ndarray:
        """Returns the inertial position and velocity `[..., 6]` at each `time`, of a target that `moves`."""
        raise NotImplementedError

    def angle_at(self, time: Any) -> Any:
        """Returns the angle in rad that a target that `moves` has swept by `time`, whole turns included."""
        raise NotImplementedError

    def time_at(self, angle: Any) -> Any:
        """Undoes `angle_at`."""
        raise NotImplementedError

    def plane_for(self, path: np.ndarray, flat: bool) -> np.ndarray:
        """Returns the axes of the plane for a grid that holds the inertial `path`, and has no latitude if `flat`."""
        return plane_through(path, self.gm)

    def in_plane(self, chart: Chart, start: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Returns `miss` for a grid in `chart`, whose plane is that of `plane_for` and holds the inertial `start`."""
        return functools.partial(self.miss, chart)

    @property
    def body_centre(self) -> np.ndarray | None:
        """The body-fixed spherical state at its centre, if it is an ellipsoid round one."""
        return None

    @property
    @abc.abstractmethod
    def radius_tolerance(self) -> float:
        """Its half-width as a length, in m."""

    @property
    @abc.abstractmethod
    def speed_tolerance(self) -> float:
        """Its half-width as a speed, in m/s."""

    @property
    def is_rendezvous(self) -> bool:
        """Whether it is at one longitude of the body."""
        return False

    @property
    def is_orbit(self) -> bool:
        """Whether it is given by an orbit's elements. A grid then solves for that whole orbit."""
        return self.any_phase or self.moves

    @property
    def mean_motion(self) -> float:
        """That of a circular orbit of its size, in rad/s."""
        return math.sqrt(self.gm / self.centre[SIZE] ** 3)

    def binds(self, index: int) -> bool:
        """Tells whether one of the six has a tolerance."""
        return math.isfinite(self.semi_axes[index])


@dataclasses.dataclass(frozen=True)
class StateTarget(Target):
    """In (ρ, θ, ψ, v_ρ, v_t, v_n)."""

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        own = carried(chart.to_body(states, time, xp), self.carry, xp)
        offset = own - np.array(self.centre)
        offset = xp.where(np.arange(6) == LONGITUDE, wrapped(offset), offset) / np.array(self.semi_axes)
        kept = np.isfinite(self.semi_axes)
        if abs(math.cos(self.centre[LATITUDE])) > NOUGHT:
            return offset[..., kept]
        # The distance from a pole has a point there. A vector of that length has none.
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
        # An eccentricity within the tolerance is that of a rounded speed, and was meant to be none.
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


@functools.lru_cache(16)
def _all_round(target: StateTarget, time: float) -> np.ndarray:
    """Kept, as they are the same for every start."""
    turns = np.zeros(1) if target.is_rendezvous else _ROUND
    states = Chart(target.spin).to_inertial(target.body_centre + np.outer(turns, np.arange(6) == LONGITUDE), time)
    states.flags.writeable = False
    return states


@dataclasses.dataclass(frozen=True)
class OrbitTarget(Target):
    """In (a, e, i, Ω, ω, ν). Where e or i is at the end of its range, the miss holds a vector of that length."""

    any_phase, names = True, ELEMENTS

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        return self.inertial_miss(chart.to_inertial(states, time, xp), xp)

    def inertial_miss(self, states: Any, xp: Any = np) -> Any:
        """Returns `miss` for inertial positions and velocities."""
        inverse_size, apse, normal = invariants(self.gm, states, xp)
        size, eccentricity, inclination, node, periapsis, _ = self.centre
        # Far above the target, a goes on along its tangent in 1/a, so that an escape is a miss like any other.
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
        """Returns the elements of its centre, with the free ones as at the inertial `start` if that is on an orbit."""
        own, centre = to_elements(self.gm, start), np.array(self.centre)
        kept = ~np.isfinite(self.semi_axes)
        if not own[ECCENTRICITY] < 1 - NOUGHT:
            kept[[SIZE, ECCENTRICITY]] = False
        if abs(math.sin(own[INCLINATION])) < NOUGHT and not self.is_equatorial:  # Any node: one that the start is at.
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
        """Whether its inclination is bound, to 0 or 180°."""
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
    """A point on the Keplerian orbit `centre`. Its `semi_axes` are those of the inertial position and velocity."""

    moves, names = True, (*["position"] * 3, *["velocity"] * 3)

    def miss(self, chart: Chart, states: Any, time: Any = 0.0, xp: Any = np) -> Any:
        return (chart.to_inertial(states, time, xp) - self.states_at(time)) / np.array(self.semi_axes)

    def arrivals(self, start: np.ndarray, time: float = 0.0) -> np.ndarray:
        return self.states_at(time)[None]

    def states_at(self, time: Any) -> np.ndarray:
        return from_elements(self.gm, self.centre + np.multiply.outer(self.angle_at(time), np.arange(6) == ANOMALY))

    def angle_at(self, time: Any) -> Any:
        eccentricity, first = self.centre[ECCENTRICITY], self.centre[ANOMALY]
        return true_anomaly(eccentricity, mean_anomaly(eccentricity, first) + self.mean_motion * time) - first

    def time_at(self, angle: Any) -> Any:
        eccentricity, first = self.centre[ECCENTRICITY], self.centre[ANOMALY]
        return (mean_anomaly(eccentricity, first + angle) - mean_anomaly(eccentricity, first)) / self.mean_motion

    def as_orbit(self) -> OrbitTarget:
        """Returns its orbit, with about the tolerances of the orbits that pass through it."""
        size, eccentricity, inclination = self.centre[:3]
        share = 2 * math.hypot(self.semi_axes[0], self.semi_axes[-1] / self.mean_motion) / size
        # The node of an orbit that is equatorial within that share is free, and so is the periapsis of such a circle.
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
    """Returns the target with its defaults filled in. Refuses a tolerance that does not suit its centre."""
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
    if isinstance(centre, Orbit) and isinstance(tolerance, RendezvousTolerance):
        return MovingTarget(*numbers, tuple(given[name] for name in MovingTarget.names), body.spin)
    if not (isinstance(centre, Orbit) and isinstance(tolerance, OrbitTolerance)):
        raise InputError(
            "target.tolerance: it mixes elements and a state. Give a State a Tolerance, and an Orbit an OrbitTolerance "
            "or a RendezvousTolerance."
        )
    _require_defined(centre, given)
    return OrbitTarget(*numbers, tuple(given.get(name, math.inf) for name in vars(centre)), body.spin)


def _require_defined(centre: Orbit, bound: dict[str, float]) -> None:
    if not bound:
        raise InputError(
            "target.tolerance: it names no element, so any orbit would do. Give one, such as eccentricity."
        )
    if centre.true_anomaly:
        raise InputError(
            "target.true_anomaly: with tolerances on the elements, a target is a whole orbit. Remove it, or for a "
            "rendezvous give a RendezvousTolerance."
        )
    if "node" in bound and abs(math.sin(centre.inclination)) < NOUGHT:
        raise InputError(
            "target.tolerance.node: the node of an equatorial orbit is undefined. "
            "Remove it, or give target.inclination."
        )
    if "periapsis_argument" in bound and not centre.eccentricity:
        raise InputError(
            "target.tolerance.periapsis_argument: the periapsis of a circular orbit is undefined. "
            "Remove it, or give target.eccentricity."
        )
