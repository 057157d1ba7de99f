"""ϑ at one start, and its zero level set Σ."""

import abc
import dataclasses
import functools
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.pareto.dominance import dominated


@dataclasses.dataclass(frozen=True, eq=False)
class Samples(abc.ABC):
    """ω(0, r₀, z₁, t_f) at one start r₀, at the final `times` and for costs up to `max_cost`."""

    times: np.ndarray
    max_cost: float

    @property
    def tie(self) -> float:
        """Values of ω that differ by no more than this are equally good, and the earliest of them counts."""
        return 0.0

    @abc.abstractmethod
    def at_cost(self, cost: float) -> np.ndarray:
        """Returns ω over the final times, for one cost."""

    @abc.abstractmethod
    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns the times and costs at which the least ω so far equals `level`, earliest first."""

    def sigma(self, level: float = 0.0) -> "Sigma":
        """Returns Σ, or for a `level` above zero the front of a problem that is relaxed by that much."""
        return Sigma(*self.contour(level), self)


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class Sigma:
    """The weakly Pareto optimal pairs z = (cost, time) for one start, as the level set gives them: an estimate.

    The cost stands for the paper's z₁; for a spacecraft it is the propellant used, m₀ + z₁, in kg.

    Attributes:
        time: z₂ along Σ, ascending. Empty if the target is out of reach.
        cost: The cost along Σ.
        error: How far each cost may be off, either way, from a solve on a coarser grid. None if there was none.
    """

    time: np.ndarray
    cost: np.ndarray
    _samples: Samples | None = dataclasses.field(default=None, repr=False)
    error: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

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

    def cost_error(self, deadline: Any) -> Any:
        """Returns how far `least_cost(deadline)` may be off. Infinity where it is infinite, or there is no estimate."""
        if self.error is None or not len(self.time):
            return np.full(np.shape(deadline), np.inf)[()]
        return np.interp(deadline, self.time, self.error, left=np.inf)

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
        if not 0 <= z[0] <= (greatest := self._samples.max_cost) * (1 + 1e-9):
            raise InputError(f"z: the cost {z[0]:g} was not solved for. Give one from 0 to {greatest:g}.")
        times, omega = self._samples.times, self._samples.at_cost(z[0])
        # Between samples ω is linear, so the minimum lies at a sample or where the two terms cross.
        gap = omega - (times - z[1])
        cuts = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        candidates = np.append(times, times[cuts] + np.diff(times)[cuts] * gap[cuts] / (gap[cuts] - gap[cuts + 1]))
        objective = np.maximum(np.interp(candidates, times, omega), candidates - z[1])
        return float(objective.min()), float(candidates[objective <= objective.min() + self._samples.tie].min())
