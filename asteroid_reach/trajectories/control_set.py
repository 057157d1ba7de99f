"""A control space as the cone program takes it."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import numpy as np
from scipy.spatial import ConvexHull

from asteroid_reach.optimiser.subproblem import Cone

# A set that is neither a box nor a ball is replaced by the hull of its extreme points in this many directions.
_DIRECTIONS = 256


@dataclasses.dataclass(frozen=True, eq=False)
class ControlSet:
    """The controls `middle + half * z`, for the z that `cone` allows. The bounding box is |zᵢ| ≤ 1.

    `inner` is a z well inside.
    """

    middle: np.ndarray
    half: np.ndarray
    cone: Cone
    inner: np.ndarray

    @classmethod
    def of(cls, space: Any) -> "ControlSet":
        """Returns the set of an `hj.sets.BoundedSet`."""
        middle, half = _middle_and_half(space)
        size, axes = len(middle), np.eye(len(middle))
        if isinstance(space, hj.sets.Box) or np.count_nonzero(half) < 2:
            return cls(middle, half, Cone(np.vstack([axes, -axes]), np.ones(2 * size)), np.zeros(size))
        if isinstance(space, hj.sets.Ball):
            cone = Cone(np.vstack([np.zeros(size), axes]), np.append(1.0, np.zeros(size)), second_order=True)
            return cls(middle, half, cone, np.zeros(size))
        directions = np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(_DIRECTIONS, size))])
        points = _extreme(space, directions)
        hull = ConvexHull(np.unique(points.round(6), axis=0)[:, half > 0], qhull_options="QJ")
        facets = np.unique(hull.equations.round(7), axis=0)
        return cls(middle, half, Cone(-facets[:, :-1] @ axes[half > 0], -facets[:, -1]), points.mean(0))

    def controls(self, z: np.ndarray) -> np.ndarray:
        """Returns the controls at `z[..., size]`."""
        return self.middle + self.half * z

    def scaled(self, controls: np.ndarray) -> np.ndarray:
        """Undoes `controls`."""
        return _scaled(controls, self.middle, self.half)

    def inside(self, z: np.ndarray) -> np.ndarray:
        """Moves each of `z[count, size]` that lies outside to the edge."""
        offsets = np.clip(z, -1, 1) - self.inner
        if self.cone.second_order:
            reach = np.linalg.norm(offsets, axis=1)
        else:
            reach = np.max(-offsets @ self.cone.rows.T / (self.cone.rows @ self.inner + self.cone.offset), axis=1)
        return self.inner + offsets / np.maximum(reach, 1.0)[:, None]


def excess_over(space: Any, controls: np.ndarray) -> float:
    """Returns how far the worst of `controls[count, size]` lies outside, over the half-width of the set.

    It looks along the axes and outward from the middle, which is exact for a box and a ball.
    """
    middle, half = _middle_and_half(space)
    z, axes = _scaled(controls, middle, half), np.eye(len(middle))
    directions = np.vstack([axes, -axes, z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-9)])
    reach = np.sum(_extreme(space, directions) * directions, axis=1)
    return float(np.max(z @ directions.T - reach, initial=0.0))


def _middle_and_half(space: Any) -> tuple[np.ndarray, np.ndarray]:
    lo, hi = (np.asarray(corner, float) for corner in (space.bounding_box.lo, space.bounding_box.hi))
    return (lo + hi) / 2, (hi - lo) / 2


def _scaled(controls: np.ndarray, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
    return (controls - middle) / np.where(half > 0, half, 1.0)


def _extreme(space: Any, directions: np.ndarray) -> np.ndarray:
    """Returns the z that lies farthest along each of `directions`."""
    middle, half = _middle_and_half(space)
    unscaled = _scaled(directions, 0 * middle, half)
    unit = unscaled / np.maximum(np.linalg.norm(unscaled, axis=1, keepdims=True), 1e-300)
    return _scaled(np.asarray(jax.vmap(space.extreme_point)(unit), float), middle, half)
