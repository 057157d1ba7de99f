"""Which side of a closed surface is solid, found along a bundle of parallel lines."""

import numpy as np

from asteroid_reach.physics.shape import volume

_LINES_ACROSS = 256
_PAIRS_AT_ONCE = 2**20


def with_cavities(triangles: np.ndarray, shells: np.ndarray) -> tuple[np.ndarray, float]:
    """Turns each shell outward, or inward if it lies inside another.

    Args:
        triangles: `[face, corner, xyz]`, wound one way within each shell.
        shells: The number of each face's shell, from zero.

    Returns:
        The triangles, and the share of the volume that is still not counted exactly once: where surfaces cross.
    """
    count = shells.max() + 1
    signs = np.sign(np.bincount(shells, np.linalg.det(triangles - triangles.mean((0, 1)))))
    faces, heights, entering = _crossings(triangles)
    shell = shells[faces]
    # Each line leaves every shell that it enters, so one running sum serves all lines.
    steps = entering * signs[shell]
    outside = np.cumsum(steps) - (steps > 0)
    depths = np.bincount(shell, outside, count) / np.maximum(np.bincount(shell, minlength=count), 1)
    signs = signs * (-1) ** np.round(depths)
    triangles = np.where(signs[shells, None, None] < 0, triangles[:, ::-1], triangles)
    counted, lengths = np.cumsum(entering * signs[shell])[:-1], np.diff(heights)
    whole, wrong = lengths[counted != 0].sum(), lengths[(counted < 0) | (counted > 1)].sum()
    return triangles, float(wrong / whole) if whole > 0 and volume(triangles) > 0 else 1.0


def _crossings(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns, upward along each line in turn, each crossing's face, its height, and 1 if it faces down or −1."""
    flat = triangles[..., :2]
    # The lines lie at whole coordinates. An odd offset keeps them off the edges of a regular mesh.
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
