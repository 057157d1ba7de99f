"""Implements `ValueFunction.transfer`, by choosing which reconstructions to pass to the direct optimiser."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.trajectories.search import INTERVALS, best_trajectory
from asteroid_reach.trajectories.task import Task
from asteroid_reach.trajectories.trajectory import Reconstruction, fly

# Σ is only an estimate, so near a time at which the best route changes, it may suggest the wrong route. Trajectories
# are therefore reconstructed for several final times, and the best one after refinement is kept. Those times are these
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


def transfer(
    task: Task,
    start: np.ndarray,
    sigma: Sigma,
    follow: Callable[[np.ndarray, float, float, int], Reconstruction],
    deadline: float | None,
    horizon: float,
) -> Reconstruction:
    """Implements `ValueFunction.transfer`. `follow(start, budget, final_time, steps)` returns a reconstruction."""
    if task.obstacle and (depth := task.obstacle.at(start, 0.0)) > 0:
        raise NoTransferError(
            "constraint", f"the start lies {depth:.3g} inside the obstacle. Give a start outside the obstacle."
        )
    staying = fly(task, np.append(start, 0.0), np.zeros(1), np.empty((0, len(task.dynamics.idle))))
    if staying.verified:
        return staying
    if deadline == 0:
        raise NoTransferError("time", "the start is outside the target, so it needs a deadline above zero.")
    # Each step of the feedback is shorter than the time that the fastest state takes to cross a cell.
    guesses = (
        follow(start, budget, time, max(INTERVALS[-1], math.ceil(time / task.cell_time)))
        for budget, time in _aims(sigma, deadline, task.max_cost, horizon)
    )
    return best_trajectory(task, guesses, deadline, horizon)


def warn_at_edge(lattice: Lattice, path: Reconstruction) -> None:
    """Warns if `path` touches or leaves the grid, because Σ ignores the routes beyond the grid."""
    findings = []
    for axis, column in enumerate(path.states[:, :-1].T):
        ends = ("lower", lattice.lo[axis], column.min(), -1), ("upper", lattice.hi[axis], column.max(), 1)
        for side, end, farthest, outward in () if lattice.periodic[axis] else ends:
            if (cells := outward * (farthest - end) / lattice.spacings[axis]) > -_TOUCHING:
                verb = "leaves" if cells > 0 else "touches"
                findings.append(
                    f"{verb} the grid at the {side} end of axis {axis} ({end:.4g}), reaching {farthest:.4g}"
                )
    if findings:
        warnings.warn(
            f"grid: the trajectory {'; it '.join(findings)}. The estimated front (Σ) counts only routes inside the "
            "grid, so a better route may lie beyond that edge. Widen the grid there and solve again.",
            stacklevel=4,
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
