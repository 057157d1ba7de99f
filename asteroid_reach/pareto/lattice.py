"""A grid that stores no nodes, and cubic interpolation on it."""

import dataclasses
import math
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.plugins.boundary import BoundaryCondition, extrapolate_upward

# ω is resampled this many times per stored interval. Its minimum over t_f then moves smoothly, with no staircase.
_TIME_SUBDIVISIONS = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Lattice:
    """What an `hj.Grid` is made from. `Grid.states` would take more memory than the values do."""

    lo: Any
    hi: Any
    shape: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    boundary_conditions: tuple[BoundaryCondition, ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, grid: hj.Grid) -> "Lattice":
        """Returns the lattice of `grid`."""
        lo, hi = np.asarray(grid.domain.lo, float), np.asarray(grid.domain.hi, float)
        return cls(lo, hi, grid.shape, grid.boundary_conditions)

    def extended(self, lo: float, hi: float, nodes: int) -> "Lattice":
        """Returns the lattice with one more axis at the end."""
        conditions = (*self.boundary_conditions, extrapolate_upward)
        return Lattice(np.append(self.lo, lo), np.append(self.hi, hi), (*self.shape, nodes), conditions)

    def grid(self) -> hj.Grid:
        """Builds the toolbox's grid. Inside `jax.jit` its states cost nothing unless they are used."""
        box = hj.sets.Box(jnp.asarray(self.lo), jnp.asarray(self.hi))
        return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, self.shape, self.boundary_conditions)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @property
    def periodic(self) -> np.ndarray:
        """Which axes wrap round."""
        return np.array([condition is hj.boundary_conditions.periodic for condition in self.boundary_conditions])

    @property
    def spacings(self) -> Any:
        """The cell's size along each axis."""
        return (self.hi - self.lo) / (np.array(self.shape) - 1 + self.periodic)

    def coordinates(self, axis: int) -> np.ndarray:
        """Returns the nodes of one axis."""
        return self.lo[axis] + self.spacings[axis] * np.arange(self.shape[axis])

    def wrapped(self, states: np.ndarray) -> np.ndarray:
        """Brings the periodic axes of `states[..., axes]` onto the grid."""
        return np.where(self.periodic, self.lo + (states - self.lo) % (self.hi - self.lo), states)

    def resampled(self, values: np.ndarray, onto: "Lattice") -> np.ndarray:
        """Interpolates `values` on this lattice to the nodes of another over the same box."""
        for axis in np.flatnonzero(np.not_equal(self.shape, onto.shape)).tolist():
            indices, weights = self.stencil(axis, onto.coordinates(axis))
            values = np.moveaxis(np.sum(np.moveaxis(values, axis, -1)[..., indices] * weights, -1), -1, axis)
        return values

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
        count, position = self.shape[axis], (coordinate - self.lo[axis]) / self.spacings[axis]
        width = min(4, count)
        first = xp.floor(position).astype(int) - (width - 1) // 2
        if not self.periodic[axis]:
            first = xp.clip(first, 0, count - width)
        indices = first[..., None] + np.arange(width)
        return indices % count, lagrange(indices, position, xp)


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
    """Returns closer times, and the `resampler` that leads to them."""
    stored = np.arange(len(times))
    closer = np.interp(np.arange(_TIME_SUBDIVISIONS * stored[-1] + 1) / _TIME_SUBDIVISIONS, stored, times)
    return closer, resampler(times, closer)


def without_undershoot(closer: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Limits the cubic `closer`, between the `stored` times on axis 0, to dips whose both sides are stored.

    A cubic undershoots where a falling value turns flat, and the least value so far would keep that for ever.
    """
    around = np.pad(stored, [(1, 1), (0, 0)], "edge")
    rim = np.maximum(np.minimum(around[:-3] - stored[:-1], around[3:] - stored[1:]), 0)
    least = np.minimum(stored[:-1], stored[1:]) - rim / 4  # A parabola dips by an eighth.
    return np.maximum(closer, np.vstack([np.repeat(least, _TIME_SUBDIVISIONS, 0), stored[-1:]]))
