"""Draws the central body, and the inset that shows where a short hop takes place."""

from typing import Any

import numpy as np

from asteroid_reach.plots.style import BODY, FLOWN, MUTED, circle
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.physics.shape import surface_directions
from asteroid_reach.units import with_unit

# The side of the inset, and its distance from the edges, as shares of the axes.
_INSET_SIZE, _INSET_MARGIN = 0.36, 0.02


def silhouette(scenario: Scenario) -> np.ndarray:
    """Returns the body's closed outline `[points, 2]` in m, seen from the north. It is a circle if none is known."""
    outline = scenario.body.outline
    return circle(_sphere_radius(scenario)) if outline is None else np.vstack([outline, outline[0]])


def draw_body(axes: Any, scenario: Scenario, metre: float, label: str | None = None) -> None:
    """Draws the body at time zero in units of `metre`: its shape, a sphere of its size, or a dot if it has no size."""
    dimensions = 3 if axes.name == "3d" else 2
    if not _sphere_radius(scenario):
        axes.plot(*np.zeros((dimensions, 1)), "o", color=BODY, markeredgecolor=MUTED, markersize=7, label=label)
    elif dimensions == 2:
        axes.fill(*(silhouette(scenario) / metre).T, facecolor=BODY, edgecolor=MUTED, linewidth=0.6, label=label)
    else:
        points = _surface_points(scenario) / metre
        axes.plot_surface(*np.moveaxis(points, -1, 0), color="#e0d8cc", linewidth=0, antialiased=False, zorder=1)
        # A surface has no legend entry of its own, and the limits of the axes are fitted to their lines.
        axes.plot(*points.reshape(-1, 3).T, linestyle="none")
        axes.plot([], [], [], "o", color=BODY, markersize=9, label=label)


def draw_inset(axes: Any, scenario: Scenario, path: np.ndarray) -> None:
    """Adds an inset that shows the body from the north, and marks the place of `path[points, 3]`, which is in m."""
    inset = axes.inset_axes([*_emptiest_corner(axes, path), _INSET_SIZE, _INSET_SIZE])
    radius = float(np.linalg.norm(path[0]))
    draw_body(inset, scenario, 1.0)
    inset.plot(*circle(radius).T, "--", color=MUTED, linewidth=0.6)
    inset.plot(*path[:, :2].T, color=FLOWN, linewidth=2)
    inset.plot(*path[len(path) // 2, :2], "s", color=FLOWN, markerfacecolor="none", markersize=9, label="the hop")
    caption = f"{with_unit(radius, 'm', 3)} from the centre"
    inset.text(0.5, 0.03, caption, transform=inset.transAxes, ha="center", va="bottom", fontsize="x-small")
    inset.set(xlim=(-1.45 * radius, 1.45 * radius), ylim=(-1.6 * radius, 1.3 * radius), xticks=[], yticks=[])
    inset.set_aspect("equal")


def _sphere_radius(scenario: Scenario) -> float:
    """Returns the best known size of the body in m, or zero for a point mass with no `min_radius`."""
    if scenario.body.outline is not None:
        return float(np.linalg.norm(scenario.body.outline, axis=1).mean())
    if scenario.body.surface is not None:
        return float(scenario.body.surface.mean())
    return scenario.trusted_radius or scenario.min_radius or 0.0


def _surface_points(scenario: Scenario) -> np.ndarray:
    """Returns the closed surface as `[latitudes, longitudes + 1, 3]`, in m."""
    radii = scenario.body.surface
    if radii is None:
        points = _sphere_radius(scenario) * surface_directions()
    else:
        points = radii[..., None] * surface_directions(*radii.shape)
    return np.concatenate([points, points[:, :1]], axis=1)


def _emptiest_corner(axes: Any, path: np.ndarray) -> np.ndarray:
    """Returns the position of the inset in the corner that is farthest from the path, as shares of the axes."""
    far = 1 - _INSET_SIZE - _INSET_MARGIN
    if axes.name == "3d":  # The view can be turned, so only a place beside the axes is sure to be free.
        return np.array([-_INSET_SIZE, far])
    corners = np.array([[x, y] for y in (far, _INSET_MARGIN) for x in (_INSET_MARGIN, far)])
    middle, extent = (path.min(0) + path.max(0)) / 2, np.ptp(path, axis=0).max()
    shares = 0.5 + (path - middle)[:, :2] / extent
    distances = np.linalg.norm(shares[:, None] - (corners + _INSET_SIZE / 2), axis=-1)
    return corners[distances.min(0).argmax()]
