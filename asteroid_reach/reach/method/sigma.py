"""Σ, the Pareto front as the value function estimates it, and the function ϑ whose zero level set it is."""

import abc
import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from asteroid_reach.errors import InputError, checked

# The unit of time in which `final_time` weighs lateness against ω, as a fraction of the horizon.
_TICK = 1e-3
# A horizon that was read from a table may be too early by this fraction.
_ROUNDED = 1e-6


class PerCell(NamedTuple):
    """How much Σ depends on what a grid cannot resolve. The arrays have an entry for each point of Σ.

    Attributes:
        cost: The cost that is saved by missing the target by one more cell. It is scaled up where the place of the
            target is more doubtful than usual.
        time: The part of the least time that is saved in the same way.
        last_axis: The error in the cost that the last axis causes: a duality gap, or a part of a budget cell.
        cells: The length of the grid's diagonal, in cells.
        diffused: By how many cells the scheme's diffusion may displace a route.
        waiting: The cost of each unit of time by which the least time is late.
    """

    cost: np.ndarray
    time: float
    last_axis: np.ndarray | float
    cells: np.ndarray | float
    diffused: float = 0.0
    waiting: np.ndarray | float = 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class Samples(abc.ABC):
    """The value function ω(0, r₀, z₁, t_f) at one start r₀, for the final `times` and for costs up to `max_cost`.

    `greatest_rate` is that of the `Problem`.
    """

    times: np.ndarray
    max_cost: float
    greatest_rate: float | None = dataclasses.field(default=None, kw_only=True)

    @property
    def tie(self) -> float:
        """Values of ω that differ by at most this much count as equal, and the earliest final time is then chosen."""
        return 0.0

    @abc.abstractmethod
    def at_cost(self, cost: float) -> np.ndarray:
        """Returns ω at each of the final times, for one cost."""

    @abc.abstractmethod
    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the times and costs at which the running minimum of ω over time equals `level`, earliest first."""

    @abc.abstractmethod
    def per_cell(self, sigma: "Sigma") -> PerCell:
        """Returns what the error bar of this start's `sigma` is made from."""

    def cost_at(self, time: float) -> float:
        """Returns the least cost at which ω is zero at the final `time`, or for a tube at any time up to that."""
        return float(cost_along(self.sigma(), time))

    def sigma(self, level: float = 0.0) -> "Sigma":
        """Returns Σ. A `level` above zero gives the front of the relaxed problem ω ≤ `level`."""
        return Sigma(*self.contour(level), self)


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Sigma:
    """Σ, the Pareto front from one start as the value function estimates it.

    Σ gives the least cost of reaching the target by each deadline. It is read from a grid, so it is only an estimate,
    unlike the cost of a verified trajectory. You get one from `ValueFunction.sigma`, `Solution.sigma` or `Front.sigma`.

    Its points z = (cost, time) are weakly Pareto optimal, which means that no transfer is better in both objectives. Σ
    can therefore have flat parts, where more time saves nothing, and `dominated` marks those.

    For a spacecraft, times are in s and the cost is the propellant used, in kg. That is m₀ + z₁ in the paper's
    notation. For your own dynamics, the units are those of the dynamics and the running cost.

    Attributes:
        time: The time (the paper's z₂) at each point, in ascending order, with shape `[points]`. It is empty if the
            target is out of reach.
        cost: The cost at each point, with shape `[points]`.
        error: The estimated error of each cost, in either direction, with shape `[points]`. It comes mostly from a
            second solve on a coarse grid, and it is not a bound. It is None if there was no such solve.
        time_error: The estimated error of the least time, in either direction. It is None if `error` is.
    """

    time: np.ndarray
    cost: np.ndarray
    _samples: Samples | None = dataclasses.field(default=None, repr=False)
    error: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    time_error: float | None = dataclasses.field(default=None, kw_only=True)

    def __bool__(self) -> bool:
        """Whether Σ has any points."""
        return bool(len(self.time))

    @functools.cached_property
    def dominated(self) -> np.ndarray:
        """A boolean array of shape `[points]` that marks the dominated points, which are not on the Pareto front."""
        return dominated(self.time, self.cost)

    @property
    def horizon(self) -> float:
        """The latest deadline that Σ covers. A later one might allow a cheaper route."""
        if self._samples:
            return float(self._samples.times[-1])
        return float(self.time[-1]) if self.cost[-1:].any() else np.inf

    @property
    def utopian_point(self) -> tuple[float, float]:
        """The pair (least cost, least time), which the paper calls `z*`.

        Each objective is minimised separately, so usually no single transfer achieves both. Both are infinite if Σ is
        empty.
        """
        return float(self.cost.min(initial=np.inf)), float(self.time.min(initial=np.inf))

    def least_cost(self, deadline: Any) -> Any:
        """Returns the least cost of arriving by `deadline`, interpolated along Σ.

        Args:
            deadline: A time, or an array of times.

        Returns:
            The cost, with the shape of `deadline`. It is infinite for a deadline before the least time.

        Raises:
            InputError: If a deadline lies beyond the `horizon`.
        """
        return cost_along(self, self._covered("deadline", deadline))

    def cost_error(self, deadline: Any) -> Any:
        """Returns the estimated error of `least_cost(deadline)`, in either direction.

        Args:
            deadline: A time, or an array of times.

        Returns:
            The error, with the shape of `deadline`. It is infinite where the cost is infinite, or if `error` is None.

        Raises:
            InputError: If a deadline lies beyond the `horizon`.
        """
        self._covered("deadline", deadline)
        if self.error is None or not len(self.time):
            return np.full(np.shape(deadline), np.inf)[()]
        return np.interp(deadline, self.time, self.error, left=np.inf)

    def least_time(self, budget: Any) -> Any:
        """Returns the least time of arriving at a cost of at most `budget`, interpolated along Σ.

        Args:
            budget: A cost, or an array of costs.

        Returns:
            The time, with the shape of `budget`. It is infinite if the budget is too small to arrive by the `horizon`.
        """
        if not len(self.time):
            return np.full(np.shape(budget), np.inf)[()]
        return np.interp(budget, self.cost[::-1], self.time[::-1], left=np.inf)

    def ray(self, mu: tuple[float, float]) -> float:
        """Returns how far a ray from the utopian point travels before it meets Σ. This is the paper's Θ(μ).

        Args:
            mu: The direction μ of the ray, as `(cost, time)` in the units of Σ. Neither entry may be negative, and at
                least one must be positive.

        Returns:
            The least τ for which the point `utopian_point + τ μ` is attainable, or infinity if Σ is empty.

        Raises:
            InputError: If `mu` is not such a direction.
        """
        if not (min(mu) >= 0 and 0 < max(mu) < np.inf):
            raise InputError(
                f"mu: {mu} is not a valid direction. Give two weights that are not negative and not both zero."
            )
        if not len(self.time):
            return np.inf
        extra_cost, delay = self.cost - self.cost.min(), self.time - self.time.min()
        if min(mu) == 0:  # The ray runs along an asymptote of Σ, and meets it at its end.
            return float(delay[extra_cost == 0].min() / mu[1] if mu[1] else extra_cost[delay == 0].min() / mu[0])
        side = delay * mu[0] - extra_cost * mu[1]
        return float(np.interp(0.0, side, (extra_cost / mu[0] + delay / mu[1]) / 2))

    def theta(self, z: tuple[float, float]) -> float:
        """Returns the paper's ϑ(r₀, z), which is at most zero if some transfer meets both bounds in `z`.

        With r₀ the start and ω the value function, ϑ is the minimum over the final time t_f of max(ω(0, r₀, z₁, t_f),
        t_f − z₂). Σ is its zero level set.

        Args:
            z: The bounds `(cost, time)`, which are z₁ and z₂ in the formula.

        Raises:
            InputError: If the cost or the time is outside the solved range, or if this Σ has no value function, as when
                it was loaded from a result folder.
        """
        return self._minimum(z, 1.0)[0]

    def final_time(self, z: tuple[float, float]) -> float:
        """Returns the final time t_f that attains the minimum in `theta`. If several do, it returns the earliest.

        Here the time is counted in small fractions of the `horizon`, so the choice does not depend on its unit.

        Args:
            z: The bounds `(cost, time)`.

        Raises:
            InputError: In the same cases as `theta`.
        """
        return self._minimum(z, _TICK * self.horizon)[1]

    def _covered(self, name: str, deadline: Any) -> Any:
        if not np.all(np.less_equal(deadline, self.horizon * (1 + _ROUNDED))):
            raise InputError(
                f"{name}: {np.max(deadline):g} is beyond the solved range, which ends at {self.horizon:g}. Give an "
                "earlier time, or solve with a greater max_time."
            )
        return deadline

    def _minimum(self, z: tuple[float, float], time_unit: float) -> tuple[float, float]:
        if self._samples is None:
            raise InputError(
                "sigma: this front has no value function, which theta and final_time need. "
                "Solve the scenario, or query a store."
            )
        if not 0 <= z[1] < np.inf:
            raise InputError(f"z: the time {z[1]:g} is not valid. Give (cost, time) with a finite time of 0 or more.")
        if not 0 <= z[0] <= (greatest := self._samples.max_cost) * (1 + 1e-9):
            raise InputError(f"z: the cost {z[0]:g} is outside the solved range. Give a cost from 0 to {greatest:g}.")
        self._covered("z", z[1])
        times, omega = self._samples.times, self._samples.at_cost(z[0])
        # Between samples ω is linear, so the minimum lies at a sample or where the two terms cross.
        gap = omega - (times - z[1]) / time_unit
        cuts = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        candidates = np.append(times, times[cuts] + np.diff(times)[cuts] * gap[cuts] / (gap[cuts] - gap[cuts + 1]))
        objective = np.maximum(np.interp(candidates, times, omega), (candidates - z[1]) / time_unit)
        return float(objective.min()), float(candidates[objective <= objective.min() + self._samples.tie].min())


NO_SIGMA = Sigma(np.empty(0), np.empty(0))


def cost_along(sigma: Sigma, time: Any) -> Any:
    """Interpolates the cost of `sigma`, and holds it constant beyond the horizon, where an error bar may look."""
    if not len(sigma.time):
        return np.full(np.shape(time), np.inf)[()]
    return np.interp(time, sigma.time, sigma.cost, left=np.inf)


def cost_of_arrival(sigma: Sigma, time: float) -> float:
    """Returns the cost that the values at `time` promise. It exceeds that of Σ if they count only recent arrivals."""
    return sigma._samples.cost_at(time) if sigma._samples else float(cost_along(sigma, time))


def greatest_rate_of(sigma: Sigma) -> float | None:
    """Returns the greatest cost that can be spent in a unit of time, or None if `sigma` does not record it."""
    return sigma._samples.greatest_rate if sigma._samples else None


@checked
def dominated(time: Any, cost: Any) -> np.ndarray:
    """Marks the points that are not on the Pareto front of time and cost.

    A point is dominated if another point is no slower and no more costly. Among identical points, all but the first are
    marked.

    Args:
        time: The time of each point, with shape `[points]`.
        cost: The cost of each point, with shape `[points]`.

    Returns:
        A boolean array of shape `[points]` that is true at the dominated points.
    """
    order = np.lexsort((cost, time))
    ordered = np.asarray(cost, float)[order]
    result = np.zeros(len(order), bool)
    result[order[1:]] = ordered[1:] >= np.minimum.accumulate(ordered)[:-1]
    return result
