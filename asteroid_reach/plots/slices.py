"""Evaluates and draws a value function over a plane of states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from asteroid_reach.errors import InputError, checked
from asteroid_reach.plots.style import FLOWN, LEVEL_SET, MUTED, TARGET, axes_or_new
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.numerics.lattice import resampler
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.value_function import ValueFunction, within

_POINTS = 121


@checked
def value_slice(
    value_function: ValueFunction,
    state: Any,
    ax: Axes | None = None,
    *,
    time_to_go: float | None = None,
    axes: tuple[int, int] = (0, 1),
    trajectory: Reconstruction | None = None,
    labels: Sequence[str] | None = None,
) -> Axes:
    """Draws the value function ω over two axes, with its zero level, the target and the obstacle.

    The target can be reached from the states where ω is at most zero. For the result of `solve_forward`, those are the
    states that can be reached from the start, at exactly the time `time_to_go`.

    Args:
        value_function: The result of `solve_trade_off`, or for a spacecraft `solution.value_function`. If the problem
            depends on time, the slice is at time zero. Pass the result of `ending_at` to draw a later time.
        state: A state that includes the budget, from `value_function.state` or a row of a trajectory. It is marked,
            and it fixes the axes that are not shown.
        ax: The Matplotlib axes to draw on.
        time_to_go: The time until the arrival. The default is the trajectory's duration, or else the horizon.
        axes: The indices of the two axes to show. The last axis is the budget.
        trajectory: A trajectory to draw, projected on those two axes.
        labels: The names of those two axes.

    Returns:
        The Matplotlib axes.
    """
    (lo, hi), state = full_ranges(value_function), np.asarray(state, float)
    size = len(lo)
    if state.shape != (size,) or not np.isfinite(state).all():
        raise InputError(f"state: give {size} finite numbers that end with the budget, as `ValueFunction.state` does.")
    if len(axes) != 2 or axes[0] == axes[1] or not set(axes) <= set(range(size)):
        raise InputError(f"axes: {axes} is not allowed. Give two different axes from 0 to {size - 1}.")
    x, y = np.meshgrid(*(np.linspace(lo[axis], hi[axis], _POINTS) for axis in axes))
    states = np.tile(state, (x.size, 1))
    states[:, axes] = np.column_stack([x.ravel(), y.ravel()])
    time_to_go = trajectory.duration if trajectory and time_to_go is None else time_to_go
    omega, target, obstacle = (each.reshape(x.shape) for each in section(value_function, states, time_to_go))

    canvas = axes_or_new(ax)
    least, typical = min(omega.min(), -0.1), np.median(omega[omega > 0]) if omega.max() > 0 else 0.0
    greatest = max(2 * typical, 1.0)
    scale = TwoSlopeNorm(0.0, least, greatest)
    image = canvas.pcolormesh(x, y, omega, norm=scale, cmap="PuOr_r", alpha=0.6, rasterized=True)
    # The two halves of the scale have different units of length, so each needs ticks of its own.
    halves = (MaxNLocator(4).tick_values(*ends) for ends in ((least, 0.0), (0.0, greatest)))
    ticks = [tick for tick in np.union1d(*halves) if least <= tick <= greatest]
    extend = "max" if omega.max() > greatest else "neither"
    canvas.figure.colorbar(image, ax=canvas, ticks=ticks, extend=extend, label="value ω (reachable where ω ≤ 0)")
    end = "start" if value_function._problem.forward else "target"
    for inside, colour, label in ((obstacle, MUTED, "obstacle"), (-target, TARGET, end)):
        if inside.max() > 0:
            canvas.contourf(x, y, inside, [0, inside.max() + 1], colors=colour)
            canvas.fill([], [], color=colour, label=label)
    if target.min() >= 0:
        elsewhere = np.tile(deepest_node(value_function), (x.size, 1))
        elsewhere[:, axes] = states[:, axes]
        if (target := section(value_function, elsewhere, time_to_go)[1].reshape(x.shape)).min() < 0:
            canvas.contour(x, y, target, [0], colors=TARGET, linestyles="dashed")
            canvas.plot([], [], "--", color=TARGET, label=f"{end}, off this slice")
    if omega.min() < 0 < omega.max():
        canvas.contour(x, y, omega, [0], colors=LEVEL_SET)
        canvas.plot([], [], color=LEVEL_SET, label="ω = 0")
    wrapped = on_grid(value_function, np.vstack([state, *([trajectory.states] if trajectory else [])]))[:, axes]
    if trajectory:
        jumps = np.flatnonzero(np.any(np.abs(np.diff(wrapped[1:], axis=0)) > (hi - lo)[list(axes)] / 2, axis=1))
        canvas.plot(*np.insert(wrapped[1:], jumps + 1, np.nan, axis=0).T, color=FLOWN, label="trajectory")
    canvas.plot(*wrapped[0], "o", color=FLOWN, markeredgecolor="white")
    names = labels or ["budget" if axis == size - 1 else f"state {axis}" for axis in axes]
    canvas.set(**dict(zip(("xlabel", "ylabel"), names, strict=True)))
    if canvas.get_legend_handles_labels()[0]:
        canvas.legend(loc="best", fontsize="small")
    return canvas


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
    now = time_to_go if problem.forward else final_time - time_to_go
    obstacle = task.obstacle.at(states[:, :-1], now) if task.obstacle else -np.ones(len(states))
    return omega, task.target.at(states[:, :-1], final_time), obstacle


def deepest_node(function: ValueFunction) -> np.ndarray:
    """Returns the full state of the node that lies deepest inside the target."""
    lattice, target = function._problem.lattice, function._problem.subsets()[0]
    node = lattice.lo + lattice.spacings * np.unravel_index(np.argmin(target), target.shape)
    return np.append(node, 0.0) if len(node) == function._problem.state_axes else node
