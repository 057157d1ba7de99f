"""From Σ to a verified trajectory, for any dynamics: which reconstructions are refined."""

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

# Σ is an estimate, so where the best route changes with the time it may name the wrong one. Several times are therefore
# reconstructed, and refinement decides. They are these multiples of the deadline, or of the least time.
_TIME_FACTORS = (1.0, 1.08, 0.92)
# So are the earliest times at which Σ is within these factors of its cost at the deadline. An earlier deadline would
# try the routes that arrive then, and its answer must not be cheaper.
_COST_FACTORS = (1.02, 1.06, 1.15)
# Two times that differ by less than this share lead to the same route.
_SAME_TIME = 0.05
# Feedback from a point on Σ ends on the target's rim, give or take a cell. This much more budget aims it inside.
_SPARE = 1.03
# A trajectory within this many cells of the grid's edge touches it.
_TOUCHING = 0.5


def transfer(
    task: Task,
    start: np.ndarray,
    sigma: Sigma,
    follow: Callable[[np.ndarray, float, float, int], Reconstruction],
    deadline: float | None,
    horizon: float,
) -> Reconstruction:
    """Is `ValueFunction.transfer`, with `follow(start, budget, final_time, steps)` as the feedback law."""
    if task.obstacle and (depth := task.obstacle.at(start, 0.0)) > 0:
        raise NoTransferError(
            "constraint", f"a constraint binds: the start lies {depth:.3g} inside the obstacle. Start outside it."
        )
    staying = fly(task, np.append(start, 0.0), np.zeros(1), np.empty((0, len(task.dynamics.idle))))
    if staying.verified:
        return staying
    if deadline == 0:
        raise NoTransferError("time", "time binds: the start is outside the target. Give a deadline above zero.")
    # Each step of the feedback is shorter than the crossing of a cell.
    guesses = (
        follow(start, budget, time, max(INTERVALS[-1], math.ceil(time / task.cell_time)))
        for budget, time in _aims(sigma, deadline, task.max_cost, horizon)
    )
    return best_trajectory(task, guesses, deadline, horizon)


def warn_at_edge(lattice: Lattice, path: Reconstruction) -> None:
    """Warns if `path` touches or leaves the grid, beyond which Σ knows no route."""
    findings = []
    for axis, column in enumerate(path.states[:, :-1].T):
        ends = ("lower", lattice.lo[axis], column.min(), -1), ("upper", lattice.hi[axis], column.max(), 1)
        for side, end, farthest, outward in () if lattice.periodic[axis] else ends:
            if (cells := outward * (farthest - end) / lattice.spacings[axis]) > -_TOUCHING:
                verb = "leaves" if cells > 0 else "touches"
                findings.append(f"{verb} axis {axis} at its {side} end, {end:.4g}, and reaches {farthest:.4g}")
    if findings:
        warnings.warn(
            f"grid: the trajectory {'; it '.join(findings)}. Σ counts only the routes inside the grid, so a better one "
            "may lie beyond that edge. Widen the grid there and solve again.",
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
