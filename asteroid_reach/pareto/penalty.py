"""Turns an obstacle into a penalty that accumulates along a route.

On the price axis an obstacle cannot be a lower bound on the value, because a route that is expensive anyway would then
pass through it for nothing.
"""

import numpy as np
from scipy import ndimage

from asteroid_reach.pareto.distances import Distance, Field
from asteroid_reach.pareto.lattice import Lattice

# At a depth of g cells, crossing one cell adds `_WEIGHT` c² g³ to the value, where c is the target's rim. The scheme's
# diffusion pushes a route away from an obstacle, and a soft penalty lets it cut in, so this weight balances the two.
# Twice the weight makes Σ up to 20% too high for a robot that passes a disc. The penalty stops growing at `_DEEPEST`.
_WEIGHT, _DEEPEST = 0.22, 4.0
# A thin wall has no depth, so the nodes on the obstacle's ridge get this penalty for each cell crossed. A route through
# the wall then lowers Σ by at most 1% of the cost that it would save.
_WALL = 200.0
# A node is on the ridge if the depth rises around it by less than this fraction of its fall. That leaves out the
# bisector of a corner.
_RIDGE = 0.6


def penalty_of(obstacle: Distance, depths: Field, lattice: Lattice, rim: float, cell_time: float) -> Field:
    """Returns the penalty per unit of time, for the obstacle's `depths` on `lattice`.

    With a `rim` of zero, only the ridges are penalised.
    """
    modes = np.where(lattice.periodic, "wrap", "nearest").tolist()

    def at(time: float, depth: np.ndarray) -> np.ndarray:
        rise = ndimage.maximum_filter(depth, 3, mode=modes) - depth
        fall = depth - ndimage.minimum_filter(depth, 3, mode=modes)
        wall = ((depth > 0) & (rise < _RIDGE * fall)) | obstacle.beside_thin_parts(lattice, time)
        return np.where(wall, _WALL, _WEIGHT * rim**2 * np.clip(depth, 0, _DEEPEST) ** 3) / cell_time

    return Field(depths.times, np.array(list(map(at, depths.times, depths.values)), np.float32))
