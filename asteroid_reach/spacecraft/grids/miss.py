"""Computes the distance, in cells, from each node to a target of any shape.

Gauss-Newton steps find points of the target's core, which is the set where the miss is least. Near each such point,
linearising the miss approximates the target by an ellipsoid. That ellipsoid becomes a cylinder along any direction that
the target leaves free.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from asteroid_reach.reach.numerics.calculus import nearest_in_ellipsoid, slopes
from asteroid_reach.reach.numerics.lattice import Lattice

_SEEDS_PER_AXIS, _MOST_STEPS = 400, 40
# Both values are in cells. Core points closer than the first are merged, and a semi-axis longer than the second is
# treated as infinite.
_APART, _ENDLESS = 0.5, 1e3
_NODES_AT_ONCE = 2**16

Miss = Callable[[np.ndarray], np.ndarray]


def cells_to_target(miss: Miss, lattice: Lattice) -> np.ndarray:
    """Returns the distance to the target at each node. The last axis of the result has length one.

    Args:
        miss: A function that maps states `[..., axes]` to vectors whose length is at most 1 inside the target.
        lattice: The grid. Its last axis is the price, on which the distance does not depend.
    """
    shape, lo, cells = lattice.shape[:-1], lattice.lo[:-1], lattice.spacings[:-1]

    def in_cells(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # A step may land where the axes are singular.
            return miss(lo + cells * points)

    core = _core(in_cells, np.array(shape) - 1.0)
    directions, semi_axes = _ellipsoids(_jacobians(in_cells, core), np.sum(in_cells(core) ** 2, -1))
    period = np.where(lattice.periodic[:-1], shape, 0)
    copies = np.vstack([core + turns * period for turns in ((-1, 0, 1) if period.any() else (0,))])

    tree, distances = KDTree(copies), np.empty(np.prod(shape), np.float32)
    for first in range(0, len(distances), _NODES_AT_ONCE):
        rows = np.arange(first, min(first + _NODES_AT_ONCE, len(distances)))
        nodes = np.column_stack(np.unravel_index(rows, shape))
        nearest = tree.query(nodes)[1]
        offsets = np.einsum("ni,nij->nj", nodes - copies[nearest], directions[nearest % len(core)])
        distances[rows] = np.linalg.norm(
            offsets - nearest_in_ellipsoid(offsets, semi_axes[nearest % len(core)]), axis=1
        )
    return distances.reshape(*shape, 1)


def nearest_in_target(miss: Miss, states: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Returns the state of the target that is nearest to each of `states[..., axes]`, which must be close to it."""
    jacobians, misses = np.nan_to_num(cells * slopes(miss, states, 1e-3 * cells)), np.nan_to_num(miss(states))
    offsets = np.einsum("...ij,...j->...i", np.linalg.pinv(jacobians, 1e-7), misses)
    left = np.sum(np.square(misses - np.einsum("...ij,...j->...i", jacobians, offsets)), -1)
    directions, semi_axes = _ellipsoids(jacobians, left)
    along = np.einsum("...i,...ij->...j", offsets, directions)
    return states + cells * np.einsum("...ij,...j->...i", directions, nearest_in_ellipsoid(along, semi_axes) - along)


def _ellipsoids(jacobians: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the directions and semi-axes of the linearised target. `left` is the squared miss at its centre."""
    stiffness, directions = np.linalg.eigh(np.swapaxes(jacobians, -1, -2) @ jacobians)
    free = stiffness < np.maximum(1e-13 * stiffness[..., -1:], _ENDLESS**-2)
    squares = np.maximum(1 - left, 1e-6)[..., None] / np.where(free, 1.0, stiffness)
    return directions, np.where(free, _ENDLESS, np.sqrt(squares))


def _core(miss: Miss, extent: np.ndarray) -> np.ndarray:
    """Returns the points at which the miss is least. That miss is zero if the axes can reach the target's centre."""
    points = np.random.default_rng(0).uniform(0, extent, (_SEEDS_PER_AXIS * len(extent), len(extent)))
    for _ in range(_MOST_STEPS):
        jacobians, misses = _jacobians(miss, points), miss(points)
        kept = np.isfinite(jacobians).all((1, 2)) & np.isfinite(misses).all(1)
        points, jacobians, misses = points[kept], jacobians[kept], misses[kept, :, None]
        normal = (transposed := np.swapaxes(jacobians, 1, 2)) @ jacobians
        ridge = (1e-12 * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(len(extent))
        steps = np.linalg.solve(normal + ridge, transposed @ misses)[..., 0]
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        points = points - steps / np.maximum(lengths / (extent.max() / 4), 1.0)
        if lengths.max() < 1e-3:
            break
        points = points[np.unique(np.round(points / _APART), axis=0, return_index=True)[1]]
    distance = np.nan_to_num(np.linalg.norm(miss(points), axis=1), nan=np.inf)
    return points[distance <= distance.min() + 0.05]


def _jacobians(miss: Miss, points: np.ndarray) -> np.ndarray:
    return slopes(miss, points, np.full(points.shape[1], 1e-3))
