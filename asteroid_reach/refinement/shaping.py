"""The shape of a long spiral, found on a few turns that each stand for several."""

import math

import numpy as np

from asteroid_reach.optimiser.descent import descend
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.transcription import simulate
from asteroid_reach.physics.gravity import Gravity, oblateness, varies_with_longitude, zonal
from asteroid_reach.refinement.approach import Approach
from asteroid_reach.refinement.orbital import OrbitalProblem
from asteroid_reach.refinement.turn_mesh import PER_TURN, TURN, evened, with_turns

# The first mesh has this many turns, and each later one this many times as many.
_FIRST_TURNS, _GROWTH = 12, 3
# Steps on the first mesh are cheap, so it gets up to this many. Later meshes stop when a step promises less than this.
_FIRST_ITERATIONS, _LATER_TOLERANCE = 100, 1.5e-4
# No finer mesh closes a miss of this many tolerances.
_HOPELESS = 10.0
# A turn that stands for n turns shows a perturbation's periodic effects n times too large. They stay below this share.
_MOST_SWING = 0.01
# The real field is chaotic if it moves the arrival by more than this many tolerances.
_CHAOTIC = 2.0


def shaped(problem: OrbitalProblem, guess: Schedule, deadline: float | None) -> Schedule:
    """Returns a spiral that is nearly optimal in the field's mean over longitude, also in its number of turns."""
    scenario, field = problem.scenario, _mean_field(problem)
    turns = max(_FIRST_TURNS, math.ceil(guess.end / TURN * min(_perturbation(problem) / _MOST_SWING, 1.0)))
    shape = _on_turns(evened(guess), turns)
    if not guess.controls.any():
        shape = Approach(scenario, field, shaping=True).from_coast(shape, deadline).schedule
    shaping = OrbitalProblem(scenario, field, shaping=True)
    while True:
        settings = {"iterations": _FIRST_ITERATIONS} if turns == _FIRST_TURNS else {"tolerance": _LATER_TOLERANCE}
        found = descend(shaping.replace(**settings), shape, deadline)
        turns *= _GROWTH
        if 1.5 * turns > found.schedule.end / TURN or not found.violation < _HOPELESS:
            break
        shape = _flyable(shaping, _on_turns(found.schedule, turns), deadline)
    if not found.feasible and guess.controls.any():
        return guess
    added = round(found.schedule.end / TURN - len(found.schedule) / PER_TURN)
    return _flyable(OrbitalProblem(scenario, field), with_turns(found.schedule, added), deadline)


def is_chaotic(problem: OrbitalProblem, spiral: Schedule, deadline: float | None) -> bool:
    """Tells whether the real field takes `spiral` far from where its mean over longitude does."""
    if not varies_with_longitude(problem.gravity):
        return False
    averaged = OrbitalProblem(problem.scenario, _mean_field(problem))
    real, mean = (simulate(each, spiral, deadline) for each in (problem, averaged))
    return not (real.violation + mean.violation < np.inf and np.linalg.norm(real.miss - mean.miss) < _CHAOTIC)


def _flyable(problem: OrbitalProblem, schedule: Schedule, deadline: float | None) -> Schedule:
    """Returns `schedule`, with less thrust if it would escape. A very eccentric orbit can do so on another mesh."""
    for share in np.linspace(1.0, 0.0, 11):
        weaker = Schedule(schedule.edges, share * schedule.controls)
        if np.isfinite(simulate(problem, weaker, deadline).violation):
            break
    return weaker


def _on_turns(schedule: Schedule, turns: int) -> Schedule:
    """Returns the same spiral on a mesh of about that many `turns`."""
    return with_turns(schedule, turns - round(len(schedule) / PER_TURN)).ending_at(schedule.end)


def _mean_field(problem: OrbitalProblem) -> Gravity:
    return zonal(problem.gravity) if varies_with_longitude(problem.gravity) else problem.gravity


def _perturbation(problem: OrbitalProblem) -> float:
    """Returns the greatest share of gravity that the oblateness and the Sun make up, at either end."""
    scenario, (sizes, eccentricities) = problem.scenario, problem.estimate.ends[:, :2].T
    share = abs(oblateness(problem.gravity)) / (sizes * (1 - eccentricities)) ** 2
    if sun := scenario.sun:
        push = sun.force(scenario.spacecraft) / scenario.spacecraft.dry_mass + 2 * sun.tide * sizes
        share += push * sizes**2 / problem.gravity.gm
    return float(share.max())
