"""Finds rough routes between two places: around the body and the other constraints, or along a Kepler arc."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from asteroid_reach.spacecraft.physics.shape import unit

_POINTS = 33
# The routes leave the straight line on this many sides. Their greatest distances from it are these multiples of its
# length plus the size of what is in the way.
_SIDES, _HEIGHTS = 12, np.geomspace(0.03, 0.7, 12)
# A route's mean depth in the constraints counts this many times as much as its length.
_DEPTH_WEIGHT = 40.0
# The body's spin can favour a longer route, so any that is within this factor of the shortest is kept.
_LONGER = 1.4
# The angles of climb at which a Kepler arc may begin, and the relative error that its time of flight may have.
_CLIMBS, _TIME_ERROR = np.linspace(-1.55, 1.55, 1000), 0.03


def routes(begin: np.ndarray, end: np.ndarray, depth: Callable[[np.ndarray], np.ndarray], size: float) -> np.ndarray:
    """Returns up to four different routes `[count, points, 3]`, the most promising first.

    The only route is the straight line if that is clear. Otherwise each is half of an ellipse, which leaves and meets
    the line at right angles, as a flight to the far side of a body must.

    Args:
        begin, end: The two places.
        depth: Maps positions `[..., 3]` to their depth in the constraints, which is positive where they are forbidden.
        size: The radius of the largest thing that may be in the way.
    """
    angles = np.linspace(0.0, np.pi, _POINTS)[:, None]
    line = begin + (end - begin) * (1 - np.cos(angles)) / 2
    if (depths := depth(line)).max() <= max(depths[0], depths[-1], 0.0):
        return line[None]
    across = np.linalg.svd((end - begin)[None])[2][1:]
    turns = np.linspace(0.0, 2 * np.pi, _SIDES, endpoint=False)
    sides = unit(np.column_stack([np.cos(turns), np.sin(turns)]) @ across)
    heights = _HEIGHTS * (np.linalg.norm(end - begin) + size)
    arcs = line + heights[:, None, None] * np.sin(angles) * sides[:, None, None]
    scores = lengths(arcs)[..., -1] + _DEPTH_WEIGHT * np.maximum(depth(arcs), 0.0).mean(-1)
    arcs, scores = arcs[range(_SIDES), scores.argmin(1)], scores.min(1)
    chosen: list[int] = []
    for side in np.argsort(scores).tolist():
        if scores[side] < _LONGER * scores.min() and all(sides[side] @ sides[other] < 0.1 for other in chosen):
            chosen.append(side)
    return arcs[chosen]


def kepler_arcs(gm: float, begin: np.ndarray, end: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Returns the positions `[times, 3]` of a coast around a point mass from `begin` to `end`, for each way round.

    The arcs solve Lambert's problem roughly. Along a conic, 1/ρ is a constant plus a sinusoid of the swept angle. Its
    slope at the start is tried at many values, and the one whose time of flight is nearest to `times[-1]` is kept.
    """
    first, last, arcs = 1 / np.linalg.norm(begin), 1 / np.linalg.norm(end), []
    up, slopes = unit(begin), first * np.tan(_CLIMBS)[:, None]
    for ahead in np.outer([1, -1], unit(end - (end @ up) * up)):
        angles = np.linspace(0.0, np.arctan2(end @ ahead, end @ up) % (2 * np.pi), 4 * _POINTS)
        cos, sin = np.cos(angles), np.sin(angles)
        with np.errstate(all="ignore"):
            constant = (last - first * cos[-1] - slopes * sin[-1]) / (1 - cos[-1])
            radii = 1 / (constant + (first - constant) * cos + slopes * sin)
            elapsed = cumulative_trapezoid(radii**2 * np.sqrt(constant / gm), angles, initial=0)
        errors = np.where((radii > 0).all(1), np.nan_to_num(np.abs(elapsed[:, -1] / times[-1] - 1), nan=1), 1)
        if errors[row := errors.argmin()] < _TIME_ERROR:
            points = radii[row, :, None] * (np.outer(cos, up) + np.outer(sin, ahead))
            arcs.append(CubicSpline(elapsed[row] * times[-1] / elapsed[row, -1], points)(times))
    return arcs


def lengths(route: np.ndarray) -> np.ndarray:
    """Returns the distance along `route[..., points, 3]` to each of its points."""
    steps = np.diff(route, axis=-2, prepend=route[..., :1, :])
    return np.cumsum(np.linalg.norm(steps, axis=-1), axis=-1)
