"""Successive convexification on one mesh: damped convex steps, each judged by a flight of the model."""

import dataclasses
import math
from typing import Any, Generic

import numpy as np

from asteroid_reach.optimiser.subproblem import PENALTY, Subproblem, breach
from asteroid_reach.optimiser.transcription import T, Transcription

# The descent stops when a step promises less than this share of the objective.
_CONVERGED = 5e-5
_MAX_ITERATIONS = 60
# The weight that damps each step stands in for the curvature, and adapts between these bounds.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.02, 1e-4, 1e4
# Shares of its promised gain that make a step good, fair and acceptable.
_GOOD, _FAIR, _ACCEPTABLE = 0.7, 0.3, 0.1


def descend(
    transcription: Transcription[T],
    schedule: Any,
    deadline: float | None,
    iterations: int = _MAX_ITERATIONS,
    converged: float = _CONVERGED,
) -> T:
    """Returns the best feasible iterate from `schedule`, or failing that the last one."""
    max_step = transcription.step_for(schedule)
    best = current = transcription.judge(schedule, deadline, max_step)
    damping, prices, working = _FIRST_DAMPING, np.zeros(2), np.empty(0, int)
    for _ in range(iterations):
        if not math.isfinite(current.violation) or damping > _MOST_DAMPING:
            break
        needed = transcription.step_for(schedule, current)
        if not 0.7 < needed / max_step < 3:
            max_step = needed
            current = transcription.judge(current.schedule, deadline, max_step)
            best = transcription.judge(best.schedule, deadline, max_step)
        # A guess that hardly burns says nothing of what the flight will cost.
        scale = max(current.objective(deadline), (1e-4 if current.feasible else 0.02) * current.duration)
        problem = transcription.subproblem(current, deadline, max_step, scale, damping)
        if problem is None or (solved := problem.solve(working)) is None:
            damping *= 10
            continue
        change, multipliers, working = solved
        # Powell's rule: prices just above the multipliers make the merit exact without blocking good steps.
        prices = np.minimum(np.maximum(1.5 * multipliers, (prices + 1.5 * multipliers) / 2) + 1e-3, PENALTY)
        now, then = problem.breach(0 * change), problem.breach(change)
        promised = float(prices @ (now - then) - problem.gradient @ change)
        if promised < converged * (1 + prices @ now) and (current.feasible or then.max() > now.max() / 2):
            break
        search = _LineSearch(transcription, current, problem, deadline, max_step, scale, prices)
        current, quality = search.step(change, promised, working)
        damping = max(damping * (0.3 if quality > _GOOD else 1.0 if quality > _FAIR else 4.0), _LEAST_DAMPING)
        if not best.feasible or (current.feasible and current.objective(deadline) < best.objective(deadline)):
            best = current
    return best


@dataclasses.dataclass(frozen=True, eq=False)
class _LineSearch(Generic[T]):
    """Judges steps by the merit: the objective plus `prices` times the breach of the constraints."""

    transcription: Transcription[T]
    current: T
    problem: Subproblem
    deadline: float | None
    max_step: float
    scale: float
    prices: np.ndarray

    def step(self, change: np.ndarray, promised: float, working: np.ndarray) -> tuple[T, float]:
        """Returns the next iterate, and the share of the promised gain that the full step delivered."""
        trial, gain = self._try(change)
        if gain < _GOOD * promised and math.isfinite(trial.violation):
            # A second-order correction: the same step again, knowing what the linear model missed.
            miss, excess = self.transcription.residuals(trial, self.deadline)
            miss, excess = miss - self.problem.miss_rows @ change, excess - self.problem.excess_rows @ change
            if (solved := dataclasses.replace(self.problem, miss=miss, excess=excess).solve(working)) is not None:
                trial, gain = max((trial, gain), self._try(solved[0]), key=lambda tried: tried[1])
        if gain > _ACCEPTABLE * promised:
            return trial, gain / max(promised, 1e-300)
        for share in 0.4 ** np.arange(1, 7):
            trial, gain = self._try(share * change)
            if gain > _ACCEPTABLE * share * promised:
                return trial, 0.0
        return self.current, 0.0

    def _try(self, change: np.ndarray) -> tuple[T, float]:
        schedule = self.transcription.changed(self.current.schedule, change, self.deadline)
        trial = self.transcription.judge(schedule, self.deadline, self.max_step)
        if not math.isfinite(trial.violation):
            return trial, -math.inf
        after = breach(*self.transcription.residuals(trial, self.deadline), self.problem.aim)
        saved = self.current.objective(self.deadline) - trial.objective(self.deadline)
        return trial, saved / self.scale + float(self.prices @ (self.problem.breach(0 * change) - after))
