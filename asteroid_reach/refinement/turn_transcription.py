"""A spiral as a finite problem, on a mesh in true longitude."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from asteroid_reach.mission.scenario import MAX_ORBITS, Scenario, target_set
from asteroid_reach.mission.target import Target
from asteroid_reach.optimiser.calculus import slopes
from asteroid_reach.optimiser.subproblem import STRETCH_DAMPING, Subproblem, breach
from asteroid_reach.physics.equinoctial import place
from asteroid_reach.physics.gravity import Gravity, varies_with_longitude
from asteroid_reach.physics.motion import MASS, RADIAL, RADIUS
from asteroid_reach.refinement.chart import chart_of
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.transcription import standoff, stays_in_plane
from asteroid_reach.refinement.turns import INTERVAL, PER_TURN, TIME, TurnModel, TurnSchedule

# A spiral's errors grow with its turns, and a hundredth of a tolerance is next to none of its cost.
_MARGIN = 0.01
# The intervals that stretch to move the arrival along the orbit, and the most that one step stretches them or the gain.
_STRETCHED, _MAX_STRETCH = 2 * PER_TURN, 0.15
# The angle that a wave of the field's second degree may advance in one Runge-Kutta step.
_WAVE_STEP = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class TurnTranscription:
    """A `Transcription` for a `TurnSchedule`.

    Attributes:
        first: The model's state at which the schedule begins. Iterates count their time from there.
        by_gain: Whether the flight's length changes by its gain, and not by stretching its last turns.
        strictness: A greater one takes shorter steps.
    """

    scenario: Scenario
    gravity: Gravity
    model: TurnModel
    target: Target
    first: np.ndarray
    by_gain: bool = False
    strictness: int = 1

    def step_for(self, schedule: Any, iterate: Iterate | None = None) -> float:
        """Returns the step in L: a whole part of an interval, so that the same one serves every iterate."""
        scenario, gm = self.scenario, self.gravity.gm
        sizes = np.array([self.first[0], target_set(scenario).centre[0]])
        eccentricity = max(np.hypot(*self.first[1:3]), target_set(scenario).as_orbit().centre[1])
        rate = (1 + 4 * eccentricity) * (0.9 if self.gravity.degree == 0 else 2.0)
        if varies_with_longitude(self.gravity):
            rate += 2 * scenario.body.spin * math.sqrt(sizes.max() ** 3 / gm)
        return 1.1 * INTERVAL / min(math.ceil(rate * INTERVAL / _WAVE_STEP) * self.strictness, 64)

    def judge(self, schedule: TurnSchedule, deadline: float | None, step: float) -> Iterate:
        states = self.model.shoot(self.first, schedule, step)
        flown = dataclasses.replace(schedule, times=states[:, TIME] - self.first[TIME])
        iterate = Iterate(flown, self.model.to_chart(states), self.model.chart, math.inf, _MARGIN)
        if not (
            np.isfinite(iterate.states).all() and np.diff(flown.times).min() > 0 and place(states, np)[0].min() > 0
        ):
            return iterate
        return self.rated(iterate, deadline)

    def rated(self, iterate: Iterate, deadline: float | None) -> Iterate:
        """Returns `iterate` with the violation that its states have."""
        violation = breach(*self.residuals(iterate, deadline), 1 - _MARGIN).max()
        return dataclasses.replace(iterate, violation=float(violation))

    def residuals(self, iterate: Iterate, deadline: float | None) -> tuple[np.ndarray, np.ndarray]:
        scenario, craft, states = self.scenario, self.scenario.spacecraft, iterate.states
        # Between two nodes the path bulges by its radial acceleration times their spacing squared, over eight.
        bulge = np.diff(states[:, RADIAL]) * np.diff(iterate.schedule.times) / 8
        bulges = np.array([bulge, np.append(bulge[1:], 0.0), 0 * bulge])
        least, greatest = scenario.radii + standoff(scenario, _MARGIN) * [1, -1]
        radii = np.append(least + bulges.max(0) - states[1:, RADIUS], states[1:, RADIUS] - greatest - bulges.min(0))
        burnt = (craft.wet_mass - states[-1, MASS]) / craft.propellant if deadline is None else -np.inf
        arrival = self.first[TIME] + iterate.duration
        late = (arrival - (deadline or MAX_ORBITS * scenario.orbital_period)) / self._time_unit
        excess = np.append(radii / target_set(scenario).radius_tolerance, np.array([burnt - 1, late]) + _MARGIN)
        return self.target.miss(iterate.chart, states[-1], arrival), excess

    def subproblem(
        self, iterate: Iterate, deadline: float | None, step: float, scale: float, damping: float
    ) -> Subproblem | None:
        schedule, craft = iterate.schedule, self.scenario.spacecraft
        assert isinstance(schedule, TurnSchedule)
        states = self.model.from_chart(iterate.states, self.first[TIME] + schedule.times)
        units = np.array([self.first[0], 1, 1, 1, 1, 1, self.first[MASS], self.scenario.orbital_period])
        local = self.model.linearise(states, schedule, step)
        if not np.isfinite(local).all():
            return None
        stretched = self._stretched(schedule)
        effects = _Effects.of(local, local[..., 13] if self.by_gain else local[..., 12] * stretched[:, None], units)

        count, (mass, time) = len(local), np.eye(8)[MASS:]
        by_radius = slopes(lambda at: place(at, np)[0][..., None], states[1:], 1e-6 * units)[:, 0]
        by_radius /= target_set(self.scenario).radius_tolerance
        limited = np.vstack([-by_radius, by_radius, -mass / craft.propellant, time / self._time_unit])
        by_miss = slopes(self._miss, states[-1], 1e-7 * units)
        objective = time if deadline is None else -mass * craft.exhaust_velocity / craft.max_thrust
        at_end = effects.on(np.vstack([objective / scale, by_miss]), np.full(1 + len(by_miss), count))[:]
        weights = np.diff(schedule.times) / scale
        miss, excess = self.residuals(iterate, deadline)
        return Subproblem(
            controls=schedule.limits(self._planar),
            gradient=at_end[0],
            curvature=damping * np.append(np.repeat(weights, 4), STRETCH_DAMPING * weights @ stretched),
            miss=miss,
            miss_rows=at_end[1:],
            aim=1 - _MARGIN,
            excess=excess,
            excess_rows=effects.on(limited, np.concatenate([np.tile(np.arange(count) + 1, 2), [count, count]])),
            stretch=(-_MAX_STRETCH, _MAX_STRETCH),
        )

    def changed(self, schedule: TurnSchedule, change: np.ndarray, deadline: float | None) -> TurnSchedule:
        throttle = schedule.throttle + change[:-1].reshape(-1, 4)[:, :3]
        if self.by_gain:
            return TurnSchedule.of(throttle, schedule.widths, schedule.gain * (1 + change[-1]))
        return TurnSchedule.of(throttle, schedule.widths * (1 + change[-1] * self._stretched(schedule)))

    @functools.cached_property
    def _planar(self) -> bool:
        return stays_in_plane(self.scenario, self.gravity, chart_of(self.scenario))

    @property
    def _time_unit(self) -> float:
        """The lateness that weighs as much as one tolerance, in s."""
        return self.scenario.orbital_period

    def _stretched(self, schedule: TurnSchedule) -> np.ndarray:
        return self.by_gain | (np.arange(len(schedule.widths))[::-1] < _STRETCHED)

    def _miss(self, states: np.ndarray) -> np.ndarray:
        return self.target.miss(self.model.chart, self.model.to_chart(states), states[..., TIME])


@dataclasses.dataclass(frozen=True, eq=False)
class _Effects:
    """How the unknowns move the states, without the matrix whose size is the square of the turns.

    With Φ the transition from the first node, a change d moves node n by Φₙ Σ over the intervals j < n of Gⱼ dⱼ.
    """

    transitions: np.ndarray
    by_control: np.ndarray
    by_stretch: np.ndarray
    outputs: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, local: np.ndarray, by_stretch: np.ndarray, units: np.ndarray) -> "_Effects":
        steps, transitions = local[..., :8] * units / units[:, None], [np.eye(8)]
        for step in steps:
            transitions.append(step @ transitions[-1])
        pushes = np.concatenate([local[..., 8:12], by_stretch[..., None]], -1) / units[:, None]
        pulled_back = np.linalg.solve(np.array(transitions[1:]), pushes)
        stretch = np.vstack([np.zeros(8), np.cumsum(pulled_back[..., 4], 0)])
        return cls(units[:, None] * transitions, pulled_back[..., :4], stretch, np.empty((0, 8)), np.empty(0, int))

    def on(self, gradients: np.ndarray, nodes: np.ndarray) -> "_Effects":
        """Returns the rows for quantities that have those `gradients[count, 8]` in the states at `nodes`."""
        outputs = np.einsum("ni,nij->nj", gradients, self.transitions[nodes])
        return dataclasses.replace(self, outputs=outputs, nodes=nodes)

    def __matmul__(self, change: np.ndarray) -> np.ndarray:
        each = np.einsum("nij,nj->ni", self.by_control, change[:-1].reshape(-1, 4))
        moved = np.vstack([np.zeros(8), np.cumsum(each, 0)]) + self.by_stretch * change[-1]
        return np.sum(self.outputs * moved[self.nodes], 1)

    def __getitem__(self, rows: Any) -> np.ndarray:
        outputs, nodes, count = self.outputs[rows], self.nodes[rows], len(self.by_control)
        dense = np.einsum("ri,nij->rnj", outputs, self.by_control) * (np.arange(count) < nodes[:, None])[..., None]
        return np.column_stack([dense.reshape(len(nodes), 4 * count), np.sum(outputs * self.by_stretch[nodes], 1)])
