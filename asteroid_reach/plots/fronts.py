"""Draws the estimated front Σ and the verified flights, as in the paper's Fig. 1."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.plots.style import FLOWN, LEVEL_SET, as_plain_text, axes_or_new
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.reach.verified_front import TrajectoryFront
from asteroid_reach.spacecraft.mission.scenario import target_set
from asteroid_reach.spacecraft.physics.units import readable
from asteroid_reach.spacecraft.run.front import Front, is_meaningful

_LABEL = "Σ, the estimated front"


def sigma(sigma: Sigma, ax: Axes | None = None) -> Axes:
    """Draws Σ, the front as the value function estimates it, as cost against time.

    The error bar is a shaded band, and dominated parts of Σ are dotted. A star marks the utopian point, which pairs
    the least time with the least cost.
    """
    ax = axes_or_new(ax)
    _draw_sigma(ax, sigma, 1.0, 1.0)
    ax.grid(alpha=0.3)
    ax.set(xlabel="final time", ylabel="cost")
    ax.legend()
    return ax


def front(front: Front | TrajectoryFront, ax: Axes | None = None) -> Axes:
    """Draws the verified flights of a front, and its estimate Σ as `sigma` does.

    It takes a spacecraft's `Front`, or the result of `ValueFunction.front`. For a spacecraft, Σ is left out if it is
    more than 50% away from the flights.
    """
    ax = axes_or_new(ax)
    if isinstance(front, TrajectoryFront):
        times, costs = zip(*((path.duration, path.cost) for path in front.trajectories), strict=True)
        ax.plot(times, costs, "o", color=FLOWN, zorder=3, label="verified trajectories")
        return sigma(front.sigma, ax)
    (second, time_unit), (kilogram, mass_unit) = units(front)
    if is_meaningful(front):
        label = "Σ, a lower estimate that ignores the phase" if target_set(front.scenario).moves else _LABEL
        _draw_sigma(ax, front.sigma, second, kilogram, label)
    ax.grid(alpha=0.3)
    ax.plot(*points(front).T, "o", color=FLOWN, label="verified flights")
    ax.set(xlabel=f"time ({time_unit})", ylabel=f"propellant used ({mass_unit})")
    as_plain_text(ax.set_title(front.scenario.name))
    ax.legend()
    return ax


def units(front: Front) -> tuple[tuple[float, str], tuple[float, str]]:
    """Returns the figure's units of time and mass."""
    return readable(front.flights[-1].duration, "s"), readable(front.fastest.propellant, "kg")


def points(front: Front) -> np.ndarray:
    """Returns each flight's (time, propellant) in the figure's units."""
    return np.array([(flight.duration, flight.propellant) for flight in front.flights]) / [
        size for size, _ in units(front)
    ]


def _draw_sigma(ax: Any, sigma: Sigma, time_unit: float, cost_unit: float, label: str = _LABEL) -> None:
    time, cost = sigma.time / time_unit, sigma.cost / cost_unit
    ax.plot(time, cost, ":", color=LEVEL_SET)
    ax.plot(time, np.where(sigma.dominated, np.nan, cost), color=LEVEL_SET, label=label)
    if sigma.error is not None and len(time):
        error = sigma.error / cost_unit
        band = np.maximum(cost - error, 0), cost + error
        ax.fill_between(time, *band, color=LEVEL_SET, alpha=0.2, linewidth=0, label="estimated error of Σ")
        if (unbounded := np.isinf(error)).any():
            end = time[~unbounded].min(initial=time[-1])
            ax.axvspan(time[0], end, color=LEVEL_SET, alpha=0.2, linewidth=0)
    if len(time):
        ax.plot(time.min(), cost.min(), "*", color="black", markersize=11, label="utopian point")
