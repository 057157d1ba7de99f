"""Whether a point lies in an `hj.sets.BoundedSet`, which describes itself only by its extreme points."""

from typing import Any

import hj_reachability as hj
import jax
import numpy as np
from scipy.optimize import nnls

# The share of the set's size by which rounding may put a point outside.
_ROUNDING = 1e-4
_MOST_ROUNDS = 100


def contains(space: Any, point: np.ndarray) -> bool:
    """Tells whether `point` lies in the convex hull of `space`.

    It projects the point onto the hull of ever more extreme points, until a plane separates the two or the gap closes.
    """
    lo, hi = (np.asarray(corner, float) for corner in (space.bounding_box.lo, space.bounding_box.hi))
    sizes = np.where(hi > lo, hi - lo, np.maximum(np.abs(hi), 1.0))
    if not np.all((point >= lo - _ROUNDING * sizes) & (point <= hi + _ROUNDING * sizes)):
        return False
    if isinstance(space, hj.sets.Box):
        return True
    if isinstance(space, hj.sets.Ball):
        return bool(np.linalg.norm(point - np.asarray(space.center)) <= float(space.radius) * (1 + _ROUNDING))
    offsets, direction = [], np.ones(len(point))
    for _ in range(_MOST_ROUNDS):
        unit = direction / sizes / np.linalg.norm(direction / sizes)
        with jax.ensure_compile_time_eval():
            offsets.append((np.asarray(space.extreme_point(unit), float) - point) / sizes)
        if offsets[-1] @ direction < -_ROUNDING * np.linalg.norm(direction):
            return False
        # The last row asks for weights that sum to one. Scaling them to do so exactly gives the nearest point.
        weights = nnls(np.vstack([np.transpose(offsets), np.ones(len(offsets))]), np.eye(len(point) + 1)[-1])[0]
        direction = -weights @ offsets / weights.sum()
        if np.linalg.norm(direction) <= _ROUNDING:
            break
    return True
