"""The search over the number of turns. Each number has its own local optimum, and they differ by several percent."""

import functools
from collections.abc import Callable

import numpy as np

from asteroid_reach.optimiser.control_problem import Iterate
from asteroid_reach.optimiser.refiner import SAME_OPTIMUM, best, completed, ranked, refine
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.transcription import simulate
from asteroid_reach.refinement.approach import Approach
from asteroid_reach.refinement.orbital import OrbitalProblem
from asteroid_reach.refinement.shaping import is_chaotic, shaped
from asteroid_reach.refinement.spacecraft_problem import SpacecraftProblem
from asteroid_reach.refinement.turn_mesh import PER_TURN, TURN, coast_for, even, split_where_coarse

# Beyond this many turns, the optima of neighbouring numbers lie within a few tenths of a percent.
_MANY_TURNS = 14.0
# Guesses lie this many turns apart, because a change of plane can end at either node.
_SPACING = 0.5
# The search goes at most this many guesses either way.
_MOST_STEPS = 12
# The steps of descent that take a coast near enough to the target's orbit.
_APPROACH_ITERATIONS = 6
# A finer mesh gains up to 0.5%, so an optimum that is within this share of the best may yet win.
_CLOSE = 0.004
# The finer mesh has this many more intervals, and half as many again as before. A longer one is left as it is.
_ADDED_INTERVALS, _LONGEST_TO_SPLIT = 96, 1200


def optimise(problem: SpacecraftProblem, guess: Schedule, deadline: float | None) -> Iterate:
    """Returns the cheapest flight by `deadline`, or with None the fastest, or else the nearest miss.

    For a short hop it is the local optimum near `guess`. Between orbits it is the best over the numbers of turns round
    that of `guess`, which may be a plain coast.
    """
    if not isinstance(problem, OrbitalProblem):
        return refine(problem, guess, deadline)
    if problem.target.moves:
        found = _rendezvous_optima(problem, guess, deadline)
        return _best_polished(found, deadline, problem)
    if guess.end > _MANY_TURNS * TURN:
        spiral = shaped(problem, guess, deadline)
        if spiral.end > _MANY_TURNS * TURN:
            return _finished_spiral(problem, guess, spiral, deadline)
        guess = spiral
    approach = Approach(problem.scenario, problem.gravity)
    found = _walk(
        lambda step: optimum_near(problem, approach, guess.end / TURN + step * _SPACING, deadline), deadline, 2
    )
    if guess.controls.any():
        found.append(refine(problem, _phased(problem, guess, deadline), deadline))
    return _best_polished(found, deadline, problem)


def optimum_near(problem: OrbitalProblem, approach: Approach, turns: float, deadline: float | None) -> Iterate | None:
    """Returns the local optimum that a coast of that many `turns` leads to. None if they are no turns at all."""
    if turns <= 0:
        return None
    near = approach.replace(iterations=_APPROACH_ITERATIONS).from_coast(coast_for(turns), deadline)
    return refine(problem.replace(last_intervals=()), _phased(problem, near.schedule, deadline), deadline)


def _walk(attempt: Callable[[int], Iterate | None], deadline: float | None, patience: int) -> list[Iterate]:
    """Makes the attempts 0, ±1, ±2 and so on, until the best has `patience` worse ones on either side."""
    found, leader = {0: attempt(0)}, 0
    while untried := [step for step in range(leader - patience, leader + patience + 1) if step not in found]:
        step = min(untried, key=lambda step: abs(step - leader))
        found[step] = attempt(step) if abs(step) <= _MOST_STEPS else None
        if _is_better(found[step], found[leader], deadline):
            leader = step
    return [iterate for iterate in found.values() if iterate is not None]


def _is_better(iterate: Iterate | None, rival: Iterate | None, deadline: float | None) -> bool:
    if iterate is None or rival is None:
        return iterate is not None
    if iterate.feasible and rival.feasible:
        return iterate.objective(deadline) < (1 - SAME_OPTIMUM) * rival.objective(deadline)
    return iterate.violation < rival.violation and not rival.feasible


def _rendezvous_optima(problem: OrbitalProblem, guess: Schedule, deadline: float | None) -> list[Iterate]:
    """Returns solutions of the `Approach`, each of which gains another number of turns on the target."""
    approach = Approach(problem.scenario, problem.gravity).replace(iterations=problem.iterations * 2)
    if guess.end > _MANY_TURNS * TURN:
        spiral = shaped(problem, guess, deadline)
        laps = approach.laps_at(np.nan_to_num(simulate(problem, spiral, deadline).states[-1]))
        return _walk(lambda step: refine(approach.replace(laps=laps + step), spiral, deadline), deadline, 1)

    def attempt(duration: float, step: int) -> Iterate | None:
        laps = round(duration / problem.mean_period * share - approach.turns_until(duration)) + step
        # After a rendezvous a coast stays with the target, so the cheapest flight may as well end at the deadline.
        lapping = approach.replace(laps=laps, fixed_end=deadline is not None)
        turns = lapping.turns_until(duration)
        return lapping.from_coast(coast_for(turns), deadline) if turns > 0 else None

    duration, found = deadline or guess.end / TURN * problem.mean_period, []
    share = guess.end / TURN * problem.mean_period / duration
    while True:  # The phase may take much longer to reach than the orbit.
        found += _walk(functools.partial(attempt, duration), deadline, 1)
        duration *= 2
        if deadline or any(each.feasible for each in found) or duration > problem.max_time:
            return found


def _finished_spiral(problem: OrbitalProblem, guess: Schedule, spiral: Schedule, deadline: float | None) -> Iterate:
    """Refines a `spiral` that was shaped from `guess`, in the real field.

    That field may be chaotic, as it is across a resonance. There a guess that was steered through it is kept, and only
    its last turns take up the miss.
    """
    if is_chaotic(problem, spiral, deadline):
        kept = guess if guess.controls.any() else spiral
        return completed(simulate(problem, _phased(problem, kept, deadline), deadline), deadline)
    return _best_polished([refine(problem, _phased(problem, spiral, deadline), deadline)], deadline, problem)


def _best_polished(found: list[Iterate], deadline: float | None, problem: OrbitalProblem) -> Iterate:
    """Refines the best of `found` on finer meshes, and returns the best as a solution of `problem`."""
    leader, *others = ranked(found, deadline)
    polished, turns = [_polished(leader, deadline, problem)], [leader.schedule.end / TURN]
    for rival in others:
        is_close = rival.objective(deadline) < (1 + _CLOSE) * leader.objective(deadline)
        is_new = np.abs(np.array(turns) - rival.schedule.end / TURN).min() > _SPACING / 2
        if rival.feasible and is_new and ((is_close and len(turns) < 2) or not best(polished, deadline).feasible):
            polished.append(_polished(rival, deadline, problem))
            turns.append(rival.schedule.end / TURN)
    return best(polished, deadline)


def _polished(iterate: Iterate, deadline: float | None, problem: OrbitalProblem) -> Iterate:
    schedule = iterate.schedule
    if np.isfinite(iterate.violation) and len(schedule) <= _LONGEST_TO_SPLIT:
        finer = split_where_coarse(schedule, iterate.in_time.widths, _ADDED_INTERVALS + len(schedule) // 2)
        iterate = best([iterate, refine(iterate.problem, finer, deadline)], deadline)
    return refine(problem, iterate.schedule, deadline) if problem.target.moves else iterate


def _phased(problem: OrbitalProblem, schedule: Schedule, deadline: float | None) -> Schedule:
    """Appends a coast to where the orbit passes nearest to the target, if that depends on the phase."""
    if problem.target.any_phase:
        return schedule
    waiting = PER_TURN * (4 if problem.target.is_rendezvous else 1)
    longer = schedule.followed_by(even(np.zeros((waiting, 3))))
    with np.errstate(invalid="ignore"):
        distances = np.linalg.norm(problem.miss(simulate(problem, longer, deadline).states[len(schedule) :]), axis=1)
    wait = np.nan_to_num(distances + np.arange(waiting + 1) / 4).argmin()
    return longer.part(slice(len(schedule) + wait))
