"""Finds where a region's boundary crosses the lines between the nodes of a grid, also where no node shows it."""

from collections.abc import Iterator

import numpy as np

from asteroid_reach.pareto.envelope import peaks
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import Region

# The lines between nodes are sampled up to this often in each cell, while that takes at most this many samples.
_SAMPLES_PER_CELL, _MOST_SAMPLES = 32, 2**24
# A target that lies between the lines is sought in a window that is halved this often.
_ZOOMS = 10


def crossings(region: Region, lattice: Lattice, time: float, most_lines: int) -> np.ndarray:
    """Returns points `[count, axes]` on the zero level, in cells from the first node."""
    points = [np.empty((0, len(lattice.shape)))]
    for axis, line, spacings in _lines(region, lattice, time, most_lines):
        before, after = line[:-1], line[1:]
        crossed = (before > 0) != (after > 0)
        hidden = ~crossed & (peaks(line) > 0) & (peaks(-line) >= 0)
        shares = np.divide(before, before - after, out=np.full(before.shape, 0.5), where=crossed)
        found = np.moveaxis(crossed | hidden, 0, axis)
        indices = np.argwhere(found).astype(float)
        indices[:, axis] += np.moveaxis(shares, 0, axis)[found]
        points.append(indices * spacings)
    return np.vstack(points) if sum(map(len, points)) else _speck(region, lattice, time)


def beside_thin_parts(region: Region, lattice: Lattice, time: float, sign: int) -> np.ndarray:
    """Marks the nearer of each two neighbouring nodes between which `sign` times the function turns positive."""
    marked = np.zeros(region.on(lattice.vectors, time).shape, bool)
    for axis, line, spacings in _lines(region, lattice, time, 1):
        along, line = round(1 / spacings[axis]), sign * line
        clear = line[::along] <= 0
        blocked = peaks(line).reshape(-1, along, *line.shape[1:]) > 0
        blocked &= (clear[:-1] & clear[1:])[:, None]
        middle = np.arange(along).reshape(-1, *[1] * (line.ndim - 1)) - (along - 1) / 2
        upper = np.sum(blocked * middle, axis=1) > 0
        edge, *others = np.nonzero(blocked.any(1))
        nearer = (edge + upper[(edge, *others)]) % marked.shape[axis]
        np.moveaxis(marked, axis, 0)[(nearer, *others)] = True
    return marked


def _speck(region: Region, lattice: Lattice, time: float) -> np.ndarray:
    """Zooms in on the function's minimum, for a target that no line crosses. Returns one point in it, or none."""
    vectors, cells = lattice.vectors, lattice.spacings
    values = region.on(vectors, time)
    for _ in range(_ZOOMS if region.name == "target" and values.min() > 0 else 0):
        indices = np.unravel_index(values.argmin(), values.shape)
        lowest = np.array([vector[index] for vector, index in zip(vectors, indices, strict=True)])
        if values.min() <= 0:
            return ((lowest - lattice.lo) / lattice.spacings)[None]
        window = np.linspace(lowest - cells, lowest + cells, 5).clip(lattice.lo, lattice.hi)
        vectors, cells = list(window.T), cells / 2
        values = region.on(vectors, time)
    return np.empty((0, len(cells)))


def _lines(
    region: Region, lattice: Lattice, time: float, most_lines: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yields each axis that matters, the function on lines along it (moved to the front), and their spacings.

    The spacings are in cells, for every axis. Up to `most_lines` lines lie side by side in a cell.
    """
    shape = np.array(region.on(lattice.vectors, time).shape)
    axes = np.flatnonzero(shape > 1)
    room = _MOST_SAMPLES / (shape.prod() * len(region.times))
    lines = next((n for n in range(most_lines, 1, -1) if n ** len(axes) * 4 <= room), 1)
    along = int(np.clip(room / lines ** (len(axes) - 1), 1, _SAMPLES_PER_CELL))
    for axis in axes.tolist():
        counts = np.where(shape > 1, lines, 1)
        counts[axis] = along
        vectors = [lattice.subdivided(each, count) for each, count in enumerate(counts)]
        # The point that closes a period is needed only along the line.
        vectors = [v[:-1] if lattice.periodic[each] and each != axis else v for each, v in enumerate(vectors)]
        yield axis, np.moveaxis(region.on(vectors, time), axis, 0), 1 / counts
