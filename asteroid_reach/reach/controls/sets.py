"""Geometric tests on an `hj.sets.BoundedSet`, which offers only its extreme points and its bounding box."""

import itertools
from typing import Any

import hj_reachability as hj
import jax
import numpy as np
from scipy.optimize import nnls

# A set is probed in this many random directions.
_DIRECTIONS = 256
_MOST_ROUNDS = 30
# The relative error that rounding may cause in single precision, as in a control on a set's boundary or in a cost.
ROUNDING = 1e-5


def is_box_or_ball(space: Any) -> bool:
    """Returns whether `space` is one of the two sets whose shape is known exactly."""
    return isinstance(space, hj.sets.Box | hj.sets.Ball)


def middle_and_half(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Returns the centre and the half-widths of the bounding box. In *scaled* coordinates z, that box is |zᵢ| ≤ 1."""
    with jax.ensure_compile_time_eval():
        lo, hi = (np.asarray(corner, float) for corner in (space.bounding_box.lo, space.bounding_box.hi))
    return (lo + hi) / 2, (hi - lo) / 2


def scaled(points: np.ndarray, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Returns the scaled coordinates of `points[..., size]`."""
    return (points - middle) / np.where(half > 0, half, 1.0)


def support(space: Any, extra: Any = ()) -> tuple[np.ndarray, np.ndarray]:
    """Returns unit directions, and the point of `space` that lies farthest along each, both in scaled coordinates.

    The directions are both ways along each axis, many random ones, and those in `extra`.
    """
    middle, half = middle_and_half(space)
    axes = np.eye(len(middle))
    directions = _unit(np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(_DIRECTIONS, len(axes))), *extra]))
    with jax.ensure_compile_time_eval():
        points = jax.vmap(space.extreme_point)(_unit(scaled(directions, 0 * middle, half)))
    return directions, scaled(np.asarray(points, float), middle, half)


def support_points(space: Any) -> np.ndarray:
    """Returns many points `[count, size]` on the boundary of `space`, in its own coordinates."""
    middle, half = middle_and_half(space)
    return middle + half * support(space)[1]


def lattice_in(space: Any, origin: np.ndarray, levels: int) -> np.ndarray:
    """Returns points `[count, size]` that fill `space`, with `levels` evenly spaced ones from `origin` to each side."""
    (middle, half), shares = middle_and_half(space), np.linspace(0, 1, levels)
    steps = np.array(list(itertools.product(np.union1d(-shares, shares), repeat=len(origin))))
    sizes = np.abs(steps)
    if isinstance(space, hj.sets.Box):
        return np.unique(origin + sizes * (middle + np.sign(steps) * half - origin), axis=0)
    # Each ring of the box's lattice becomes a smaller copy of the set's boundary.
    ends = middle + half * support(space, steps)[1][-len(steps) :]
    return origin + sizes.max(1, keepdims=True) * (ends - origin)


def excess_over(space: Any, points: np.ndarray) -> float:
    """Returns the greatest distance by which any of `points[count, size]` lies outside `space`, in half-widths.

    The result is exact for a box and a ball. Any other set is tested along a finite number of directions, so a point
    that is slightly outside may go unnoticed.
    """
    z = scaled(points, *middle_and_half(space))
    directions, farthest = support(space, z)
    return float(np.max(z @ directions.T - np.sum(farthest * directions, axis=1), initial=0.0))


def contains(space: Any, point: np.ndarray) -> bool:
    """Returns whether `point` lies in the convex hull of `space`. It detects even a point that is barely outside.

    The point is projected onto the hull of a growing set of extreme points. The search ends when a plane separates the
    point from the set, or when the distance to the hull is negligible.
    """
    if not np.isfinite(z := scaled(point, *middle_and_half(space))).all():
        return False
    directions, farthest = support(space, [z])
    for _ in range(_MOST_ROUNDS):
        offsets = farthest - z
        if np.sum(offsets * directions, axis=1).min() < -ROUNDING:
            return False
        # The last row asks for weights that sum to about one. Normalising them gives the nearest point of the hull.
        weights = nnls(np.vstack([offsets.T, np.ones(len(offsets))]), np.eye(len(z) + 1)[-1])[0]
        if np.linalg.norm(gap := weights @ offsets / weights.sum()) <= 10 * ROUNDING:
            break
        directions, farthest = support(space, [*directions[-_MOST_ROUNDS:], -gap])
    return True


def nearest_to_rest(space: Any) -> np.ndarray:
    """Returns zero if it lies in `space`, and otherwise a point in the middle of `space`."""
    middle, half = middle_and_half(space)
    if contains(space, 0 * middle):
        return 0 * middle
    return middle if contains(space, middle) else support_points(space).mean(0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
