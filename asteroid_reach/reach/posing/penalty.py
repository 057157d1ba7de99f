"""Turns an obstacle into a penalty that accumulates along a route.

On the price axis an obstacle cannot be a lower bound on the value, because a route that is expensive anyway would then
pass through it for nothing.
"""

import numpy as np
from scipy import ndimage

from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.distances import Distance

# At a depth of g cells, crossing one cell adds a weight times c² g³ to the value, where c is the target's rim. A soft
# penalty lets a route cut into the obstacle, and the scheme's diffusion pushes it away. There is less diffusion if the
# control acts directly on the obstacle's axes, so that case needs more weight to balance the two. With the lower weight
# a maze is 3% too cheap, and with the higher one a robot that passes a disc is 20% too expensive.
_WEIGHT, _STEERED_WEIGHT = 0.22, 0.55
# The penalty stops growing at this depth.
_DEEPEST = 4.0
# A thin wall has no depth, so the nodes on the obstacle's ridge get this penalty for each cell crossed. A route through
# the wall then lowers Σ by at most 1% of the cost that it would save.
_WALL = 200.0
# A node is on the ridge if the depth rises around it by less than this fraction of its fall. That leaves out the
# bisector of a corner.
_RIDGE = 0.6
# A spot spans at most this many nodes along every axis, and each of its nodes has a neighbour at least this deep.
_SPOT_NODES, _SOLID = 3, 0.7


def penalty_of(
    obstacle: Distance, depths: Field, lattice: Lattice, rim: float, cell_time: float, steered: bool
) -> Field:
    """Returns the penalty per unit of time, for the obstacle's `depths` on `lattice`.

    `steered` says whether the control acts directly on an axis of the obstacle. With a `rim` of zero, only the
    ridges are penalised.
    """
    weight = (_STEERED_WEIGHT if steered else _WEIGHT) * rim**2
    modes = np.where(lattice.periodic, "wrap", "nearest").tolist()

    def at(time: float, depth: np.ndarray) -> np.ndarray:
        deepest = ndimage.maximum_filter(depth, 3, mode=modes)
        rise, fall = deepest - depth, depth - ndimage.minimum_filter(depth, 3, mode=modes)
        marked = ((depth > 0) & (rise < _RIDGE * fall)) | obstacle.beside_thin_parts(lattice, time)
        return np.where(_walls(marked, deepest), _WALL, weight * np.clip(depth, 0, _DEEPEST) ** 3) / cell_time

    return Field(depths.times, np.array(list(map(at, depths.times, depths.values)), np.float32))


def _walls(marked: np.ndarray, deepest: np.ndarray) -> np.ndarray:
    """Removes the spots of a solid obstacle from the `marked` nodes. `deepest` is the greatest depth around each node.

    Such a spot is the centre of a round obstacle, or a place where a grid line grazes it. It blocks nothing, and its
    penalty would only push the routes away.
    """
    if np.count_nonzero(np.array(marked.shape) > 1) < 2:  # An obstacle on a single axis is always a wall.
        return marked
    parts, count = ndimage.label(marked, np.ones((3,) * marked.ndim))
    extents = np.array([max(span.stop - span.start for span in box) for box in ndimage.find_objects(parts)])
    is_solid = np.array(ndimage.minimum(deepest, parts, np.arange(1, count + 1))) > _SOLID
    return np.append(False, (extents > _SPOT_NODES) | ~is_solid)[parts]
