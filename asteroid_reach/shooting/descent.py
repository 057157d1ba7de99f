"""Successive convexification on a fixed mesh. Each step solves a damped convex problem and is checked by simulation."""

import dataclasses
import math

import numpy as np

from asteroid_reach.background import check_for_stop
from asteroid_reach.shooting.control_problem import ControlProblem, Iterate
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.shooting.subproblem import PENALTY, Subproblem, breach
from asteroid_reach.shooting.transcription import apply_change, convexify, linearise, simulate

# The damping is a quadratic penalty on each step, which substitutes for the unknown curvature. It adapts between these
# bounds.
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e4
# A step is good, fair or acceptable if it achieves these fractions of the gain that the convex problem predicted.
_GOOD, _FAIR, _ACCEPTABLE = 0.7, 0.3, 0.1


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
