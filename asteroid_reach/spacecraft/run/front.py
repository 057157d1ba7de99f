"""The verified Pareto front of one start, and its comparison with the value function's estimate, Σ."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from asteroid_reach.errors import InputError, NoTransferError, checked
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario import Scenario, target_set
from asteroid_reach.spacecraft.physics.units import with_unit
from asteroid_reach.spacecraft.run.audit import lateness, negligible_cost
from asteroid_reach.spacecraft.run.solution import Solution

# Σ is steep up to this multiple of the least time, so there it is compared with the flights in time, not in cost.
_STEEP = 1.04


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Front:
    """The trade-off between propellant and time from one start.

    A front holds two answers. `flights` is the result: trajectories that have been polished and verified. `sigma` is Σ,
    the same trade-off as the value function estimates it. `solve`, `front_of` and `load_front` each return a front.

    Attributes:
        scenario: The transfer problem.
        flights: The verified flights, fastest first. They are the fastest flight and the cheapest flight for each
            deadline, without those that are dominated. There can therefore be fewer flights than deadlines.
        sigma: Σ, with the cost as kg of propellant and the time in s. Its costs are never adjusted to match the
            flights, but its error bar holds them. It is empty if no grid was solved, or if a flight is more than 15%
            away from it. A warning then says why.
        deadlines: The latest times of arrival for which flights were sought, in s.
        failures: A mapping from each deadline that has no flight to the reason why.
        warnings: Messages about the limits of this result. Read them before you rely on it.
        details: Facts about the run, such as the grids and the timings, in the form in which `summary.json` stores
            them.
    """

    scenario: Scenario = dataclasses.field(repr=False)
    flights: tuple[Flight, ...]
    sigma: Sigma = dataclasses.field(repr=False)
    deadlines: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    failures: Mapping[float, str] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    _solution: Solution | Callable[[], Solution] | None = dataclasses.field(default=None, repr=False)

    @property
    def solution(self) -> Solution:
        """The `Solution` behind this front, which answers queries for other deadlines and starts.

        If `solve` skipped the grid because it was too coarse to be useful, the first access solves that grid.

        Raises:
            InputError: If there is no value function. That is the case if the front was loaded from a result folder, if
                the start is already in the target, or if no grid can cover the transfer.
        """
        if self._solution is None:
            raise InputError(
                "solution: this front has no value function. Either it was loaded from a result folder, or its start "
                "is already in the target, or no grid can cover the transfer. To get a value function for a loaded "
                "front, use solve or open_store."
            )
        return self._solution() if callable(self._solution) else self._solution

    @property
    def fastest(self) -> Flight:
        """The flight with the shortest duration."""
        return self.flights[0]

    def cheapest(self, deadline: float = math.inf) -> Flight:
        """Returns the flight in `flights` that uses the least propellant and arrives by `deadline`.

        This only chooses among the existing flights. To optimise a new one for the deadline, use `solution.transfer`.

        Args:
            deadline: The latest time of arrival, in s. By default there is no limit.

        Raises:
            NoTransferError: If even the fastest flight arrives after the deadline.
        """
        in_time = [flight for flight in self.flights if flight.duration <= deadline * (1 + 1e-9)]
        if not in_time:
            least_time = with_unit(self.fastest.duration, "s")
            raise NoTransferError(
                "time", f"there is not enough time: the fastest transfer takes {least_time}. Give a later deadline."
            )
        return in_time[-1]


def comparison(front: Front) -> list[tuple[float, float, float]]:
    """Returns (deadline, propellant according to Σ, propellant of the flight) for each deadline that has a flight."""
    reached = [deadline for deadline in front.deadlines if deadline >= front.fastest.duration]
    return [(time, float(front.sigma.least_cost(time)), front.cheapest(time).propellant) for time in reached]


def sigma_gap(front: Front, optimism_weight: float = 1.0) -> float:
    """Returns the greatest relative gap between Σ and the verified flights.

    Σ is expected to lie above the flights under a disturbance, and below them for a moving target, so those gaps are
    ignored. Where Σ is too low, the gap is multiplied by `optimism_weight`.
    """
    fastest = front.fastest
    floor = negligible_cost(fastest)
    flat = (row for row in comparison(front) if row[0] > _STEEP * fastest.duration)
    gaps = [(level - flown) / max(flown, floor) for _, level, flown in flat]
    gaps.append(lateness(front.sigma, fastest))
    too_cheap = 0.0 if target_set(front.scenario).moves else -optimism_weight * min(gaps)
    return max(0.0, too_cheap, 0.0 if front.scenario.disturbance else max(gaps))
