"""ϑ at one start, and its zero level set Σ."""

import dataclasses
import functools
from typing import Any

import numpy as np
from skimage.measure import find_contours

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.dominance import dominated
from asteroid_reach.pareto.lattice import resampler

# ω is resampled this many times per stored interval. Its minimum over t_f then moves smoothly, with no staircase.
_TIME_SUBDIVISIONS = 6


class Sampling:
    """The final times and costs at which ω is tabulated for marching squares. Starts share one."""

    def __init__(self, stored_times: np.ndarray, costs: np.ndarray) -> None:
        stored = np.arange(len(stored_times))
        self.times = np.interp(
            np.arange(_TIME_SUBDIVISIONS * stored[-1] + 1) / _TIME_SUBDIVISIONS, stored, stored_times
        )
        self.costs = costs
        self.from_stored = resampler(stored_times, self.times)


class Samples:
    """ω(0, r₀, z₁, t_f) at one start r₀, from its values `[stored times, costs]`."""

    def __init__(self, sampling: Sampling, stored: np.ndarray) -> None:
        self.times, self.costs, self._sampling, self._stored = sampling.times, sampling.costs, sampling, stored

    def omega(self) -> np.ndarray:
        """Returns the table `[times, costs]`."""
        # The scheme is not monotone, but the true ω never rises with the budget.
        return np.minimum.accumulate(self._sampling.from_stored @ self._stored, 1)

    def at_cost(self, cost: float) -> np.ndarray:
        """Returns ω over the final times, for one cost."""
        if not self.costs[0] <= cost <= self.costs[-1] * (1 + 1e-9):
            raise InputError(f"z: the cost {cost:g} was not solved for. Give one from 0 to {self.costs[-1]:g}.")
        position = np.interp(cost, self.costs, np.arange(len(self.costs)))
        return self.omega() @ np.maximum(0, 1 - np.abs(np.arange(len(self.costs)) - position))

    def contour(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the times and costs along ϑ = 0, earliest first."""
        # The least ω up to each deadline has the sign of ϑ, and no kink where t_f − z₂ takes over.
        level = np.minimum.accumulate(self.omega(), 0)
        # A negative cost is never enough. This column closes Σ where no cost is needed at all.
        level = np.column_stack([np.ones(len(level)), level])
        rows, columns = np.concatenate([*find_contours(level, 0.0), np.empty((0, 2))]).T
        time = np.interp(rows, np.arange(len(self.times)), self.times)
        cost = np.interp(columns - 1, np.arange(len(self.costs)), self.costs)
        if len(time) and level[0, -1] <= 0:
            time, cost = np.append(time, 0.0), np.append(cost, self.costs[-1])
        order = np.lexsort((-cost, time))
        return time[order], cost[order]


@dataclasses.dataclass(frozen=True, eq=False)
class Sigma:
    """The weakly Pareto optimal pairs z = (cost, time) for one start, as the level set gives them: an estimate.

    The cost stands for the paper's z₁; for a spacecraft it is the propellant used, m₀ + z₁, in kg.

    Attributes:
        time: z₂ along Σ, ascending. Empty if the target is out of reach.
        cost: The cost along Σ.
    """

    time: np.ndarray
    cost: np.ndarray
    _samples: Samples | None = dataclasses.field(default=None, repr=False)

    @functools.cached_property
    def dominated(self) -> np.ndarray:
        """Marks the points that are not on the Pareto front."""
        return dominated(self.time, self.cost)

    @property
    def utopian_point(self) -> tuple[float, float]:
        """z* = (least cost, least time), each objective's own infimum. Infinite if Σ is empty."""
        return float(self.cost.min(initial=np.inf)), float(self.time.min(initial=np.inf))

    def least_cost(self, deadline: Any) -> Any:
        """Returns the least cost of arriving by `deadline`, or infinity."""
        if not len(self.time):
            return np.full(np.shape(deadline), np.inf)[()]
        return np.interp(deadline, self.time, self.cost, left=np.inf)

    def least_time(self, budget: Any) -> Any:
        """Returns the least time of arriving within `budget`, or infinity."""
        if not len(self.time):
            return np.full(np.shape(budget), np.inf)[()]
        return np.interp(budget, self.cost[::-1], self.time[::-1], left=np.inf)

    def ray(self, mu: tuple[float, float]) -> float:
        """Returns Θ(μ), the least τ with ϑ(z* + μτ) ≤ 0, or infinity. μ ≥ 0 is in units of (cost, time)."""
        if not (min(mu) >= 0 and 0 < max(mu) < np.inf):
            raise InputError(f"mu: {mu} is no direction. Give two weights that are not negative and not both zero.")
        if not len(self.time):
            return np.inf
        extra_cost, delay = self.cost - self.cost.min(), self.time - self.time.min()
        if min(mu) == 0:  # The ray runs along an asymptote of Σ, and meets it at its end.
            return float(delay[extra_cost == 0].min() / mu[1] if mu[1] else extra_cost[delay == 0].min() / mu[0])
        side = delay * mu[0] - extra_cost * mu[1]
        return float(np.interp(0.0, side, (extra_cost / mu[0] + delay / mu[1]) / 2))

    def theta(self, z: tuple[float, float]) -> float:
        """Returns ϑ(r₀, z) = min over t_f of max(ω(0, r₀, z₁, t_f), t_f − z₂): at most zero where z is attainable."""
        return self._minimum(z)[0]

    def final_time(self, z: tuple[float, float]) -> float:
        """Returns the t_f that attains ϑ(r₀, z)."""
        return self._minimum(z)[1]

    def _minimum(self, z: tuple[float, float]) -> tuple[float, float]:
        if self._samples is None:
            raise InputError("sigma: this one has no value function behind it. Solve the scenario, or query a store.")
        if not 0 <= z[1] < np.inf:
            raise InputError(f"z: the time {z[1]:g} is impossible. Give (cost, time) with a finite time from 0.")
        times, omega = self._samples.times, self._samples.at_cost(z[0])
        # Between samples ω is linear, so the minimum lies at a sample or where the two terms cross.
        gap = omega - (times - z[1])
        cuts = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        candidates = np.append(times, times[cuts] + np.diff(times)[cuts] * gap[cuts] / (gap[cuts] - gap[cuts + 1]))
        objective = np.maximum(np.interp(candidates, times, omega), candidates - z[1])
        return float(objective.min()), float(candidates[objective.argmin()])
