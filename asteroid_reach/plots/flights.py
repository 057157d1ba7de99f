"""Draws the path of one trajectory, as in the paper's Fig. 2."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from asteroid_reach.plots.paths import (
    SPIRAL_TURNS,
    frame_for,
    in_frame,
    is_flat,
    smooth_times,
    states_at,
    target_path,
    thrust_arrows,
)
from asteroid_reach.plots.style import (
    COAST,
    COAST_THRESHOLD,
    FLOWN,
    MUTED,
    TARGET,
    THRUST,
    as_plain_text,
    axes_or_new,
    circle,
)
from asteroid_reach.plots.surroundings import draw_body, draw_inset, draw_obstacles, draw_shape, view_of
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import has_elements, is_landing, surface_is_limit, target_set
from asteroid_reach.spacecraft.physics.frames import ANOMALY, RADIUS, from_elements, to_elements, turned
from asteroid_reach.spacecraft.physics.propagation import coast
from asteroid_reach.units import readable, with_unit

_ARROWS = 40


def transfer(flight: Reconstruction, ax: Axes | None = None, *, frame: str | None = None) -> Axes:
    """Draws a flight's path and thrust, the body, and the orbits through the start and the target.

    A short hop is shown close up, with an inset that shows where it is. A spiral has its burns and its coasts in two
    colours. For a rendezvous on an orbit, the target's own path is drawn too. A landing is drawn over the shaded
    body, with its approach cone and keep-out balls. A trajectory of your own dynamics is drawn over its first two
    states, and `value_slice` draws it with its target and obstacle.

    Args:
        flight: The flight or the trajectory to draw.
        ax: The axes to draw on. New axes are three-dimensional if the transfer leaves the equator.
        frame: `"body"` or `"inertial"`. The default is `"body"` for a short flight between body-fixed states, and
            `"inertial"` for any other.

    Returns:
        The axes.
    """
    if not isinstance(flight, Flight):
        return _over_states(flight, axes_or_new(ax))
    frame, axes = frame_for(flight, frame), axes_or_new(ax, projection(flight))
    dimensions, times = 3 if axes.name == "3d" else 2, smooth_times(flight, frame)
    path = states_at(flight, times, frame)[:, :3]
    extent, radius = np.ptp(path, axis=0).max(), float(np.linalg.norm(path[0]))
    scenario, view = flight.scenario, view_of(path) if dimensions == 3 else np.array([0.0, 0.0, 1.0])
    is_close = is_landing(scenario) and frame == "body"
    is_hop, is_spiral = 0 < extent < 0.3 * radius and not is_close, flight.turns >= SPIRAL_TURNS
    metre, unit = readable(extent if is_hop else radius, "m")
    if not is_hop and extent > 5000 * metre:  # Long tick labels would run into each other.
        metre, unit = 1000 * metre, f"1000 {unit}"

    def line(points: np.ndarray, *style: str, **options: Any) -> None:
        axes.plot(*(points / metre).T[:dimensions], *style, **options)

    layer = 3 if is_spiral else 2  # The turns of a spiral would hide the other orbits.
    if not is_landing(scenario) or has_elements(scenario):
        line(_orbit(flight, 0, frame, is_hop), "--", color=MUTED, label="start orbit", zorder=layer)
    if not is_landing(scenario) or target_set(scenario).is_orbit:
        line(_orbit(flight, -1, frame, is_hop), ":", color=TARGET, label="target orbit", zorder=layer)
    if is_spiral:
        width = float(np.clip(4 / math.sqrt(flight.turns), 0.3, 1.6))
        burning = _is_burning(flight, times)
        for shown, color, label in ((~burning, COAST, "coast"), (burning, THRUST, "burn")):
            if shown.any():
                joined = shown | np.append(False, shown[:-1])  # Each stretch runs on to the start of the next one.
                line(np.where(joined[:, None], path, np.nan), color=color, linewidth=width, label=label)
    else:
        line(path, color=FLOWN, linewidth=2, label="transfer")
        _arrows(axes, flight, frame, metre, extent)
    line(path[:1], "o", color=FLOWN, markerfacecolor="white", zorder=4, label="start")
    at_site = is_landing(scenario) and target_set(scenario).place is not None
    line(path[-1:], "o", color=FLOWN, zorder=4, label="site" if at_site else "arrival")
    if frame == "body":
        draw_obstacles(axes, scenario, path, metre)
    if (moving := target_path(flight, times, frame)) is not None:
        line(moving, color=TARGET, linewidth=1, label="target's path", zorder=layer)
        line(moving[:1], "o", color=TARGET, markerfacecolor="white", label="target at the start", zorder=4)
    if is_hop:
        draw_inset(axes, flight.scenario, path)
    else:
        _body(axes, flight, frame, metre, view)

    prefix = "inertial " if frame == "inertial" else "body-fixed "
    axes.set(xlabel=f"{prefix}x ({unit})", ylabel=f"{prefix}y ({unit})", title=title(flight))
    if dimensions == 3:
        if is_hop:
            line(path * [1, 1, 0], color=FLOWN, linewidth=0.6, alpha=0.5, label="transfer, projected")
        axes.set_zlabel(f"z ({unit})")
        _make_cubic(axes)
        if is_close:
            elevation, azimuth = np.degrees([math.asin(view[2]), math.atan2(view[1], view[0])])
            _look_from(axes, np.clip(elevation, -55, 55), azimuth, 15)
        elif frame == "inertial":
            _face(axes, flight)
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.ticklabel_format(useOffset=False)
    _legend_below(axes, flight)
    return axes


def projection(flight: Reconstruction) -> str | None:
    """Returns the projection of the axes that suit `flight`."""
    return "3d" if isinstance(flight, Flight) and not is_flat(flight) else None


def title(flight: Reconstruction) -> str:
    """Returns a title with the cost and the duration, and its first fault if it failed verification."""
    text = f"{with_unit(flight.cost, flight.cost_unit, 4)} in {with_unit(flight.duration, flight.time_unit, 4)}"
    text = text if flight.cost_unit else f"cost {text}"
    return text if flight.verified else f"{text}, not a valid transfer:\n{flight.faults[0]}"


def _over_states(path: Reconstruction, axes: Axes) -> Axes:
    """Draws the first two states against each other, or the only one against time."""
    is_single = path.states.shape[1] == 2
    x, y = (path.times, path.states[:, 0]) if is_single else path.states[:, :2].T
    axes.plot(x, y, color=FLOWN, linewidth=2, label="transfer")
    axes.plot(x[0], y[0], "o", color=FLOWN, markerfacecolor="white", label="start")
    axes.plot(x[-1], y[-1], "o", color=FLOWN, label="arrival")
    axes.set(xlabel="time" if is_single else "state 0", ylabel="state 0" if is_single else "state 1", title=title(path))
    axes.legend()
    return axes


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
    burning = np.linalg.norm(arrows, axis=1) > COAST_THRESHOLD * strongest
    feet = states_at(flight, flight.duration * (np.flatnonzero(burning) + 0.5) / _ARROWS, frame)[:, :3] / metre
    arrows = arrows[burning] * 0.12 * extent / metre / strongest
    options = (
        {"linewidth": 0.8} if dimensions == 3 else {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003}
    )
    axes.quiver(*feet.T[:dimensions], *arrows.T[:dimensions], color=THRUST, zorder=3, **options)
    axes.plot(*(feet + arrows).T[:dimensions], linestyle="none")  # Brings the tips into view.
    axes.plot(*[[]] * dimensions, color=THRUST, linewidth=1, label="thrust")


def _is_burning(flight: Flight, times: np.ndarray) -> np.ndarray:
    """Returns whether the engine is on at each of `times`."""
    rows = np.minimum(np.searchsorted(flight.time, times, "right") - 1, len(flight.time) - 2)
    thrust = flight.thrust_angles[rows, 2]
    return thrust > COAST_THRESHOLD * thrust.max()


def _body(axes: Any, flight: Flight, frame: str, metre: float, view: np.ndarray) -> None:
    scenario, body = flight.scenario, flight.scenario.body
    name = f" {body.name}" if body.name.startswith("_") else body.name  # A legend skips labels that begin with "_".
    spins_in_frame = frame == "inertial" and body.spin > 0 and body.outline is not None
    label = f"{name}, at the start" if spins_in_frame else name
    if body.shape and is_landing(scenario):
        draw_shape(axes, body.shape, metre, label, view)
    else:
        draw_body(axes, scenario, metre, label)
    if axes.name != "3d" and not surface_is_limit(scenario):
        axes.plot(*(circle(scenario.radii[0]) / metre).T, color=MUTED, linewidth=0.6, label="least allowed radius")


def _legend_below(axes: Any, flight: Flight) -> None:
    """Puts the legend below the labels of the axes, where it cannot cover the path."""
    points_below = 30 if axes.name == "3d" else 34
    anchor = offset_copy(axes.transAxes, axes.figure, y=-points_below, units="points")
    legend = axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=anchor, ncols=3, fontsize="small", frameon=False
    )
    for handle in legend.get_lines():
        if handle.get_label() in ("burn", "coast"):
            handle.set_linewidth(2)
    for text in legend.get_texts():
        if flight.scenario.body.name in text.get_text():
            as_plain_text(text)


def _make_cubic(axes: Any) -> None:
    """Gives the three axes the same scale and the same length."""
    points = np.hstack([line.get_data_3d() for line in axes.lines])
    low, high = np.nanmin(points, 1), np.nanmax(points, 1)
    limits = (low + high)[:, None] / 2 + 0.52 * (np.max(high - low) or 1.0) * np.array([-1, 1])
    axes.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    axes.set_box_aspect((1, 1, 1), zoom=0.95)
    axes.computed_zorder = False  # Otherwise the body's surface is drawn over the whole path.
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        # The labels at the ends of two axes would meet at the corner between them.
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], prune="both"))
        axis.set_tick_params(labelsize="small")
        axis.labelpad = 8
    axes.ticklabel_format(useOffset=False)


def _face(axes: Any, flight: Flight) -> None:
    """Turns the view towards the mean normal of the orbit, so that the path is not seen edge on."""
    x, y, z = np.cross(flight.inertial[:, :3], flight.inertial[:, 3:]).sum(0)
    if math.hypot(x, y) > 0.3 * abs(z):
        _look_from(axes, 25, math.degrees(math.atan2(y, x)) + 180 * (z < 0), 30)
    else:
        axes.view_init(40, -60)


def _look_from(axes: Any, elevation: float, azimuth: float, margin: float) -> None:
    # Seen along an axis, that axis's tick labels would pile up, so stay `margin` degrees away from it.
    axes.view_init(elevation, azimuth // 90 * 90 + np.clip(azimuth % 90, margin, 90 - margin))
