"""Compares Σ with the verified flights, and decides with which error bar it is shown, if at all."""

import dataclasses
from typing import NamedTuple

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma, cost_along
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.flight import Flight, one_tolerance
from asteroid_reach.spacecraft.mission.scenario import Scenario, starts_in_target, target_set
from asteroid_reach.spacecraft.physics.units import with_unit
from asteroid_reach.spacecraft.spiral.shaping import MANY_TURNS, shape_of
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

# Σ is withheld if a flight is further from it than this fraction.
_TOO_FAR = 0.15
# Up to this multiple of the least time Σ is nearly vertical, so a gap there withholds only that part of it.
_STEEP = 1.2
# A flight empties the tank if it burns more than this fraction of it.
_EMPTY = 0.99
# What the grid's model leaves out is measured on at most this many flights.
_MEASURED = 3
# A widened bar is this much wider than the gap, so that it still holds the flight after rounding.
_SPARE = 1 + 1e-6
# Pairs of a time in s and a fraction of Σ's cost.
_Shares = tuple[tuple[float, float], ...]


@dataclasses.dataclass(frozen=True)
class Audit:
    """What the flights from one start have shown about Σ. A store keeps it, and applies it to every start.

    Attributes:
        omitted: What the effects that the grid's model leaves out are worth on the flights.
        gaps: How far the flights lie from Σ. It is empty if the error bar already holds them.
        begins: The time in s before which Σ is withheld.
        is_withheld: Whether all of Σ is withheld.
        is_for_one_start: Whether Σ is withheld for any other start, because it leaves out a moving target's phase.
        finding: The warning that describes the disagreement. It is empty unless a deadline's flight is outside the bar.
    """

    omitted: _Shares = ()
    gaps: _Shares = ()
    begins: float = 0.0
    is_withheld: bool = False
    is_for_one_start: bool = False
    finding: str = ""

    def with_omissions(self, sigma: Sigma) -> Sigma:
        """Returns `sigma` with an error bar that allows for what its model leaves out."""
        if not self.omitted or sigma.error is None:
            return sigma
        return dataclasses.replace(sigma, error=np.hypot(sigma.error, _along(self.omitted, sigma.time) * sigma.cost))

    def applied(self, sigma: Sigma) -> Sigma:
        """Returns `sigma` as it may be shown."""
        if self.is_withheld:
            return NO_SIGMA
        if not (sigma := self.with_omissions(sigma)) or not self.gaps:
            return sigma
        # The flights' own times become points of Σ, so that the bar holds them exactly.
        added = [time for time, _ in self.gaps if sigma.time[0] < time < sigma.time[-1]]
        places, error = np.searchsorted(sigma.time, added), 0 * sigma.cost if sigma.error is None else sigma.error
        time, cost, error = (
            np.insert(column, places, np.interp(added, sigma.time, column))
            for column in (sigma.time, sigma.cost, error)
        )
        error, kept = np.maximum(error, _SPARE * _along(self.gaps, time) * cost), time >= self.begins
        return dataclasses.replace(sigma, time=time[kept], cost=cost[kept], error=error[kept])

    def require_shown(self, time: float) -> None:
        """Raises `InputError` if Σ is withheld at `time`."""
        if self.is_withheld or time < self.begins:
            raise InputError(f"sigma: {self.finding} Use front_of or transfer, which give verified flights.")


UNCHECKED = Audit()


class _Point(NamedTuple):
    """Σ's cost and that of the best flight at one time, in kg. `gap` is how far the flight contradicts Σ."""

    time: float
    level: float
    flown: float
    gap: float

    def __str__(self) -> str:
        level, flown = with_unit(self.level, "kg", 4), with_unit(self.flown, "kg", 4)
        return f"by {with_unit(self.time, 's', 4)} it gives {level}, but the best flight takes {flown}"


def audited(sigma: Sigma, plan: Plan, flights: tuple[Flight, ...], deadlines: tuple[float, ...]) -> Audit:
    """Compares `sigma` with the non-dominated `flights`, at their own times and at the `deadlines`."""
    fastest, scenario, points = flights[0], flights[0].scenario, _compared(sigma, flights, deadlines)
    least_time = with_unit(sigma.utopian_point[1], "s", 4)
    mistimed = f"its least time is {least_time}" if sigma else "it has no transfer"
    mistimed += f", but a flight takes {with_unit(fastest.duration, 's', 4)}"
    # Σ is vertical at the fastest flight, so that one is compared in time.
    later, late = [point for point in points if point.time > fastest.duration], lateness(sigma, fastest)
    too_far = [point for point in later if point.gap > _TOO_FAR * max(point.flown, negligible_cost(fastest))]
    if too_far and (too_far[-1] is later[-1] or too_far[-1].time > _STEEP * fastest.duration):
        return _withheld(plan, scenario, str(max(too_far, key=_share)))
    if not sigma or (abs(late) > _TOO_FAR and not later and not scenario.disturbance):
        return _withheld(plan, scenario, mistimed)

    audit = Audit(omitted=_omitted(plan, flights), is_for_one_start=target_set(scenario).moves)
    barred = audit.with_omissions(sigma)
    outside = [
        point
        for point in points
        if sigma.error is None or point.gap > barred.cost_error(min(point.time, sigma.horizon))
    ]
    # Σ is expected after the flights if it allows for a disturbance, or if it omits the short ones.
    may_be_late = scenario.disturbance or 0 < plan.bands[0].direct_until < plan.bands[0].times[-1]
    begins, finding = 0.0, ""
    if too_far:
        begins, finding = later[later.index(too_far[-1]) + 1].time, str(too_far[-1])
    elif later and (late < -_TOO_FAR or (late > _TOO_FAR and not may_be_late)):
        begins, finding = later[0].time if late < 0 else sigma.time[0], mistimed
    elif missed := [point for point in outside if point in later]:
        finding = str(max(missed, key=_share))
    remedy = f"It is therefore shown only from {with_unit(begins, 's', 4)}" if begins else "Its bar is widened for that"
    return dataclasses.replace(
        audit,
        gaps=tuple((point.time, _share(point)) for point in points) if outside or begins else (),
        begins=float(begins),
        finding=finding and f"The estimated front (Σ) and the verified flights disagree: {finding}. {remedy}.",
    )


def _compared(sigma: Sigma, flights: tuple[Flight, ...], deadlines: tuple[float, ...]) -> list[_Point]:
    """Returns a point for each time at which both Σ and the flights have a cost."""
    points = []
    for time in sorted({*deadlines, *(flight.duration for flight in flights)}):
        in_time = [flight.propellant for flight in flights if flight.duration <= time * (1 + 1e-9)]
        if in_time and np.isfinite(level := float(cost_along(sigma, time))):
            # The flights have no disturbance, so a Σ that allows for one may lie above them.
            gap = max(in_time[-1] - level, 0.0 if flights[0].scenario.disturbance else level - in_time[-1])
            points.append(_Point(time, level, in_time[-1], gap))
    return points


def _share(point: _Point) -> float:
    return point.gap / max(point.level, 1e-300)


def lateness(sigma: Sigma, fastest: Flight) -> float:
    """Returns by what fraction Σ's least time exceeds that of the `fastest` flight.

    If that flight empties the tank, the front need not be steep there, and a small error of cost can be a large one of
    time. The costs are then compared instead, so this is zero.
    """
    empties_tank = fastest.propellant > _EMPTY * fastest.scenario.spacecraft.propellant
    return 0.0 if empties_tank and sigma else sigma.utopian_point[1] / (fastest.duration or 1.0) - 1


def negligible_cost(fastest: Flight) -> float:
    """Returns the propellant in kg below which a relative gap between Σ and a flight has no meaning."""
    return max(min(0.05 * fastest.propellant, one_tolerance(fastest.scenario)), 1e-300)


def _along(shares: _Shares, times: np.ndarray) -> np.ndarray:
    return np.interp(times, *np.transpose(shares))


def _withheld(plan: Plan, scenario: Scenario, disagreement: str) -> Audit:
    """A finer grid cannot make up for an omission, so it is suggested only if there is none."""
    omissions = plan.bands[-1].omissions(scenario)
    cause = f"It leaves out the {' and the '.join(omissions)}" if omissions else "A higher accuracy setting improves it"
    finding = f"The estimated front (Σ) is not shown, because the flights disagree with it: {disagreement}. {cause}."
    return Audit(is_withheld=True, finding=finding)


def _omitted(plan: Plan, flights: tuple[Flight, ...]) -> _Shares:
    """Optimises a few flights again in the grid's model, and returns by how much that changes their cost."""
    scenario, band = flights[0].scenario, plan.bands[-1]
    if not band.omissions(scenario) or starts_in_target(modelled := band.modelled(scenario)):
        return ()
    shares, candidates = [], flights[1:] or flights
    for index in np.unique(np.linspace(len(candidates) - 1, 0, _MEASURED).astype(int)):
        flight = candidates[index]
        deadline = next((time for time in plan.deadlines if time >= flight.duration), flight.duration)
        problem = OrbitalProblem(modelled) if flight.duration > plan.direct_until else problem_for(modelled)
        is_long = isinstance(problem, OrbitalProblem) and flight.turns > MANY_TURNS
        other = (shape_of if is_long else polish)(problem, problem.schedule_of(flight), deadline)  # type: ignore[arg-type]
        if other.feasible:
            shares.append(
                (flight.duration, abs(other.cost - flight.propellant) / max(other.cost, negligible_cost(flights[0])))
            )
    return tuple(shares)
