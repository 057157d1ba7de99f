"""The search over the number of turns. Each number has its own local optimum, and these differ by several percent.

Each neighbouring number begins as a coast that is steered to the target's elements, which are nearly linear in the
thrust. For a change of plane near 180°, the pole of the elements lies midway between the two orbits' normals.
"""

from collections.abc import Callable

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate, Schedule
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, best, completed, polish, ranked
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.spiral.orbital import EquinoctialProblem
from asteroid_reach.spacecraft.spiral.shaping import MANY_TURNS, WITHIN_REACH, Approach, is_chaotic, shape_of, shaped
from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN, TURN, coast_for, even, split_where_coarse

# An attempt builds the guess that lies some number of steps from the first guess, and polishes it. It returns None if
# that guess would have no turns.
_Attempt = Callable[[int], Iterate | None]

# Beyond this many turns, the guess from the value function is seldom beaten, so only its two neighbours are tried.
_SEVERAL_TURNS = 8.0
# Guesses for an orbit lie this many turns apart, because a change of plane can end at either node.
_SPACING = 0.5
# The search goes at most this many steps from the first guess, in each direction.
_MOST_STEPS = 12
# This many optimiser steps on the `Approach` bring a coast close enough to the target's orbit.
_APPROACH_ITERATIONS = 6
# A trial only has to rank its number of turns, so it stops when a step promises less than this share of the objective.
_TRIAL_TOLERANCE = 3e-4
# The fastest rendezvous is confirmed by finding no flight that arrives within this share of its time.
_SOONER = 0.95
# A finer mesh improves some optima more than others. Up to `_FINALISTS` optima therefore get one, if their
# objectives lie within the fraction `_CLOSE` of the best.
_FINALISTS, _CLOSE = 2, 0.008
# A shaped spiral is already nearly optimal, and each step on its full mesh is slow. The optimiser therefore takes short
# steps and stops early.
_FINISHING_DAMPING, _FINISHING_TOLERANCE = 0.3, 3e-4
# One infeasible iterate beats another if its violation is below `_NEARER` times the other's.
_NEARER = 0.9
# The finer mesh adds `_ADDED_INTERVALS` intervals, plus half of the original number. A mesh with more than
# `_LONGEST_TO_SPLIT` intervals is not split.
_ADDED_INTERVALS, _LONGEST_TO_SPLIT = 96, 1200


class OrbitalProblem(EquinoctialProblem):
    """A transfer between orbits, which is optimised over the numbers of turns near that of the guess."""

    def optimised(self, guess: Schedule, deadline: float | None) -> Iterate:
        leader, *others = local_optima(self, guess, deadline)
        finalists = [on_finer_mesh(self, leader, deadline)]
        for rival in others:
            is_close = rival.objective(deadline) < (1 + _CLOSE) * leader.objective(deadline)
            if (is_close and len(finalists) < _FINALISTS) or not best(finalists, deadline).feasible:
                finalists.append(on_finer_mesh(self, rival, deadline))
        return best(finalists, deadline)


def local_optima(
    problem: EquinoctialProblem, guess: Schedule, deadline: float | None, reach: float = 1
) -> list[Iterate]:
    """Returns the best optimum on the usual mesh for each number of turns, best first.

    The search begins at the number of turns of `guess`. It ends when no optimum within `reach` turns of the best one is
    better. If no flight arrives, the list holds only the nearest miss.
    """
    spiral, is_stabilised = shaped(problem, guess, deadline) if guess.end > MANY_TURNS * TURN else (guess, False)
    is_long = spiral.end > MANY_TURNS * TURN
    problem = problem.replace(stabilised=is_stabilised)
    approach = Approach(problem.scenario, problem.gravity).replace(stabilised=is_stabilised)
    if problem.target.moves:
        found = _rendezvous_optima(approach, spiral, is_long, deadline, round(reach))
    elif is_long:
        found = [_in_real_field(problem, guess, spiral, deadline)]
    else:
        found = _orbit_optima(problem, approach, spiral, deadline, round(reach / _SPACING))
    leader, *others = ranked(found, deadline)
    kept = [leader]
    for iterate in others:
        if iterate.feasible and all(_are_distinct(iterate, other) for other in kept):
            kept.append(iterate)
    return kept


def rough_optimum(problem: EquinoctialProblem, guess: Schedule, deadline: float | None) -> Iterate:
    """Returns an iterate whose cost is nearly the least, with little work. For a long spiral it is only a shape."""
    if guess.end > MANY_TURNS * TURN:
        return shape_of(problem, guess, deadline)
    return local_optima(problem, guess, deadline, reach=0)[0]


def on_finer_mesh(problem: EquinoctialProblem, iterate: Iterate, deadline: float | None) -> Iterate:
    """Polishes one of the `local_optima` on a finer mesh, and returns it as a solution of `problem`."""
    schedule, problem = iterate.schedule, problem.replace(stabilised=iterate.problem.stabilised)
    may_split = len(schedule) <= _LONGEST_TO_SPLIT and not problem.stabilised  # That constraint needs an even mesh.
    is_worth_it = may_split and iterate.violation < WITHIN_REACH
    if is_worth_it and not (schedule.end > MANY_TURNS * TURN and is_chaotic(iterate, deadline)):
        finer = split_where_coarse(schedule, iterate.in_time.widths, _ADDED_INTERVALS + len(schedule) // 2)
        iterate = best([iterate, polish(iterate.problem, finer, deadline)], deadline)
    return polish(problem, iterate.schedule, deadline) if problem.target.moves else iterate


def _walk(attempt: _Attempt, deadline: float | None, patience: int) -> dict[int, Iterate]:
    """Makes the attempts 0, ±1, ±2 and so on, until the `patience` attempts on each side of the best are no better."""
    found, leader = {0: attempt(0)}, 0
    while untried := [step for step in range(leader - patience, leader + patience + 1) if step not in found]:
        step = min(untried, key=lambda step: abs(step - leader))
        found[step] = attempt(step) if abs(step) <= _MOST_STEPS else None
        if _is_better(found[step], found[leader], deadline):
            leader = step
    return {step: iterate for step, iterate in found.items() if iterate is not None}


def _is_better(iterate: Iterate | None, rival: Iterate | None, deadline: float | None) -> bool:
    if iterate is None or rival is None:
        return iterate is not None
    if iterate.feasible and rival.feasible:
        gains = iterate.objective(deadline) < (1 - SAME_OPTIMUM) * rival.objective(deadline)
        return gains and _are_distinct(iterate, rival)
    return iterate.violation < _NEARER * rival.violation and not rival.feasible


def _are_distinct(iterate: Iterate, other: Iterate) -> bool:
    """Returns whether two iterates differ in their number of turns, and so are not the same optimum found twice."""
    return abs(iterate.schedule.end - other.schedule.end) / TURN > _SPACING / 2


def _orbit_optima(
    problem: EquinoctialProblem, approach: Approach, guess: Schedule, deadline: float | None, patience: int
) -> list[Iterate]:
    """Returns the optimum near `guess`, and the optima found from coasts with a similar number of turns."""
    approach = approach.replace(iterations=_APPROACH_ITERATIONS)
    trial = problem.replace(last_intervals=(), tolerance=_TRIAL_TOLERANCE)

    def from_coast(step: float) -> Iterate | None:
        if (turns := guess.end / TURN + step * _SPACING) <= 0:
            return None
        near = approach.from_coast(coast_for(turns), deadline)
        return polish(trial, _phased(problem, near.schedule, deadline), deadline)

    own = [polish(problem, _phased(problem, guess, deadline), deadline)] if guess.controls.any() else []
    if own and own[0].feasible and guess.end > _SEVERAL_TURNS * TURN:
        found = _walk(lambda step: from_coast(step) if step else own[0], deadline, patience // 2)
    else:
        found = _walk(from_coast, deadline, patience)
    between = map(from_coast, _half_steps(found, deadline) if deadline else [])
    return [*own, *found.values(), *filter(None, between)]


def _half_steps(found: dict[int, Iterate], deadline: float) -> list[float]:
    """Returns the half steps on each side of the attempts that are nearly the cheapest.

    A flight that must end by a deadline has further optima between those of the whole steps, depending on where the
    deadline cuts its last burn.
    """
    limit = (1 + _CLOSE) * best(found.values(), deadline).cost
    close = [step for step, iterate in found.items() if iterate.feasible and iterate.cost <= limit]
    return sorted({step + side for step in close for side in (-0.5, 0.5)})


def _rendezvous_optima(
    approach: Approach, guess: Schedule, is_spiral: bool, deadline: float | None, patience: int
) -> list[Iterate]:
    """Returns solutions of `approach`, each of which gains a different number of turns on the target."""
    # Here the approach must find the optimum itself, and not just a guess, so it gets more steps.
    approach = approach.replace(iterations=2 * approach.iterations)
    if is_spiral:
        laps = approach.laps_at(simulate(approach, guess, deadline).states[-1])
        by_laps = _walk(lambda step: polish(approach.replace(laps=laps + step), guess, deadline), deadline, patience)
        return list(by_laps.values())

    duration = deadline or guess.end / TURN * approach.mean_period
    turns_per_second = guess.end / TURN / duration

    def search(duration: float, deadline: float | None) -> list[Iterate]:
        def attempt(step: int) -> Iterate | None:
            laps = round(turns_per_second * duration - approach.turns_until(duration)) + step
            # After a rendezvous the spacecraft can coast with the target at no cost, so the cheapest flight can be
            # taken to end at the deadline.
            lapping = approach.replace(laps=laps, fixed_end=deadline is not None)
            turns = lapping.turns_until(duration)
            return lapping.from_coast(coast_for(turns), deadline) if turns > 0 else None

        return list(_walk(attempt, deadline, patience).values())

    found = search(duration, deadline)
    if deadline is not None:
        return found
    # The fastest flight may take much longer to reach the target's phase than to reach its orbit.
    while not best(found, None).feasible and (duration := 2 * duration) < approach.max_time:
        found += search(duration, None)
    # A guess that is too short can get stuck although its number of turns is the best. If any faster flight exists, one
    # can also arrive by a slightly earlier deadline, and that search starts from a guess that is long enough.
    while (fastest := best(found, None)).feasible:
        sooner = _SOONER * fastest.duration
        rival = best(search(sooner, sooner), sooner)
        if not rival.affordable:
            break
        found += [rival, polish(rival.problem.replace(fixed_end=False), rival.schedule, None)]
    return found


def _in_real_field(problem: EquinoctialProblem, guess: Schedule, spiral: Schedule, deadline: float | None) -> Iterate:
    """Polishes in the full gravity field a `spiral` that was shaped from `guess` in the field averaged over longitude.

    Motion in the full field may be chaotic, as it is across a resonance. In that case `guess` is kept if a feedback law
    steered it through that field, and only its last turns are optimised to remove the miss.
    """
    if not is_chaotic(simulate(problem, spiral, deadline), deadline):
        finishing = problem.replace(first_damping=_FINISHING_DAMPING, tolerance=_FINISHING_TOLERANCE)
        return polish(finishing, _phased(problem, spiral, deadline), deadline)
    kept = guess if guess.controls.any() else spiral
    return completed(simulate(problem, _phased(problem, kept, deadline), deadline), deadline)


def _phased(problem: EquinoctialProblem, schedule: Schedule, deadline: float | None) -> Schedule:
    """Appends a coast to the point where the orbit passes nearest to the target, if the phase of arrival matters."""
    if problem.target.any_phase:
        return schedule
    waiting = PER_TURN * (4 if problem.target.is_rendezvous else 1)
    longer = schedule.followed_by(even(np.zeros((waiting, 3))))
    with np.errstate(invalid="ignore"):
        distances = np.linalg.norm(problem.miss(simulate(problem, longer, deadline).states[len(schedule) :]), axis=1)
    wait = np.nan_to_num(distances + np.arange(waiting + 1) / 4).argmin()
    return longer.part(slice(len(schedule) + wait))
