"""Draws the controls and the states of one trajectory against time."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.plots.flights import title
from asteroid_reach.plots.paths import SPIRAL_TURNS, is_flat, smooth_times, states_at
from asteroid_reach.plots.style import COAST_THRESHOLD, FLOWN, MUTED, TARGET, THRUST
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.shooting.control_problem import Schedule
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario import Scenario, has_inertial_target, is_landing, target_set
from asteroid_reach.spacecraft.physics.frames import (
    ECCENTRICITY,
    INCLINATION,
    LATITUDE,
    RADIAL,
    RADIUS,
    SIZE,
    carried,
    to_cartesian,
    to_elements,
    to_spherical,
)
from asteroid_reach.units import readable

_DEGREE = np.pi / 180
_COMPONENTS = {
    "local": ("radial", "tangential", "normal"),
    "orbit": ("radial", "transverse", "normal"),
    "body": ("body x", "body y", "body z"),
}


def history(flight: Reconstruction, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draws the thrust, the radius, the velocity and the propellant against time, on four axes.

    A fifth axes, if there is one, shows the latitude. For a spiral or a transfer to an orbit, the semi-major axis, the
    eccentricity and the inclination replace the radius, the velocity and the latitude, and the coasts are shaded. For
    a landing on a known shape, the altitude replaces the radius.

    A trajectory of your own dynamics takes three axes: for its controls, its states and its cost.
    """
    if axes is None:
        rows = 5 - is_flat(flight) if isinstance(flight, Flight) else 3
        axes = plt.subplots(rows, sharex=True, figsize=(7, 8), layout="constrained")[1]
    (second, time_unit), (size, cost_unit) = (
        readable(flight.duration, flight.time_unit),
        readable(flight.cost, flight.cost_unit),
    )
    if isinstance(flight, Flight):
        _spacecraft(axes, flight, second)
    else:
        for index, control in enumerate(flight.controls.T):
            axes[0].stairs(control, flight.times, baseline=None, linewidth=1.5, label=f"control {index}")
        for index, state in enumerate(flight.states[:, :-1].T):
            axes[1].plot(flight.times, state, label=f"state {index}")
    spent = (flight.states[0, -1] - flight.states[:, -1]) / size
    label = f"propellant used ({cost_unit})" if cost_unit else "running cost so far"
    _panel(axes[3 if cost_unit else 2], flight.times / second, spent, label)
    for ax in axes:
        ax.ticklabel_format(useOffset=False)
        ax.grid(alpha=0.3)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="x-small", ncols=4, columnspacing=1.0)  # One row hides the least.
    axes[0].set_title(title(flight))
    axes[-1].set_xlabel(f"time ({time_unit})" if time_unit else "time")
    return axes


def _spacecraft(axes: Sequence[Axes], flight: Flight, second: float) -> None:
    times, spiral = smooth_times(flight, "inertial"), flight.turns >= SPIRAL_TURNS
    _thrust(axes[0], flight, second, spiral)
    if flight.elements[:, ECCENTRICITY].max() < 1 and (spiral or target_set(flight.scenario).is_orbit):
        _elements([*axes[1:3], *axes[4:]], flight, times, second)
        _coasts(axes[1], flight, second)
    else:
        _coordinates([*axes[1:3], *axes[4:]], flight, times, second)


def _thrust(ax: Axes, flight: Flight, second: float, spiral: bool) -> None:
    """Draws the thrust. For a spiral it oscillates, so the magnitude of each component is averaged over a turn."""
    newton, unit = readable(flight.scenario.spacecraft.max_thrust, "N")
    edges, thrust = flight.time, np.column_stack([flight.thrust, flight.thrust_angles[:, 2]])[:-1]
    if spiral:
        up = flight.inertial[:, :3] / np.linalg.norm(flight.position, axis=1, keepdims=True)
        swept = np.append(0.0, np.cumsum(np.arccos(np.clip(np.sum(up[:-1] * up[1:], 1), -1, 1))))
        edges = np.interp(np.append(np.arange(0, swept[-1] - np.pi, 2 * np.pi), swept[-1]), swept, flight.time)
        thrust = Schedule(flight.time, np.abs(thrust)).on(edges).controls
    ax.stairs(thrust[:, 3] / newton, edges / second, color=MUTED, alpha=0.25, fill=True, label="magnitude")
    for index, name in enumerate(_COMPONENTS[flight.frame][: 2 if is_flat(flight) else 3]):
        ax.stairs(
            thrust[:, index] / newton, edges / second, baseline=None, color=f"C{index}", linewidth=1.5, label=name
        )
    ax.set_ylabel(f"|thrust|, mean over\na turn ({unit})" if spiral else f"thrust ({unit})")


def _coordinates(axes: Sequence[Axes], flight: Flight, times: np.ndarray, second: float) -> None:
    scenario, target = flight.scenario, target_set(flight.scenario)
    inertial = has_inertial_target(scenario)
    states = carried(to_spherical(states_at(flight, times, "body")), scenario.body.spin * inertial)
    (metre, unit), shown = readable(states[0, RADIUS], "m"), target.body_centre is not None
    for index, name in enumerate(_COMPONENTS["local"][: 2 if is_flat(flight) else 3]):
        axes[1].plot(times / second, states[:, RADIAL + index], color=f"C{index}", label=name)
        if shown:
            axes[1].axhline(target.centre[RADIAL + index], color=f"C{index}", linestyle=":")
    axes[1].set_ylabel(f"{'inertial ' * inertial}velocity (m/s)")
    panels = (RADIUS, metre, f"radius ({unit})"), (LATITUDE, _DEGREE, "latitude (°)")
    for ax, (index, scale, label) in zip([axes[0], *axes[2:]], panels, strict=False):
        if index == RADIUS and scenario.body.shape and is_landing(scenario):
            _altitude(ax, times / second, scenario.body.shape.altitude(to_cartesian(states)[:, :3]), scenario)
            continue
        _panel(ax, times / second, states[:, index] / scale, label)
        if shown and not target.is_site:
            _target(ax, target.centre[index] / scale, target.semi_axes[index] / scale)


def _altitude(ax: Axes, times: np.ndarray, altitudes: np.ndarray, scenario: Scenario) -> None:
    metre, unit = readable(altitudes.max(), "m")
    _panel(ax, times, altitudes / metre, f"altitude ({unit})")
    if scenario.min_altitude:
        ax.axhspan(0.0, scenario.min_altitude / metre, color=THRUST, alpha=0.3, label="below min_altitude")
    ax.set_ylim(bottom=0.0)


def _elements(axes: Sequence[Axes], flight: Flight, times: np.ndarray, second: float) -> None:
    target = target_set(flight.scenario).as_orbit()
    elements = to_elements(target.gm, states_at(flight, times, "inertial"))
    metre, unit = readable(elements[0, SIZE], "m")
    panels = (metre, f"semi-major axis ({unit})"), (1.0, "eccentricity"), (_DEGREE, "inclination (°)")
    for ax, index, (scale, label) in zip(axes, (SIZE, ECCENTRICITY, INCLINATION), panels, strict=False):
        _panel(ax, times / second, np.round(elements[:, index] / scale, 7), label)
        if target.binds(index):
            _target(ax, target.centre[index] / scale, target.semi_axes[index] / scale, least=0.0)


def _coasts(ax: Axes, flight: Flight, second: float) -> None:
    off = flight.thrust_angles[:-1, 2] < COAST_THRESHOLD * flight.thrust_angles[:, 2].max()
    spans = flight.time[np.flatnonzero(np.diff(np.concatenate([[0], off, [0]])))].reshape(-1, 2) / second
    if len(spans):
        bars = [(begin, end - begin) for begin, end in spans]
        options: Any = {"color": MUTED, "alpha": 0.18, "linewidth": 0, "transform": ax.get_xaxis_transform()}
        limits = ax.get_ylim()
        ax.broken_barh(bars, (0, 1), label="coast", **options)
        ax.set_ylim(limits)


def _panel(ax: Axes, times: np.ndarray, values: np.ndarray, label: str) -> None:
    ax.plot(times, values, color=FLOWN, linewidth=1.2)
    ax.set_ylabel(label)


def _target(ax: Axes, centre: float, width: float, least: float = -np.inf) -> None:
    ax.axhspan(max(centre - width, least), centre + width, color=TARGET, alpha=0.2, label="target")
