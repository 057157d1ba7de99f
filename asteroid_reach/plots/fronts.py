"""Draws the estimated front Σ and the verified trajectories, as in the paper's Fig. 1."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.plots.style import FLOWN, LEVEL_SET, as_plain_text, axes_or_new
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.sigma import Sigma, greatest_rate_of
from asteroid_reach.units import readable

_LABEL = "Σ, the estimated front"
# The legend names the dominated part of Σ if it covers this fraction of the time axis.
_VISIBLE = 0.02


def sigma(sigma: Sigma, ax: Axes | None = None) -> Axes:
    """Draws Σ, the front as the value function estimates it, as cost against time.

    The error bar is a shaded band, and dominated parts of Σ are dotted. A star marks the utopian point, which pairs
    the least time with the least cost. At the least time Σ rises to the end of the budget axis, because a budget need
    not be spent. The curve is cut off at the most that can be spent in that time.
    """
    ax = axes_or_new(ax)
    _draw_sigma(ax, sigma, greatest_rate_of(sigma), 1.0, 1.0)
    ax.grid(alpha=0.3)
    ax.set(xlabel="final time", ylabel="cost")
    ax.legend()
    return ax


def front(front: Front, ax: Axes | None = None) -> Axes:
    """Draws the verified trajectories of a front, and its estimate Σ as `sigma` does."""
    ax, scenario, ((second, time_unit), (kilogram, mass_unit)) = axes_or_new(ax), front.scenario, units(front)
    if front.sigma:
        flow = scenario and scenario.spacecraft.max_thrust / scenario.spacecraft.exhaust_velocity
        _draw_sigma(ax, front.sigma, flow or greatest_rate_of(front.sigma), second, kilogram)
    ax.plot(*points(front).T, "o", color=FLOWN, label="verified flights" if scenario else "verified trajectories")
    ax.set(xlabel="final time", ylabel="cost")
    if scenario:
        ax.set(xlabel=f"time ({time_unit})", ylabel=f"propellant used ({mass_unit})")
        as_plain_text(ax.set_title(scenario.name))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def units(front: Front) -> tuple[tuple[float, str], tuple[float, str]]:
    """Returns the figure's units of time and cost."""
    first, last = front.fastest, front.trajectories[-1]
    return readable(last.duration, last.time_unit), readable(first.cost, first.cost_unit)


def points(front: Front) -> np.ndarray:
    """Returns each trajectory's (time, cost) in the figure's units."""
    return np.array([(path.duration, path.cost) for path in front.trajectories]) / [size for size, _ in units(front)]


def _draw_sigma(ax: Any, sigma: Sigma, greatest_rate: float | None, time_unit: float, cost_unit: float) -> None:
    """Draws Σ. `greatest_rate` is the most that can be spent in a unit of time, in the units of `sigma`."""
    if not len(sigma.time):
        ax.plot([], [], color=LEVEL_SET, label=_LABEL)
        return
    spendable = (greatest_rate * sigma.time if greatest_rate else np.full(len(sigma.time), np.inf)) / cost_unit
    time, cost = sigma.time / time_unit, np.minimum(sigma.cost / cost_unit, spendable[0])
    ax.plot(time, np.where(sigma.dominated, np.nan, cost), color=LEVEL_SET, label=_LABEL)
    is_visible = np.diff(time) @ sigma.dominated[1:] > _VISIBLE * np.ptp(time)
    ax.plot(time, cost, ":", color=LEVEL_SET, label="Σ where more time saves nothing" if is_visible else None)
    if sigma.error is not None:
        error = sigma.error / cost_unit
        unbounded = np.isinf(error)
        band = np.maximum(cost - error, 0), np.minimum(cost + error, spendable)
        shading = {"color": LEVEL_SET, "alpha": 0.2, "linewidth": 0}
        ax.fill_between(time, *band, where=~unbounded, label="estimated error of Σ", **shading)
        if unbounded.any():
            ax.axvspan(time[0], time[~unbounded].min(initial=time[-1]), **shading)
    ax.plot(time.min(), cost.min(), "*", color="black", markersize=11, label="utopian point")
