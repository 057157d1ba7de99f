"""Finds which side of a closed surface is solid, by intersecting the surface with a bundle of parallel lines."""

import numpy as np

from asteroid_reach.spacecraft.physics.shape import volume

_LINES_ACROSS = 256
_PAIRS_AT_ONCE = 2**20


def with_cavities(triangles: np.ndarray, shells: np.ndarray) -> tuple[np.ndarray, float]:
    """Orients each shell (connected surface) of a mesh to face outward, or inward if it bounds a cavity in another.

    Args:
        triangles: The faces as `[face, corner, xyz]`. All faces of one shell must have the same winding.
        shells: The index of the shell that each face belongs to, counted from zero.

    Returns:
        The oriented triangles, and the fraction of the volume that is still not counted exactly once. That fraction is
        above zero if surfaces cross.
    """
    count = shells.max() + 1
    signs = np.sign(np.bincount(shells, np.linalg.det(triangles - triangles.mean((0, 1)))))
    faces, heights, entering = _crossings(triangles)
    shell = shells[faces]
    # A line leaves every shell that it enters, so the sum returns to zero after each line and one running sum is
    # enough.
    steps = entering * signs[shell]
    outside = np.cumsum(steps) - (steps > 0)
    depths = np.bincount(shell, outside, count) / np.maximum(np.bincount(shell, minlength=count), 1)
    signs = signs * (-1) ** np.round(depths)
    triangles = np.where(signs[shells, None, None] < 0, triangles[:, ::-1], triangles)
    counted, lengths = np.cumsum(entering * signs[shell])[:-1], np.diff(heights)
    whole, wrong = lengths[counted != 0].sum(), lengths[(counted < 0) | (counted > 1)].sum()
    return triangles, float(wrong / whole) if whole > 0 and volume(triangles) > 0 else 1.0


def _crossings(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Finds where the vertical lines cross the faces, sorted by line and then by height.

    Returns each crossing's face, its height, and a sign that is 1 if the face points down and −1 if it points up.
    """
    flat = triangles[..., :2]
    # The lines lie at integer coordinates. An irrational offset keeps them off the edges of a regular mesh.
    size = np.maximum(np.ptp(flat, axis=(0, 1)), np.finfo(float).tiny)
    flat = (flat - flat.min((0, 1))) / size * _LINES_ACROSS + [2**-0.5, np.pi / 10]
    first = np.ceil(flat.min(1)).astype(int)
    spans = np.floor(flat.max(1)).astype(int) - first + 1
    counts, found = spans.prod(1), []
    ends = np.cumsum(counts)
    for begin in range(0, max(ends[-1], 1), _PAIRS_AT_ONCE):
        pairs = np.arange(begin, min(begin + _PAIRS_AT_ONCE, ends[-1]))
        face = np.searchsorted(ends, pairs, "right")
        lines = first[face] + np.column_stack(np.divmod(pairs - (ends - counts)[face], spans[face, 1]))
        x, y = np.moveaxis(flat[face] - lines[:, None], -1, 0)
        weights = np.roll(x, -1, 1) * np.roll(y, 1, 1) - np.roll(y, -1, 1) * np.roll(x, 1, 1)
        hit = (weights > 0).all(1) | (weights < 0).all(1)
        face, weights = face[hit], weights[hit]
        heights = np.sum(weights * triangles[face, :, 2], 1) / weights.sum(1)
        found.append((lines[hit] @ [2 * _LINES_ACROSS, 1], face, heights, -np.sign(weights[:, 0])))
    line, face, heights, entering = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((entering, heights, line))
    return face[order], heights[order], entering[order]
