"""A transfer of up to some turns as a finite problem: its objective and constraints on a mesh in time."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from asteroid_reach.mission.ends import Orbit
from asteroid_reach.mission.scenario import MAX_DIRECT_ORBITS, Scenario, inertial_start, is_planar, target_set
from asteroid_reach.optimiser.calculus import slopes
from asteroid_reach.optimiser.subproblem import STRETCH_DAMPING, Subproblem, breach, stretch_within, stretched
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import Gravity, keeps_plane, varies_with_longitude
from asteroid_reach.physics.motion import LATITUDE, MASS, RADIAL, RADIUS, TANGENTIAL, carried
from asteroid_reach.refinement.iterate import MARGIN, Iterate
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.shooting import Model

# The violation, in tolerances, beyond which an iterate is far off; and the most Runge-Kutta steps for one that is not.
_FAR_OFF, _MOST_STEPS = 3.0, 5000
# The radius is constrained at these shares of each interval, on the cubic through its ends.
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])[:, None]
_HERMITE = np.hstack([
    (1 + 2 * _SHARES) * (1 - _SHARES) ** 2, _SHARES * (1 - _SHARES) ** 2,
    _SHARES**2 * (3 - 2 * _SHARES), _SHARES**2 * (_SHARES - 1),
])  # fmt: skip


class TimeTranscription:
    """A `Transcription` of one scenario in `gravity`. A greater `strictness` takes shorter steps and wider margins."""

    def __init__(self, scenario: Scenario, gravity: Gravity, chart: Chart, strictness: int) -> None:
        self.scenario, self.model, self._strictness = scenario, Model(scenario, gravity, chart), strictness
        self._chart, self._aim, self._unit = chart, 1 - MARGIN * strictness, target_set(scenario).radius_tolerance
        self._planar = stays_in_plane(scenario, gravity, chart)
        self._waves_per_turn = 2.0 if varies_with_longitude(gravity) else 0.0
        self._ends = np.array(
            [self.model.start[:MASS], chart.from_inertial(target_set(scenario).arrivals(inertial_start(scenario))[0])]
        )
        self._ends[1, LATITUDE] *= chart.plane is None  # That arrival may lie anywhere on a tilted chart.
        self._standoff = standoff(scenario, MARGIN * strictness)

    def step_for(self, schedule: ThrustSchedule, iterate: Iterate | None = None) -> float:
        """Returns the step in s. An iterate that is far off may be wild, and is not worth flying closely."""
        at_ends = self.max_step(self._ends, schedule.duration)
        if iterate is None:
            return at_ends
        shortest = at_ends / 2 if iterate.violation > _FAR_OFF else iterate.duration / _MOST_STEPS
        return max(self.max_step(iterate.states, iterate.duration), shortest)

    def max_step(self, states: np.ndarray, duration: float) -> float:
        """Returns the Runge-Kutta step, in s, whose error along `states` stays well inside the margin."""
        body, radius = self.scenario.body, np.maximum(states[:, RADIUS], self.scenario.radii[0])
        inertial = carried(states[:, :MASS], self._chart.spin)[:, RADIAL:]
        steepness = 1 / np.maximum(np.abs(np.cos(states[:, LATITUDE])), 0.05)
        over_ground = np.abs(states[:, TANGENTIAL]) + (body.spin - self._chart.spin) * radius
        speeds = np.linalg.norm(inertial, axis=1) * steepness + self._waves_per_turn * over_ground
        sun_rate = self._chart.spin if self.scenario.sun else 0.0
        rate = np.max(speeds / radius + np.sqrt(body.gravity.gm / radius**3)) + sun_rate
        allowed = 50 * MARGIN * self._unit / (radius.max() * max(1.0, rate * duration))
        return float(min(allowed**0.25, 0.2) / rate / math.sqrt(self._strictness))

    def judge(self, schedule: ThrustSchedule, deadline: float | None, step: float) -> Iterate:
        iterate = Iterate(schedule, self.model.shoot(schedule, step), self._chart, math.inf)
        if not np.isfinite(iterate.states).all():
            return iterate
        return dataclasses.replace(
            iterate, violation=float(breach(*self.residuals(iterate, deadline), self._aim).max())
        )

    def residuals(self, iterate: Iterate, deadline: float | None) -> tuple[np.ndarray, np.ndarray]:
        scenario, craft = self.scenario, self.scenario.spacecraft
        states, durations = iterate.states, np.diff(iterate.schedule.times)
        # Between two samples the path bulges by its radial acceleration times their spacing squared, over eight.
        bulge = np.repeat(np.diff(states[:, RADIAL]) * durations / (8 * len(_SHARES) ** 2), len(_SHARES))
        least = scenario.radii[0] + self._standoff[0] + np.maximum(bulge, 0)
        greatest = scenario.radii[1] - self._standoff[1] + np.minimum(bulge, 0)
        least_mass = craft.wet_mass - craft.propellant * self._aim if deadline is None else -np.inf
        limits = np.append(np.append(-least, greatest) / self._unit, -least_mass / craft.propellant)
        miss = target_set(scenario).miss(self._chart, states[-1], iterate.duration)
        return miss, self._limited(durations, states[..., None])[:, 0] - limits

    def subproblem(
        self, iterate: Iterate, deadline: float | None, step: float, scale: float, damping: float
    ) -> Subproblem | None:
        derivatives = self.model.linearise(iterate.schedule, iterate.states, step)[1]
        return self.linearised(iterate, derivatives, deadline, scale, damping)

    def linearised(
        self, iterate: Iterate, derivatives: np.ndarray, deadline: float | None, scale: float, damping: float
    ) -> Subproblem | None:
        """Returns `subproblem` from the derivatives that `Model.linearise` gives."""
        if not np.isfinite(derivatives).all():
            return None
        schedule = iterate.schedule
        durations, gradient = np.diff(schedule.times), np.zeros(derivatives.shape[-1])
        if deadline is None:
            gradient[-1] = schedule.duration / scale
        else:
            gradient[3:-1:4], gradient[-1] = durations / scale, schedule.burn_time / scale
        latest = deadline or MAX_DIRECT_ORBITS * self.scenario.orbital_period
        miss, excess = self.residuals(iterate, deadline)
        return Subproblem(
            controls=schedule.limits(self._planar),
            gradient=gradient,
            curvature=damping * np.append(np.repeat(durations / scale, 4), STRETCH_DAMPING),
            miss=miss,
            miss_rows=self._miss_rows(iterate, derivatives[-1, :MASS]),
            aim=self._aim,
            excess=excess,
            excess_rows=_Rows(functools.partial(self._limited, durations), derivatives),
            stretch=stretch_within(schedule.duration, latest),
        )

    def changed(self, schedule: ThrustSchedule, change: np.ndarray, deadline: float | None) -> ThrustSchedule:
        duration = stretched(schedule.duration, change, deadline)
        throttle = schedule.throttle + change[:-1].reshape(-1, 4)[:, :3]
        return ThrustSchedule(schedule.times, throttle).lasting(duration).cleaned()

    def _miss_rows(self, iterate: Iterate, derivatives: np.ndarray) -> np.ndarray:
        target, arrival = target_set(self.scenario), np.append(iterate.states[-1, :MASS], 1.0)
        angle, speed = self._unit / target.centre[0], target.speed_tolerance
        steps = 1e-3 * np.array([self._unit, angle, angle, speed, speed, speed, 1e-4])
        by_state = slopes(lambda at: target.miss(self._chart, at, at[..., -1] * iterate.duration), arrival, steps)
        rows = by_state[:, :MASS] @ derivatives
        rows[:, -1] += by_state[:, -1]
        return rows

    def _limited(self, durations: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The linear map from `states[nodes, 7, any]` to the scaled quantities that have an upper limit."""
        radius, climb = states[:, RADIUS], states[:, RADIAL]
        ends = np.stack([radius[:-1], climb[:-1] * durations[:, None], radius[1:], climb[1:] * durations[:, None]], 1)
        samples = (_HERMITE @ ends).reshape(-1, states.shape[-1]) / self._unit
        return np.vstack([-samples, samples, -states[-1, MASS] / self.scenario.spacecraft.propellant])


@dataclasses.dataclass(frozen=True, eq=False)
class _Rows:
    """The matrix `linear_map(derivatives)`. It is large, and is formed only if a limit binds."""

    linear_map: Callable[[np.ndarray], np.ndarray]
    derivatives: np.ndarray

    def __matmul__(self, change: np.ndarray) -> np.ndarray:
        return self.linear_map(self.derivatives @ change[:, None])[:, 0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self._whole[rows] if len(rows) else np.empty((0, self.derivatives.shape[-1]))

    @functools.cached_property
    def _whole(self) -> np.ndarray:
        return self.linear_map(self.derivatives)


def stays_in_plane(scenario: Scenario, gravity: Gravity, chart: Chart) -> bool:
    """Tells whether a flight needs no thrust across its plane: the equator, or round a point mass the chart's."""
    if is_planar(scenario):
        return keeps_plane(gravity) and not (scenario.sun and scenario.sun.latitude)
    if gravity.degree or scenario.sun or not isinstance(scenario.target, Orbit):
        return False
    ends = np.array([inertial_start(scenario), target_set(scenario).arrivals(inertial_start(scenario))[0]])
    across = np.abs(ends.reshape(4, 3) @ chart.frame)
    return bool(np.all(across <= 1e-9 * np.linalg.norm(ends.reshape(4, 3), axis=1)))


def standoff(scenario: Scenario, margin: float) -> np.ndarray:
    """Returns how far flights keep from the two radii, in m. A start on a limit cannot stand off from it."""
    room = np.abs(np.array(scenario.radii) - np.linalg.norm(inertial_start(scenario)[:3]))
    return np.minimum(margin * target_set(scenario).radius_tolerance, room)
