"""Polishes a rough schedule into a locally optimal one, and verifies the result with an independent integrator."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from asteroid_reach.shooting.control_problem import ControlProblem, Iterate
from asteroid_reach.shooting.descent import descend
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.transcription import evaluate

_MAX_REMESHINGS = 3
# Two iterates count as the same optimum if their objectives differ by less than this fraction.
SAME_OPTIMUM = 1e-3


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
