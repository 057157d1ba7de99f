"""Converts a target or an obstacle to the form that the solver needs: a signed distance, measured in grid cells.

Only the sign of a user's function defines the subset, but the accuracy of a level-set method also depends on its slope.
If the slope is roughly uniform near the zero level, the function is only rescaled. Otherwise it is replaced by the
computed distance to its zero level. That level is found along the grid lines, even if the subset is too thin to
contain a node.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.definition.subsets import Point, Subset, Table, peaks
from asteroid_reach.reach.definition.task import Level
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice

# A function is replaced if its slope varies by more than a factor of `_UNEVEN` within `_NEAR` cells of its zero level.
_UNEVEN, _NEAR = 5.0, 3
# A computed distance is capped at this many cells, which limits the search for the nearest boundary point.
_FAR = 16.0
# To compute a distance, the boundary is located on up to this many parallel lines per cell.
_LINES_PER_CELL = 4
# Inside a thin wall, g is raised to this depth in cells. Numerical diffusion would wear down a lower ridge.
_WALL_DEPTH = 3.0
# A target whose depth is less than this many cells is widened to this depth.
LEAST_DEPTH = 1.0
# If a boundary moves by more than a cell between two sampled times, the interval is halved up to this many times.
_HALVINGS = 4
# When the time step is chosen, a boundary is assumed to move by at most this many cells between two sampled times.
_FASTEST = 4.0
# The boundary is located within `_REACH` cells of a state, first with `_PROBES` samples and then by bisection.
_REACH, _PROBES, _BISECTIONS = 1.5, 17, 10
# Each grid line is sampled up to `_SAMPLES_PER_CELL` times per cell, and less often if the total would exceed
# `_MOST_SAMPLES`.
_SAMPLES_PER_CELL, _MOST_SAMPLES = 32, 2**24
# To find a target that no grid line crosses, a search window is halved up to this many times.
_ZOOMS = 10


class Distance:
    """The signed distance to the boundary of a `Subset`. It is positive wherever the subset's function is positive.

    Attributes:
        subset: The user's target or obstacle.
        lattice: The grid whose cells are the unit of distance.
        unit: The change in the user's function that corresponds to one cell.
        cell_time: The time that the boundary takes to move by one cell.
    """

    def __init__(self, subset: Subset, lattice: Lattice) -> None:
        self.subset, self.lattice = subset, lattice
        self.unit, self._even = (1.0, True) if isinstance(subset, Point) else _unit_and_evenness(subset, lattice)
        self._sampled = functools.lru_cache(None)(self._sample)
        if subset.name != "obstacle" and self._even and self._is_deeper_than_it_looks():
            self._even = False
            self._sampled.cache_clear()
        nodes = [self._sampled(lattice, time) for time in subset.times]
        moved = [0.0, *map(_movement, nodes, nodes[1:]), 0.0]
        # A change within a single interval, as when a gate opens, is a jump. Shorter time steps would not resolve it,
        # so only movement that lasts for two intervals counts.
        cells = min(np.minimum(moved[:-1], moved[1:]).max(), _FASTEST)
        self.cell_time = subset.times[1] / cells if cells else np.inf

    @property
    def moves(self) -> bool:
        """Whether the subset depends on time."""
        return len(self.subset.times) > 1

    @property
    def axes(self) -> list[int]:
        """The axes that the subset depends on."""
        return np.flatnonzero(np.array(self._sampled(self.lattice, 0.0).shape) > 1).tolist()

    @property
    def level(self) -> Level:
        """The user's function, for verifying trajectories, together with a distance that guides the optimiser."""
        if isinstance(self.subset, Point):
            return Level(self.subset.at, self.unit, point=self.subset)
        if self._even or self.subset.is_distance:
            return Level(self.subset.at, self.unit)
        nodes = [self._sampled(self.lattice, time) for time in self.subset.times]
        return Level(self.subset.at, self.unit, Guide(self.subset, self.lattice, nodes))

    def as_obstacle(self, lattice: Lattice) -> Field:
        """Returns the distances on a lattice over the same box, with thin walls thickened so that they block routes."""
        times = self._times(lattice)
        return Field(times, np.array([self._thickened(lattice, time) for time in times], np.float32))

    def as_target(self, lattice: Lattice) -> Field:
        """Returns the distances on a lattice over the same box. A target that is too thin for it is widened."""
        field = self.field(lattice)
        return Field(field.times, field.values - self.widening(lattice))

    def widening(self, lattice: Lattice) -> float:
        """Returns by how many cells `as_target` widens the target."""
        return max(LEAST_DEPTH - self.depth(lattice), 0.0)

    def field(self, lattice: Lattice) -> Field:
        """Returns the distances on a lattice over the same box."""
        times = self._times(lattice)
        return Field(times, np.array([self._sampled(lattice, time) for time in times], np.float32))

    def seeds(self, time: float, least: float = -np.inf) -> np.ndarray:
        """Returns the nodes `[count, axes]` in a target or next to it, except those further inside than `least`."""
        lattice, distances = self.lattice, np.broadcast_to(self._sampled(self.lattice, time), self.lattice.shape)
        is_seed = (distances <= max(distances.min(), 0.5)) & (distances >= min(least, distances.max()))
        return lattice.lo + lattice.spacings * np.argwhere(is_seed)

    def beside_thin_parts(self, lattice: Lattice, time: float) -> np.ndarray:
        """Marks the nodes next to the parts of an obstacle that lie between two nodes."""
        return beside_thin_parts(self.subset, lattice, time, 1)

    def depth(self, lattice: Lattice) -> float:
        """Returns how many cells a target's deepest node lies inside it, before any widening.

        If a separate part of the target is thinner than a cell, it returns the depth of that part. The whole target is
        then treated as thin, because Σ would otherwise miss the routes to that part.
        """
        time = self._deepest_time(lattice)
        distances = self._sampled(lattice, time)
        inside = (distances <= 0) | beside_thin_parts(self.subset, lattice, time, -1)
        padded = lattice.padded(inside, 2), lattice.padded(distances, 2)  # A part may wrap around a periodic axis.
        parts = ndimage.label(padded[0], np.ones((3,) * inside.ndim))[0]
        own = np.unique(parts[tuple(slice(2, -2) if size > 1 else slice(None) for size in inside.shape)][inside])
        thinnest = -np.max(ndimage.minimum(padded[1], parts, own)) if len(own) else np.inf
        return float(thinnest if thinnest < LEAST_DEPTH / 2 else -distances.min())

    def require_on_grid(self) -> None:
        """Raises `InputError` if no part of a target or a start is on the grid."""
        subset, lattice, time = self.subset, self.lattice, self._deepest_time(self.lattice)
        inside = (self._sampled(lattice, time) <= 0) | beside_thin_parts(subset, lattice, time, -1)
        if not (isinstance(subset, Point) or inside.any() or len(crossings(subset, lattice, time, 1))):
            raise InputError(
                f"{subset.name}: no part of it was found on the grid. Widen the {subset.name} or refine the grid."
            )

    def warn_if_thin(self) -> None:
        """Warns if the grid does not resolve a target."""
        lattice = self.lattice
        distances = self._sampled(lattice, self._deepest_time(lattice))
        if self.depth(lattice) >= LEAST_DEPTH:
            return
        problem = "a part of it is thinner than a cell"
        if -distances.min() < LEAST_DEPTH:
            problem = f"it is under two cells wide along axis {self._thinnest(distances)}"
        warn(
            f"target: {problem}, so the estimated front (Σ) has a wider error bar. Refine the grid, widen the target, "
            "or use `refined`."
        )

    def _deepest_time(self, lattice: Lattice) -> float:
        """Returns the sampled time at which a node lies deepest inside a target."""
        return min(self.subset.times, key=lambda time: self._sampled(lattice, time).min())

    def _is_deeper_than_it_looks(self) -> bool:
        """Returns whether a target only seems thin because its function flattens inside, as a cosine does."""
        lattice, time = self.lattice, self._deepest_time(self.lattice)
        rescaled = self._sampled(lattice, time)
        if isinstance(self.subset, Point) or not -LEAST_DEPTH < rescaled.min() < 0:
            return False
        boundary = lattice.tree(crossings(self.subset, lattice, time, _LINES_PER_CELL))
        return bool(boundary.query(np.argwhere(rescaled < 0))[0].max() >= LEAST_DEPTH)

    def _thinnest(self, distances: np.ndarray) -> int:
        """Returns the axis along which the distance rises fastest from the deepest node."""
        deepest, sizes = np.array(np.unravel_index(distances.argmin(), distances.shape)), np.array(distances.shape)
        steps = np.eye(len(sizes), dtype=int)
        beside = (np.clip(deepest + side * steps, 0, sizes - 1) for side in (-1, 1))
        return int(np.argmax(sum(distances[tuple(nodes.T)] for nodes in beside)))

    def _sample(self, lattice: Lattice, time: float) -> np.ndarray:
        """Returns the distances at the nodes of `lattice`, measured in the cells of that lattice."""
        values = self.subset.on(lattice.vectors, time)
        if self._even:
            widening = np.max((lattice.spacings / self.lattice.spacings)[np.array(values.shape) > 1], initial=1)
            return values / (self.unit * widening)
        nodes = np.indices(values.shape).reshape(values.ndim, -1).T
        tree = lattice.tree(crossings(self.subset, lattice, time, _LINES_PER_CELL))
        distances = np.minimum(tree.query(nodes, distance_upper_bound=_FAR)[0], _FAR).reshape(values.shape)
        return np.where(values > 0, np.maximum(distances, 1e-3), -distances)

    def _thickened(self, lattice: Lattice, time: float) -> np.ndarray:
        """Returns the distances, changed so that every wall contains a node and thin walls have depth `_WALL_DEPTH`."""
        distances = self._sampled(lattice, time)
        marked = self.beside_thin_parts(lattice, time)
        # A wall counts as thick where it contains a block of three nodes along each axis. It is assumed to continue
        # beyond the grid.
        cores = ndimage.minimum_filter(lattice.padded(distances > 0, 3, mode="edge"), 3)
        unpadded = tuple(slice(3, -3) if size > 1 else slice(None) for size in distances.shape)
        thick = ndimage.maximum_filter(cores, 5)[unpadded]
        raised = np.where(thick, 0.01, _WALL_DEPTH)
        return np.where(marked | ((distances > 0) & ~thick), np.maximum(distances, raised), distances)

    def _times(self, lattice: Lattice) -> np.ndarray:
        """Returns the subset's sampled times, with extra times wherever its boundary jumps or moves fast."""
        times = self.subset.times
        for _ in range(_HALVINGS):
            nodes = [self._sampled(lattice, time) for time in times]
            fast = np.array([*map(_movement, nodes, nodes[1:])]) > 1
            times = np.union1d(times, ((times[:-1] + times[1:]) / 2)[fast])
        return times


def _unit_and_evenness(subset: Subset, lattice: Lattice) -> tuple[float, bool]:
    """Returns the function's greatest change per cell at its boundary, and whether it can serve as a distance."""
    steepest, least = 0.0, np.inf
    near_slopes, far_values, mean_slopes = [], [], []
    for time in subset.times:
        values, boundary = subset.on(lattice.vectors, time), crossings(subset, lattice, time, 1)
        least = min(least, np.abs(values).min())
        if not len(boundary):
            continue
        beside = np.zeros(values.shape, bool)
        beside[tuple((np.rint(boundary).astype(int) % values.shape).T)] = True
        cells, slopes = ndimage.distance_transform_edt(~beside), _greatest_steps(values)
        steepest = max(steepest, slopes[beside].max())
        near_slopes += [slopes[cells <= _NEAR].min(), slopes[cells <= _NEAR].max()]
        far_values.append(np.abs(values[cells > _NEAR]).min(initial=np.inf))
        mean_slopes.append(np.max(np.abs(values) / (cells + 1)))
    if not near_slopes:  # The boundary lies beyond the grid, so every node is treated as far from it.
        return float(least / _FAR) or 1.0, bool(least > 0)
    even_nearby = 0 < max(near_slopes) <= _UNEVEN * min(near_slopes)
    # Farther from the boundary, the function must neither come back close to zero nor grow very fast.
    even_beyond = min(far_values) >= steepest / _UNEVEN and max(mean_slopes) <= _UNEVEN**2 * steepest
    return float(steepest) or 1.0, bool(even_nearby and even_beyond)


def _greatest_steps(values: np.ndarray) -> np.ndarray:
    """Returns, for each node, the greatest absolute difference between its value and that of a neighbour."""
    cross = ndimage.generate_binary_structure(values.ndim, 1)
    rise = ndimage.maximum_filter(values, footprint=cross, mode="nearest") - values
    fall = values - ndimage.minimum_filter(values, footprint=cross, mode="nearest")
    return np.maximum(rise, fall)


def _movement(before: np.ndarray, after: np.ndarray) -> float:
    """Returns how many cells the boundary moves between two sampled times."""
    return float(np.abs(after - before)[(before > 0) != (after > 0)].max(initial=0.0))


class Guide:
    """A signed distance, in cells, that is zero exactly where the subset's function changes sign.

    It is interpolated from the `distances` at the nodes, which are given for each of the subset's times. Within one
    cell of the boundary it is measured directly instead, by searching in the direction in which the interpolated
    distance decreases.
    """

    def __init__(self, subset: Subset, lattice: Lattice, distances: Sequence[np.ndarray]) -> None:
        self._subset, self._cells = subset, lattice.spacings
        self._tables = [Table(subset.name, each, lattice) for each in distances]

    def __call__(self, states: np.ndarray, times: Any) -> np.ndarray:
        points, times = states.reshape(-1, states.shape[-1]), np.broadcast_to(times, states.shape[:-1]).ravel()
        positive, distances = self._subset.at(points, times) > 0, np.abs(self._interpolated(points, times))
        if (near := distances < 1).any():
            measured = self._measured(points[near, None], times[near, None], positive[near, None])
            distances[near] = np.where(np.isfinite(measured), measured, distances[near])
        return np.where(positive, distances, -distances).reshape(states.shape[:-1])

    def _measured(self, points: np.ndarray, times: np.ndarray, positive: np.ndarray) -> np.ndarray:
        """Returns the distance in cells from `points[count, 1, axes]` to the boundary, or infinity beyond `_REACH`."""
        cells = self._cells
        ahead, behind = (self._interpolated(points + side * np.diag(cells) / 4, times) for side in (1, -1))
        slope = np.where(positive, behind - ahead, ahead - behind)
        ray = cells * slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-9)

        def is_across(lengths: np.ndarray) -> np.ndarray:
            return (self._subset.at(points + lengths[..., None] * ray[:, None], times) > 0) != positive

        gap = _REACH / (_PROBES - 1)
        across = is_across(gap * np.arange(_PROBES)[None])
        length = gap * across.argmax(1)[:, None]
        for step in gap / 2 ** np.arange(1, _BISECTIONS + 1):
            length = np.where(is_across(length - step), length - step, length)
        return np.where(across.any(1), length[:, 0], np.inf)

    def _interpolated(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        sampled = self._subset.times
        position = np.interp(np.broadcast_to(times, states.shape[:-1]), sampled, np.arange(len(sampled)))
        distances = np.zeros(position.shape)
        for index in range(math.floor(position.min()), math.ceil(position.max()) + 1):
            weight = np.maximum(1 - np.abs(position - index), 0.0)
            distances[weight > 0] += weight[weight > 0] * self._tables[index].at(states[weight > 0], 0.0)
        return distances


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
    for _ in range(_ZOOMS if subset.name != "obstacle" and values.min() > 0 else 0):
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
