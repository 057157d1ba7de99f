"""The verified Pareto front of one start, and how well Σ agrees with it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from asteroid_reach.errors import InputError, NoTransferError, numeric
from asteroid_reach.grids.plan import Plan
from asteroid_reach.mission.flight import Flight, one_tolerance
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.physics.units import with_unit
from asteroid_reach.transfer.solution import Solution

# Σ is steep this near the least time, so there its gap is judged in time.
_STEEP = 1.04
# Gaps between Σ and the flights: one above the first earns a warning, and one above the second means nothing.
_FAR, _MEANINGLESS = 0.1, 0.5


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class Front:
    """The trade-off between propellant and time from one start.

    Attributes:
        scenario: The problem.
        flights: Verified and non-dominated, fastest first: the fastest, and the cheapest by each deadline.
        sigma: The level set's estimate of the same trade-off. Refinement never adjusts it.
        deadlines: The times that were asked for, in s.
        failures: The reason, by deadline, for each that has no flight.
        warnings: What to know before trusting it.
        details: The grid and the timings, as `summary.json` holds them.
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
        """The value function behind it, which answers for other deadlines and starts.

        If `solve` passed over a grid that could not help, the first use solves it.
        """
        if self._solution is None:
            raise InputError(
                "solution: a front that was read from a folder, that starts in its target, or that no grid holds has "
                "no value function. Use solve or open_store."
            )
        return self._solution() if callable(self._solution) else self._solution

    @property
    def fastest(self) -> Flight:
        """The flight of least time."""
        return self.flights[0]

    def cheapest(self, deadline: float = math.inf) -> Flight:
        """Returns the cheapest of `flights` that arrives by `deadline` in s. `solution.transfer` finds a new one."""
        in_time = [flight for flight in self.flights if flight.duration <= deadline * (1 + 1e-9)]
        if not in_time:
            least_time = with_unit(self.fastest.duration, "s")
            raise NoTransferError("time", f"time binds: the fastest transfer takes {least_time}.")
        return in_time[-1]


def comparison(front: Front) -> list[tuple[float, float, float]]:
    """Returns (deadline, Σ's propellant, the flown propellant) for each deadline that has a flight."""
    reached = [deadline for deadline in front.deadlines if deadline >= front.fastest.duration]
    return [(time, float(front.sigma.least_cost(time)), front.cheapest(time).propellant) for time in reached]


def sigma_gap(front: Front, optimism_weight: float = 1.0) -> float:
    """Returns the greatest relative gap between Σ and the flown front.

    Under a disturbance Σ should lie above it, and for a rendezvous below it, so those gaps do not count. A gap on the
    cheap side is multiplied by `optimism_weight`.
    """
    fastest = front.fastest
    # Where coasting nearly arrives, a share of next to nothing would mean nothing.
    floor = max(min(0.05 * fastest.propellant, one_tolerance(fastest.scenario)), 1e-300)
    flat = (row for row in comparison(front) if row[0] > _STEEP * fastest.duration)
    gaps = [(level - flown) / max(flown, floor) for _, level, flown in flat]
    gaps.append((front.sigma.utopian_point[1] - fastest.duration) / (fastest.duration or 1.0))
    too_cheap = 0.0 if target_set(front.scenario).moves else -optimism_weight * min(gaps)
    return max(0.0, too_cheap, 0.0 if front.scenario.disturbance else max(gaps))


def is_meaningful(front: Front) -> bool:
    """Tells whether Σ is near enough to the flights to be shown beside them."""
    late = front.sigma.utopian_point[1]
    # A deadline just before Σ's least time is missed by a little time, not by an infinite cost.
    reached = dataclasses.replace(front, deadlines=tuple(time for time in front.deadlines if time >= late))
    return math.isfinite(late) and sigma_gap(reached) <= _MEANINGLESS


def disagreement(front: Front, plan: Plan) -> list[str]:
    """Returns the warning that Σ earns, if any. A finer grid can help only if `plan` leaves no force out."""
    if (gap := sigma_gap(front)) <= _FAR:
        return []
    size = f"by up to {gap:.0%}" if math.isfinite(gap) else "on what can be reached"
    hidden = "" if is_meaningful(front) else ", so Σ is not shown"
    remedy = "" if plan.bands[-1].omissions(front.scenario) else "; a higher accuracy improves Σ"
    return [f"Σ and the flown front disagree {size}{hidden}. Trust the flights{remedy}."]
