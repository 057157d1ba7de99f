"""Finds the shape of a long spiral cheaply, on a mesh of a few turns that each represent several real turns."""

import math

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.descent import descend
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.mission.scenario import forces_of
from asteroid_reach.spacecraft.physics.gravity import Gravity, oblateness, varies_with_longitude, zonal
from asteroid_reach.spacecraft.spiral.approach import Approach
from asteroid_reach.spacecraft.spiral.orbital import EquinoctialProblem
from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN, TURN, evened, with_turns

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
