"""Reads Σ from the values of a price axis, by maximising the Lagrangian dual over the price.

Let W be the value at the price K, and d the miss of the route that is best at that price. The total J = K W is that
route's cost plus K d²/2. It is concave in K, and its slope is d²/2. The least cost of ending within a distance c is the
maximum of J − K c²/2, which lies at the price where d = c.

Between the stored prices the miss is taken to be d = A/(K + k). That is exact both for a cost that is linear in the
distance covered, where k = 0, and for a quadratic one. It needs three prices, and gives the maximum in closed form.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from asteroid_reach.reach.method.sigma import PerCell, Samples, Sigma
from asteroid_reach.reach.numerics.lattice import monotone_cubic, subdivided

# The bounds on k, as multiples of the lowest of the three prices. They matter only where the miss falls abruptly, or
# does not fall at all.
_OFFSETS = (-0.5, 1e3)
# The grid does not resolve a distance of less than `RESOLVED` cells. The cost of a smaller one is extrapolated from a
# miss of up to `_FURTHER` cells. A curve is fitted at no more than `_BINDING` times the miss of a route that spends
# nothing, but at no less than `_NEAREST` cells.
RESOLVED, _FURTHER, _BINDING, _NEAREST = 1.0, 1.5, 0.6, 0.5
# A cell over which the cost is extrapolated adds this many times the usual doubt about the miss, or the second
# number of times along a curve.
_EXTRAPOLATED, _CURVED = 2.5, 1.0
# A time of arrival is located by halving the interval between two stored times this many times.
_BISECTIONS = 10


class Dual(NamedTuple):
    """The maximum of the dual function. Each field is an array.

    Attributes:
        cost: The least cost. It is infinite if even the route at the highest price misses.
        price: The price at which the maximum lies.
        stiffness: How little the miss falls at the prices just below, from 0 where it falls as 1/K to 1 where it stays
            the same. A duality gap needs a route that keeps the same miss until it is abandoned, so it has a stiffness
            near 1.
    """

    cost: np.ndarray
    price: np.ndarray
    stiffness: np.ndarray

    def where(self, allowed: np.ndarray) -> "Dual":
        """Returns the same maximum, with an infinite cost wherever it is not `allowed`."""
        return Dual(np.where(allowed, self.cost, np.inf), self.price, self.stiffness)


def maximised(values: np.ndarray, prices: np.ndarray, distance: Any) -> Dual:
    """Maximises the dual of `values[..., prices]` for an arrival within `distance` cells of the eroded target."""
    totals, allowed = values * prices, distance**2 / 2
    best = np.argmax(totals - prices * np.expand_dims(allowed, -1), axis=-1)
    middle = np.clip(best, 1, len(prices) - 2)
    total, scale, offset = _fitted(totals, prices, middle)
    wanted = scale / distance - offset
    # Below the lowest price the model is continued to zero, where the target does not bind at all.
    price = np.clip(wanted, np.where(middle > 1, prices[middle - 1], 0.0), prices[middle + 1])
    spans = (price + offset) * (prices[middle] + offset)
    gain = scale**2 / 2 * (price - prices[middle]) / np.maximum(spans, np.finfo(float).tiny)
    cost = np.maximum(total + gain - price * allowed, _at(totals, best) - prices[best] * allowed)
    missed = ((best == len(prices) - 1) & (wanted > prices[-1])) | np.isnan(cost)
    below = np.maximum(_fitted(totals, prices, np.maximum(middle - 1, 1))[2], 0.0)
    stiffness = below / np.maximum(below + price, np.finfo(float).tiny)
    return Dual(np.where(missed, np.inf, np.maximum(cost, 0.0)), price, stiffness)


def _along_tangents(resolved: Dual, values: np.ndarray, prices: np.ndarray, erosion: float) -> np.ndarray:
    """Returns the least cost for an `erosion` that the grid does not resolve, from `resolved` and a greater miss."""
    # One cell more costs the price times the distance. The cost is convex in the distance, so a tangent errs low, and
    # the higher of two is the better one.
    tangents = (resolved, RESOLVED), (maximised(values, prices, _FURTHER), _FURTHER)
    return np.maximum(*(dual.cost + dual.price * miss * (miss - erosion) for dual, miss in tangents))


def _along_curve(values: np.ndarray, prices: np.ndarray, erosion: float) -> np.ndarray:
    """Does the same along a parabola. Its curvature is that of the fitted miss, and at most a quadratic cost's."""
    totals = values * prices
    free_miss = np.sqrt(2 * np.maximum(totals[..., 1] - totals[..., 0], 0) / (prices[1] - prices[0]))
    miss = np.clip(_BINDING * free_miss, _NEAREST, _FURTHER)
    dual, share = maximised(values, prices, miss), np.maximum(1 - erosion / miss, 0)
    middle = np.clip(np.argmax(totals - prices * miss[..., None] ** 2 / 2, -1), 1, len(prices) - 2)
    linear, curved = dual.price * miss**2, _fitted(totals, prices, middle)[2] * miss**2 / 2
    curved = np.minimum(curved, linear**2 / np.maximum(4 * dual.cost, np.finfo(np.float32).tiny))
    return dual.cost + share * linear + share**2 * curved


def _fitted(totals: np.ndarray, prices: np.ndarray, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns J at the price of index `middle`, and the A and k that fit J there and at the two prices beside it."""
    low, mid, high = (prices[middle + shift] for shift in (-1, 0, 1))
    lower, total, higher = (_at(totals, middle + shift) for shift in (-1, 0, 1))
    left, right = np.maximum((total - lower) / (mid - low), 0.0), np.maximum((higher - total) / (high - mid), 0.0)
    # The slope of a chord is A²/2, divided by K + k at each of its ends.
    offset = (high * right - low * left) / np.maximum(left - right, 1e-12)
    offset = np.clip(offset, _OFFSETS[0] * low, _OFFSETS[1] * low)
    return total, np.sqrt(2 * left * (low + offset) * (mid + offset)), offset


def _at(totals: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(totals, index[..., None], -1)[..., 0]


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """The values at some starts, from which Σ is read.

    Attributes:
        values: W, with shape `[starts, times, prices]`. For the least time alone, the last axis has length one.
        times: The stored times.
        prices: The prices, or None for the least time alone.
        erosion: How many cells the target's boundary lies outside the eroded target. If that is less than the grid
            resolves, the results are extrapolated from `RESOLVED` cells.
        max_cost: The greatest cost that counts as an arrival.
        curved: Whether that extrapolation follows a curve. A user's forward sweep needs it, because the dynamics can
            amplify a miss at the start until one cell is worth most of the cost.
    """

    values: np.ndarray
    times: np.ndarray
    prices: np.ndarray | None
    erosion: float
    max_cost: float
    curved: bool = False

    @property
    def distance(self) -> float:
        """The distance from the eroded target, in cells, at which the values are read."""
        return max(self.erosion, RESOLVED)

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
        return least if self.erosion >= RESOLVED else np.where(self.least_times(np.inf) <= deadline, least, np.inf)

    def least_times(self, budget: float) -> np.ndarray:
        """Returns the least time of arriving within `budget` from each start, or infinity."""
        first = self._first_times(budget)
        if self.erosion >= RESOLVED:
            return first
        # The times at greater misses are extrapolated. That is far too late if one of them belongs to another route, or
        # to one that lingers near the target, so the earliest of three estimates is taken.
        misses = _NEAREST, RESOLVED, _FURTHER, 2 * _FURTHER - self.erosion
        nearest, close, near, far = (self._first_times(np.inf, miss) for miss in misses)
        with np.errstate(invalid="ignore"):
            delay = (RESOLVED - self.erosion) / (_FURTHER - RESOLVED)
            estimates = 2 * near - far, close + delay * (close - near), nearest + delay * (nearest - close)
        first = np.fmax(first, np.fmin.reduce(estimates))
        return np.where(first <= self.times[-1], first, np.inf)

    def with_erosion(self, erosion: float) -> "Reading":
        """Returns the reading for a target whose boundary lies `erosion` cells outside the same eroded target."""
        return dataclasses.replace(self, erosion=erosion)

    def tables(self) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yields closely spaced times for each start, the first three `rows` of its `Curve`, and its `sooner`."""
        first, sooner = self.least_times(np.inf), self.with_erosion(self.erosion + 1).least_times(np.inf)
        closer = np.tile(subdivided(self.times)[0], (len(first), 1))
        times = np.column_stack([closer, np.nan_to_num(first, posinf=0.0)])
        dual = self.at(times).where(times >= first[:, None])
        doubt = 1 + (_CURVED if self.curved else _EXTRAPOLATED) * (self.distance - self.erosion)
        per_cell = (
            doubt * self.distance * (dual.price if self.prices is None else np.maximum(dual.price, self.prices[0]))
        )
        # In a duality gap, the route that arrives costs at most K c²/2 more than the dual says. That counts in full
        # only if the miss stays the same at the prices just below K, as it does when two routes are mixed.
        tables = np.stack([dual.cost, per_cell, dual.price * self.distance**2 / 2 * dual.stiffness**4], 1)
        for start, table in enumerate(tables):
            ordered, order = np.unique(times[start], return_index=True)
            yield (
                ordered,
                table[:, order],
                doubt * max(first[start] - sooner[start], 0.0) if first[start] < np.inf else 0.0,
            )

    def _first_times(self, budget: float, miss: float | None = None) -> np.ndarray:
        """Returns when each start first arrives within `budget`, or comes within a `miss` of the eroded target."""

        def within(values: np.ndarray) -> np.ndarray:
            cost = self._dual(values, miss).cost
            return np.isfinite(cost) & (cost <= budget)

        arrives = within(self.values)
        index = arrives.argmax(1)
        before, after = self.times[np.maximum(index - 1, 0), None], self.times[index, None]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            arrived = within(self.values_at(middle))
            before, after = np.where(arrived, before, middle), np.where(arrived, middle, after)
        return np.where(arrives.any(1), after[:, 0], np.inf)

    def _dual(self, values: np.ndarray, miss: float | None = None) -> Dual:
        distance = miss or self.distance
        if self.prices is None:
            nothing = np.zeros(values.shape[:-1])
            return Dual(np.where(values[..., 0] <= distance**2 / 2, 0.0, np.inf), nothing, nothing)
        dual = maximised(values, self.prices, distance)
        cost = dual.cost
        if self.erosion < RESOLVED and not miss:
            if self.curved:
                cost = np.where(np.isfinite(cost), _along_curve(values, self.prices, self.erosion), np.inf)
            else:
                cost = _along_tangents(dual, values, self.prices, self.erosion)
        return Dual(cost, dual.price, dual.stiffness).where(cost <= self.max_cost)


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Samples):
    """The least cost of arriving at each of the times, or in the window that ends then, from one start.

    Here ω is the amount by which the least cost exceeds the budget, as a fraction of their sum.

    Attributes:
        rows: For each time, the least cost, and the `cost`, the `last_axis` and the `cells` of a `PerCell`.
        sooner: The `time` of that `PerCell`.
        diffused: As in `PerCell`.
    """

    rows: np.ndarray
    sooner: float
    diffused: float = 0.0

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
        # If the earliest arrival is the cheapest, a later one costs more, and so does a least time that is wrong.
        first, last = len(least) - len(sigma.time), np.flatnonzero(np.isfinite(least))[-1]
        waiting = (least[last] - least[first]) / (self.times[last] - self.times[first] or 1.0) * (best[first:] == first)
        return PerCell(per_cell, self.sooner, duality_gap, cells, self.diffused, waiting)


def joined(curves: Sequence[Any]) -> Samples:
    """Joins the curves of successive bands of deadlines. Each curve is used from where the previous one ends."""
    if len(curves) == 1:
        return curves[0]
    begins = [-np.inf, *(curve.times[-1] for curve in curves[:-1])]
    own = [curve.times > begin for curve, begin in zip(curves, begins, strict=True)]
    times = np.concatenate([curve.times[part] for curve, part in zip(curves, own, strict=True)])
    rows = np.hstack([curve.rows[:, part] for curve, part in zip(curves, own, strict=True)])
    return dataclasses.replace(curves[-1], times=times, rows=rows, sooner=curves[0].sooner)
