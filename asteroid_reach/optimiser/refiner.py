"""From a rough schedule to a locally optimal one, and on to a verified flight."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from asteroid_reach.optimiser.control_problem import ControlProblem, Iterate
from asteroid_reach.optimiser.descent import descend
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.transcription import evaluate

_MAX_REMESHINGS = 3
# Two iterates whose objectives lie within this share are the same optimum, found twice.
SAME_OPTIMUM = 1e-3


def refine(problem: ControlProblem, guess: Schedule, deadline: float | None) -> Iterate:
    """Returns the local optimum near `guess`: the cheapest by `deadline`, or with None the fastest.

    If nothing feasible is found, it returns the nearest miss.
    """
    return completed(_optimised(problem, problem.prepared(guess, deadline), deadline), deadline)


def completed(iterate: Iterate, deadline: float | None) -> Iterate:
    """Returns `iterate` if it is feasible. Otherwise tries to make it so by changing only its last intervals."""
    for count in iterate.problem.last_intervals:
        if not iterate.feasible:
            iterate = best([iterate, _with_new_end(iterate, count, deadline)], deadline)
    return iterate


def verify(iterate: Iterate, deadline: float | None) -> Any:
    """Flies `iterate`. If the model's errors spoil the flight, it is refined more strictly and flown again."""
    problem = iterate.problem
    flight = problem.fly(iterate)
    for strictness, count in problem.corrections:
        if flight.verified or not iterate.affordable:
            break
        states = problem.flown_states(iterate, flight)
        as_flown = dataclasses.replace(iterate, problem=problem.stricter(strictness), states=states, violation=np.inf)
        if (corrected := _with_new_end(as_flown, count, deadline)).feasible:
            iterate, flight = corrected, corrected.problem.fly(corrected)
    return flight


def best_flight(iterates: Iterable[Iterate], deadline: float | None) -> Any:
    """Flies the affordable `iterates`, best first, and returns the first flight that is verified.

    If none is, it returns the best one's flight with its faults, or None if there was nothing to fly.
    """
    failed = None
    for iterate in ranked(iterates, deadline):
        if iterate.affordable:
            if (flight := verify(iterate, deadline)).verified:
                return flight
            failed = failed or flight
    return failed


def ranked(iterates: Iterable[Iterate], deadline: float | None) -> list[Iterate]:
    """Returns the feasible ones, cheapest first or with no deadline fastest first, and then the nearest misses."""

    def rank(iterate: Iterate) -> tuple[bool, float]:
        objective = iterate.duration if deadline is None else iterate.cost
        return not iterate.feasible, objective if iterate.feasible else iterate.violation

    return sorted(iterates, key=rank)


def best(iterates: Iterable[Iterate], deadline: float | None) -> Iterate:
    """Returns the first of those that are `ranked`."""
    return ranked(iterates, deadline)[0]


def first_feasible(iterates: Iterable[Iterate]) -> Iterate:
    """Returns the first that is feasible, and asks for no more; or else the nearest miss."""
    misses = []
    for iterate in iterates:
        if iterate.feasible:
            return iterate
        misses.append(iterate)
    return best(misses, None)


def _optimised(problem: ControlProblem, schedule: Schedule, deadline: float | None) -> Iterate:
    """Descends from `schedule`, and again on better meshes while that pays."""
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
    """Returns `iterate` with its last `count` intervals optimised again, from its own state where they begin."""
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
