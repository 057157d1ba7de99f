"""From a rough thrust schedule to a locally optimal one, and on to a verified flight."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.holding import fly_held, reheld
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.optimiser.descent import descend
from asteroid_reach.physics.gravity import Gravity
from asteroid_reach.physics.motion import MASS
from asteroid_reach.refinement import spiral
from asteroid_reach.refinement.chart import chart_of
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.shooting import CHUNK, modelled_gravity
from asteroid_reach.refinement.transcription import TimeTranscription
from asteroid_reach.refinement.turns import TurnSchedule

# With more than this share of the propellant burnt at part throttle, the mesh blurs the switches.
_BLURRED = 0.12
_MAX_REMESHINGS, _PATH_STEPS = 3, 4
# The chunks of a mesh, for flights below these turns. Under a radian, one costs about 0.1% over the optimum.
_CHUNKS, _MOST_CHUNKS = ((1 / (2 * np.pi), 1), (1, 2), (3, 3)), 6


class Refiner:
    """Refines schedules for one scenario: the cheapest by a `deadline`, or with `None` the fastest.

    Attributes:
        chart: Its coordinates, in whose frame it holds thrust. A `TurnSchedule` is refined as a spiral instead.
    """

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None) -> None:
        self.scenario, self.gravity = scenario, gravity or modelled_gravity(scenario, dip=0.6)
        self.chart = chart_of(scenario)
        self._transcription = TimeTranscription(scenario, self.gravity, self.chart, strictness=1)

    @property
    def start(self) -> np.ndarray:
        """The start in the chart."""
        return self._transcription.model.start[:MASS]

    def compile(self) -> None:
        """Compiles the model's two programs side by side."""
        model, coast = self._transcription.model, ThrustSchedule(np.array([0.0, 1.0]), np.zeros((1, 3)))
        with ThreadPoolExecutor(1) as thread:
            thread.submit(model.linearise, coast, np.tile(model.start, (2, 1)), 1.0)
            model.shoot(coast, 1.0)

    def refine(self, schedule: ThrustSchedule, deadline: float | None) -> Iterate:
        """Descends from `schedule`, then again on finer meshes round the burns while that pays."""
        if isinstance(schedule, TurnSchedule):
            return spiral.refine(self.scenario, schedule, deadline)
        if deadline is not None and schedule.duration > deadline:
            schedule = schedule.lasting(deadline)
        intervals = self._intervals(schedule.duration)
        best = descend(self._transcription, schedule.remeshed(intervals), deadline)
        for _ in range(_MAX_REMESHINGS):
            levels, before = best.schedule.levels, best.objective(deadline)
            partial = (levels * (1 - levels)) @ np.diff(best.schedule.times)
            if not best.feasible or partial <= _BLURRED * best.schedule.burn_time:
                break
            finer = descend(self._transcription, best.schedule.remeshed(intervals), deadline)
            if finer.feasible and finer.objective(deadline) < before:
                best = finer
            if best.objective(deadline) > 0.999 * before:
                break
        return best

    def verify(self, iterate: Iterate, deadline: float | None) -> Flight:
        """Flies `iterate`. If the model's errors spoil it, refines it more strictly in the whole field."""
        if isinstance(iterate.schedule, TurnSchedule):
            return spiral.verify(self.scenario, iterate, deadline)
        scenario, flight = self.scenario, self._fly(iterate.schedule, 1)
        for strictness in (4, 16, 64):
            if flight.verified or not iterate.feasible or iterate.propellant > scenario.spacecraft.propellant:
                break
            stricter = TimeTranscription(scenario, scenario.body.gravity, self.chart, strictness)
            iterate = descend(stricter, iterate.schedule, deadline)
            flight = self._fly(iterate.schedule, strictness)
        return flight

    def schedule_of(self, flight: Flight) -> ThrustSchedule:
        """Returns the thrust of `flight` as a guess."""
        thrust = reheld(flight.thrust[:-1], flight.frame, self.chart.frame, flight.inertial)
        return ThrustSchedule(flight.time, thrust / self.scenario.spacecraft.max_thrust)

    def from_path(self, times: np.ndarray, states: np.ndarray) -> ThrustSchedule:
        """Returns thrust that roughly follows `states[times, 6]`, which need not be a flight."""
        transcription, duration, intervals = self._transcription, float(times[-1]), self._intervals(times[-1])
        schedule = ThrustSchedule(np.linspace(0.0, duration, intervals + 1), np.zeros((intervals, 3)))
        columns = [np.interp(schedule.times, times, column) for column in states.T]
        states = np.column_stack([*columns, np.full(intervals + 1, transcription.model.start[MASS])])
        max_step = transcription.max_step(states, duration)
        for _ in range(_PATH_STEPS):
            predicted, derivatives = transcription.model.linearise(schedule, states, max_step)
            path = Iterate(schedule, predicted, self.chart, np.inf)
            if (problem := transcription.linearised(path, derivatives, duration, duration / 2, damping=1.0)) is None:
                break
            if (solved := dataclasses.replace(problem, stretch=(-1e-9, 0.0)).solve(np.empty(0, int))) is None:
                break
            schedule, states = transcription.changed(schedule, solved[0], duration), predicted + derivatives @ solved[0]
        return schedule

    def _fly(self, schedule: ThrustSchedule, strictness: int) -> Flight:
        thrusts = schedule.throttle * self.scenario.spacecraft.max_thrust
        return fly_held(self.scenario, self.chart.frame, schedule.times, thrusts, strictness)

    def _intervals(self, duration: float) -> int:
        turns = duration / self.scenario.orbital_period
        return CHUNK * next((count for below, count in _CHUNKS if turns < below), _MOST_CHUNKS)
