"""Sizes bands on mean elements from closed forms. No direct flight is needed, which would cost more than the solve."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.grids.band import rounded_shape
from asteroid_reach.grids.mean_band import MeanBand, mean_coordinates, mean_states
from asteroid_reach.grids.price_planner import LONGEST, PADDING, mean_mass
from asteroid_reach.grids.region import corners
from asteroid_reach.mission.ends import inertial_state
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.mission.target import StateTarget
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.price_problem import with_price_axis
from asteroid_reach.physics.averaged import MEAN_UNITS
from asteroid_reach.physics.elements import ECCENTRICITY, INCLINATION, NODE, PERIAPSIS, SIZE, from_elements, to_elements
from asteroid_reach.physics.motion import wrapped
from asteroid_reach.refinement.edelbaum import ECCENTRICITY_COST, estimate
from asteroid_reach.refinement.iterate import Iterate

# An element that moves the cost by less than this share gets no axis.
_PAYS = 0.02
# The apsides count as fixed while they precess by less than this angle, in rad.
_STILL = 0.3
# The engine is throttled so that a band's first flight burns for at least this share of its time, which costs under 1%.
# A band's deadlines lie within the inverse of it.
_LEAST_DUTY = 1 / 6
# Precession is capped at this many times the fastest at either end. Faster orbits are far from any flight.
_FASTER = 2.0
_CFL_NUMBER, _TIMES = 1.3, (48, 96)
_MAX_ECCENTRICITY = 0.7


class MeanPlanner:
    """Plans the bands for deadlines from `begin` to `horizon`, in s.

    Attributes:
        axes: The mean elements that the target binds, or that pay for those.
    """

    def __init__(self, scenario: Scenario, begin: float, horizon: float) -> None:
        self._scenario, self._guess, self._earliest, self._horizon = scenario, estimate(scenario), begin, horizon
        self._target, self._begin = target_set(scenario).as_orbit(), max(begin, self._guess.least_time)
        self._starts = np.array([inertial_state(scenario.body, start) for start in corners(scenario)])
        self._speeds = np.sqrt(self._target.gm / self._guess.ends[:, SIZE])
        self._flights: list[Iterate] = []
        others = (
            dataclasses.replace(scenario, start=start, times=(), max_time=None) for start in corners(scenario)[1:]
        )
        self._delta_v = max(guess.delta_v for guess in (self._guess, *map(estimate, others)))
        self._delta_v += scenario.disturbance * horizon
        self.axes, self._swell = self._choose_axes()

    def include(self, flights: Sequence[Iterate]) -> None:
        """Makes later bands hold `flights`."""
        self._flights += flights

    def bands(self, resolution: float, least_cost: float = 0.0) -> tuple[MeanBand, ...]:
        """Returns bands with `resolution` cells to the transfer's Δv, which answer for at least `least_cost` kg."""
        craft, speed = self._scenario.spacecraft, self._speeds.mean()
        tilt = max(np.abs(np.sin(self._guess.ends[:, INCLINATION])).min(), 0.1)
        # The Δv of a unit's change along each axis, with the engine always on.
        by_axis = 1.0, ECCENTRICITY_COST * speed, ECCENTRICITY_COST * speed, np.pi / 2 * speed, np.pi / 2 * speed * tilt
        worth = np.array([value for axis, value in zip(MEAN_UNITS, by_axis, strict=True) if axis in self.axes])
        lo, hi = self._box(worth)
        cells = np.maximum(self._delta_v / resolution / worth, (hi - lo) / (LONGEST * resolution))
        lo, hi = lo - PADDING * cells, hi + PADDING * cells
        lo[0] = max(lo[0], self._speeds.min() / 5)
        if periodic := bool(self.axes[-1] == "node" and hi[-1] - lo[-1] >= 2 * np.pi):
            lo[-1], hi[-1] = -np.pi, np.pi
        mass = mean_mass(craft, self._delta_v)
        states = Lattice(lo, hi, rounded_shape((hi - lo) / cells + 1), ())
        lattice = with_price_axis(states, mass / craft.exhaust_velocity * float(np.max(cells * worth)))
        dearest = max([mass * self._delta_v / craft.exhaust_velocity, *(flight.propellant for flight in self._flights)])

        count = max(math.ceil(math.log(self._horizon / self._begin) / -math.log(_LEAST_DUTY)), 1)
        edges, bands = np.geomspace(min(self._begin, self._horizon), self._horizon, count + 1).tolist(), []
        for begin, end in zip(edges, [*edges[1:-1], self._horizon], strict=False):
            thrust_limit = mass * self._delta_v / (_LEAST_DUTY * begin)
            crossings = min(craft.max_thrust, thrust_limit) / mass * np.sum(1 / (worth * cells)) + self._drift(
                lo, hi, cells
            )
            times = np.linspace(0.0, end, int(np.clip(24 * end / begin, *_TIMES)))
            band = MeanBand(
                axes=(*self.axes, "log_price"),
                lo=tuple(lattice.lo.tolist()),
                hi=tuple(lattice.hi.tolist()),
                shape=lattice.shape,
                periodic=periodic,
                times=tuple(times.tolist()),
                max_cost=min(max(1.5 * dearest, least_cost), craft.propellant),
                final_mass=mass,
                steps=math.ceil(end * crossings / _CFL_NUMBER + len(times) / 2),
                cfl_number=_CFL_NUMBER,
                thrust_limit=thrust_limit,
                inclination=float(self._guess.ends[1, INCLINATION]),
                max_precession=self._max_precession,
                earliest=self._earliest,
            )
            bands.append(band)
        return tuple(bands)

    def _choose_axes(self) -> tuple[tuple[str, ...], float]:
        """Returns the axes, and the eccentricity that a flight may take on by the way."""
        target, guess, starts = self._target, self._guess, to_elements(self._target.gm, self._starts)
        offsets = np.abs(wrapped(starts - guess.ends[1]))
        node_drift, apse_drift = np.abs(guess.precession).max(0) * self._horizon
        turns_node = bool(offsets[:, NODE].max() + node_drift > 0.7 * target.semi_axes[NODE])
        tilts = turns_node or bool(offsets[:, INCLINATION].max() > 0.7 * target.semi_axes[INCLINATION])

        # In quadrature with the rest, a smaller eccentricity adds less than that share.
        slight = math.sqrt(2 * _PAYS) * self._delta_v / (ECCENTRICITY_COST * self._speeds.mean())
        slight = min(slight, 0.05)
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
        """Returns the eccentricity by way of which a slow flight is cheapest, and the share that it saves.

        Burns at the apsides approach Hohmann's transfer as they grow short, and turn the plane where the orbit is slow.
        """
        (first, last), guess = self._speeds, self._guess
        # A burn over this share of the turn keeps sinc(share) of its effect on the eccentricity.
        focus = float(np.sinc(min(guess.least_time / self._horizon, 1.0)))
        hohmann = (first**2 - last**2) / (first**2 + last**2)
        split = np.linspace(0.0, guess.tilt, 50)
        two_burns = np.abs(first * (math.sqrt(1 + hohmann) - np.exp(1j * split)))
        two_burns += np.abs(last * (math.sqrt(1 - hohmann) - np.exp(1j * (guess.tilt - split))))
        circular = max(abs(first - last * np.exp(1j * guess.tilt)), self._target.speed_tolerance)
        saving = (1 - two_burns.min() / circular) * focus**2
        if guess.tilt > 0.6:  # From about 35°, an apoapsis above both orbits pays even in a hurry.
            return min(max(guess.tilt / 1.5, abs(hohmann)), _MAX_ECCENTRICITY), 1.0
        if not self._target.binds(ECCENTRICITY):  # One apsis is enough, and it need not be undone.
            return min(2 * abs(hohmann) * focus, _MAX_ECCENTRICITY), abs(hohmann) * focus**2
        swell = abs(hohmann) * focus
        if isinstance(target := target_set(self._scenario), StateTarget):  # An ellipse need only touch it.
            slack = math.hypot(target.speed_tolerance, (target.spin - target.carry) * target.radius_tolerance)
            swell, saving = max(swell, 2 * slack / last), max(saving, slack / self._delta_v)
        return min(swell, _MAX_ECCENTRICITY), saving

    def _box(self, worth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ends of each axis: round the known points, and the detours that pay."""
        points, guess = self._known_points(), self._guess
        lo, hi = points.min(0), points.max(0)
        node_drifts, apse_drifts = guess.precession.T * self._horizon
        # Edelbaum's path is straight in the polar coordinates (speed, πi/2), and may be slower than both its ends.
        line = np.linspace(self._speeds[0], self._speeds[1] * np.exp(1j * min(np.pi / 2 * guess.tilt, np.pi)))
        lo[0] = min(lo[0], max(np.abs(line).min(), math.sqrt(self._target.gm / self._scenario.radii[1])))
        eccentric = np.isin(self.axes, ("eccentricity_x", "eccentricity_y"))
        if eccentric.any():
            lo[eccentric], hi[eccentric] = self._eccentricity_range(points[:, eccentric], np.abs(apse_drifts).max())
        if "node" in self.axes:
            drifted = points[0, -1] + node_drifts
            lo[-1], hi[-1] = min(lo[-1], drifted.min()), max(hi[-1], drifted.max())
            # Another size or inclination precesses at another rate, which may be the cheaper way to turn the node.
            steers = np.isin(self.axes, ("mean_speed", "inclination")) & guess.precession.any()
            room = 0.4 * self._delta_v / worth * steers
            lo, hi = lo - room, hi + room
        return lo, hi

    def _known_points(self) -> np.ndarray:
        """Returns the coordinates of the starts, the target and the known flights. The scenario's start is first."""
        scenario, guess = self._scenario, self._guess
        states = [mean_states(scenario, self._starts), from_elements(self._target.gm, guess.ends[1:])]
        states += [mean_states(scenario, flight.inertial) for flight in self._flights]
        starts, target, *flights = (mean_coordinates(scenario, self.axes, part)[0] for part in states)
        if "node" in self.axes:  # On the turn nearest to the start, and for the target nearest to where that drifts.
            own = starts[0, -1]
            drifted = own + guess.precession[:, 0].mean() * guess.least_time
            for part, near in ((starts, own), (target, drifted)):
                part[:, -1] = near + wrapped(part[:, -1] - near)
            for part in flights:
                part[:, -1] = np.unwrap(np.append(own, part[:, -1]))[1:]
        return np.vstack([starts, target, *flights])

    def _eccentricity_range(self, known: np.ndarray, apse_drift: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ends of its one or two axes, which hold the `known` values and the swell."""
        lo, hi = known.min(0), known.max(0)
        if known.shape[1] == 1:
            side = -self._swell if -lo[0] > hi[0] + 1e-6 else self._swell
            return np.minimum(lo, side), np.maximum(hi, side)
        reach = max(np.hypot(*known.T).max(), self._swell)
        if apse_drift > _STILL or reach == self._swell:
            return np.full(2, -reach), np.full(2, reach)
        return np.minimum(lo, 0.0), np.maximum(hi, 0.0)

    def _drift(self, lo: np.ndarray, hi: np.ndarray, cells: np.ndarray) -> float:
        """Returns the most cells that precession crosses in a second."""
        round_apse = 2 * max(hi[1], -lo[1]) / cells[1] if "eccentricity_y" in self.axes else 0.0
        return float(self._max_precession * (round_apse + ("node" in self.axes) / cells[-1]))

    @property
    def _max_precession(self) -> float:
        return _FASTER * float(np.abs(self._guess.precession).max())
