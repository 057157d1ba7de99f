"""Finds the shape of a spiral cheaply: from a coast by a relaxed problem, and on a mesh of only a few turns."""

import math

import numpy as np

from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.shooting.control_problem import TIME, Iterate, Schedule
from asteroid_reach.shooting.optimiser import descend, polish
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.mission.scenario import Scenario, forces_of, inertial_start
from asteroid_reach.spacecraft.physics.frames import from_elements, rotated, wrapped
from asteroid_reach.spacecraft.physics.gravity import Gravity, oblateness, varies_with_longitude, zonal
from asteroid_reach.spacecraft.spiral.orbital import ANGLE, EquinoctialProblem, from_equinoctial
from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN, TURN, evened, with_turns

# The tolerance of the relaxed problem is `_LOOSENESS` times the total change of the elements, and at most
# `_MOST_TOLERANCE`.
_LOOSENESS, _MOST_TOLERANCE = 0.01, 2e-3
# Each stage changes the elements by at most `_STAGE`, and takes at most `_STAGE_ITERATIONS` optimiser steps.
_STAGE, _STAGE_ITERATIONS = 0.4, 5
# Beyond this many turns, the optima of neighbouring numbers lie within a few tenths of a percent.
MANY_TURNS = 14.0
# The first mesh has at least `_FIRST_TURNS` turns, and each later mesh has `_GROWTH` times as many as the one before.
_FIRST_TURNS, _GROWTH = 12, 3
# Optimiser steps on the first mesh are cheap, so it gets up to `_FIRST_ITERATIONS` of them. On later meshes the
# optimiser stops when a step's predicted gain is below `_LATER_TOLERANCE`.
_FIRST_ITERATIONS, _LATER_TOLERANCE = 100, 1.5e-4
# A finer mesh can remove a violation of up to this many tolerances.
WITHIN_REACH = 10.0
# A turn that represents n real turns exaggerates the periodic effects of a perturbation n times. The mesh gets enough
# turns to keep the exaggerated perturbation below this fraction of gravity.
_MOST_SWING = 0.01
# The flight counts as chaotic if the full field and its average over longitude give arrivals that are more than this
# many tolerances apart.
_CHAOTIC = 2.0


class Approach(EquinoctialProblem):
    """A transfer whose miss is the difference in equinoctial elements from the nearest orbit of the target.

    That difference is nearly linear in the thrust, however far from the target the flight ends. The true miss is not:
    its angles wrap around, and have no derivative on a circular or an equatorial orbit. For a moving target the miss
    has one more entry, which measures how much later than the target the spacecraft reaches the longitude of arrival.

    Attributes:
        laps: The number of whole turns that the spacecraft gains on a moving target.
    """

    laps = 0
    last_intervals = ()

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, shaping: bool = False) -> None:
        super().__init__(scenario, gravity, shaping)
        self.margin, self._orbit, self._width = 0.01, self.target.as_orbit(), 1.0
        self._first_longitude = self.elements_of(self.target.arrivals(inertial_start(scenario))[0])[ANGLE]
        self._change = float(np.linalg.norm(self.miss(self.start)[:ANGLE]))
        change = np.linalg.norm(self.replace(laps=self.laps_at(self.start)).miss(self.start))
        finest = self.target.radius_tolerance / self._orbit.centre[0]
        self._width = min(max(_LOOSENESS * change, finest), _MOST_TOLERANCE)

    def from_coast(self, coast: Schedule, deadline: float | None) -> Iterate:
        """Returns the local optimum that is found from the initial guess `coast`.

        A large change of orbit is made in stages, with a target that starts wide and shrinks. When the fastest spiral
        is being shaped, the flight also starts short and lengthens from stage to stage.
        """
        stages, schedule = max(math.ceil(self._change / _STAGE), 1), coast
        grows = self.shaping and deadline is None
        if grows:
            schedule = coast.ending_at(coast.end / stages)
        for width in np.linspace(self._change, 0.0, stages + 1)[1:-1]:
            wider = self.replace(_width=width, iterations=_STAGE_ITERATIONS, fixed_end=not self.shaping)
            schedule = descend(wider, schedule, None if grows else deadline or self.max_time).schedule
        return polish(self, schedule, deadline)

    def laps_at(self, arrival: np.ndarray) -> int:
        """Returns the value of `laps` that puts the final state `arrival` nearest to the target."""
        if not self.target.moves:
            return 0
        return round((arrival[ANGLE] - self._first_longitude - self.target.angle_at(arrival[TIME])) / TURN)

    def turns_until(self, time: float) -> float:
        """Returns the number of turns of a flight that meets a moving target at `time`."""
        return (self._first_longitude + self.target.angle_at(time) - self.start[ANGLE]) / TURN + self.laps

    def miss(self, arrival: np.ndarray) -> np.ndarray:
        return self._offsets(self._aim(arrival), arrival)

    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        aim = self._aim(arrival)
        return slopes(lambda states: self._offsets(aim, states), arrival, self._difference_steps)

    @property
    def tolerance_length(self) -> float:
        return self._width * self._orbit.centre[0]

    def _aim(self, arrival: np.ndarray) -> np.ndarray:
        inertial = rotated(from_equinoctial(self.gravity.gm, arrival), self.chart.plane)
        return self.elements_of(from_elements(self.gravity.gm, self._orbit.nearest(inertial)))

    def _offsets(self, aim: np.ndarray, states: np.ndarray) -> np.ndarray:
        lateness = []
        if self.target.moves:  # Its elements vary, so they are taken where it passes the longitude of arrival.
            passing = self.target.time_at(states[..., ANGLE] - self._first_longitude - TURN * self.laps)
            aim = self.elements_of(self.target.states_at(passing))
            ahead = wrapped(aim[..., ANGLE] - states[..., ANGLE])
            lateness = [(self.target.mean_motion * (states[..., TIME] - passing) + ahead)[..., None]]
        offsets = [np.log(states[..., :1] / aim[..., :1]), states[..., 1:ANGLE] - aim[..., 1:ANGLE], *lateness]
        return np.concatenate(offsets, -1) / self._width


def shaped(problem: EquinoctialProblem, guess: Schedule, deadline: float | None) -> tuple[Schedule, bool]:
    """Returns a spiral whose thrust and number of turns are nearly optimal in the field averaged over longitude.

    The second result says whether the spiral had to be stabilised. That is done on the finest mesh, because a spiral
    that is stabilised on a coarse one misses the target by too much on the next.
    """
    shape = shape_of(problem, guess, deadline)
    spiral = _on_real_turns(shape, guess, deadline)
    if spiral.end <= MANY_TURNS * TURN or not problem.is_unstable(simulate(problem, spiral, deadline)):
        return spiral, False
    stable = descend(shape.problem.replace(stabilised=True), shape.schedule, deadline)
    return _on_real_turns(stable, spiral, deadline), True


def is_chaotic(real: Iterate, deadline: float | None) -> bool:
    """Returns whether a spiral would end far away if the field were averaged over longitude."""
    if not varies_with_longitude(real.problem.gravity):
        return False
    mean = simulate(EquinoctialProblem(real.problem.scenario, _mean_field(real.problem)), real.schedule, deadline)
    return not (real.violation + mean.violation < np.inf and np.linalg.norm(real.miss - mean.miss) < _CHAOTIC)


def shape_of(problem: EquinoctialProblem, guess: Schedule, deadline: float | None) -> Iterate:
    """Optimises on meshes of more and more turns, and returns the optimum on the last."""
    scenario, field = problem.scenario, _mean_field(problem)
    turns = max(_FIRST_TURNS, math.ceil(guess.end / TURN * min(_perturbation(problem) / _MOST_SWING, 1.0)))
    shape = _on_turns(evened(guess), turns)
    if not guess.controls.any():
        shape = Approach(scenario, field, shaping=True).from_coast(shape, deadline).schedule
    shaping = EquinoctialProblem(scenario, field, shaping=True)
    while True:
        settings = {"iterations": _FIRST_ITERATIONS} if turns == _FIRST_TURNS else {"tolerance": _LATER_TOLERANCE}
        found = descend(shaping.replace(**settings), shape, deadline)
        turns *= _GROWTH
        if 1.5 * turns > found.schedule.end / TURN or not found.violation < WITHIN_REACH:
            return found
        shape = _flyable(shaping, _on_turns(found.schedule, turns), deadline)


def _on_real_turns(shape: Iterate, guess: Schedule, deadline: float | None) -> Schedule:
    """Spreads `shape` over the turns that it represents. If it is infeasible, a `guess` with thrust is kept instead."""
    if not shape.feasible and guess.controls.any():
        return guess
    added = round(shape.schedule.end / TURN - len(shape.schedule) / PER_TURN)
    real = EquinoctialProblem(shape.problem.scenario, shape.problem.gravity)
    return _flyable(real, with_turns(shape.schedule, added), deadline)


def _flyable(problem: EquinoctialProblem, schedule: Schedule, deadline: float | None) -> Schedule:
    """Returns `schedule`, with its thrust reduced if the spacecraft would otherwise escape.

    That can happen to a very eccentric orbit when its schedule is moved to another mesh.
    """
    for share in np.linspace(1.0, 0.0, 11):
        weaker = Schedule(schedule.edges, share * schedule.controls)
        if np.isfinite(simulate(problem, weaker, deadline).violation):
            break
    return weaker


def _on_turns(schedule: Schedule, turns: int) -> Schedule:
    """Returns the same spiral on a mesh of about `turns` turns."""
    return with_turns(schedule, turns - round(len(schedule) / PER_TURN)).ending_at(schedule.end)


def _mean_field(problem: EquinoctialProblem) -> Gravity:
    return zonal(problem.gravity) if varies_with_longitude(problem.gravity) else problem.gravity


def _perturbation(problem: EquinoctialProblem) -> float:
    """Returns the perturbation from the oblateness and other forces as a fraction of gravity, at the worse end."""
    scenario, (sizes, eccentricities) = problem.scenario, problem.estimate.ends[:, :2].T
    share = abs(oblateness(problem.gravity)) / (sizes * (1 - eccentricities)) ** 2
    for force in forces_of(scenario):
        push = np.array([force.strength(size, scenario.spacecraft.dry_mass) for size in sizes])
        share += push * sizes**2 / problem.gravity.gm
    return float(share.max())
