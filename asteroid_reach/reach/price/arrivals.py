"""Reads a target from a forward sweep: the best state of arrival for each time and price, and the route to it.

The least value over the target is the value of the priced problem from the start, with the miss at the start and none
at the target. Σ is therefore read from it just as it is from the values of a backward sweep at a start.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from asteroid_reach.reach.method.at_starts import UNREACHABLE, limited_at
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.method.reconstruction import reconstruct
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import DIP

# The search for the least value takes steps of these many cells, one after another, along each axis.
_STEPS = 1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.1, 0.05
# To limit the memory, the slices are searched in groups of about this many values.
_AT_ONCE = 2**24

# `nearest(states[..., axes], times[...])` returns the nearest states in the target, or NaN where it finds none.
Nearest = Callable[[np.ndarray, Any], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Arrivals:
    """The least `values[times, prices]` of a forward sweep over a target, and the `states` at which they lie."""

    problem: PriceProblem
    slices: Sequence[Any]
    values: np.ndarray
    states: np.ndarray

    @classmethod
    def of(
        cls, problem: PriceProblem, slices: Sequence[Any], seeds: Iterable[np.ndarray], nearest: Nearest
    ) -> "Arrivals":
        """Searches the target. For each stored time, `seeds` yields states `[count, axes]` spread all over it."""
        lattice, found = problem.lattice.leading(problem.state_axes), []

        def flattened(time: float, values: Any) -> np.ndarray:
            # The sweep charges a route that ends in the obstacle for only a part of its depth.
            depths = np.maximum(problem.obstacle.at(problem.final_time - time, np), 0, dtype=np.float32)
            return np.reshape(np.asarray(values) + (depths / DIP) ** 2 / 2, (lattice.size, -1))

        stored = zip(problem.times, map(flattened, problem.times, slices), seeds, strict=True)
        while group := list(itertools.islice(stored, math.ceil(_AT_ONCE / problem.lattice.size))):
            times, flats, _ = zip(*group, strict=True)
            first = np.array([_best(lattice, flat, seed) for _, flat, seed in group])
            found.append(_descended(lattice, np.array(times), np.array(flats), first, nearest))
        return cls(problem, slices, *map(np.concatenate, zip(*found, strict=True)))

    def samples(self) -> Samples:
        """Returns the samples from which Σ is computed."""
        return self.problem.samples(self.values[None])[0]

    def traced_back(self, budget: float, final_time: float, steps: int) -> Reconstruction:
        """Returns the route that arrives at `final_time` on `budget`. It begins near the start, but seldom at it.

        The route follows the policy of the reversed dynamics, from the best state of arrival.
        """
        problem = self.problem
        index = np.abs(problem.times - final_time).argmin()
        price = 0 if problem.prices is None else np.argmax(self.values[index] - budget / problem.prices)
        last = np.append(self.states[index, price], budget)
        back = reconstruct(problem.dynamics, problem, self.slices, last, final_time, steps)
        states = back.states[::-1].copy()
        states[:, -1] = budget + states[0, -1] - states[:, -1]
        return Reconstruction(back.times, states, back.controls[::-1])


def _best(lattice: Lattice, flat: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Returns for each price the seed on the grid whose nearest node has the least of the values `flat`."""
    indices = [np.rint(lattice.position(axis, column)).astype(int) for axis, column in enumerate(seeds.T)]
    beyond = UNREACHABLE * lattice.cells_beyond(seeds).sum(1, keepdims=True)
    return seeds[np.argmin(flat[np.ravel_multi_index(indices, lattice.shape, mode="wrap")] + beyond, axis=0)]


def _descended(
    lattice: Lattice, times: np.ndarray, flats: np.ndarray, states: np.ndarray, nearest: Nearest
) -> tuple[np.ndarray, np.ndarray]:
    """Moves each of `states[times, prices, axes]` to the least of the values `flats[times, nodes, prices]` nearby."""
    size = len(lattice.shape)
    moves = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]) * lattice.spacings
    for step in _STEPS:
        tried = nearest(states[:, :, None] + step * moves, times[:, None, None])
        is_valid = np.isfinite(tried).all(-1) & (lattice.cells_beyond(tried).max(-1) < 1e-3)
        tried = np.where(is_valid[..., None], tried, states[:, :, None])
        points, (time, price, _) = tried.reshape(-1, size), np.indices(is_valid.shape).reshape(3, -1)
        corners = flats[time, lattice.corners(points)[0].T, price]
        values = limited_at(lattice, points, corners[..., None], np).reshape(is_valid.shape)
        values = np.where(is_valid, values, UNREACHABLE)
        states = np.take_along_axis(tried, values.argmin(-1)[..., None, None], 2)[:, :, 0]
    return values.min(-1), states
