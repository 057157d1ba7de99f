"""A description of a grid that does not store the coordinates of its nodes, and cubic interpolation on that grid."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from asteroid_reach.reach.numerics.boundary import BoundaryCondition, extrapolate_upward

# ω is resampled this many times per stored interval, so that its minimum over the final time varies smoothly and Σ has
# no steps.
_TIME_SUBDIVISIONS = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Lattice:
    """The bounds, shape and boundary conditions of an `hj.Grid`.

    It is used in place of the grid, because `Grid.states` would take more memory than the values do.
    """

    lo: Any
    hi: Any
    shape: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    boundary_conditions: tuple[BoundaryCondition, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, grid: hj.Grid) -> "Lattice":
        """Returns the lattice of `grid`."""
        lo, hi = np.array(grid.domain.lo, float), np.array(grid.domain.hi, float)
        return cls(lo, hi, grid.shape, grid.boundary_conditions)

    def extended(self, lo: float, hi: float, nodes: int) -> "Lattice":
        """Returns the lattice with one more axis at the end."""
        conditions = (*self.boundary_conditions, extrapolate_upward)
        return Lattice(np.append(self.lo, lo), np.append(self.hi, hi), (*self.shape, nodes), conditions)

    def leading(self, count: int) -> "Lattice":
        """Returns the lattice of the first `count` axes."""
        return Lattice(self.lo[:count], self.hi[:count], self.shape[:count], self.boundary_conditions[:count])

    def bounded_by(self, edge: BoundaryCondition) -> "Lattice":
        """Returns the lattice with the boundary condition `edge` on every axis that is not periodic."""
        pairs = zip(self.boundary_conditions, self.periodic, strict=True)
        conditions = tuple(condition if periodic else edge for condition, periodic in pairs)
        return dataclasses.replace(self, boundary_conditions=conditions)

    def grid(self) -> hj.Grid:
        """Builds the `hj.Grid`. Inside `jax.jit`, its array of states is computed only if it is used."""
        box = hj.sets.Box(jnp.asarray(self.lo), jnp.asarray(self.hi))
        return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, self.shape, self.boundary_conditions)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def periodic(self) -> np.ndarray:
        """A boolean array that marks the periodic axes."""
        return np.array([condition is hj.boundary_conditions.periodic for condition in self.boundary_conditions])

    @property
    def spacings(self) -> Any:
        """The size of a cell along each axis."""
        return (self.hi - self.lo) / (np.array(self.shape) - 1 + self.periodic)

    def coordinates(self, axis: int) -> np.ndarray:
        """Returns the coordinates of the nodes along one axis."""
        return self.lo[axis] + self.spacings[axis] * np.arange(self.shape[axis])

    @property
    def vectors(self) -> list[np.ndarray]:
        """The coordinates of the nodes along each axis."""
        return [self.coordinates(axis) for axis in range(len(self.shape))]

    def subdivided(self, axis: int, count: int) -> np.ndarray:
        """Returns points that cut each cell of `axis` into `count` parts, including the cell that wraps around."""
        cells = self.shape[axis] - 1 + self.periodic[axis]
        return self.lo[axis] + self.spacings[axis] * np.arange(cells * count + 1) / count

    def wrapped(self, states: np.ndarray) -> np.ndarray:
        """Wraps the periodic coordinates of `states[..., axes]` into the range of the grid."""
        return np.where(self.periodic, self.lo + (states - self.lo) % (self.hi - self.lo), states)

    def position(self, axis: int, coordinates: np.ndarray) -> np.ndarray:
        """Returns how many cells `coordinates` lie from the first node of `axis`, wrapped or clipped to the grid."""
        cells = (np.nan_to_num(coordinates) - self.lo[axis]) / self.spacings[axis]
        return cells % self.shape[axis] if self.periodic[axis] else np.clip(cells, 0, self.shape[axis] - 1)

    def cells_beyond(self, states: np.ndarray) -> np.ndarray:
        """Returns how many cells `states[..., axes]` lie beyond the grid along each axis."""
        return np.where(self.periodic, 0.0, np.abs(states - np.clip(states, self.lo, self.hi)) / self.spacings)

    def padded(self, values: np.ndarray, width: Any, **rule: Any) -> np.ndarray:
        """Pads each axis of `values` that is longer than one. Periodic axes wrap, and others use `np.pad(**rule)`."""
        for axis in np.flatnonzero(np.array(values.shape) > 1):
            widths = [(width, width) if each == axis else (0, 0) for each in range(values.ndim)]
            values = np.pad(values, widths, **({"mode": "wrap"} if self.periodic[axis] else rule))
        return values

    def tree(self, positions: np.ndarray) -> KDTree:
        """Returns a search tree of `positions[count, axes]`, given in cells, that wraps around the periodic axes."""
        periods = np.where(self.periodic, 1, 3) * np.array(self.shape)
        return KDTree(positions % periods, boxsize=periods)

    def corners(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns flat indices and weights `[count, corners]` that interpolate the leading axes at `points`."""
        rows, weights = np.zeros((1, 1), int), np.ones((1, 1))
        for axis, column in enumerate(points.T):
            index, weight = self.stencil(axis, column)
            rows = (rows[:, :, None] * self.shape[axis] + index[:, None, :]).reshape(len(points), -1)
            weights = (weights[:, :, None] * weight[:, None, :]).reshape(len(points), -1)
        return rows, weights

    def stencil(self, axis: int, coordinate: Any, xp: Any = np) -> tuple[Any, Any]:
        """Returns the indices and weights `[..., ≤4]` that interpolate, or extrapolate, along `axis`."""
        position, first = self._locate(axis, coordinate, xp)
        indices = first[..., None] + np.arange(min(4, self.shape[axis]))
        return indices % self.shape[axis], lagrange(indices, position, xp)

    def limited_cubic(self, axis: int, coordinate: Any, nodes: Any, xp: Any = np) -> Any:
        """Interpolates the values `nodes[≤4, ...]` on the `stencil` of `coordinate`, which broadcasts with each node.

        Where the values are smooth, this is cubic interpolation. Next to a steep rise a cubic would dip below the
        values, and that false minimum would lower Σ and trap the policy. The curvature is therefore limited to twice
        that of the straighter side of the stencil.
        """
        if len(nodes) < 4:
            weights = self.stencil(axis, coordinate, xp)[1]
            return sum(weights[..., index] * node for index, node in enumerate(nodes))
        position, first = self._locate(axis, coordinate, xp)
        offset = position - first
        cell = xp.clip(xp.floor(offset), 0, 2)
        lower, upper = (xp.where(cell == 0, a, xp.where(cell == 1, b, c)) for a, b, c in (nodes[:3], nodes[1:]))
        share = offset - cell
        # The cubic departs from the straight line by share (share − 1) times `bend`, which is half of its second
        # derivative at the mean of the point and the two ends of its cell.
        left, right = (a - 2 * b + c for a, b, c in (nodes[:3], nodes[1:]))
        bend = (left + (right - left) * (cell + (share - 2) / 3)) / 2
        least, most = xp.minimum(xp.maximum(left, right), 0), xp.maximum(xp.minimum(left, right), 0)
        bend = xp.where(bend < least, least, xp.where(bend > most, most, bend))
        return lower + share * (upper - lower + (share - 1) * bend)

    def _locate(self, axis: int, coordinate: Any, xp: Any) -> tuple[Any, Any]:
        """Returns the position of `coordinate` in cells, and the index of its stencil's first node, before wrapping."""
        count, position = self.shape[axis], (coordinate - self.lo[axis]) / self.spacings[axis]
        width = min(4, count)
        first = xp.floor(position).astype(int) - (width - 1) // 2
        return position, first if self.periodic[axis] else xp.clip(first, 0, count - width)


def lagrange(nodes: Any, x: Any, xp: Any = np) -> Any:
    """Returns the weights `[..., k]` of the polynomial through `nodes[..., k]` at `x[...]`."""
    itself = np.eye(nodes.shape[-1], dtype=bool)
    gaps = nodes[..., :, None] - nodes[..., None, :] + itself
    factors = xp.where(itself, 1.0, (xp.asarray(x)[..., None, None] - nodes[..., None, :]) / gaps)
    return math.prod(factors[..., i] for i in range(len(itself)))


def resampler(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns the matrix `[points, nodes]` of piecewise cubic interpolation on ascending, uneven `nodes`."""
    width = min(4, len(nodes))
    indices = np.clip(np.searchsorted(nodes, points) - width // 2, 0, len(nodes) - width)[:, None] + np.arange(width)
    matrix = np.zeros((len(points), len(nodes)))
    np.put_along_axis(matrix, indices, lagrange(nodes[indices], points), 1)
    return matrix


def subdivided(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns more closely spaced times, and the `resampler` matrix that interpolates from `times` to them."""
    stored = np.arange(len(times))
    closer = np.interp(np.arange(_TIME_SUBDIVISIONS * stored[-1] + 1) / _TIME_SUBDIVISIONS, stored, times)
    return closer, resampler(times, closer)


def monotone_cubic(
    times: np.ndarray, stored: np.ndarray, at: np.ndarray, transform: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Interpolates `transform(stored[starts, times, last])` to each start's own times `at[starts, count]`.

    The slopes are the weighted harmonic means of Fritsch and Butland (1984), so the result stays between the stored
    values on either side.
    """
    cell = np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)
    rows = np.arange(len(stored))[:, None]
    indices = [np.clip(cell + shift, 0, len(times) - 2) for shift in (-1, 0, 1)]
    lengths = [np.diff(times)[index][..., None] for index in indices]
    ends = [(transform(stored[rows, index]), transform(stored[rows, index + 1])) for index in indices]
    chords = [(after - before) / length for (before, after), length in zip(ends, lengths, strict=True)]

    def slope(side: int) -> np.ndarray:
        weight = (2 * lengths[side] + lengths[1]) / (3 * (lengths[side] + lengths[1]))
        product, mean = chords[1] * chords[side], weight * chords[side] + (1 - weight) * chords[1]
        return np.divide(product, mean, out=np.zeros_like(mean), where=product > 0)

    share = (at - times[cell])[..., None] / lengths[1]
    bend = (1 - share) * (slope(0) - chords[1]) - share * (slope(2) - chords[1])
    return ends[1][0] + share * lengths[1] * (chords[1] + (1 - share) * bend)


def without_undershoot(closer: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Removes false dips from `closer`, which is a cubic interpolation in time of the values `stored[times, ...]`.

    A dip between two stored times is kept only if the stored values rise on both sides of it. A cubic undershoots where
    a falling value levels off, and the running minimum over time would keep that error at all later times.
    """
    around = np.pad(stored, [(1, 1), (0, 0)], "edge")
    erosion = np.maximum(np.minimum(around[:-3] - stored[:-1], around[3:] - stored[1:]), 0)
    least = np.minimum(stored[:-1], stored[1:]) - erosion / 4  # A parabola would dip by erosion / 8.
    return np.maximum(closer, np.vstack([np.repeat(least, _TIME_SUBDIVISIONS, 0), stored[-1:]]))


def falling(times: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Interpolates a tube's values `stored[times, ...]` to the `subdivided` times.

    These values fall steeply and then level off. A cubic would dip there, and predict an arrival that is too early.
    Each interval is therefore a parabola whose curvature is the harmonic mean of the curvatures at its two ends, which
    is close to the smaller of the two.
    """
    shares = np.arange(_TIME_SUBDIVISIONS)[:, None] / _TIME_SUBDIVISIONS
    closer = _parabola(stored[:-1, None], stored[1:, None], _bends(times, stored)[:, None], shares)
    return np.vstack([closer.reshape(-1, stored.shape[1]), stored[-1:]])


def falling_to(times: np.ndarray, stored: np.ndarray, time: float) -> np.ndarray:
    """Interpolates as `falling` does, but to a single `time`."""
    cell = int(np.clip(np.searchsorted(times, time) - 1, 0, len(times) - 2))
    share = (time - times[cell]) / (times[cell + 1] - times[cell])
    return _parabola(stored[cell], stored[cell + 1], _bends(times, stored)[cell], share)


def _bends(times: np.ndarray, stored: np.ndarray) -> np.ndarray:
    lengths = np.diff(times)[:, None]
    inner = np.diff(np.diff(stored, axis=0) / lengths, axis=0) / (lengths[:-1] + lengths[1:])
    left, right = np.vstack([inner[:1], inner]), np.vstack([inner, inner[-1:] / 2])
    return np.divide(2 * left * right, left + right, out=np.zeros_like(left), where=left * right > 0) * lengths**2


def _parabola(first: np.ndarray, last: np.ndarray, bend: np.ndarray, share: Any) -> np.ndarray:
    return np.maximum(first + share * (last - first) - share * (1 - share) * bend, np.minimum(first, last))
