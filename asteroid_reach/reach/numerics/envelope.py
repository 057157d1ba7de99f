"""Interpolation that errs on the high side, for a target or an obstacle that is known only at the nodes.

A trajectory must bring ν to zero or below, and keep g there. An interpolant that is too low would therefore accept a
trajectory that misses the target or cuts a corner of the obstacle, and cubic interpolation is too low next to every
kink. The rule here is exact for a parabola and for a kink between two straight lines. In other cases it takes the
higher estimate.
"""

import numpy as np

# The offsets of the nodes that are used, counted from the node at the lower end of the cell.
STENCIL = np.arange(-2, 4)
# A curve still counts as smooth if its curvature in the neighbouring cells is lower by up to this factor.
_LEEWAY = 1.25


def upper_interpolant(nodes: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolates the values `nodes[6, ...]` on `STENCIL`, at a fraction `share[...]` across the middle cell."""
    concavities = -np.diff(nodes, 2, axis=0)
    left, right = concavities[1:3]
    # The curvature that all four inner nodes have in common is attributed to a parabola. The rest may be a kink.
    concavities[::3] *= _LEEWAY
    smooth = np.maximum(concavities.min(0), 0.0) + np.minimum(concavities.max(0), 0.0)
    kink = np.maximum(np.minimum(share * (left - smooth), (1 - share) * (right - smooth)), 0.0)
    straight = nodes[2] + share * (nodes[3] - nodes[2])
    return straight + smooth * (share * (1 - share) / 2) + kink


def peaks(line: np.ndarray) -> np.ndarray:
    """Returns the greatest value between each pair of neighbours on the first axis, allowing for a kink there."""
    ends = [(1, 1)] + [(0, 0)] * (line.ndim - 1)
    concavity = np.pad(np.maximum(-np.diff(line, 2, axis=0), 0.0), ends)
    left, right = concavity[:-1], concavity[1:]
    share = right / np.maximum(left + right, np.finfo(line.dtype).tiny)
    kink = line[:-1] + share * (line[1:] - line[:-1] + left)
    return np.maximum(kink, np.maximum(line[:-1], line[1:]))
