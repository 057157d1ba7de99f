"""Evaluates a value function over a plane of states, for plots."""

import numpy as np

from asteroid_reach.reach.numerics.lattice import resampler
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.value_function import ValueFunction, within


def full_ranges(function: ValueFunction) -> tuple[np.ndarray, np.ndarray]:
    """Returns the least and the greatest value of interest of each entry of a full state."""
    problem = function._problem
    # For the least time alone, the grid has no axis for the budget.
    count = max(len(problem.lattice.shape) - 1, problem.state_axes)
    return np.append(problem.lattice.lo[:count], 0.0), np.append(problem.lattice.hi[:count], problem.cost_scale)


def on_grid(function: ValueFunction, states: np.ndarray) -> np.ndarray:
    """Returns the full `states[count, axes]` with their periodic entries wrapped into the range of the grid."""
    return np.column_stack(
        [function._problem.lattice.leading(states.shape[1] - 1).wrapped(states[:, :-1]), states[:, -1]]
    )


def cost_maps(function: ValueFunction, starts: np.ndarray, deadlines: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the least costs `[deadlines, starts]`, and the greatest cost that a scale of colours should cover."""
    costs = np.array([sigma.least_cost(deadlines) for sigma in function._bare_sigmas(starts)]).T
    if np.isfinite(function._problem.max_cost):
        return costs, function._problem.max_cost
    # The few highest costs, near the least time, would leave no colours for the others.
    finite = costs[np.isfinite(costs)]
    return costs, float(np.quantile(finite, 0.95)) if len(finite) else 0.0


def section(function: ValueFunction, states: np.ndarray, time_to_go: float | None) -> tuple[np.ndarray, ...]:
    """Returns ω, ν and g at the full states `states[count, axes]`.

    ω is negative in the reachable set, ν is negative in the target, and g is positive in the obstacle.
    """
    problem, lattice = function._problem, function._problem.lattice
    time_to_go = within("time_to_go", time_to_go, problem.times[-1])
    function._checked(states[:, : problem.state_axes])
    (rows, weights), shape = lattice.corners(states[:, :-1]), lattice.shape[: states.shape[1] - 1]

    def along_last(values: np.ndarray) -> np.ndarray:
        values = values if values.ndim > len(shape) else values[..., None]  # The least time alone has no last axis.
        flat = np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1])
        total = np.zeros((len(states), flat.shape[1]))
        for row, weight in zip(rows.T, weights.T, strict=True):
            total += flat[row] * weight[:, None]
        return total

    if isinstance(problem, PriceProblem) and problem.tube:
        omega = problem.least_miss(function._stored(states[:, :-1]), states[:, -1], time_to_go)
    else:
        shares = resampler(problem.times, np.array([time_to_go]))[0]
        parts = [shares[index] * np.asarray(function._slices[index]) for index in np.flatnonzero(shares).tolist()]
        omega = problem.omega(along_last(np.sum(parts, axis=0)), states[:, -1])
    if not (task := function._definition and function._definition.task):
        return omega, *(along_last(level)[:, 0] for level in problem.subsets())
    # After `ending_at`, all the slices share one final time. Otherwise each slice is at time zero, so its final time
    # equals its time to go.
    final_time = problem.final_time or time_to_go
    obstacle = task.obstacle.at(states[:, :-1], final_time - time_to_go) if task.obstacle else -np.ones(len(states))
    return omega, task.target.at(states[:, :-1], final_time), obstacle


def deepest_node(function: ValueFunction) -> np.ndarray:
    """Returns the full state of the node that lies deepest inside the target."""
    lattice, target = function._problem.lattice, function._problem.subsets()[0]
    node = lattice.lo + lattice.spacings * np.unravel_index(np.argmin(target), target.shape)
    return np.append(node, 0.0) if len(node) == function._problem.state_axes else node
