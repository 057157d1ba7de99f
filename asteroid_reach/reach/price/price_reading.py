"""Reads least costs and least times from the values of a price axis, for many starts at once."""

import dataclasses

import numpy as np

from asteroid_reach.reach.method.sigma import Samples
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

    def samples(self) -> "PricedSamples":
        """Returns the samples of Σ for the only start."""
        first, times = self.least_times(np.inf)[0], subdivided(self.times)[0]
        times = np.union1d(times, [first]) if np.isfinite(first) else times
        dual = Dual(*(field[0] for field in self.at(times[None])))
        dual = dual.where(times >= first)
        return PricedSamples(times, self.max_cost, dual, self)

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
class PricedSamples(Samples):
    """The maximum of the dual at one start, for each of the times. `reading` holds the values that it came from.

    Here ω is the amount by which the least cost exceeds the budget, as a fraction of their sum.
    """

    dual: Dual
    reading: Reading

    @property
    def tie(self) -> float:
        # Where more time saves nothing, the cost still varies by a fraction of a percent.
        return 2e-3

    def at_cost(self, cost: float) -> np.ndarray:
        least = self.dual.cost
        with np.errstate(invalid="ignore"):
            omega = np.nan_to_num((least - cost) / (least + cost), nan=-1.0)
        return np.where(np.isfinite(least), omega, 1.0)

    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        cost = np.minimum.accumulate(self.dual.cost) * (1 - level) / (1 + level)
        return self.times[np.isfinite(cost)], cost[np.isfinite(cost)]

    def cost_at(self, time: float) -> float:
        return float(self.dual.cost[np.abs(self.times - time).argmin()])

    def along_sigma(self) -> Dual:
        """Returns the `Dual` of the best arrival for each point of Σ."""
        least = np.minimum.accumulate(self.dual.cost)
        best = np.maximum.accumulate(np.where(self.dual.cost <= least, np.arange(len(least)), 0))
        return Dual(*(field[best[np.isfinite(least)]] for field in self.dual))
