"""A two-dimensional slice of a value function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from asteroid_reach.errors import InputError, checked
from asteroid_reach.plots.style import FLOWN, LEVEL_SET, MUTED, TARGET, axes_or_new
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.section import deepest_node, full_ranges, on_grid, section
from asteroid_reach.reach.value_function import ValueFunction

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

    The target can be reached from the states where ω is at most zero.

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
    for inside, colour, label in ((obstacle, MUTED, "obstacle"), (-target, TARGET, "target")):
        if inside.max() > 0:
            canvas.contourf(x, y, inside, [0, inside.max() + 1], colors=colour)
            canvas.fill([], [], color=colour, label=label)
    if target.min() >= 0:
        elsewhere = np.tile(deepest_node(value_function), (x.size, 1))
        elsewhere[:, axes] = states[:, axes]
        if (target := section(value_function, elsewhere, time_to_go)[1].reshape(x.shape)).min() < 0:
            canvas.contour(x, y, target, [0], colors=TARGET, linestyles="dashed")
            canvas.plot([], [], "--", color=TARGET, label="target, off this slice")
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
