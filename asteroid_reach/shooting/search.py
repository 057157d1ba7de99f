"""Polishes rough trajectories of any dynamics into a verified local optimum, or explains why none was found."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, best, best_flight, polish, ranked
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.task import Task
from asteroid_reach.shooting.task_problem import TaskProblem
from asteroid_reach.shooting.trajectory import Reconstruction, judged

# The mesh has the smallest of these numbers of intervals for which no interval crosses more than `_CELLS` cells.
INTERVALS, _CELLS = (100, 200, 400), 2.0
# The search for the fastest trajectory may run to this multiple of the horizon, so that an error message can say how
# much time is needed.
_OVERTIME = 4.0
# A cold start is first optimised roughly, with this many intervals and steps, and to this tolerance.
_ROUGH_INTERVALS, _ROUGH_STEPS, _ROUGH_TOLERANCE = 25, 30, 1e-3


def best_trajectory(
    task: Task,
    guesses: Iterable[Reconstruction],
    deadline: float | None,
    horizon: float,
    late: Reconstruction | None = None,
) -> Reconstruction:
    """Returns the cheapest verified trajectory that arrives by `deadline`, or the fastest if `deadline` is None.

    The guesses share any fault of the value function that they come from, so cold starts are tried too.

    A guess is itself the result if it passes verification and polishing finds nothing better. That happens where the
    optimum switches too often for the optimiser's mesh, as when a boat tacks.

    Args:
        task: The problem.
        guesses: One or more rough trajectories from the same start, each with time steps of equal length.
        deadline: The latest time of arrival, or None.
        horizon: The longest final time that was solved for. The fastest trajectory must arrive by then.
        late: A rough trajectory that lasts until the deadline. If it is given, the search includes everything that
            `best_at_exact_time` finds from it, so the result is never dearer.

    Raises:
        NoTransferError: If no verified trajectory is found.
    """
    guesses = list(guesses)

    def objective(path: Reconstruction) -> float:
        return path.duration if deadline is None else path.cost

    def verified_guesses(to_beat: float) -> list[Reconstruction]:
        in_time = (guess for guess in guesses if guess.duration <= (deadline or horizon))
        checked = (judged(task, guess) for guess in in_time if objective(guess) < (1 - SAME_OPTIMUM) * to_beat)
        return [path for path in checked if path.verified]

    try:
        polished = _polished(task, guesses, deadline, horizon, late)
    except NoTransferError:
        if unpolished := verified_guesses(np.inf):
            return min(unpolished, key=objective)
        raise
    return min([polished, *verified_guesses(objective(polished))], key=objective)


def best_at_exact_time(task: Task, guess: Reconstruction, final_time: float) -> Reconstruction:
    """Returns the cheapest verified trajectory that is in the target at exactly `final_time`, as `guess` nearly is.

    Raises:
        NoTransferError: If no verified trajectory is found.
    """
    found = _at_exact_time(task, guess, final_time)[0]
    if not found[0].feasible:
        raise NoTransferError(
            "time",
            f"no trajectory was found that is in the target at exactly the time {final_time:.6g}. Give another "
            'deadline, or allow an earlier arrival with arrive="by".',
        )
    return _verified(task, found, final_time, final_time)


def _at_exact_time(task: Task, guess: Reconstruction, final_time: float) -> tuple[list[Iterate], Iterate]:
    """Returns the ranked optima that end at exactly `final_time`, and the best of the rough cold starts."""
    problem = TaskProblem(task, guess, final_time, exact_time=True)
    found = [polish(problem, _schedule(task, guess, final_time), final_time)]
    cold = best((_roughly(problem, each, final_time) for each in _cold_starts(task, final_time)), final_time)
    return _with_rival(problem, found, cold, final_time), cold


def _cold_starts(task: Task, final_time: float) -> list[Schedule]:
    """Returns schedules that owe nothing to the value function: a coast, and two opposite waves of the control."""
    edges, idle = np.linspace(0.0, final_time, _ROUGH_INTERVALS + 1), task.control_set.idle
    wave = np.cos(2 * np.pi * edges[:-1, None] / final_time + np.arange(len(idle))) / 2
    return [Schedule(edges, controls) for controls in (idle + 0 * wave, wave, -wave)]


def _roughly(problem: TaskProblem, schedule: Schedule, deadline: float | None) -> Iterate:
    return polish(problem.replace(iterations=_ROUGH_STEPS, tolerance=_ROUGH_TOLERANCE), schedule, deadline)


def _with_rival(problem: TaskProblem, found: list[Iterate], rival: Iterate, deadline: float | None) -> list[Iterate]:
    """Ranks the optima that were `found`. If `rival` is better than all of them, it is polished and joins them."""
    leader = best(found, deadline)
    is_better = rival.feasible and rival.objective(deadline) < (1 - SAME_OPTIMUM) * leader.objective(deadline)
    if is_better or (not leader.feasible and rival.violation < leader.violation):
        parts = np.full(len(rival.schedule), math.ceil(len(leader.schedule) / len(rival.schedule)))
        found = [*found, polish(problem, rival.schedule.split(parts), deadline)]
    return ranked(found, deadline)


def _polished(
    task: Task, guesses: Sequence[Reconstruction], deadline: float | None, horizon: float, late: Reconstruction | None
) -> Reconstruction:
    latest, problem = deadline or horizon, TaskProblem(task, guesses[0], _OVERTIME * horizon)
    found = [polish(problem, _schedule(task, guess, deadline), deadline) for guess in guesses]
    if late and deadline:
        arrivals, cold = _at_exact_time(task, late, deadline)
        found = _with_rival(problem, found, arrivals[0], deadline) + [each for each in arrivals if each.feasible]
        starts = [cold.schedule]
    else:
        starts = _cold_starts(task, min(guesses[0].duration or latest, latest))
    found = _with_rival(
        problem, found, best((_roughly(problem, each, deadline) for each in starts), deadline), deadline
    )
    if not found[0].feasible:
        # Try again with an unlimited budget and more time. A trajectory that then arrives is either a better guess, or
        # shows which limit is too tight.
        unlimited = problem.replace(max_cost=np.inf)
        fastest = best((polish(unlimited, miss.schedule, None) for miss in found[:2]), None)
        if not fastest.feasible:
            raise _why_never(fastest, horizon)
        found = [polish(problem, fastest.schedule, latest) if fastest.duration <= latest else fastest]
        if deadline is None and found[0].cost <= task.max_cost:
            # The cheapest trajectory is within the budget, so it is a feasible guess for the fastest one within the
            # budget.
            found = [polish(problem, found[0].schedule, None)]
    if found[0].duration > latest:
        raise NoTransferError(
            "time",
            f"there is not enough time: the fastest trajectory that was found takes {found[0].duration:.6g}, but only "
            f"{latest:.6g} is allowed. Give a later {'deadline' if found[0].duration <= horizon else 'max_time'}.",
        )
    return _verified(task, found, deadline, latest)


def _verified(task: Task, found: Sequence[Iterate], deadline: float | None, latest: float) -> Reconstruction:
    """Returns the best of the ranked iterates `found` that passes verification."""
    if found[0].cost > task.max_cost:
        raise NoTransferError(
            "propellant",
            f"the budget is too small: arriving by {latest:.6g} costs {found[0].cost:.4g}, but max_cost is "
            f"{task.max_cost:.4g}. Raise max_cost, or allow more time.",
        )
    path = best_flight((iterate for iterate in found if iterate.duration <= latest), deadline)
    if path is None or not path.verified:
        faults = " and ".join(path.faults) if path else "misses the target"
        raise NoTransferError(
            "numerics", f"the polished trajectory {faults}. Widen the target, or solve on a finer grid."
        )
    return path


def _schedule(task: Task, guess: Reconstruction, deadline: float | None) -> Schedule:
    """Averages the controls of `guess` onto a uniform mesh, and compresses it in time if it ends after `deadline`."""
    cells_per_step = np.abs(np.diff(guess.states[:, :-1], axis=0)) / task.cells
    cells = np.nanmax(cells_per_step, initial=0.0) * len(guess.controls)
    count = next((count for count in INTERVALS if cells <= _CELLS * count), INTERVALS[-1])
    schedule = Schedule(guess.times, np.nan_to_num(task.control_set.scaled(guess.controls)))
    return schedule.on(np.linspace(0.0, guess.duration, count + 1)).ending_at(min(guess.duration, deadline or np.inf))


def _why_never(nearest: Iterate, horizon: float) -> NoTransferError:
    """Returns the error for a target that was never reached. The cause is the obstacle if removing it helps."""
    task = nearest.problem.task
    unobstructed = nearest.problem.replace(task=dataclasses.replace(task, obstacle=None))
    if task.obstacle and polish(unobstructed, nearest.schedule, None).feasible:
        return NoTransferError(
            "constraint",
            "no trajectory was found that reaches the target without entering the obstacle. Change the obstacle or "
            "the start, or solve with a greater max_time, and a greater max_cost if you gave one.",
        )
    return NoTransferError(
        "time",
        f"no trajectory was found that reaches the target, and the value function covers times up to {horizon:.6g}. "
        "Widen the target, or solve with a greater max_time, and a greater max_cost if you gave one.",
    )
