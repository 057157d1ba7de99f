"""A target or an obstacle as the solver needs it: a signed distance, measured in cells of the grid.

Only the sign of a user's function has a meaning, but the accuracy of a level-set method depends on its slope too. A
function whose slope is about even near its zero level is only rescaled. Any other is replaced by the distance to that
level.
"""

import dataclasses
import functools
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.crossings import beside_thin_parts, crossings
from asteroid_reach.pareto.guide import Guide
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import Region
from asteroid_reach.trajectories.task import Level

# A function is replaced if its slope varies by more than this factor within this many cells of its zero level.
_UNEVEN, _NEAR = 5.0, 3
# A computed distance levels off at this many cells, which bounds the search for the nearest point.
_FAR = 16.0
# For a computed distance, up to this many such lines run side by side through each cell.
_LINES_PER_CELL = 4
# A thin wall is raised to this depth, in cells. A lower ridge wears down as the values are carried across it.
_WALL_DEPTH = 3.0
# A target that is shallower than this, in cells, is widened until it is not.
LEAST_DEPTH = 1.0
# A boundary is square to an axis if its slopes along the other axes are below this share of that one's.
_ALIGNED = 0.02
# Where a boundary moves over a cell between two sampled times, the interval is halved up to this often.
_HALVINGS = 4
# The most cells by which a boundary is taken to move between two sampled times, when the time step is chosen.
_FASTEST = 4.0


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """Signed distances `values[times, *grid]`, in cells. An axis on which they do not depend has one entry."""

    times: np.ndarray
    values: np.ndarray

    def at(self, time: Any) -> Any:
        """Interpolates linearly to `time`, which may be traced."""
        if len(self.times) == 1:
            return self.values[0]
        position, values = (
            jnp.interp(time, self.times, np.arange(len(self.times), dtype=float)),
            jnp.asarray(self.values),
        )
        index = jnp.minimum(position.astype(int), len(self.times) - 2)
        return values[index] + (position - index) * (values[index + 1] - values[index])


class Distance:
    """The signed distance to the zero level of a `Region`. It is positive wherever the region's function is.

    Attributes:
        region: The user's target or obstacle.
        lattice: The grid whose cells it is measured in.
        unit: The change of the user's function that stands for one cell.
        cell_time: The time in which the boundary moves by a cell.
    """

    def __init__(self, region: Region, lattice: Lattice) -> None:
        self.region, self.lattice = region, lattice
        self.unit, self._even = _unit_and_evenness(region, lattice)
        self._sampled = functools.lru_cache(None)(self._sample)
        nodes = [self._sampled(lattice, time) for time in region.times]
        moved = [0.0, *map(_movement, nodes, nodes[1:]), 0.0]
        # A change that does not last, as when a gate opens, is a jump. Short steps gain nothing there.
        cells = min(np.minimum(moved[:-1], moved[1:]).max(), _FASTEST)
        self.cell_time = region.times[1] / cells if cells else np.inf

    @property
    def moves(self) -> bool:
        """Whether it depends on time."""
        return len(self.region.times) > 1

    @property
    def axes(self) -> list[int]:
        """The axes that it depends on."""
        return np.flatnonzero(np.array(self._sampled(self.lattice, 0.0).shape) > 1).tolist()

    @property
    def level(self) -> Level:
        """The user's function, by which a trajectory is judged, with the distance that guides the optimiser."""
        if self._even or self.region.is_distance:
            return Level(self.region.at, self.unit)
        nodes = [self._sampled(self.lattice, time) for time in self.region.times]
        return Level(self.region.at, self.unit, Guide(self.region, self.lattice, nodes))

    def as_obstacle(self, lattice: Lattice) -> Field:
        """Returns it on a lattice over the same box, with every thin wall made thick enough to block."""
        times = self._times(lattice)
        return Field(times, np.array([self._thickened(lattice, time) for time in times], np.float32))

    def as_target(self, lattice: Lattice) -> Field:
        """Returns it on a lattice over the same box. A target that is too thin for the lattice is widened."""
        times = self._times(lattice)
        values = np.array([self._sampled(lattice, time) for time in times], np.float32)
        return Field(times, values - max(values.min() + LEAST_DEPTH, 0.0))

    def aligned_share(self) -> float:
        """Returns the share of the boundary, at time zero, that is flat and square to an axis of the grid."""
        distances = self._sampled(self.lattice, 0.0)
        inside = distances <= 0
        rim = inside & ndimage.binary_dilation(~inside)
        slopes = np.abs([np.gradient(distances, axis=axis)[rim] for axis in self.axes])
        return float(np.mean(slopes.sum(0) <= (1 + _ALIGNED) * slopes.max(0))) if rim.any() else 0.0

    def depth(self, lattice: Lattice) -> float:
        """Returns how many cells a target's deepest node lies inside it, before any widening."""
        return -float(min(self._sampled(lattice, time).min() for time in self.region.times))

    def check_target(self) -> None:
        """Refuses a target that lies nowhere on the grid, and warns of one that the grid does not resolve."""
        lattice = self.lattice
        time = min(self.region.times, key=lambda time: self._sampled(lattice, time).min())
        distances = self._sampled(lattice, time)
        inside = (distances <= 0) | beside_thin_parts(self.region, lattice, time, -1)
        if not inside.any() and not len(crossings(self.region, lattice, time, 1)):
            raise InputError("target: it is negative at no node. Widen the target or refine the grid.")
        if (depth := -distances.min()) < LEAST_DEPTH:
            problem = f"it is under two cells wide, so Σ is solved for a target that is {LEAST_DEPTH - depth:.2g} "
            problem += "cells larger on every side, and may be too low"
        else:
            parts, count = ndimage.label(inside, np.ones((3,) * inside.ndim))
            if np.all(ndimage.minimum(distances, parts, np.arange(1, count + 1)) < -LEAST_DEPTH / 2):
                return
            problem = "a part of it is thinner than a cell, so Σ may miss that part"
        warnings.warn(f"target: {problem}. Refine the grid, widen the target, or use `refined`.", stacklevel=4)

    def _sample(self, lattice: Lattice, time: float) -> np.ndarray:
        """Returns the distances at the nodes of `lattice`, in its own cells."""
        values = self.region.on(lattice.vectors, time)
        if self._even:
            widening = np.max((lattice.spacings / self.lattice.spacings)[np.array(values.shape) > 1], initial=1)
            return values / (self.unit * widening)
        nodes = np.indices(values.shape).reshape(values.ndim, -1).T
        tree = lattice.tree(crossings(self.region, lattice, time, _LINES_PER_CELL))
        distances = np.minimum(tree.query(nodes, distance_upper_bound=_FAR)[0], _FAR).reshape(values.shape)
        return np.where(values > 0, np.maximum(distances, 1e-3), -distances)

    def _thickened(self, lattice: Lattice, time: float) -> np.ndarray:
        """Returns the distances with a blocked node in every wall, and with thin walls raised to `_WALL_DEPTH`."""
        distances = self._sampled(lattice, time)
        marked = beside_thin_parts(self.region, lattice, time, 1)
        # A wall is thick where it holds a block of three nodes a side. Beyond the grid it is taken to go on.
        cores = ndimage.minimum_filter(lattice.padded(distances > 0, 3, mode="edge"), 3)
        unpadded = tuple(slice(3, -3) if size > 1 else slice(None) for size in distances.shape)
        thick = ndimage.maximum_filter(cores, 5)[unpadded]
        raised = np.where(thick, 0.01, _WALL_DEPTH)
        return np.where(marked | ((distances > 0) & ~thick), np.maximum(distances, raised), distances)

    def _times(self, lattice: Lattice) -> np.ndarray:
        """Returns the region's times, with more of them where its boundary jumps or moves fast."""
        times = self.region.times
        for _ in range(_HALVINGS):
            nodes = [self._sampled(lattice, time) for time in times]
            fast = np.array([*map(_movement, nodes, nodes[1:])]) > 1
            times = np.union1d(times, ((times[:-1] + times[1:]) / 2)[fast])
        return times


def _unit_and_evenness(region: Region, lattice: Lattice) -> tuple[float, bool]:
    """Returns the function's greatest step between nodes at its boundary, and whether it can serve as a distance."""
    steepest, least = 0.0, np.inf
    near_slopes, far_values, mean_slopes = [], [], []
    for time in region.times:
        values, boundary = region.on(lattice.vectors, time), crossings(region, lattice, time, 1)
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
    if not near_slopes:  # The boundary lies beyond the grid, so the function counts as far from it everywhere.
        return float(least / _FAR) or 1.0, bool(least > 0)
    even_nearby = 0 < max(near_slopes) <= _UNEVEN * min(near_slopes)
    # Farther off, it must neither return to zero nor explode.
    even_beyond = min(far_values) >= steepest / _UNEVEN and max(mean_slopes) <= _UNEVEN**2 * steepest
    return float(steepest) or 1.0, bool(even_nearby and even_beyond)


def _greatest_steps(values: np.ndarray) -> np.ndarray:
    """Returns the greatest step from each node to a neighbour."""
    cross = ndimage.generate_binary_structure(values.ndim, 1)
    rise = ndimage.maximum_filter(values, footprint=cross, mode="nearest") - values
    fall = values - ndimage.minimum_filter(values, footprint=cross, mode="nearest")
    return np.maximum(rise, fall)


def _movement(before: np.ndarray, after: np.ndarray) -> float:
    """Returns the cells by which the boundary moves between two samples."""
    return float(np.abs(after - before)[(before > 0) != (after > 0)].max(initial=0.0))
