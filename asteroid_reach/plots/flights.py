"""One flight's path: the paper's Fig. 2."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.mission.ends import size_of
from asteroid_reach.mission.flight import Flight, equations_of
from asteroid_reach.mission.scenario import is_planar, target_set
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.elements import ANOMALY, from_elements, to_elements
from asteroid_reach.physics.frames import turned
from asteroid_reach.physics.motion import RADIUS
from asteroid_reach.physics.propagation import coast
from asteroid_reach.physics.units import readable, with_unit
from asteroid_reach.plots.paths import (
    SPIRAL_TURNS,
    frame_for,
    in_frame,
    smooth_times,
    states_at,
    target_path,
    thrust_arrows,
)
from asteroid_reach.plots.style import FLOWN, MUTED, TARGET, THRUST, as_plain_text, axes_or_new

_ARROWS = 40


def transfer(flight: Flight, ax: Axes | None = None, *, frame: str | None = None) -> Axes:
    """Draws the path, with its thrust and the orbits through its start and its target.

    For a rendezvous on an orbit, it also draws the way that the target goes meanwhile.

    Args:
        flight: The flight.
        ax: Where to draw. New axes are three-dimensional if the transfer leaves the equator.
        frame: `"body"` or `"inertial"`. By default the body's for a short flight between body-fixed states.
    """
    frame, axes = frame_for(flight, frame), axes_or_new(ax, projection(flight))
    dimensions, times = 3 if axes.name == "3d" else 2, smooth_times(flight, frame)
    path = states_at(flight, times, frame)[:, :3]
    # A short hop is shown close up, and any other flight with the body.
    extent, radius = np.ptp(path, axis=0).max(), float(np.linalg.norm(path[0]))
    is_hop, spiral = 0 < extent < 0.3 * radius, flight.turns >= SPIRAL_TURNS
    metre, unit = readable(extent if is_hop else radius, "m")

    def line(points: np.ndarray, *style: str, **options: Any) -> None:
        axes.plot(*(points / metre).T[:dimensions], *style, **options)

    for row, style, color, label in ((0, "--", MUTED, "start orbit"), (-1, ":", TARGET, "target orbit")):
        line(_orbit(flight, row, frame, is_hop), style, color=color, label=label, zorder=3 if spiral else 2)
    if (moving := target_path(flight, times, frame)) is not None:
        line(moving, color=TARGET, linewidth=1, label="target's path", zorder=3 if spiral else 2)
        line(moving[:1], "o", color=TARGET, markerfacecolor="white", label="target at the start", zorder=4)
    width = float(np.clip(3 / math.sqrt(flight.turns), 0.3, 2)) if spiral else 2
    line(path, color=FLOWN, linewidth=width, label="transfer")
    line(path[:1], "o", color=FLOWN, markerfacecolor="white", zorder=4)
    line(path[-1:], "o", color=FLOWN, zorder=4)
    if spiral:  # Arrows would hide it.
        levels = flight.thrust_angles[np.searchsorted(flight.time, times, "right") - 1, 2]
        line(
            np.where((levels > 0.02 * levels.max())[:, None], path, np.nan),
            color=THRUST,
            linewidth=width,
            label="thrust",
        )
    else:
        _arrows(axes, flight, frame, metre, extent)
    if not is_hop:
        _body(axes, flight, frame, metre)

    prefix = "inertial " * (frame == "inertial")
    axes.set(xlabel=f"{prefix}x ({unit})", ylabel=f"{prefix}y ({unit})", title=title(flight))
    if dimensions == 3:
        if not spiral:
            line(path * [1, 1, 0], color=FLOWN, linewidth=0.6, alpha=0.5, label="transfer, projected")
        axes.set_zlabel(f"z ({unit})")
        _make_cubic(axes)
        if ax is None and frame == "inertial":
            _face(axes, flight)
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.ticklabel_format(useOffset=False)
    legend = axes.legend(fontsize="small", **({"loc": "upper left"} if dimensions == 3 or spiral else {}))
    for text in legend.get_texts():
        if flight.scenario.body.name in text.get_text():
            as_plain_text(text)
    return axes


def projection(flight: Flight) -> str | None:
    """Returns the projection of the axes that suit `flight`."""
    return None if is_planar(flight.scenario) else "3d"


def silhouette(body: Body, least_radius: float) -> np.ndarray:
    """Returns the body's closed outline, or a small disc if it has none."""
    return _circle(least_radius / 8) if body.outline is None else np.vstack([body.outline, body.outline[0]])


def title(flight: Flight) -> str:
    """Returns its propellant and time, and any fault."""
    text = f"{with_unit(flight.propellant, 'kg', 4)} in {with_unit(flight.duration, 's', 4)}"
    return text if flight.verified else f"{text}, not a valid transfer:\n{flight.faults[0]}"


def _orbit(flight: Flight, row: int, frame: str, is_hop: bool) -> np.ndarray:
    """Returns the positions of a coast through the start, or through the target's centre near the arrival."""
    scenario, time, state = flight.scenario, flight.time[row], flight.inertial[row]
    if row:
        arrivals = target_set(scenario).arrivals(state, time)
        state = arrivals[np.linalg.norm(arrivals[:, :3] - state[:3], axis=1).argmin()]
        if not target_set(scenario).is_orbit:  # At the arrival's own longitude.
            angle = np.angle(flight.inertial[row, :2] @ [1, 1j] * (state[:2] @ [1, -1j]))
            state = turned(state.reshape(2, 3), angle).ravel()
    radii = (*flight.spherical[:, RADIUS], size_of(scenario.target))
    limits = 0.99 * min(scenario.radii[0], *radii), 1.5 * max(radii)
    elements = to_elements(gm := scenario.body.gravity.gm, state)
    if frame == "inertial" and not is_hop and elements[1] < 1 and elements[0] * (1 - elements[1]) > limits[0]:
        return from_elements(gm, elements + np.outer(np.linspace(0, 2 * np.pi, 241), np.arange(6) == ANOMALY))[:, :3]
    span = flight.duration * (1.0 if is_hop else 1.5) or scenario.orbital_period / 20
    span, equations = min(span, 2 * scenario.orbital_period), equations_of(scenario, "local")
    back, forth = (
        coast(equations, np.append(state, flight.mass[row]), span * way, limits, begin=time)
        for way in ((-0.6, 0.4) if row else (-0.1, 0.8))
    )
    times, states = (np.concatenate([before[::-1], after]) for before, after in zip(back, forth, strict=True))
    return in_frame(flight, states, times, frame)[:, :3]


def _arrows(axes: Any, flight: Flight, frame: str, metre: float, extent: float) -> None:
    dimensions, arrows = 3 if axes.name == "3d" else 2, thrust_arrows(flight, _ARROWS, frame)
    if not (strongest := np.linalg.norm(arrows, axis=1).max()) > 0:
        return
    burning = np.linalg.norm(arrows, axis=1) > 0.02 * strongest
    feet = states_at(flight, flight.duration * (np.flatnonzero(burning) + 0.5) / _ARROWS, frame)[:, :3] / metre
    arrows = arrows[burning] * 0.12 * extent / metre / strongest
    options = (
        {"linewidth": 0.8} if dimensions == 3 else {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    )
    axes.quiver(*feet.T[:dimensions], *arrows.T[:dimensions], color=THRUST, **options)
    axes.plot(*(feet + arrows).T[:dimensions], linestyle="none")  # Brings the tips into view.
    axes.plot(*[[]] * dimensions, color=THRUST, linewidth=1, label="thrust")


def _body(axes: Any, flight: Flight, frame: str, metre: float) -> None:
    body, least = flight.scenario.body, flight.scenario.radii[0]
    rim = silhouette(body, least) / metre
    name = f" {body.name}" if body.name.startswith("_") else body.name  # A legend skips labels that begin with "_".
    if axes.name == "3d":
        axes.plot(*rim.T, 0.0, color=MUTED, label=f"{name}, in the equator")
    else:
        turns_in_frame = frame == "inertial" and body.outline is not None
        axes.fill(*rim.T, color=MUTED, alpha=0.6, label=f"{name}, at the start" if turns_in_frame else name)
        axes.plot(*(_circle(least) / metre).T, color=MUTED, linewidth=0.6, label="least radius")


def _make_cubic(axes: Any) -> None:
    """Gives the three axes one scale and one length."""
    points = np.hstack([line.get_data_3d() for line in axes.lines])
    low, high = np.nanmin(points, 1), np.nanmax(points, 1)
    limits = (low + high)[:, None] / 2 + 0.52 * (np.max(high - low) or 1.0) * np.array([-1, 1])
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.set_box_aspect((1, 1, 1), zoom=0.92)
    axes.locator_params(nbins=5)


def _face(axes: Any, flight: Flight) -> None:
    """Looks from a little to the side of the orbit's normal, so that no orbit is seen edge on."""
    x, y, z = np.cross(flight.inertial[:, :3], flight.inertial[:, 3:]).sum(0)
    if math.hypot(x, y) > 0.3 * abs(z):
        axes.view_init(25, math.degrees(math.atan2(y, x)) + 180 * (z < 0) + 30)


def _circle(radius: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 121)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])
