"""The search for the trajectories of a user's own dynamics, from the policy's guesses and from cold starts."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.reach.definition.task import Task
from asteroid_reach.reach.method.front import Front, Reconstruction
from asteroid_reach.reach.method.sigma import Sigma, cost_of_arrival
from asteroid_reach.shooting.control_problem import Iterate, Schedule
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, best, polish, ranked
from asteroid_reach.shooting.search import Search
from asteroid_reach.shooting.task_problem import TaskProblem, control_set_of
from asteroid_reach.shooting.verification import fly, judged, until_arrival

# The mesh has the smallest of these numbers of intervals for which no interval crosses more than `_CELLS` cells.
INTERVALS, _CELLS = (100, 200, 400), 2.0
# The search for the fastest trajectory may run to this multiple of the horizon, so that an error message can say how
# much time is needed.
_OVERTIME = 4.0
# A cold start is first optimised roughly, with this many intervals and steps, and to this tolerance.
_ROUGH_INTERVALS, _ROUGH_STEPS, _ROUGH_TOLERANCE = 25, 30, 1e-3
# Σ is only an estimate, so near a time at which the best route changes, it may suggest the wrong route. Trajectories
# are therefore reconstructed for several final times, and the best one after polishing is kept. Those times are these
# multiples of the deadline, or of the least time.
_TIME_FACTORS = (1.0, 1.08, 0.92)
# Trajectories are also reconstructed for the earliest times at which Σ is within these factors of its cost at the
# deadline. An earlier deadline would find the routes that arrive at those times, and a later deadline must not give a
# higher cost.
_COST_FACTORS = (1.02, 1.06, 1.15)
# Two final times that differ by less than this fraction are assumed to give the same route.
_SAME_TIME = 0.05
# With the budget that Σ gives, the policy ends within about a cell of the target's boundary. The budget is multiplied
# by this factor so that the policy aims inside the target.
_SPARE = 1.03
# The default deadlines number this many. They begin at `_FIRST` times the least time, and end where Σ is within a
# factor of `_FLAT` of its end.
_DEADLINES, _FIRST, _FLAT = 7, 1.05, 1.01

# This is `follow(budget, final_time, steps)`, which returns the trajectory of the policy.
_Follow = Callable[[float, float, int], Reconstruction]


class TaskSearch(Search):
    """Searches from `start` when a trajectory is asked for. `sigma` and `follow` come from the value function."""

    def __init__(self, task: Task, start: np.ndarray, sigma: Sigma, follow: _Follow, horizon: float) -> None:
        super().__init__((), horizon)
        self._task, self._sigma, self._follow = task, sigma, follow
        if task.obstacle and (depth := task.obstacle.at(start, 0.0)) > 0:
            raise NoTransferError(
                "constraint", f"the start lies {depth:.3g} inside the obstacle. Give a start outside the obstacle."
            )
        first = np.append(start, min(float(task.paid_on_arrival(start)), task.max_cost))
        self._staying, self._found = (
            fly(task, first, np.zeros(1), np.empty((0, len(task.dynamics.idle)))),
            dict[Any, Any](),
        )

    def whole_front(self, deadlines: Sequence[float] | None) -> Front:
        """Returns the front for `deadlines`. By default they cover the falling part of Σ, and the horizon."""
        if deadlines is None:
            least_time = self._sigma.utopian_point[1]
            with contextlib.suppress(NoTransferError):
                least_time = self.verified(None).duration
            first = min(_FIRST * least_time or self.horizon / 100, self.horizon)
            flat = min(self._sigma.least_time(_FLAT * self._sigma.utopian_point[0]), self.horizon)
            falling = np.geomspace(first, flat, _DEADLINES) if flat > _FIRST * first else [first]
            deadlines = np.union1d(falling, [self.horizon]).tolist()
        self.deadlines = tuple(deadlines)
        return self.front([None, *deadlines])

    def verified(self, key: float | None) -> Reconstruction:
        """Returns the cheapest trajectory that arrives by the deadline `key`, or the fastest if that is None.

        A guess is itself the result if it passes verification and polishing finds nothing better. That happens where
        the optimum switches too often for the optimiser's mesh, as when a boat tacks.
        """
        task, rivals = self._task, [self._staying] * self._staying.verified
        # From inside the target, only a terminal cost can make it worth moving.
        if rivals and not (key and self._staying.cost):
            return self._staying
        if key == 0:
            raise NoTransferError("time", "the start is outside the target, so it needs a deadline above zero.")
        if key in self._found:
            return self._found[key]
        aims = _aims(self._sigma, key, task.max_cost, self.horizon)
        guesses = [until_arrival(task, self._followed(budget, time)) for budget, time in aims]
        # With no cost, every trajectory that arrives in time is as cheap as any other, so the fastest is the answer.
        deadline, failure = key if task.has_cost else None, None
        try:
            self.iterates[key] = self._optima(guesses, deadline, key or self.horizon)
            rivals.append(super().verified(key))
        except NoTransferError as error:
            failure = error

        def objective(path: Reconstruction) -> float:
            return path.duration if deadline is None else path.cost

        to_beat = (1 - SAME_OPTIMUM) * min(map(objective, rivals), default=np.inf)
        better = (each for each in guesses if each.duration <= (key or self.horizon) and objective(each) < to_beat)
        plausible = (guess for guess in better if judged(task, guess).verified)
        rivals += [fly(task, guess.states[0], guess.times, guess.controls) for guess in plausible]
        if failure and not rivals:
            raise failure
        return self._found.setdefault(key, min(rivals, key=objective))

    def at_exact_time(self, time: float) -> Reconstruction:
        """Returns the cheapest verified trajectory that is in the target at exactly `time`."""
        if time == 0:
            return self.verified(time)
        self.iterates[time] = found = self._arriving_at(time)[0]
        if not found[0].feasible:
            raise NoTransferError(
                "time",
                f"no trajectory was found that is in the target at exactly the time {time:.6g}. Give another "
                'deadline, or allow an earlier arrival with arrive="by".',
            )
        return super().verified(time)

    def why_none(self, key: float | None) -> NoTransferError:
        return NoTransferError(
            "propellant",
            f"the budget is too small: arriving by {key or self.horizon:.6g} costs {self.iterates[key][0].cost:.4g}, "
            f"but max_cost is {self._task.max_cost:.4g}. Raise max_cost, or allow more time.",
        )

    def _followed(self, budget: float, final_time: float) -> Reconstruction:
        """Follows the policy, in steps during which the fastest state crosses less than a cell."""
        steps = max(INTERVALS[-1], math.ceil(final_time / self._task.cell_time))
        return self._follow(budget, final_time, steps)

    def _arriving_at(self, time: float) -> tuple[list[Iterate], Iterate]:
        """Returns the ranked optima that end at exactly `time`, and the best of the rough cold starts."""
        task = self._task
        guess = self._followed(min(_SPARE * cost_of_arrival(self._sigma, time), task.max_cost), time)
        problem = TaskProblem(task, guess, time, exact_time=True)
        cold = best((_roughly(problem, each, time) for each in _cold_starts(task, time)), time)
        return _with_rival(problem, [polish(problem, _schedule(task, guess, time), time)], cold, time), cold

    def _optima(self, guesses: Sequence[Reconstruction], deadline: float | None, latest: float) -> list[Iterate]:
        """Returns the ranked optima that arrive by `latest`, or raises `NoTransferError` if there are none.

        The guesses share any fault of the value function, so cold starts are tried too. So is an arrival at exactly
        the deadline, which therefore never costs less.
        """
        task = self._task
        guesses = [guess for guess in guesses if guess.duration] or [self._followed(task.max_cost, latest)]
        problem = TaskProblem(task, guesses[0], _OVERTIME * self.horizon)
        found = [polish(problem, _schedule(task, guess, deadline), deadline) for guess in guesses]
        if deadline:
            arrivals, cold = self._arriving_at(deadline)
            found = _with_rival(problem, found, arrivals[0], deadline) + [each for each in arrivals if each.feasible]
            starts = [cold.schedule]
        else:
            if not any(each.feasible for each in found):
                # Saving time can pull a guess that misses further away, so it is first made to arrive.
                arriving = (polish(problem, _schedule(task, each, None), each.duration) for each in guesses)
                found += [polish(problem, each.schedule, None) for each in arriving if each.feasible]
            starts = _cold_starts(task, min(guesses[0].duration, latest))
        rough = best((_roughly(problem, each, deadline) for each in starts), deadline)
        if not (found := _with_rival(problem, found, rough, deadline))[0].feasible:
            # Try again with an unlimited budget and more time. A trajectory that then arrives is either a better guess,
            # or shows which limit is too tight.
            unlimited = problem.replace(max_cost=np.inf)
            if not (fastest := best((polish(unlimited, miss.schedule, None) for miss in found[:2]), None)).feasible:
                raise _why_never(fastest, self.horizon)
            found = [polish(problem, fastest.schedule, latest) if fastest.duration <= latest else fastest]
            if deadline is None and found[0].cost <= task.max_cost:
                # The cheapest trajectory is within the budget, so it is a feasible guess for the fastest one.
                found = [polish(problem, found[0].schedule, None)]
        if (least := found[0].duration) > latest:
            raise NoTransferError(
                "time",
                f"there is not enough time: the fastest trajectory that was found takes {least:.6g}, but only "
                f"{latest:.6g} is allowed. Give a later {'deadline' if least <= self.horizon else 'max_time'}.",
            )
        return [each for each in found if each.duration <= latest]


def _cold_starts(task: Task, final_time: float) -> list[Schedule]:
    """Returns schedules that owe nothing to the value function: a coast, and two opposite waves of the control."""
    edges, idle = np.linspace(0.0, final_time, _ROUGH_INTERVALS + 1), control_set_of(task).idle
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


def _schedule(task: Task, guess: Reconstruction, deadline: float | None) -> Schedule:
    """Averages the controls of `guess` onto a uniform mesh, and compresses it in time if it ends after `deadline`."""
    cells_per_step = np.abs(np.diff(guess.states[:, :-1], axis=0)) / task.cells
    cells = np.nanmax(cells_per_step, initial=0.0) * len(guess.controls)
    count = next((count for count in INTERVALS if cells <= _CELLS * count), INTERVALS[-1])
    schedule = Schedule(guess.times, np.nan_to_num(control_set_of(task).scaled(guess.controls)))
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


def _aims(sigma: Sigma, deadline: float | None, max_cost: float, horizon: float) -> list[tuple[float, float]]:
    """Returns the budget and the final time of each reconstruction."""
    latest = max(deadline or 0.0, sigma.utopian_point[1])
    times = [min(factor * latest or horizon, horizon) for factor in _TIME_FACTORS]
    if deadline and math.isfinite(least := sigma.least_cost(deadline)):
        times += [time for factor in _COST_FACTORS if (time := sigma.least_time(factor * least))]
    aims: list[tuple[float, float]] = []
    for time in times:
        cost = sigma.least_cost(time)
        final_time = (sigma.final_time((cost, time)) or time) if math.isfinite(cost) else time
        if all(abs(final_time - other) > _SAME_TIME * other for _, other in aims):
            aims.append((min(_SPARE * cost, max_cost), final_time))
    return aims
