"""A signed distance that guides the optimiser when the function of a target or an obstacle is too uneven to do so."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.subsets import Subset, Table

# The boundary is located within `_REACH` cells of a state, first with `_PROBES` samples and then by bisection.
_REACH, _PROBES, _BISECTIONS = 1.5, 17, 10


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
