"""Chooses the mean elements that a spiral needs, and their ranges, from closed-form estimates that need no flight."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states
from asteroid_reach.spacecraft.mission.ends import inertial_state
from asteroid_reach.spacecraft.mission.scenario import Scenario, target_set
from asteroid_reach.spacecraft.mission.start_region import corners
from asteroid_reach.spacecraft.physics.elements import (
    ECCENTRICITY,
    INCLINATION,
    NODE,
    NOUGHT,
    PERIAPSIS,
    SIZE,
    from_elements,
    short_period_size,
    to_elements,
)
from asteroid_reach.spacecraft.physics.gravity import oblateness
from asteroid_reach.spacecraft.physics.motion import wrapped
from asteroid_reach.spacecraft.spiral.averaged import MEAN_UNITS
from asteroid_reach.spacecraft.spiral.edelbaum import ECCENTRICITY_COST, estimate
from asteroid_reach.spacecraft.spiral.mean_plane import in_plane, plane_for, seen_from

# An element gets no axis if it changes the cost by less than this fraction.
_PAYS = 0.02
# The apsides are treated as fixed if they precess by less than this angle, in rad.
_STILL = 0.3
_MAX_ECCENTRICITY = 0.7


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
