"""Reads least costs and least times from the values of a price axis, for many starts at once."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from asteroid_reach.reach.method.sigma import PerCell, Samples, Sigma
from asteroid_reach.reach.numerics.lattice import monotone_cubic, subdivided
from asteroid_reach.reach.price.dual import Dual, maximised

# The grid does not resolve a distance of less than this many cells.
RESOLVED = 1.0
# A time of arrival is located by halving the interval between two stored times this many times.
_BISECTIONS = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """The values at some starts, from which Σ is read.

    Attributes:
        values: W, with shape `[starts, times, prices]`. For the least time alone, the last axis has length one.
        times: The stored times.
        prices: The prices, or None for the least time alone.
        rim: How many cells the target's boundary lies outside its core. If that is less than the grid resolves, the
            results are extrapolated from `RESOLVED` cells.
        max_cost: The greatest cost that counts as an arrival.
    """

    values: np.ndarray
    times: np.ndarray
    prices: np.ndarray | None
    rim: float
    max_cost: float

    @property
    def distance(self) -> float:
        """The distance from the core, in cells, at which the values are read."""
        return max(self.rim, RESOLVED)

    def at(self, times: np.ndarray) -> Dual:
        """Returns the least cost of arriving in the window that ends at each of `times[starts, count]`."""
        return self._dual(self.values_at(times))

    def at_stored_times(self) -> Dual:
        """Returns the least cost of arriving in the window that ends at each of the stored times."""
        return self._dual(self.values)

    def values_at(self, times: np.ndarray) -> np.ndarray:
        """Returns W, with shape `[starts, count, prices]`, at `times[starts, count]`."""
        # The miss falls at a steady rate where its square does not, so the root of W is interpolated.
        return monotone_cubic(self.times, self.values, times, lambda values: np.sqrt(np.maximum(values, 0.0))) ** 2

    def least_costs(self, deadline: float) -> np.ndarray:
        """Returns the least cost of arriving by `deadline` from each start, or infinity."""
        earlier = self._dual(self.values[:, : np.searchsorted(self.times, deadline)]).cost
        last = self.at(np.full((len(self.values), 1), deadline)).cost
        least = np.column_stack([earlier, last]).min(1)
        return least if self.rim >= RESOLVED else np.where(self.least_times(np.inf) <= deadline, least, np.inf)

    def least_times(self, budget: float) -> np.ndarray:
        """Returns the least time of arriving within `budget` from each start, or infinity."""
        first = self._first_times(budget)
        if self.rim >= RESOLVED:
            return first
        near, far = (self.with_rim(rim)._first_times(np.inf) for rim in (RESOLVED, 2 * RESOLVED - self.rim))
        first = np.maximum(first, 2 * near - np.where(np.isfinite(near), far, 0.0))
        return np.where(first <= self.times[-1], first, np.inf)

    def with_rim(self, rim: float) -> "Reading":
        """Returns the reading for a target whose boundary lies `rim` cells outside the same core."""
        return dataclasses.replace(self, rim=rim)

    def tables(self) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yields closely spaced times for each start, the first three `rows` of its `Curve`, and its `sooner`."""
        first, sooner = self.least_times(np.inf), self.with_rim(self.rim + 1).least_times(np.inf)
        closer = np.tile(subdivided(self.times)[0], (len(first), 1))
        times = np.column_stack([closer, np.nan_to_num(first, posinf=0.0)])
        dual = self.at(times).where(times >= first[:, None])
        per_cell = self.distance * (dual.price if self.prices is None else np.maximum(dual.price, self.prices[0]))
        # In a duality gap, the route that arrives costs at most K c²/2 more than the dual says. That counts in full
        # only if the miss stays the same at the prices just below K, as it does when two routes are mixed.
        tables = np.stack([dual.cost, per_cell, dual.price * self.distance**2 / 2 * dual.stiffness**4], 1)
        for start, table in enumerate(tables):
            ordered, order = np.unique(times[start], return_index=True)
            yield ordered, table[:, order], max(first[start] - sooner[start], 0.0) if first[start] < np.inf else 0.0

    def _first_times(self, budget: float) -> np.ndarray:
        def within(cost: np.ndarray) -> np.ndarray:
            return np.isfinite(cost) & (cost <= budget)

        arrives = within(self.at_stored_times().cost)
        index = arrives.argmax(1)
        before, after = self.times[np.maximum(index - 1, 0), None], self.times[index, None]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            arrived = within(self.at(middle).cost)
            before, after = np.where(arrived, before, middle), np.where(arrived, middle, after)
        return np.where(arrives.any(1), after[:, 0], np.inf)

    def _dual(self, values: np.ndarray) -> Dual:
        distance = self.distance
        if self.prices is None:
            nothing = np.zeros(values.shape[:-1])
            return Dual(np.where(values[..., 0] <= distance**2 / 2, 0.0, np.inf), nothing, nothing)
        dual = maximised(values, self.prices, distance)
        # One cell more costs the price times the distance.
        cost = dual.cost + dual.price * distance * (distance - self.rim)
        return Dual(cost, dual.price, dual.stiffness).where(cost <= self.max_cost)


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Samples):
    """The least cost of arriving at each of the times, or in the window that ends then, from one start.

    Here ω is the amount by which the least cost exceeds the budget, as a fraction of their sum.

    Attributes:
        rows: For each time, the least cost, and the `cost`, the `duality_gap` and the `cells` of a `PerCell`.
        sooner: The `time` of that `PerCell`.
    """

    rows: np.ndarray
    sooner: float

    @property
    def tie(self) -> float:
        # Where more time saves nothing, the cost still varies by a fraction of a percent.
        return 2e-3

    def at_cost(self, cost: float) -> np.ndarray:
        least = self.rows[0]
        with np.errstate(invalid="ignore"):
            omega = np.nan_to_num((least - cost) / (least + cost), nan=-1.0)
        return np.where(np.isfinite(least), omega, 1.0)

    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        cost = np.minimum.accumulate(self.rows[0]) * (1 - level) / (1 + level)
        affordable = np.isfinite(cost) & (cost <= self.max_cost)
        return self.times[affordable], cost[affordable]

    def cost_at(self, time: float) -> float:
        return float(self.rows[0, np.abs(self.times - time).argmin()])

    def per_cell(self, sigma: Sigma) -> PerCell:
        least = self.rows[0]
        best = np.maximum.accumulate(np.where(least <= np.minimum.accumulate(least), np.arange(len(least)), 0))
        _, per_cell, duality_gap, cells = self.rows[:, best[-len(sigma.time) :]]
        return PerCell(per_cell, self.sooner, duality_gap, cells)


def joined(curves: Sequence[Any]) -> Samples:
    """Joins the curves of successive bands of deadlines. Each curve is used from where the previous one ends."""
    if len(curves) == 1:
        return curves[0]
    begins = [-np.inf, *(curve.times[-1] for curve in curves[:-1])]
    own = [curve.times > begin for curve, begin in zip(curves, begins, strict=True)]
    times = np.concatenate([curve.times[part] for curve, part in zip(curves, own, strict=True)])
    rows = np.hstack([curve.rows[:, part] for curve, part in zip(curves, own, strict=True)])
    return dataclasses.replace(curves[-1], times=times, rows=rows, sooner=curves[0].sooner)
