"""From Σ to a verified trajectory, for any dynamics: which reconstructions are refined."""

import math
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.trajectories.refiner import INTERVALS, refined
from asteroid_reach.trajectories.task import Task
from asteroid_reach.trajectories.trajectory import Reconstruction, fly

# Σ is an estimate, so where the best route changes with the time it may name the wrong one. These multiples of the
# time are reconstructed, and refinement decides.
_AIMS = (1.0, 1.08, 0.92)
# Feedback from a point on Σ ends on the target's rim, give or take a cell. This much more budget aims it inside.
_SPARE = 1.03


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
    aims = (_aim(sigma, share, deadline, task.max_cost, horizon) for share in _AIMS)
    # Each step of the feedback is shorter than the crossing of a cell.
    guesses = (
        follow(start, budget, time, INTERVALS[-1] * math.ceil(time / task.cell_time / INTERVALS[-1]))
        for budget, time in dict.fromkeys(aims)
    )
    return refined(task, guesses, deadline, horizon)


def _aim(sigma: Sigma, share: float, deadline: float | None, max_cost: float, horizon: float) -> tuple[float, float]:
    """Returns the budget and the final time of one reconstruction."""
    least_time = sigma.utopian_point[1]
    time = min(share * max(deadline or 0.0, least_time) or horizon, horizon)
    if not math.isfinite(cost := sigma.least_cost(time)):
        return max_cost, time
    return min(_SPARE * cost, max_cost), sigma.final_time((cost, time)) or time
