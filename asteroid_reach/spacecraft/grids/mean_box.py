"""Chooses the mean elements that a spiral needs, and their ranges, from closed-form estimates that need no flight.

Around a point mass any plane can be used. If the orbit of the start or of the target serves as the equator, the node
needs no axis.

The target's plane is used, unless the start is circular and the target fixes the periapsis. For a rendezvous on an
eccentric orbit the node is left free, which can only lower a Σ that is already a lower estimate.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.names import ELEMENTS
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.edelbaum import ECCENTRICITY_COST, estimate
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states
from asteroid_reach.spacecraft.mission.ends import Orbit, OrbitTolerance, inertial_state, with_vector
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.mission.start_region import corners
from asteroid_reach.spacecraft.physics.averaged import MEAN_UNITS
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.frames import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    NODE,
    NOUGHT,
    PERIAPSIS,
    SIZE,
    from_elements,
    invariants,
    line_of_nodes,
    plane_through,
    rotated,
    short_period_size,
    to_elements,
    wrapped,
)
from asteroid_reach.spacecraft.physics.gravity import Gravity, oblateness

# An element gets no axis if it changes the cost by less than this fraction.
_PAYS = 0.02
# The apsides are treated as fixed if they precess by less than this angle, in rad.
_STILL = 0.3
_MAX_ECCENTRICITY = 0.7
Plane = tuple[tuple[float, ...], ...]

# The body is treated as a point mass if the nodes and the apsides precess by less than this angle, in rad.
_NO_PRECESSION = 0.02


class MeanBox:
    """The box of mean elements for a transfer that lasts up to `horizon` seconds. It also covers `flights`.

    Attributes:
        plane: The plane from which the elements are measured, or None for the body's equator.
        estimate: The closed-form estimate of the transfer, relative to that plane.
        delta_v: The greatest Δv of any start in the region, in m/s.
        axes: The mean elements that the target constrains, and those whose variation makes the transfer cheaper.
        worth: The Δv that changes each axis by one unit, with the engine always on.
        speeds: The circular speeds at the start and at the target, in m/s.
        lo, hi: The ends of each axis.
    """

    def __init__(self, scenario: Scenario, horizon: float, flights: Sequence[Iterate]) -> None:
        self.plane, self._horizon = plane_for(scenario, horizon), horizon
        self._scenario = in_plane(scenario, self.plane)
        self.estimate, self._target = estimate(self._scenario), target_set(self._scenario).as_orbit()
        starts = np.array([inertial_state(scenario.body, start) for start in corners(scenario)])
        self._starts, self.speeds = seen_from(self.plane, starts), self.estimate.speeds
        self._paths = [seen_from(self.plane, inertial_states(flight)) for flight in flights]
        from_corners = (dataclasses.replace(scenario, start=at, times=(), max_time=None) for at in corners(scenario))
        self.delta_v = max(estimate(each).delta_v for each in from_corners) + scenario.disturbance * horizon
        self.axes, self._swell = self._choose_axes()

        speed, tilt = self.speeds.mean(), max(np.abs(np.sin(self.estimate.ends[:, INCLINATION])).min(), 0.1)
        by_axis = 1.0, ECCENTRICITY_COST * speed, ECCENTRICITY_COST * speed, np.pi / 2 * speed, np.pi / 2 * speed * tilt
        self.worth = np.array([value for axis, value in zip(MEAN_UNITS, by_axis, strict=True) if axis in self.axes])
        self.lo, self.hi = self._ends()

    def _choose_axes(self) -> tuple[tuple[str, ...], float]:
        """Returns the axes, and the eccentricity that a flight may reach on the way."""
        target, guess, starts = self._target, self.estimate, to_elements(self._target.gm, self._starts)
        offsets = np.abs(wrapped(starts - guess.ends[1]))
        node_drift, apse_drift = np.abs(guess.precession).max(0) * self._horizon
        turns_node = bool(offsets[:, NODE].max() + node_drift > 0.7 * target.semi_axes[NODE])
        tilts = turns_node or bool(offsets[:, INCLINATION].max() > 0.7 * target.semi_axes[INCLINATION])

        slight = guess.slight_eccentricity
        eccentric = max(starts[:, ECCENTRICITY].max(), guess.ends[1, ECCENTRICITY]) > slight or target.binds(PERIAPSIS)
        swell, saving = self._detour()
        turning = tilts and (turns_node or apse_drift > _STILL)
        off_nodes = starts[:, ECCENTRICITY] * np.abs(
            np.sin(starts[:, PERIAPSIS]) * np.sign(np.sin(starts[:, INCLINATION]))
        )
        both = eccentric and (target.binds(PERIAPSIS) or turning or (tilts and off_nodes.max() > slight))
        wanted = True, eccentric or (saving > _PAYS and not turning), both, tilts, turns_node
        return tuple(axis for axis, used in zip(MEAN_UNITS, wanted, strict=True) if used), swell

    def _detour(self) -> tuple[float, float]:
        """Returns the intermediate eccentricity that makes a slow flight cheapest, and the fraction that it saves.

        As the burns at the apsides become shorter, the flight approaches a Hohmann transfer. Such burns can also rotate
        the plane where the spacecraft moves slowly.
        """
        (first, last), guess = self.speeds, self.estimate
        # A burn that lasts a fraction f of each turn has sinc(f) times the effect of an impulse on the eccentricity.
        focus = float(np.sinc(min(guess.least_time / self._horizon, 1.0)))
        hohmann = (first**2 - last**2) / (first**2 + last**2)
        split = np.linspace(0.0, guess.tilt, 50)
        two_burns = np.abs(first * (math.sqrt(1 + hohmann) - np.exp(1j * split)))
        two_burns += np.abs(last * (math.sqrt(1 - hohmann) - np.exp(1j * (guess.tilt - split))))
        circular = max(abs(first - last * np.exp(1j * guess.tilt)), self._target.speed_tolerance)
        saving = (1 - two_burns.min() / circular) * focus**2
        if guess.tilt > 0.6:  # Above about 35°, even a fast flight gains from an apoapsis higher than both orbits.
            return min(max(guess.tilt / 1.5, abs(hohmann)), _MAX_ECCENTRICITY), 1.0
        if not self._target.binds(ECCENTRICITY):  # Moving one apsis is enough, because the orbit may stay eccentric.
            return min(2 * abs(hohmann) * focus, _MAX_ECCENTRICITY), abs(hohmann) * focus**2
        swell = abs(hohmann) * focus
        if not (target := target_set(self._scenario)).is_orbit:  # The final orbit need only touch such a target.
            slack = math.hypot(target.speed_tolerance, (target.spin - target.carry) * target.radius_tolerance)
            swell, saving = max(swell, 2 * slack / last), max(saving, slack / self.delta_v)
        return min(swell, _MAX_ECCENTRICITY), saving

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ends of each axis, so that the box covers the known points and any detour that saves Δv."""
        points, guess = self._known_points(), self.estimate
        lo, hi = points.min(0), points.max(0)
        node_drifts, apse_drifts = guess.precession.T * self._horizon
        # Edelbaum's path is a straight line in the polar coordinates (speed, πi/2), so the speed on the way may be
        # lower than at either end.
        line = np.linspace(self.speeds[0], self.speeds[1] * np.exp(1j * min(np.pi / 2 * guess.tilt, np.pi)))
        lo[0] = min(lo[0], max(np.abs(line).min(), math.sqrt(self._target.gm / self._scenario.radii[1])))
        eccentric = np.isin(self.axes, ("eccentricity_x", "eccentricity_y"))
        if eccentric.any():
            lo[eccentric], hi[eccentric] = self._eccentricity_range(points[:, eccentric], np.abs(apse_drifts).max())
        if "node" in self.axes:
            drifted = points[0, -1] + node_drifts
            lo[-1], hi[-1] = min(lo[-1], drifted.min()), max(hi[-1], drifted.max())
            # An orbit of another size or inclination precesses at another rate, which may be a cheaper way to move the
            # node.
            steers = np.isin(self.axes, ("mean_speed", "inclination")) & guess.precession.any()
            room = 0.4 * self.delta_v / self.worth * steers
            lo, hi = lo - room, hi + room
        return lo, hi

    def _known_points(self) -> np.ndarray:
        """Returns the coordinates of the starts, the target and the known flights. The scenario's start is first."""
        scenario, guess = self._scenario, self.estimate
        states = [mean_states(scenario, self._starts), from_elements(self._target.gm, guess.ends[1:])]
        states += [mean_states(scenario, path) for path in self._paths]
        starts, target, *flights = (mean_coordinates(scenario, self.axes, part)[0] for part in states)
        # Wrap each start's node to be near that of the scenario's start, and the target's node to be near where that
        # one drifts.
        if "node" in self.axes:
            own = starts[0, -1]
            drifted = own + guess.precession[:, 0].mean() * guess.least_time
            for part, near in ((starts, own), (target, drifted)):
                part[:, -1] = near + wrapped(part[:, -1] - near)
            for part in flights:
                part[:, -1] = np.unwrap(np.append(own, part[:, -1]))[1:]
        return np.vstack([starts, target, *flights])

    def _eccentricity_range(self, known: np.ndarray, apse_drift: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ends of the one or two eccentricity axes, which cover the `known` values and the detour."""
        lo, hi = known.min(0), known.max(0)
        if known.shape[1] == 1:
            side = -self._swell if -lo[0] > hi[0] + 1e-6 else self._swell
            return np.minimum(lo, side), np.maximum(hi, side)
        reach = max(np.hypot(*known.T).max(), self._swell)
        if apse_drift > _STILL or reach == self._swell:
            return np.full(2, -reach), np.full(2, reach)
        return np.minimum(lo, 0.0), np.maximum(hi, 0.0)


def mean_states(scenario: Scenario, inertial: np.ndarray) -> np.ndarray:
    """Scales the osculating states `inertial[..., 6]` to orbits with the mean semi-major axis.

    The other elements are left unchanged, because C₂₀ affects them less.
    """
    gravity = scenario.body.gravity
    elements = to_elements(gravity.gm, inertial)
    share = (1 - short_period_size(oblateness(gravity), elements) / elements[..., SIZE])[..., None]
    return np.concatenate([inertial[..., :3] * share, inertial[..., 3:] / np.sqrt(share)], -1)


def mean_coordinates(scenario: Scenario, axes: tuple[str, ...], inertial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the coordinates of `inertial[..., 6]` on `axes`, and the corresponding phase on the orbit."""
    target = target_set(scenario).as_orbit()
    size, eccentricity, inclination, node, periapsis, anomaly = np.moveaxis(to_elements(target.gm, inertial), -1, 0)
    level = np.abs(np.sin(inclination)) < NOUGHT
    if "node" in axes or "eccentricity_y" in axes:
        # The node of an equatorial orbit is arbitrary, so use the target's.
        if target.is_equatorial and "inclination" not in axes:
            level = np.abs(np.sin(inclination)) < 1
        line = np.where(level, target.centre[NODE], node)
        node, periapsis = line, periapsis + (node - line) * np.sign(np.cos(inclination))
    elif "eccentricity_x" in axes:
        periapsis = np.where(level | ("inclination" not in axes), 0.0, periapsis)
    columns = np.sqrt(target.gm / np.abs(size)), *eccentricity * np.array([np.cos(periapsis), np.sin(periapsis)])
    named = dict(zip(MEAN_UNITS, (*columns, inclination, node), strict=True))
    return np.stack([named[axis] for axis in axes if axis in named], -1), periapsis + anomaly


def plane_for(scenario: Scenario, horizon: float) -> Plane | None:
    """Returns the inertial axes of the reference plane as rows, or None for the body's equator."""
    target, guess = target_set(scenario).as_orbit(), estimate(scenario)
    precesses = np.abs(guess.precession).max() * horizon > _NO_PRECESSION
    binds_plane = target.binds(INCLINATION) and (target.binds(NODE) or target.is_equatorial)
    if precesses or not (target_set(scenario).moves or (target_set(scenario).any_phase and binds_plane)):
        return None
    # The transfer must be symmetric under rotation about the pole. A constraint on the periapsis of an orbit in the
    # reference plane would break that symmetry.
    start_is_round, target_is_round = guess.ends[:, ECCENTRICITY] < guess.slight_eccentricity
    if target_is_round or not target.binds(PERIAPSIS):
        equator = guess.ends[1]
    elif target_set(scenario).moves:
        return _across_both(scenario)
    elif start_is_round and not {"inclination", "node", "eccentricity"} & set(scenario.region):
        equator = guess.ends[0]
    else:
        return None
    return _as_plane(plane_through(from_elements(target.gm, equator)[None], target.gm))


def _across_both(scenario: Scenario) -> Plane:
    """Returns the plane in which both orbits are nearly polar and share a line of nodes.

    A grid on this plane leaves the node unconstrained. That can only lower Σ, which for a rendezvous is a lower
    estimate in any case.
    """
    first = inertial_start(scenario)
    normals = invariants(scenario.body.gravity.gm, np.array([first, target_set(scenario).arrivals(first)[0]]))[2]
    line = line_of_nodes(normals, first[:3])
    midway = np.cross(line, normals[0] - normals[1]) + NOUGHT * normals[0]
    midway /= np.linalg.norm(midway)
    return _as_plane(np.array([line, -midway, np.cross(midway, line)]))


def _as_plane(axes: np.ndarray) -> Plane:
    return tuple(map(tuple, axes.tolist()))


@functools.lru_cache(8)
def in_plane(scenario: Scenario, plane: Plane | None) -> Scenario:
    """Returns the transfer from the scenario's own start, expressed relative to a `plane` that `plane_for` chose."""
    if plane is None:
        return scenario
    target, guess = target_set(scenario).as_orbit(), estimate(scenario)
    ends = np.array([inertial_start(scenario), from_elements(target.gm, guess.ends[1])])
    first, last = to_elements(target.gm, seen_from(plane, ends))
    last[ANOMALY], last[ECCENTRICITY] = 0.0, guess.ends[1, ECCENTRICITY]
    size, eccentricity, inclination, node, periapsis, _ = target.semi_axes
    if target.binds(NODE):
        inclination = min(inclination, node * math.sin(target.centre[INCLINATION]))
    if last[ECCENTRICITY] < guess.slight_eccentricity:
        periapsis = math.inf
    widths = dict(zip(ELEMENTS, (size, eccentricity, inclination, math.inf, periapsis, math.inf), strict=True))
    return dataclasses.replace(
        scenario,
        body=Body(Gravity(target.gm)),
        start=with_vector(Orbit(semi_major_axis=1.0), first),
        target=with_vector(Orbit(semi_major_axis=1.0), last),
        tolerance=OrbitTolerance(**{name: width for name, width in widths.items() if math.isfinite(width)}),
        min_radius=scenario.radii[0],
        max_radius=scenario.radii[1] if math.isfinite(scenario.radii[1]) else None,
        region={},
    )


def seen_from(plane: Plane | None, inertial: np.ndarray) -> np.ndarray:
    """Returns the positions and velocities `inertial[..., 6]` along the axes of `plane`."""
    return inertial if plane is None else rotated(inertial, np.transpose(plane))
