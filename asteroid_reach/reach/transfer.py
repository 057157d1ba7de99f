"""Implements `ValueFunction.transfer`, by choosing which reconstructions to pass to the direct optimiser."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.reach.method.sigma import Sigma, cost_of_arrival
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.shooting.search import INTERVALS, best_at_exact_time, best_trajectory
from asteroid_reach.shooting.task import Task
from asteroid_reach.shooting.trajectory import Reconstruction, fly, until_arrival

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
# A trajectory counts as touching the edge of the grid if it comes within this many cells of the edge.
_TOUCHING = 0.5
_BEYOND_THE_START = 0.01

# This is `follow(start, budget, final_time, steps)`, which returns the trajectory of the policy.
_Follow = Callable[[np.ndarray, float, float, int], Reconstruction]


def transfer(
    task: Task, start: np.ndarray, sigma: Sigma, follow: _Follow, deadline: float | None, horizon: float
) -> Reconstruction:
    """Implements `ValueFunction.transfer` for an arrival by `deadline`."""
    staying = _staying(task, start)
    # From inside the target, only a terminal cost can make it worth moving.
    if staying.verified and not (deadline and staying.cost):
        return staying
    if deadline == 0:
        raise NoTransferError("time", "the start is outside the target, so it needs a deadline above zero.")
    aims = _aims(sigma, deadline, task.max_cost, horizon)
    guesses = [until_arrival(task, follow(start, budget, time, _steps(task, time))) for budget, time in aims]
    late = _late_guess(task, start, sigma, follow, deadline) if deadline and task.has_cost else None
    if staying.verified:
        moving = [guess for guess in (*guesses, late) if guess and guess.duration]
        with contextlib.suppress(NoTransferError):
            if (best := best_trajectory(task, moving, deadline, horizon, late)).cost < staying.cost:
                return best
        return staying
    if deadline is None or task.has_cost:
        return best_trajectory(task, guesses, deadline, horizon, late)
    # With no cost, every trajectory that arrives in time is as cheap as any other, so the fastest is the answer.
    return best_trajectory(task, guesses, None, deadline)


def transfer_at(task: Task, start: np.ndarray, sigma: Sigma, follow: _Follow, final_time: float) -> Reconstruction:
    """Implements `ValueFunction.transfer` for an arrival at exactly `final_time`."""
    staying = _staying(task, start)
    if final_time == 0:
        if staying.verified:
            return staying
        raise NoTransferError("time", "the start is outside the target, so it needs a deadline above zero.")
    return best_at_exact_time(task, _late_guess(task, start, sigma, follow, final_time), final_time)


def _late_guess(task: Task, start: np.ndarray, sigma: Sigma, follow: _Follow, final_time: float) -> Reconstruction:
    """Follows the policy until `final_time`, even if it passes the target before then."""
    budget = min(_SPARE * cost_of_arrival(sigma, final_time), task.max_cost)
    return follow(start, budget, final_time, _steps(task, final_time))


def edge_warnings(lattice: Lattice, paths: Sequence[Reconstruction]) -> list[str]:
    """Returns a warning if `paths` touch or leave the grid, because Σ ignores the routes beyond the grid."""
    findings = []
    for axis, column in enumerate(np.vstack([path.states[:, :-1] for path in paths]).T):
        ends = ("lower", lattice.lo[axis], column.min(), -1), ("upper", lattice.hi[axis], column.max(), 1)
        for side, end, farthest, outward in () if lattice.periodic[axis] else ends:
            cells = outward * (farthest - end) / lattice.spacings[axis]
            # A route that only begins at the edge, and moves inward from there, is not held back by it.
            beyond_start = outward * (farthest - column[0]) / lattice.spacings[axis]
            if cells > -_TOUCHING and beyond_start > _BEYOND_THE_START:
                verb = "leaves" if cells > 0 else "touches"
                findings.append(
                    f"{verb} the grid at the {side} end of axis {axis} ({end:.4g}), reaching {farthest:.4g}"
                )
    if not findings:
        return []
    return [
        f"grid: the trajectory {'; it '.join(findings)}. The estimated front (Σ) counts only routes inside the "
        "grid, so a better route may lie beyond that edge. Widen the grid there and solve again."
    ]


def _staying(task: Task, start: np.ndarray) -> Reconstruction:
    """Returns the trajectory that ends at once. Raises `NoTransferError` if the start lies in the obstacle."""
    if task.obstacle and (depth := task.obstacle.at(start, 0.0)) > 0:
        raise NoTransferError(
            "constraint", f"the start lies {depth:.3g} inside the obstacle. Give a start outside the obstacle."
        )
    budget = min(float(task.paid_on_arrival(start)), task.max_cost)
    return fly(task, np.append(start, budget), np.zeros(1), np.empty((0, len(task.dynamics.idle))))


def _steps(task: Task, final_time: float) -> int:
    """Returns enough steps of the feedback that the fastest state crosses less than a cell in each."""
    return max(INTERVALS[-1], math.ceil(final_time / task.cell_time))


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
