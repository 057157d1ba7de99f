"""The problem with a price axis in place of the budget axis, which allows a target that is thinner than a cell.

For each price K, the value is W = min (cost/K + d²/2), where d is the distance in cells from the final state to the
target. The maximum over K of K (W − c²/2) is then the least cost of arriving within c cells of the target. A grid
cannot resolve a distance c below about one cell. However, the cost is smooth in c, so it is computed at two larger
distances and extrapolated to c = 0. The cost is convex in c, so such a straight line errs low, and the higher of two
lines is the better one.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.lattice import Lattice, resampler, subdivided, without_undershoot
from asteroid_reach.reach.price.price_policy import OpenSpace
from asteroid_reach.reach.price.priced import PRICE_NODES

# The two distances c, in cells. The smaller must exceed the miss that the scheme's numerical diffusion causes.
_NEAR, _FAR = 1.5, 3.0
# The pairs of distances from which the cost is extrapolated. The closer pair follows the steep cost near the least
# time. The further one is less affected by the scheme's undershoot.
_PAIRS = (1.0, 2.0), (_NEAR, _FAR)
# The range of prices, as multiples of the typical cost of crossing one cell. At a price K, a flight misses by its own
# cost per cell divided by K. That cost ranges from a third of the typical one, on a band's slowest flight, to several
# times the typical one near the least time.
_PRICES, _PRICE_SAMPLES = (0.07, 5.0), 57


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PriceProblem(Problem):
    """A problem whose dynamics are `Priced`, and whose last axis holds ln K, the logarithm of the price.

    Attributes:
        miss: Returns the distance d, which is broadcastable to the grid and zero in the target. It is a function,
            because d is not needed to read values that are already solved.
        to_cost: Converts the cost that the dynamics count to the cost that is reported.
        retimed: Takes the times of arrival and their costs in the dynamics, and returns the costs at those times for
            the real system, if that is slower.
        earliest: No arrival is reported before this time.
        pairs: The pairs of distances, in cells, from which the cost is extrapolated.
        obstacle: Returns g, for inspection. The solve feels it only through the penalty of the dynamics.
    """

    miss: Callable[[], np.ndarray]
    to_cost: Callable[[np.ndarray], np.ndarray]
    earliest: float = 0.0
    retimed: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    pairs: tuple[tuple[float, float], ...] = _PAIRS
    obstacle: Callable[[], np.ndarray] = lambda: -np.ones(1)

    def levels(self) -> tuple[np.ndarray, ...]:
        return (self.miss() ** 2 / 2).astype(np.float32), np.zeros(1, np.float32)

    def rules(self) -> Callable[[bool], hj.SolverSettings]:
        """Adds a ceiling to the values, which is the greatest terminal value. A free coast never ends worse than that.

        Beside an edge that every flight crosses, the values would otherwise grow exponentially. The scheme and the
        interpolation both undershoot at the foot of such a cliff, and Σ is then far too low.
        """
        return jax.tree_util.Partial(_with_ceiling, super().rules(), self.levels()[0].max())

    def samples(self, stored: np.ndarray) -> Samples:
        times, from_stored, prices, to_prices = self._sampling
        # K W is interpolated instead of W, because it is nearly constant in ln K over the prices that matter.
        totals = stored * np.exp(self.lattice.coordinates(-1))
        totals = without_undershoot(from_stored @ totals, totals) @ to_prices
        cost_within = functools.partial(_cost_within, totals, prices)
        spent = np.max([_extrapolated(cost_within, *pair) for pair in self.pairs], axis=0)
        # The derivative of K W with respect to K is d²/2. At the highest price, d is as small as the engine can make
        # it.
        least_miss = np.sqrt(2 * np.maximum(totals[:, -1] - totals[:, -2], 0) / (prices[-1] - prices[-2]))
        reached = (least_miss <= _NEAR) & (times >= self.earliest)
        if reached.any():
            earliest = _extrapolated(functools.partial(_first_time_within, times, least_miss), _NEAR, _FAR)
            reached &= times >= earliest
        if reached.any() and self.retimed:
            spent[reached] = self.retimed(times[reached], spent[reached])
        return Curve(times, self.max_cost, np.where(reached & np.isfinite(spent), self.to_cost(spent), np.inf))

    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """Returns the least miss that each budget allows, in cells, minus the least miss that the grid can resolve."""
        halved_square = np.max(along_last - budgets[:, None] * np.exp(-self.lattice.coordinates(-1)), axis=1)
        return np.sqrt(2 * np.maximum(halved_square, 0.0)) - _NEAR

    def surroundings(self) -> OpenSpace:
        return OpenSpace()

    def subsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns ν for a target that is widened by half a cell, because it may be thinner than one, and g."""
        return self.miss() - 0.5, self.obstacle()

    @functools.cached_property
    def _sampling(self) -> tuple[np.ndarray, ...]:
        """The sampled times and prices, each with the matrix that interpolates to them. All starts share them."""
        nodes = self.lattice.coordinates(-1)
        samples = np.linspace(nodes[0], nodes[-1], _PRICE_SAMPLES)
        return *subdivided(self.times), np.exp(samples), resampler(nodes, samples).T


@dataclasses.dataclass(frozen=True, eq=False)
class Curve(Samples):
    """The least cost of arriving at exactly each of the times, which is infinite if no arrival is possible.

    Here ω is the amount by which that cost exceeds the budget, as a fraction of `max_cost`.
    """

    least: np.ndarray

    def at_cost(self, cost: float) -> np.ndarray:
        return np.minimum((self.least - cost) / self.max_cost, 1.0)

    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        cost = np.minimum.accumulate(self.least) - level * self.max_cost
        affordable = cost <= self.max_cost
        return self.times[affordable], cost[affordable]


def _with_ceiling(rules: Callable[[bool], hj.SolverSettings], ceiling: Any, fused: bool) -> hj.SolverSettings:
    settings = rules(fused)
    return settings.replace(
        value_postprocessor=lambda time, values: jnp.minimum(settings.value_postprocessor(time, values), ceiling)
    )


def joined(curves: Sequence[Any]) -> Samples:
    """Joins the curves of successive bands of deadlines. Each curve is used from where the previous one ends."""
    if len(curves) == 1:
        return curves[0]
    begins = [-np.inf, *(curve.times[-1] for curve in curves[:-1])]
    own = [curve.times > begin for curve, begin in zip(curves, begins, strict=True)]
    times = np.concatenate([curve.times[part] for curve, part in zip(curves, own, strict=True)])
    least = np.concatenate([curve.least[part] for curve, part in zip(curves, own, strict=True)])
    return Curve(times, curves[-1].max_cost, least)


def with_price_axis(lattice: Lattice, cost_per_cell: float) -> Lattice:
    """Appends the price axis, which holds ln K."""
    low, high = np.log(cost_per_cell * np.array(_PRICES))
    return lattice.extended(low, high, PRICE_NODES)


def cost_per_cell_of(lattice: Lattice) -> float:
    """Returns the typical cost of crossing one cell, from which `with_price_axis` chose the prices."""
    return float(np.exp(lattice.lo[-1]) / _PRICES[0])


def nearest_in_ellipsoid(points: np.ndarray, semi_axes: np.ndarray) -> np.ndarray:
    """Returns the point of a solid ellipsoid that is nearest to each of `points[..., axes]`.

    The points are given in the ellipsoid's principal axes, relative to its centre.
    """
    # The nearest point is a² p/(a² + λ), for a Lagrange multiplier λ. This first guess of λ is too small, so Newton's
    # method rises from it to the root.
    multiplier = np.max(semi_axes * (np.abs(points) - semi_axes), -1, keepdims=True, initial=0.0)
    for _ in range(30):
        shares = np.square(semi_axes * points / (semi_axes**2 + multiplier))
        slope = 2 * np.sum(shares / (semi_axes**2 + multiplier), -1, keepdims=True)
        outside = np.maximum(np.sum(shares, -1, keepdims=True) - 1, 0)
        if outside.max() < 1e-6:
            break
        multiplier += outside / np.maximum(slope, 1e-300)
    return points * semi_axes**2 / (semi_axes**2 + multiplier)


def _extrapolated(within: Callable[[float], np.ndarray], near: float, far: float) -> np.ndarray:
    """Extrapolates `within(cells)` along a straight line, from two distances to zero."""
    at_near, at_far = within(near), within(far)
    return at_near + (at_near - at_far) * near / (far - near)


def _cost_within(totals: np.ndarray, prices: np.ndarray, cells: float) -> np.ndarray:
    return np.max(totals - prices * cells**2 / 2, axis=1, initial=0.0)


def _first_time_within(times: np.ndarray, miss: np.ndarray, cells: float) -> np.ndarray:
    last = int(np.argmax(miss <= cells))
    around = [last, max(last - 1, 0)]
    return np.asarray(np.interp(cells, miss[around], times[around]))
