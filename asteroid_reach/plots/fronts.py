"""Σ and the flown front: the paper's Fig. 1."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.mission.scenario import target_set
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.physics.units import readable
from asteroid_reach.plots.style import FLOWN, LEVEL_SET, as_plain_text, axes_or_new
from asteroid_reach.transfer.front import Front, is_meaningful

_LABEL = "Σ, from the level set"


def sigma(sigma: Sigma, ax: Axes | None = None) -> Axes:
    """Draws Σ of any dynamics, cost against time, with its error band and utopian point.

    Dominated parts are dotted.
    """
    ax = axes_or_new(ax)
    _draw_sigma(ax, sigma, 1.0, 1.0)
    ax.grid(alpha=0.3)
    ax.set(xlabel="final time", ylabel="cost")
    ax.legend()
    return ax


def front(front: Front, ax: Axes | None = None) -> Axes:
    """Draws Σ, its error band, its utopian point and the verified flights. A meaningless Σ is left out."""
    ax = axes_or_new(ax)
    (second, time_unit), (kilogram, mass_unit) = units(front)
    if is_meaningful(front):
        label = "Σ with the phase free: a lower estimate" if target_set(front.scenario).moves else _LABEL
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
        ax.fill_between(time, *band, color=LEVEL_SET, alpha=0.2, linewidth=0, label="its estimated error")
    if len(time):
        ax.plot(time.min(), cost.min(), "*", color="black", markersize=11, label="utopian point")
