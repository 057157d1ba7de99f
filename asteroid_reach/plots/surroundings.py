"""Draws what surrounds a flight: the body, an inset that shows where a hop is, the cone and the keep-out balls."""

import math
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from asteroid_reach.plots.style import BODY, FLOWN, MUTED, TARGET, THRUST, circle
from asteroid_reach.spacecraft.mission.obstacles import Cone, KeepOut
from asteroid_reach.spacecraft.mission.scenario import Scenario, constraints_of
from asteroid_reach.spacecraft.physics.shape import normals_of, surface_directions, unit
from asteroid_reach.spacecraft.physics.surface import Shape, coarsened
from asteroid_reach.units import with_unit

# The side of the inset, and its distance from the edges, as shares of the axes.
_INSET_SIZE, _INSET_MARGIN = 0.36, 0.02
_MOST_FACES = 8000
# The number of lines along the side of a cone.
_RIBS = 12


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


def draw_shape(axes: Any, shape: Shape, metre: float, label: str, view: np.ndarray) -> None:
    """Draws the faces that are seen from the direction `view`, in units of `metre`, lit from near that direction."""
    coarse = coarsened(shape, _MOST_FACES)
    triangles = coarse.vertices[coarse.faces] / metre
    triangles = triangles[np.argsort(triangles.mean(1) @ view)]
    light = unit(view + [-0.5, 0.4, 0.5])
    colours = np.outer(0.65 + 0.55 * np.maximum(normals_of(triangles) @ light, 0.0), to_rgb(BODY))
    options: Any = {"facecolors": colours, "edgecolors": colours, "linewidths": 0.2, "zorder": 1, "rasterized": True}
    dimensions = 3 if axes.name == "3d" else 2
    if dimensions == 3:
        axes.add_collection3d(Poly3DCollection(triangles, **options))
    else:
        axes.add_collection(PolyCollection(triangles[..., :2], **options))
        # The body may bulge further north or south, so a site in the equator can lie inside its outline.
        axes.plot(*_equator(triangles).T[:2], color=MUTED, linewidth=0.8, label="surface at the equator")
    # A collection has no legend entry of its own, and the limits of the axes are fitted to their lines.
    axes.plot(*(coarse.vertices / metre).T[:dimensions], linestyle="none")
    axes.plot(*[[]] * dimensions, "o", color=BODY, markersize=9, label=label)


def draw_obstacles(axes: Any, scenario: Scenario, path: np.ndarray, metre: float) -> None:
    """Draws the approach cone, as far as `path[points, 3]` reaches, and the keep-out balls, in the body's frame."""
    dimensions, label = 3 if axes.name == "3d" else 2, "keep-out ball"
    for each in constraints_of(scenario):
        if isinstance(each, Cone):
            length = min(each.distance, float(np.linalg.norm(path - each.apex, axis=1).max()))
            lines = _cone_lines(each, length, dimensions) / metre
            axes.plot(*lines.T[:dimensions], color=TARGET, linewidth=0.7, alpha=0.7, label="approach cone")
        elif isinstance(each, KeepOut):
            if dimensions == 3:
                ball = (each.position + each.radius * surface_directions(13, 25)) / metre
                axes.plot_wireframe(*np.moveaxis(ball, -1, 0), color=THRUST, alpha=0.3, linewidth=0.5, label=label)
            else:
                disc = (each.position[:2] + circle(each.radius)) / metre
                axes.fill(*disc.T, color=THRUST, alpha=0.2, linewidth=0, label=label)
            label = ""


def view_of(path: np.ndarray) -> np.ndarray:
    """Returns a direction from which `path[points, 3]` is seen from the side, and its end is not behind the body."""
    side = np.linalg.svd(np.vstack([path, np.zeros((2, 3))]), False)[2][2]
    return unit(side * (np.sign(side[2]) or 1.0) + 0.25 * unit(path[-1]))


def _equator(triangles: np.ndarray) -> np.ndarray:
    """Returns the segments in which the plane z = 0 cuts `triangles`, with rows of NaN between them."""
    ends = np.roll(triangles, -1, 1)
    cut = (triangles[..., 2] > 0) != (ends[..., 2] > 0)
    begins, ends = triangles[cut], ends[cut]
    segments = (begins + (ends - begins) * begins[:, 2:] / (begins - ends)[:, 2:]).reshape(-1, 2, 3)
    return np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)


def _cone_lines(cone: Cone, length: float, dimensions: int) -> np.ndarray:
    """Returns points along the cone's side, with rows of NaN between the lines."""
    across = unit(np.cross([0.0, 0.0, 1.0], cone.axis))
    sides = np.array([across, np.cross(cone.axis, across)]) if across.any() else np.eye(2, 3)
    rays = math.cos(cone.half_angle) * cone.axis + circle(math.sin(cone.half_angle)) @ sides
    rim, gap = cone.apex + length * rays, np.full(3, np.nan)
    ends = rim[: -1 : (len(rim) - 1) // (_RIBS if dimensions == 3 else 2)]
    ribs = [point for end in ends for point in (cone.apex, end, gap)]
    return np.vstack([*ribs, *(rim if dimensions == 3 else [])])
