"""Finds the walls of an obstacle, which are the parts that a route could pass right through.

The penalty for entering an obstacle grows with the depth, and a wall has too little depth to stop a route that would
save much by crossing it. The nodes on a wall's ridge therefore charge a toll as well.
"""

import numpy as np
from scipy import ndimage

from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.distances import Distance

# A node is on the ridge if the depth rises around it by less than this fraction of its fall. That leaves out the
# bisector of a corner.
_RIDGE = 0.6
# A spot spans at most this many nodes along every axis, and each of its nodes has a neighbour at least this deep.
_SPOT_NODES, _SOLID = 3, 0.7


def depths_and_walls(obstacle: Distance, lattice: Lattice, target: Field) -> tuple[Field, Field]:
    """Returns the depth in the obstacle on `lattice`, and a field that is 1 on its walls.

    Whatever the walls cut off from the `target` becomes a part of the obstacle. That changes no route, but it turns
    such a wall into a solid body, which the grid resolves far better than the jump that a toll makes.
    """
    field, depths, walls = obstacle.field(lattice), [], []
    for time, depth in zip(field.times, field.values, strict=True):
        thin = obstacle.beside_thin_parts(lattice, time)
        marked = walls_of(depth, thin, lattice)
        if not obstacle.moves and (behind := _cut_off(marked, target, lattice)).any():
            cells, nearest = ndimage.distance_transform_edt(behind, return_indices=True)
            depth = np.maximum(depth, depth[tuple(nearest)] + cells)
            marked = walls_of(depth, thin & ~behind, lattice)
        depths.append(depth)
        walls.append(marked)
    return Field(field.times, np.array(depths, np.float32)), Field(field.times, np.array(walls, np.float32))


def walls_of(depth: np.ndarray, thin: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Marks the nodes on the ridge of `depth`, and those that are beside a `thin` part, except for spots.

    A spot is the centre of a round obstacle, or a place where a grid line grazes it. It blocks nothing, and its toll
    would only push the routes away.
    """
    # The depth continues beyond the grid, so an edge of the grid is no ridge.
    padded = lattice.padded(depth, 1, mode="reflect", reflect_type="odd")
    inner = tuple(slice(1, -1) if size > 1 else slice(None) for size in depth.shape)
    deepest, shallowest = ndimage.maximum_filter(padded, 3)[inner], ndimage.minimum_filter(padded, 3)[inner]
    marked = ((depth > 0) & (deepest - depth < _RIDGE * (depth - shallowest))) | thin
    if np.count_nonzero(np.array(marked.shape) > 1) < 2:  # An obstacle on a single axis has no spots.
        return marked
    parts, count = ndimage.label(marked, np.ones((3,) * marked.ndim))
    extents = np.array([max(span.stop - span.start for span in box) for box in ndimage.find_objects(parts)])
    is_solid = np.array(ndimage.minimum(deepest, parts, np.arange(1, count + 1))) > _SOLID
    return np.append(False, (extents > _SPOT_NODES) | ~is_solid)[parts]


def _cut_off(walls: np.ndarray, target: Field, lattice: Lattice) -> np.ndarray:
    """Marks the nodes from which every way to the target crosses `walls`, and the walls beside those nodes."""
    unused = np.array(walls.shape) == 1
    near = target.values.min(0).min(tuple(np.flatnonzero(unused).tolist()), keepdims=True) <= 1
    if not (near & ~walls).any() or lattice.periodic[~unused].any():
        return np.zeros_like(walls)
    behind = ~walls & ~ndimage.binary_propagation(near & ~walls, mask=~walls)
    return ndimage.binary_dilation(behind, iterations=2, mask=walls)  # A ridge is at most two nodes wide.
