"""Polishes a rough schedule into a local optimum by successive convexification, and verifies the result."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from asteroid_reach.background import check_for_stop
from asteroid_reach.shooting.control_problem import ControlProblem, Iterate, Schedule
from asteroid_reach.shooting.subproblem import PENALTY, Subproblem, breach
from asteroid_reach.shooting.transcription import apply_change, convexify, evaluate, linearise, simulate

_MAX_REMESHINGS = 3
# Two iterates count as the same optimum if their objectives differ by less than this fraction.
SAME_OPTIMUM = 1e-3
# The damping is a quadratic penalty on each step, which substitutes for the unknown curvature. It adapts between these
# bounds.
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e4
# A step is good, fair or acceptable if it achieves these fractions of the gain that the convex problem predicted.
_GOOD, _FAIR, _ACCEPTABLE = 0.7, 0.3, 0.1


def polish(problem: ControlProblem, guess: Schedule, deadline: float | None) -> Iterate:
    """Returns the local optimum near `guess`.

    It is the cheapest trajectory that arrives by `deadline`, or the fastest one if `deadline` is None. If no feasible
    trajectory is found, the result is the iterate with the least violation.
    """
    return completed(_optimised(problem, problem.prepared(guess, deadline), deadline), deadline)


def completed(iterate: Iterate, deadline: float | None) -> Iterate:
    """Returns `iterate` if it is feasible. Otherwise tries to make it so by changing only its last intervals."""
    for count in iterate.problem.last_intervals:
        if not iterate.feasible:
            iterate = best([iterate, _with_new_end(iterate, count, deadline)], deadline)
    return iterate


def verify(iterate: Iterate, deadline: float | None) -> Any:
    """Integrates the controls of `iterate` independently, and returns the resulting flight.

    If errors in the model make that flight invalid, the iterate is polished with a stricter model and checked again.
    """
    iterate = iterate.problem.exact(iterate, deadline)
    problem, flight = iterate.problem, iterate.problem.fly(iterate)
    for strictness, count in problem.corrections:
        if flight.verified or not iterate.affordable:
            break
        states = problem.flown_states(iterate, flight)
        as_flown = dataclasses.replace(iterate, problem=problem.stricter(strictness), states=states, violation=np.inf)
        if (corrected := _with_new_end(as_flown, count, deadline)).feasible:
            iterate = corrected.problem.exact(corrected, deadline)
            flight = iterate.problem.fly(iterate)
    return flight


def best_flight(iterates: Iterable[Iterate], deadline: float | None) -> Any:
    """Verifies the affordable `iterates`, best first, and returns the first flight that passes.

    If none passes, it returns the flight of the best iterate, whose `faults` say why it failed. If no iterate is
    affordable, it returns None.
    """
    failed = None
    for iterate in ranked(iterates, deadline):
        if iterate.affordable:
            if (flight := verify(iterate, deadline)).verified:
                return flight
            failed = failed or flight
    return failed


def ranked(iterates: Iterable[Iterate], deadline: float | None) -> list[Iterate]:
    """Sorts `iterates` from best to worst.

    The feasible ones come first, in order of cost, or of duration if `deadline` is None. The others follow in order of
    violation.
    """

    def rank(iterate: Iterate) -> tuple[bool, float]:
        objective = iterate.duration if deadline is None else iterate.cost
        return not iterate.feasible, objective if iterate.feasible else iterate.violation

    return sorted(iterates, key=rank)


def best(iterates: Iterable[Iterate], deadline: float | None) -> Iterate:
    """Returns the best of `iterates`, in the order that `ranked` defines."""
    return ranked(iterates, deadline)[0]


def first_feasible(iterates: Iterable[Iterate]) -> Iterate:
    """Returns the first feasible iterate without consuming any more, or else the one with the least violation."""
    misses = []
    for iterate in iterates:
        if iterate.feasible:
            return iterate
        misses.append(iterate)
    return best(misses, None)


def _optimised(problem: ControlProblem, schedule: Schedule, deadline: float | None) -> Iterate:
    """Optimises from `schedule`, and repeats on a better mesh for as long as that improves the result."""
    found = descend(problem, schedule, deadline)
    for _ in range(_MAX_REMESHINGS):
        if (remeshed := problem.better_mesh(found)) is None:
            break
        before, found = found, best([found, descend(problem, remeshed, deadline)], deadline)
        gained = found.objective(deadline) < (1 - SAME_OPTIMUM) * before.objective(deadline)
        if found is before or (before.feasible and not gained):
            break
    return found


def _with_new_end(iterate: Iterate, count: float, deadline: float | None) -> Iterate:
    """Optimises the last `count` intervals of `iterate` again, and leaves the earlier ones and their states alone."""
    problem, schedule = iterate.problem, iterate.schedule
    kept = int(max(len(schedule) - count, 0))
    if not kept:
        return _optimised(problem, schedule, deadline)
    *early_states, first = iterate.states[: kept * problem.samples + 1]
    if not np.isfinite(first).all():
        return iterate
    end = _optimised(problem.replace(start=first), schedule.part(slice(kept, None)), deadline)
    joined = schedule.part(slice(kept)).followed_by(end.schedule)
    return evaluate(problem, joined, np.vstack([*early_states, end.states]), deadline)


def descend(problem: ControlProblem, schedule: Schedule, deadline: float | None) -> Iterate:
    """Optimises from `schedule`, and returns the best feasible iterate, or the last iterate if none is feasible."""
    max_step = problem.max_step(schedule)
    schedule = Schedule(schedule.edges, problem.controls.inside(schedule.controls))
    best = current = simulate(problem, schedule, deadline, max_step)
    damping, prices, working = problem.first_damping, np.zeros(2), np.empty(0, int)
    thorough = False
    for _ in range(problem.iterations):
        check_for_stop()
        if not math.isfinite(current.violation) or damping > _MOST_DAMPING:
            break
        needed = problem.max_step(schedule, current)
        if not 0.7 < needed / max_step < 3:
            max_step = needed
            current, best = (simulate(problem, each.schedule, deadline, max_step) for each in (current, best))
            if not math.isfinite(current.violation):
                break
        # A guess that uses almost no control is a poor measure of the final cost, so the scale has a lower bound.
        scale = max(current.objective(deadline), (1e-4 if current.feasible else 0.02) * current.objective(None))
        sensitivity = linearise(problem, current.schedule, current.states, max_step)
        convex = convexify(current, sensitivity, deadline, scale, damping)
        if convex is None or (solved := convex.solve(working, thorough)) is None:
            damping *= 10
            continue
        change, multipliers, working = solved
        # Powell's rule sets the penalty weights (`prices`) just above the Lagrange multipliers. The merit function is
        # then an exact penalty function, but does not reject good steps.
        prices = np.minimum(np.maximum(1.5 * multipliers, (prices + 1.5 * multipliers) / 2) + 1e-3, PENALTY)
        now, then = breach(current.miss, current.excess, convex.aim), convex.breach(change)
        promised = float(prices @ (now - then) - convex.gradient @ change)
        stuck = then.max() > now.max() / 2
        if promised < problem.tolerance * (1 + prices @ now) and (current.feasible or stuck):
            # Along a constraint that binds for long, a step may look useless only because it overlooks some rows.
            if thorough or not convex.overlooks_rows(change, working):
                break
            thorough = True
            continue
        search = _LineSearch(current, convex, deadline, max_step, scale, prices)
        current, quality = search.step(change, promised, working)
        damping = max(damping * (0.3 if quality > _GOOD else 1.0 if quality > _FAIR else 4.0), _LEAST_DAMPING)
        if not best.feasible or (current.feasible and current.objective(deadline) < best.objective(deadline)):
            best = current
    return best


@dataclasses.dataclass(frozen=True, eq=False)
class _LineSearch:
    """A line search on the merit function: the scaled objective, plus `prices` times the constraint violations."""

    current: Iterate
    convex: Subproblem
    deadline: float | None
    max_step: float
    scale: float
    prices: np.ndarray

    def step(self, change: np.ndarray, promised: float, working: np.ndarray) -> tuple[Iterate, float]:
        """Returns the next iterate, and the fraction of the predicted gain that the full step achieved.

        The fraction is zero if the full step was rejected.
        """
        trial, gain = self._try(change)
        if gain < _GOOD * promised and math.isfinite(trial.violation):
            # Make a second-order correction: solve again, with the constraints shifted by their linearisation error.
            miss = trial.miss - self.convex.miss_rows @ change
            excess = trial.excess - self.convex.excess_rows @ change
            if (solved := dataclasses.replace(self.convex, miss=miss, excess=excess).solve(working)) is not None:
                trial, gain = max((trial, gain), self._try(solved[0]), key=lambda tried: tried[1])
        if gain > _ACCEPTABLE * promised:
            return trial, gain / max(promised, 1e-300)
        for share in 0.4 ** np.arange(1, 7):
            trial, gain = self._try(share * change)
            if gain > _ACCEPTABLE * share * promised:
                return trial, 0.0
        return self.current, 0.0

    def _try(self, change: np.ndarray) -> tuple[Iterate, float]:
        problem = self.current.problem
        schedule = apply_change(problem, self.current.schedule, change, self.deadline)
        trial = simulate(problem, schedule, self.deadline, self.max_step)
        return trial, self._merit(self.current) - self._merit(trial)

    def _merit(self, iterate: Iterate) -> float:
        if not math.isfinite(iterate.violation):
            return math.inf
        penalty = self.prices @ breach(iterate.miss, iterate.excess, self.convex.aim)
        return iterate.objective(self.deadline) / self.scale + float(penalty)
