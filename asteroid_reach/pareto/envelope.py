"""Interpolation that errs upward, for a target or an obstacle that is known only at the nodes.

A trajectory must keep both functions at or below zero, so an interpolant that is too low would accept a trajectory that
misses the target or cuts a corner of the obstacle. Cubic interpolation does that beside every kink. The rule here is
exact for a parabola and for a kink between two straight lines, and otherwise takes the higher reading.
"""

import numpy as np

# The nodes that are read, counted from the one at the lower end of the cell.
STENCIL = np.arange(-2, 4)
# On a smooth curve, the curvature in the neighbouring cells may be lower by this factor.
_LEEWAY = 1.25


def upper_interpolant(nodes: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolates `nodes[6, ...]` on the `STENCIL`, at a `share[...]` of the way across the middle cell."""
    concavities = -np.diff(nodes, 2, axis=0)
    left, right = concavities[1:3]
    # The part of the curvature that all four inner nodes agree on belongs to a parabola. The rest may be a kink.
    concavities[::3] *= _LEEWAY
    smooth = np.maximum(concavities.min(0), 0.0) + np.minimum(concavities.max(0), 0.0)
    kink = np.maximum(np.minimum(share * (left - smooth), (1 - share) * (right - smooth)), 0.0)
    straight = nodes[2] + share * (nodes[3] - nodes[2])
    return straight + smooth * (share * (1 - share) / 2) + kink


def peaks(line: np.ndarray) -> np.ndarray:
    """Returns the greatest value between each two neighbours on the first axis, if a kink may lie between them."""
    ends = [(1, 1)] + [(0, 0)] * (line.ndim - 1)
    concavity = np.pad(np.maximum(-np.diff(line, 2, axis=0), 0.0), ends)
    left, right = concavity[:-1], concavity[1:]
    share = right / np.maximum(left + right, np.finfo(line.dtype).tiny)
    kink = line[:-1] + share * (line[1:] - line[:-1] + left)
    return np.maximum(kink, np.maximum(line[:-1], line[1:]))
