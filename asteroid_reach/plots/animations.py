"""Figures that change: animations of a reachable set and of a flight, and the explorer of a front."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from asteroid_reach.errors import InputError, checked
from asteroid_reach.plots import flights, fronts
from asteroid_reach.plots.paths import smooth_times, states_at, target_path, thrust_arrows
from asteroid_reach.plots.slices import cost_maps, full_ranges
from asteroid_reach.plots.style import BODY, FLOWN, MUTED, TARGET, THRUST, as_plain_text, axes_or_new
from asteroid_reach.plots.surroundings import silhouette
from asteroid_reach.reach.method.front import Front, Reconstruction
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.units import readable


@checked
def animate_reachable_set(
    value_function: ValueFunction,
    start: Any,
    ax: Axes | None = None,
    *,
    axes: tuple[int, int] = (0, 1),
    labels: Sequence[str] | None = None,
    frames: int = 30,
) -> FuncAnimation:
    """Animates the states that can reach the target as the deadline grows, coloured by their least cost.

    Args:
        value_function: The result of `solve_trade_off`, or for a spacecraft `solution.value_function`.
        start: A state, with one value for each state axis. It is marked, and it fixes the axes that are not shown.
        ax: The Matplotlib axes to draw on.
        axes: The indices of the two state axes to show.
        labels: The names of those two axes.
        frames: The number of deadlines to show.

    Returns:
        The animation. Keep a reference to it, and call `plt.show()`, `save("name.gif")` or `to_jshtml()`.
    """
    canvas, (lo, hi), start = axes_or_new(ax), full_ranges(value_function), np.asarray(start, float)
    if len(set(axes)) != 2 or not set(axes) <= set(range(len(start))):
        raise InputError(f"axes: {axes} is not allowed. Give two different state axes below {len(start)}.")
    x, y = np.meshgrid(*(np.linspace(lo[axis], hi[axis], 64) for axis in axes))
    starts = np.tile(start, (x.size, 1))
    starts[:, axes] = np.column_stack([x.ravel(), y.ravel()])
    deadlines = np.linspace(0.0, value_function.times[0] - value_function.times[-1], frames)
    costs, greatest = cost_maps(value_function, starts, deadlines)
    costs = np.ma.masked_invalid(costs.reshape(frames, *x.shape))

    image = canvas.pcolormesh(x, y, costs[-1], vmin=0, vmax=greatest or 1.0)
    canvas.figure.colorbar(image, ax=canvas, label="least cost")
    canvas.plot(*start[list(axes)], "o", color=THRUST, markeredgecolor="white")
    canvas.set(**dict(zip(("xlabel", "ylabel"), labels or [f"state {axis}" for axis in axes], strict=True)))

    def draw(frame: int) -> list[Any]:
        image.set_array(costs[frame])
        return [image, canvas.set_title(f"States that can arrive by time {deadlines[frame]:.4g}")]

    draw(frames - 1)
    return FuncAnimation(canvas.figure, draw, frames, interval=120)


@checked
def animate_flight(flight: Reconstruction, ax: Axes | None = None, *, frames: int = 60) -> FuncAnimation:
    """Animates a flight as seen from the north in the inertial frame, with the body spinning beneath it.

    A trajectory of your own dynamics is shown as a point that moves along the figure of `transfer`.

    Returns:
        The animation. Keep a reference to it, and call `plt.show()`, `save("name.gif")` or `to_jshtml()`.
    """
    if not isinstance(flight, Flight):
        return _along_the_path(flight, flights.transfer(flight, ax), frames)
    canvas, scenario = axes_or_new(ax), flight.scenario
    (metre, unit), (second, time_unit) = readable(flight.spherical[0, 0], "m"), readable(flight.duration, "s")
    times = np.linspace(0.0, flight.duration, frames)
    turns = np.exp(1j * scenario.body.spin * times)
    closer = np.union1d(times, smooth_times(flight, "inertial"))
    path, rows = states_at(flight, closer, "inertial")[:, :2] @ [1, 1j] / metre, np.searchsorted(closer, times)
    rim = silhouette(scenario) @ [1, 1j] / metre
    moving = target_path(flight, closer, "inertial")
    target = np.empty(0, complex) if moving is None else moving[:, :2] @ [1, 1j] / metre
    reach = 1.2 * np.abs(np.append(path, target)).max()
    thrust = thrust_arrows(flight, frames, "inertial")[:, :2] @ [1, 1j]
    thrust *= 0.15 * reach / (np.abs(thrust).max() or 1.0)

    canvas.plot(0, 0, "o", color=BODY, zorder=0)  # A point mass has no outline to see.
    (body,) = canvas.fill(rim.real, rim.imag, facecolor=BODY, edgecolor=MUTED)
    (trail,) = canvas.plot([], [], "-o", color=FLOWN, markevery=[-1])
    (target_trail,) = canvas.plot([], [], "-o", color=TARGET, linewidth=1, markevery=[-1] if len(target) else [])
    arrow = canvas.annotate("", (0, 0), (0, 0), arrowprops={"arrowstyle": "->", "color": THRUST, "shrinkA": 0})
    canvas.set(
        xlim=(-reach, reach),
        ylim=(-reach, reach),
        aspect="equal",
        xlabel=f"inertial x ({unit})",
        ylabel=f"inertial y ({unit})",
    )

    def draw(frame: int) -> list[Any]:
        turned, here, flown = rim * turns[frame], path[rows[frame]], path[: rows[frame] + 1]
        tip = here + thrust[frame]
        body.set_xy(np.column_stack([turned.real, turned.imag]))
        trail.set_data(flown.real, flown.imag)
        target_trail.set_data(target.real[: len(flown)], target.imag[: len(flown)])
        arrow.xy = tip.real, tip.imag
        arrow.set(position=(here.real, here.imag), visible=bool(thrust[frame]))
        title = canvas.set_title(f"{scenario.body.name}, {times[frame] / second:.4g} {time_unit}")
        as_plain_text(title)
        return [body, trail, arrow, title, target_trail]

    draw(frames - 1)
    return FuncAnimation(canvas.figure, draw, frames, interval=60)


def _along_the_path(path: Reconstruction, canvas: Any, frames: int) -> FuncAnimation:
    times, drawn = np.linspace(0.0, path.duration, frames), canvas.lines[-3].get_data()
    (point,) = canvas.plot([], [], "o", color=THRUST)

    def draw(frame: int) -> list[Any]:
        point.set_data(*([np.interp(times[frame], path.times, each)] for each in drawn))
        return [point]

    return FuncAnimation(canvas.figure, draw, frames, interval=60)


def explore(front: Front, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draws the front on the first of two axes. Clicking one of its trajectories draws that on the second.

    Call `plt.show()` afterwards to open the window.
    """
    if axes is None:
        figure = plt.figure(figsize=(12, 5.5), layout="constrained")
        axes = figure.add_subplot(121), figure.add_subplot(122, projection=flights.projection(front.fastest))
    left, right = axes
    fronts.front(front, left)
    as_plain_text(left.set_title(f"{front.scenario.name}: click a flight" if front.scenario else "Click a point"))
    points = fronts.points(front)
    (ring,) = left.plot([], [], "o", markersize=14, markerfacecolor="none", color=THRUST)

    def show(index: int) -> None:
        ring.set_data(*points[index, :, None])
        right.clear()
        flights.transfer(front.flights[index], right)
        left.figure.canvas.draw_idle()

    def on_click(event: Any) -> None:
        if event.inaxes is left:
            show(int(np.linalg.norm(left.transData.transform(points) - [event.x, event.y], axis=1).argmin()))

    left.figure.canvas.mpl_connect("button_press_event", on_click)
    show(len(points) // 2)
    return axes
