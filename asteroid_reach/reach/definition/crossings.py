"""Finds where the boundary of a subset crosses the grid lines, even if the subset is too thin to contain a node."""

from collections.abc import Iterator

import numpy as np

from asteroid_reach.reach.definition.subsets import Subset, peaks
from asteroid_reach.reach.numerics.lattice import Lattice

# Each grid line is sampled up to `_SAMPLES_PER_CELL` times per cell, and less often if the total would exceed
# `_MOST_SAMPLES`.
_SAMPLES_PER_CELL, _MOST_SAMPLES = 32, 2**24
# To find a target that no grid line crosses, a search window is halved up to this many times.
_ZOOMS = 10


def crossings(subset: Subset, lattice: Lattice, time: float, most_lines: int) -> np.ndarray:
    """Returns points `[count, axes]` on the boundary of `subset`, measured in cells from the first node."""
    points = [np.empty((0, len(lattice.shape)))]
    for axis, line, places, spacings in _lines(subset, lattice, time, most_lines):
        before, after = line[:-1], line[1:]
        crossed = (before > 0) != (after > 0)
        hidden = ~crossed & (peaks(line) > 0) & (peaks(-line) >= 0)
        shares = np.divide(before, before - after, out=np.full(before.shape, 0.5), where=crossed)
        sample, which = np.nonzero(crossed | hidden)
        points.append(np.insert(places[which].astype(float), axis, sample + shares[sample, which], 1) * spacings)
    return np.vstack(points) if sum(map(len, points)) else _speck(subset, lattice, time)


def beside_thin_parts(subset: Subset, lattice: Lattice, time: float, sign: int) -> np.ndarray:
    """Marks the nodes next to thin parts of a subset, which lie between two nodes and contain neither.

    A thin part is where `sign` times the subset's function is positive. The nearer of the two nodes is marked.
    """
    marked = np.zeros(subset.on(lattice.vectors, time).shape, bool)
    for axis, line, places, spacings in _lines(subset, lattice, time, 1):
        along, line = round(1 / spacings[axis]), sign * line
        clear = line[::along] <= 0
        blocked = peaks(line).reshape(len(clear) - 1, along, len(places)) > 0
        blocked &= (clear[:-1] & clear[1:])[:, None]
        middle = np.arange(along)[:, None] - (along - 1) / 2
        upper = np.sum(blocked * middle, axis=1) > 0
        edge, which = np.nonzero(blocked.any(1))
        nearer = (edge + upper[edge, which]) % marked.shape[axis]
        np.moveaxis(marked, axis, 0)[(nearer, *places[which].T)] = True
    return marked


def _speck(subset: Subset, lattice: Lattice, time: float) -> np.ndarray:
    """Searches around the function's minimum for a target that no grid line crosses. Returns one point or none."""
    vectors, cells = lattice.vectors, lattice.spacings
    values = subset.on(vectors, time)
    for _ in range(_ZOOMS if subset.name == "target" and values.min() > 0 else 0):
        indices = np.unravel_index(values.argmin(), values.shape)
        lowest = np.array([vector[index] for vector, index in zip(vectors, indices, strict=True)])
        if values.min() <= 0:
            return ((lowest - lattice.lo) / lattice.spacings)[None]
        window = np.linspace(lowest - cells, lowest + cells, 5).clip(lattice.lo, lattice.hi)
        vectors, cells = list(window.T), cells / 2
        values = subset.on(vectors, time)
    return np.empty((0, len(cells)))


def _lines(
    subset: Subset, lattice: Lattice, time: float, most_lines: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yields `(axis, values, places, spacings)` for each axis that the subset depends on.

    `values[samples, lines]` holds the function on the lines along that axis that may meet the boundary, and
    `places[lines, other axes]` holds their indices. `spacings` holds the distance between samples along every axis, in
    cells. Up to `most_lines` lines lie side by side in each cell.
    """
    shape = np.array(subset.on(lattice.vectors, time).shape)
    axes = np.flatnonzero(shape > 1)
    room = _MOST_SAMPLES / (shape.prod() * len(subset.times))
    lines = next((n for n in range(most_lines, 1, -1) if n ** len(axes) * 4 <= room), 1)
    along = int(np.clip(room / lines ** (len(axes) - 1), 1, _SAMPLES_PER_CELL))
    for axis in axes.tolist():
        counts = np.where(shape > 1, lines, 1)
        counts[axis] = along
        vectors = [lattice.subdivided(each, count) for each, count in enumerate(counts)]
        # On a periodic axis the last point repeats the first, so it is needed only along the line itself.
        vectors = [v[:-1] if lattice.periodic[each] and each != axis else v for each, v in enumerate(vectors)]
        values = np.moveaxis(subset.on(vectors, time), axis, 0)
        near = _may_reach_zero(values)
        yield axis, values[:, near], np.argwhere(near), 1 / counts


def _may_reach_zero(lines: np.ndarray) -> np.ndarray:
    """Marks the `lines[samples, ...]` that may reach zero. `peaks` adds at most three of a line's steps to a sample."""
    step = np.abs(np.diff(lines, axis=0)).max(0)
    return np.asarray((lines.min(0) <= 3 * step) & (lines.max(0) >= -3 * step))
