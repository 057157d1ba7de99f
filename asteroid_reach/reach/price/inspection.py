"""Inspects a solve on the price axis at a sample of its nodes, to choose the prices and to judge the grid."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import warn
from asteroid_reach.reach.method.at_starts import at_starts
from asteroid_reach.reach.method.solvers import is_finite
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import PRICE_NODES
from asteroid_reach.reach.price.reading import Dual

# To limit the memory, the sample is read in groups.
_SAMPLED, _GROUPS = 1000, 10
# The least and the greatest ratio of neighbouring prices, when there are `PRICE_NODES` of them.
_RATIOS = 2.5, 4.0
WIDEST_PRICES = _RATIOS[1] ** (PRICE_NODES - 1)
# The second price is below the best price at all but this share of the starts.
_BELOW_THE_PRICES = 0.2
# A solve's prices are too high if they include the fastest route's price at less than this share of the starts.
_RESOLVED_SHARE = 0.25
# A grid is too coarse if its results differ from those of the coarse grid by more than this at most starts. A small
# cost is never accurate in relative terms, so `_NEGLIGIBLE` times the highest price is added to each cost first.
_TOO_COARSE, _NEGLIGIBLE = 0.15, 0.25
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])


class Inspection:
    """A `Sink` that keeps the solve of `problem` at a random sample of its nodes.

    Only the nodes outside the target and the obstacle, from which the target can be reached, are examined.

    Attributes:
        is_finite: Whether the solve stayed finite at every node.
    """

    def __init__(self, problem: PriceProblem) -> None:
        self._problem, self._states, self.is_finite = problem, problem.lattice.leading(problem.state_axes), True
        self._sampled = np.random.default_rng(0).integers(self._states.shape, size=(_SAMPLED, problem.state_axes))
        self._stored = np.empty((_SAMPLED, len(problem.times), problem.lattice.size // self._states.size), np.float32)

    @classmethod
    def of(cls, problem: PriceProblem, slices: Sequence[Any]) -> "Inspection":
        """Returns the inspection of a finished solve."""
        inspection = cls(problem)
        for index, values in enumerate(slices):
            inspection[index] = values
        return inspection

    def __setitem__(self, index: int, values: Any) -> None:
        values = np.asarray(values)
        self._stored[:, index] = values[tuple(self._sampled.T)].reshape(_SAMPLED, -1)
        if index == len(self._problem.times) - 1:  # A value that is not finite spreads to all the later times.
            self.is_finite = is_finite([values])

    @functools.cached_property
    def _examined(self) -> tuple[np.ndarray, Dual]:
        """The rows of the sample that are examined, and the maximum of the dual at each of them and each time."""
        shape, nodes = self._states.shape, tuple(self._sampled.T)
        target, obstacle = (
            np.broadcast_to(each.reshape(each.shape[: len(shape)]), shape)[nodes] for each in self._problem.subsets()
        )
        parts = (self._problem.reading(part).at_stored_times() for part in np.split(self._stored, _GROUPS))
        dual = Dual(*map(np.vstack, zip(*parts, strict=True)))
        kept = np.flatnonzero((target > 0) & (obstacle <= 0) & np.isfinite(dual.cost).any(1))
        return kept, Dual(*(field[kept] for field in dual))

    def suitable_prices(self) -> tuple[float, float] | None:
        """Returns the lowest and the highest price that the starts need, or None if this solve's are all too high.

        The highest is the typical cost of the fastest route. At that price a route gives up its whole cost to come
        about a cell closer, so one that still misses cannot arrive. The lowest suits the cheap routes.
        """
        dual, tried = self._examined[1], self._problem.cost_scale
        costs, rows = dual.cost, np.arange(len(dual.cost))
        if not len(rows):
            return tried / WIDEST_PRICES, tried
        first = np.isfinite(costs).argmax(1)
        fastest = costs[rows, first]
        resolved = (fastest > 0) & (dual.price[rows, first] >= tried / WIDEST_PRICES)
        if resolved.mean() < _RESOLVED_SHARE:
            return None
        highest = float(np.median(fastest[fastest > 0]))
        prices = dual.price[rows, costs.argmin(1)][costs.min(1) > 0]
        lowest = np.quantile(prices, _BELOW_THE_PRICES) / _RATIOS[0] if len(prices) else 0.0
        return float(np.clip(lowest, highest / WIDEST_PRICES, highest / _RATIOS[0] ** (PRICE_NODES - 1))), highest

    def advice(self, slices: Sequence[Any]) -> str:
        """Says how to improve Σ, and names the state axis along which the values behind it are least smooth."""
        kept, dual = self._examined
        states, prices, best = self._states, self._problem.prices, dual.cost.argmin(1)
        chosen = dual.price[np.arange(len(best)), best]
        lanes = np.zeros(len(best), int) if prices is None else np.abs(prices - chosen[:, None]).argmin(1)
        axes, sizes = np.eye(len(states.shape), dtype=int), np.array(states.shape)
        around = self._sampled[kept] + (np.arange(-2, 3)[:, None, None] * axes)[:, :, None]
        on_grid = np.all(states.periodic | ((around >= 0) & (around < sizes)), axis=(0, 3))
        around = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), states.shape, mode="wrap")
        values = np.zeros(around.shape)
        for index in np.unique(best):
            own = best == index
            values[..., own] = np.asarray(slices[index]).reshape(states.size, -1)[around[..., own], lanes[own]]
        roughness = np.abs(np.tensordot(_FOURTH_DIFFERENCE, values, 1))
        typical = [np.median(each[on]) if on.any() else 0.0 for each, on in zip(roughness, on_grid, strict=True)]
        remedy = f"give axis {np.argmax(typical)} of the grid more nodes or a narrower range"
        return f"For a better Σ, {remedy}{', or use `refined`' * (not self._problem.forward)}."

    def warn_if_too_coarse(self, coarse: PriceProblem, coarse_slices: Sequence[Any], slices: Sequence[Any]) -> None:
        """Warns if the `coarse` solve gives very different least costs, or least times if there is no cost."""
        kept = self._examined[0]
        starts = self._states.lo + self._sampled[kept] * self._states.spacings
        readings = self._problem.reading(self._stored[kept]), coarse.reading(at_starts(coarse, coarse_slices, starts))
        if coarse.priced:
            own, other = (reading.least_costs(coarse.times[-1]) for reading in readings)
        else:
            own, other = (reading.least_times(np.inf) for reading in readings)
        floor = _NEGLIGIBLE * coarse.cost_scale * coarse.priced
        compared = np.isfinite(own) & (own + floor > 0)
        differences = np.abs(other[compared] - own[compared]) / (own[compared] + floor)
        if np.count_nonzero(differences > _TOO_COARSE) > len(differences) / 2:
            warn(
                "grid: it is too coarse. At most starts, the estimated front (Σ) still changes by more than "
                f"{_TOO_COARSE:.0%} with the resolution. {self.advice(slices)}"
            )
