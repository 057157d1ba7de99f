"""Inspects a solve on the price axis at a sample of its nodes, to choose the prices and to judge the grid."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.reach.method.at_starts import at_starts
from asteroid_reach.reach.price.dual import Dual
from asteroid_reach.reach.price.priced_tube import PricedTube

_SAMPLED = 1000
# The least and the greatest ratio of neighbouring prices, when there are `PRICE_NODES` of them.
PRICE_NODES, _RATIOS = 8, (2.5, 4.0)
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
    """The solve of `problem` at a random sample of the nodes that lie outside the target and the obstacle.

    Attributes:
        starts: The states `[count, axes]` of those nodes from which the target can be reached.
        dual: For each of them, the maximum of the dual at every stored time.
    """

    def __init__(self, problem: PricedTube, slices: Sequence[Any]) -> None:
        self._problem, self._slices, self._states = problem, slices, problem.lattice.leading(problem.state_axes)
        shape = self._states.shape
        nodes = np.random.default_rng(0).integers(shape, size=(_SAMPLED, len(shape)))
        target, obstacle = (
            np.broadcast_to(each.reshape(each.shape[: len(shape)]), shape) for each in problem.subsets()
        )
        starts = self._states.lo + nodes * self._states.spacings
        self._reading = problem.reading(at_starts(problem, slices, starts))
        dual = self._reading.at_stored_times()
        self._kept = (target[tuple(nodes.T)] > 0) & (obstacle[tuple(nodes.T)] <= 0) & np.isfinite(dual.cost).any(1)
        self.starts, self._nodes = starts[self._kept], nodes[self._kept]
        self.dual = Dual(*(field[self._kept] for field in dual))

    def suitable_prices(self) -> tuple[float, float] | None:
        """Returns the lowest and the highest price that the starts need, or None if this solve's are all too high.

        The highest is the typical cost of the fastest route. At that price a route gives up its whole cost to come
        about a cell closer, so one that still misses cannot arrive. The lowest suits the cheap routes.
        """
        costs, rows, tried = self.dual.cost, np.arange(len(self.starts)), self._problem.cost_scale
        if not len(rows):
            return tried / WIDEST_PRICES, tried
        first = np.isfinite(costs).argmax(1)
        fastest = costs[rows, first]
        resolved = (fastest > 0) & (self.dual.price[rows, first] >= tried / WIDEST_PRICES)
        if resolved.mean() < _RESOLVED_SHARE:
            return None
        highest = float(np.median(fastest[fastest > 0]))
        prices = self.dual.price[rows, costs.argmin(1)][costs.min(1) > 0]
        lowest = np.quantile(prices, _BELOW_THE_PRICES) / _RATIOS[0] if len(prices) else 0.0
        return float(np.clip(lowest, highest / WIDEST_PRICES, highest / _RATIOS[0] ** (PRICE_NODES - 1))), highest

    def roughest_axis(self) -> int:
        """Returns the state axis along which the values that Σ is read from are least smooth."""
        states, prices, best = self._states, self._problem.prices, self.dual.cost.argmin(1)
        chosen = self.dual.price[np.arange(len(best)), best]
        lanes = np.zeros(len(best), int) if prices is None else np.abs(prices - chosen[:, None]).argmin(1)
        axes, sizes = np.eye(len(states.shape), dtype=int), np.array(states.shape)
        around = self._nodes + (np.arange(-2, 3)[:, None, None] * axes)[:, :, None]
        on_grid = np.all(states.periodic | ((around >= 0) & (around < sizes)), axis=(0, 3))
        around = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), states.shape, mode="wrap")
        values = np.zeros(around.shape)
        for index in np.unique(best):
            own = best == index
            values[..., own] = np.asarray(self._slices[index]).reshape(states.size, -1)[around[..., own], lanes[own]]
        roughness = np.abs(np.tensordot(_FOURTH_DIFFERENCE, values, 1))
        typical = [np.median(each[kept]) if kept.any() else 0.0 for each, kept in zip(roughness, on_grid, strict=True)]
        return int(np.argmax(typical))

    def warn_if_too_coarse(self, coarse: PricedTube, coarse_slices: Sequence[Any], advice: str) -> None:
        """Warns if the `coarse` solve gives very different least costs, or least times if there is no cost."""
        readings = self._reading, coarse.reading(at_starts(coarse, coarse_slices, self.starts))
        if coarse.priced:
            own, other = (reading.least_costs(coarse.times[-1]) for reading in readings)
        else:
            own, other = (reading.least_times(np.inf) for reading in readings)
        own, floor = own[self._kept], _NEGLIGIBLE * coarse.cost_scale * coarse.priced
        compared = np.isfinite(own) & (own + floor > 0)
        differences = np.abs(other[compared] - own[compared]) / (own[compared] + floor)
        if np.count_nonzero(differences > _TOO_COARSE) > len(differences) / 2:
            warnings.warn(
                "grid: it is too coarse. At most starts, the estimated front (Σ) still changes by more than "
                f"{_TOO_COARSE:.0%} with the resolution. {advice}",
                stacklevel=6,
            )
