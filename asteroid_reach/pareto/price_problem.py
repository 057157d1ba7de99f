"""The problem for a target of any thinness, in which a price on missing it replaces the budget axis.

For each price K the value is W = min (cost/K + d²/2), where d is the distance in cells from the arrival to the target.
Then max over K of K (W − c²/2) is the least cost of arriving within c cells. A grid cannot say more below a cell or so,
but that cost is smooth in c, so its values at two such distances extrapolate to the target itself.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asteroid_reach.pareto.lattice import Lattice, resampler, subdivided, without_undershoot
from asteroid_reach.pareto.problem import Problem
from asteroid_reach.pareto.sigma import Samples

# d²/2 has smoothness indicators of 1 in its bowl, and ε stays well below those so that the error leans high.
EPSILON = 0.2
# The two distances c, in cells. The nearer must exceed what the scheme's own smearing misses by.
_NEAR, _FAR = 1.5, 3.0
# The prices, over the cost of crossing one cell. A price K makes a flight miss by (its cost per cell)/K, and that cost
# runs from a third of the usual, on a band's slowest flight, to several times it near the least time.
_PRICES, _PRICE_NODES, _PRICE_SAMPLES = (0.07, 5.0), 8, 57


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PriceProblem(Problem):
    """Its dynamics are `Priced`, and its last axis holds ln K.

    Attributes:
        miss: Returns d, broadcastable to the grid, and zero in the target. Reading a solved value needs none.
        to_cost: Maps what the dynamics spend to the cost that is reported.
        earliest: The time before which it claims no arrival.
    """

    miss: Callable[[], np.ndarray]
    to_cost: Callable[[np.ndarray], np.ndarray]
    earliest: float = 0.0

    def levels(self) -> tuple[np.ndarray, ...]:
        return (self.miss() ** 2 / 2).astype(np.float32), np.zeros(1, np.float32)

    def samples(self, stored: np.ndarray) -> Samples:
        times, from_stored, prices, to_prices = self._sampling
        # K W is nearly flat in ln K where it matters, so that is what is interpolated.
        totals = stored * np.exp(self.lattice.coordinates(-1))
        totals = without_undershoot(from_stored @ totals, totals) @ to_prices
        near, far = (np.max(totals - prices * cells**2 / 2, axis=1, initial=0.0) for cells in (_NEAR, _FAR))
        cost = self.to_cost(_extrapolated(near, far))
        # The slope of K W in K is d²/2. At the top price, d is as small as the engine can make it.
        least_miss = np.sqrt(2 * np.maximum(totals[:, -1] - totals[:, -2], 0) / (prices[-1] - prices[-2]))
        reached = (least_miss <= _NEAR) & (times >= self.earliest)
        if reached.any():
            earliest = _extrapolated(*(_first_time_within(times, least_miss, cells) for cells in (_NEAR, _FAR)))
            reached &= times >= earliest
        return Curve(times, self.max_cost, np.where(reached, cost, np.inf))

    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """Is the least miss on the budget, in cells, less the distance within which this grid cannot tell."""
        halved_square = np.max(along_last - budgets[:, None] * np.exp(-self.lattice.coordinates(-1)), axis=1)
        return np.sqrt(2 * np.maximum(halved_square, 0.0)) - _NEAR

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """The target may be thinner than a cell, so it is widened by half of one. The radii are only a penalty."""
        return self.miss() - 0.5, -np.ones(1)

    @functools.cached_property
    def _sampling(self) -> tuple[np.ndarray, ...]:
        """The sampled times and prices, each with the matrix that interpolates to them. Starts share these."""
        nodes = self.lattice.coordinates(-1)
        samples = np.linspace(nodes[0], nodes[-1], _PRICE_SAMPLES)
        return *subdivided(self.times), np.exp(samples), resampler(nodes, samples).T


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Samples):
    """The least cost of arriving at exactly each of the times, or infinity. ω is its excess over the budget."""

    least: np.ndarray

    def at_cost(self, cost: float) -> np.ndarray:
        return np.minimum((self.least - cost) / self.max_cost, 1.0)

    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        cost = np.minimum.accumulate(self.least) - level * self.max_cost
        affordable = cost <= self.max_cost
        return self.times[affordable], cost[affordable]


def joined(curves: Sequence[Any]) -> Samples:
    """Returns one curve from those of successive bands of deadlines. Each takes over where the one before ends."""
    if len(curves) == 1:
        return curves[0]
    begins = [-np.inf, *(curve.times[-1] for curve in curves[:-1])]
    own = [curve.times > begin for curve, begin in zip(curves, begins, strict=True)]
    times = np.concatenate([curve.times[part] for curve, part in zip(curves, own, strict=True)])
    least = np.concatenate([curve.least[part] for curve, part in zip(curves, own, strict=True)])
    return Curve(times, curves[-1].max_cost, least)


def with_price_axis(lattice: Lattice, cost_per_cell: float) -> Lattice:
    """Appends the axis of ln K."""
    low, high = np.log(cost_per_cell * np.array(_PRICES))
    return lattice.extended(low, high, _PRICE_NODES)


def nearest_in_ellipsoid(points: np.ndarray, semi_axes: np.ndarray) -> np.ndarray:
    """Returns the point of a solid ellipsoid that is nearest to each of `points[..., axes]`, along its own axes."""
    # The nearest point is a² p/(a² + λ). This λ is too small, and Newton's method rises from there to the root.
    multiplier = np.max(semi_axes * (np.abs(points) - semi_axes), -1, keepdims=True, initial=0.0)
    for _ in range(30):
        shares = np.square(semi_axes * points / (semi_axes**2 + multiplier))
        slope = 2 * np.sum(shares / (semi_axes**2 + multiplier), -1, keepdims=True)
        outside = np.maximum(np.sum(shares, -1, keepdims=True) - 1, 0)
        if outside.max() < 1e-6:
            break
        multiplier += outside / np.maximum(slope, 1e-300)
    return points * semi_axes**2 / (semi_axes**2 + multiplier)


def _extrapolated(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return near + (near - far) * _NEAR / (_FAR - _NEAR)


def _first_time_within(times: np.ndarray, miss: np.ndarray, cells: float) -> np.ndarray:
    last = int(np.argmax(miss <= cells))
    around = [last, max(last - 1, 0)]
    return np.asarray(np.interp(cells, miss[around], times[around]))
