"""Plans a run: what its grids must cover, which kind of grid suits it, and whether a solve needs a better grid."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping

from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.names import COORDINATES
from asteroid_reach.reach.audit import lateness
from asteroid_reach.reach.method.front import Front, comparison
from asteroid_reach.reach.method.resources import finer_range
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.edelbaum import estimate, spiral_from
from asteroid_reach.spacecraft.grids.budget_band import BudgetBand, budget_plans
from asteroid_reach.spacecraft.grids.forward_band import forward_plans
from asteroid_reach.spacecraft.grids.landing_band import LandingBand, landing_plans
from asteroid_reach.spacecraft.grids.layout import OFF_THE_PLANE
from asteroid_reach.spacecraft.grids.mean_band import MeanBand, spiral_plans
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Plan, Requirements
from asteroid_reach.spacecraft.grids.price_band import PriceBand, price_plans, suits_price_bands
from asteroid_reach.spacecraft.mission.scenario import (
    MAX_DIRECT_ORBITS,
    MAX_ORBITS,
    Scenario,
    changes_only_phase,
    forces_of,
    paper_options,
    starts_in_target,
    target_set,
)
from asteroid_reach.spacecraft.mission.scenario_warnings import require_converging
from asteroid_reach.spacecraft.mission.start_region import near_start
from asteroid_reach.spacecraft.physics.frames import ECCENTRICITY
from asteroid_reach.spacecraft.physics.gravity import varies_with_longitude
from asteroid_reach.spacecraft.run.assembly import negligible_cost
from asteroid_reach.spacecraft.search.diagnosis import diagnose, no_spiral, require_strong_enough
from asteroid_reach.spacecraft.search.presolve import (
    choose_deadlines,
    corner_flights,
    last_deadline,
    presolve,
    problem_for,
)
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem, rough_optimum

# A spiral is rejected without a solve if its estimated least time exceeds this multiple of its last deadline.
_HOPELESS = 1.5
_Report = Callable[[int, int], None]
KINDS = (LandingBand, MeanBand, PriceBand, BudgetBand)
# For each accuracy, the relative gap between Σ and the flights above which a better grid is tried.
_GAP = {"low": math.inf, "medium": 0.05, "high": 0.02}
# The allowed gap is this many times wider if a finer grid would take minutes, or if the first was already fine.
_LENIENCE = 1.8
# A band's timing error explains a relative gap of up to this multiple of (timing error / least time).
_TIMING_WEIGHT = 2.0
# Σ is steep up to this multiple of the least time, so there it is compared with the flights in time, not in cost.
_STEEP = 1.04
# A Σ that is too low promises transfers that cannot be flown, so such a gap is multiplied by this factor when deciding
# whether to refine the grid.
_OPTIMISM_WEIGHT = 1.7
# If the target is widened by more than this factor, its Σ says nothing about the real target.
_MOST_WIDENING = 2.0


def prepare(scenario: Scenario, stored: bool = False, report: _Report = lambda *_: None) -> Requirements:
    """Presolves the deadlines that do not need a spiral, and returns what the grids must cover.

    Args:
        scenario: The transfer problem.
        stored: Whether the values will be written to a store. The grid then covers two tolerances around the start in
            each coordinate that the scenario's region does not list.
        report: Receives the progress of the presolve, as (done, total).
    """
    require_converging(scenario)
    scenario = _with_store_region(scenario) if stored else scenario
    asked = max(scenario.times, default=scenario.max_time)
    if math.isinf(switch := spiral_from(scenario)):
        requirements = _presolved(scenario, stored, report)
        if asked or requirements.deadlines[-1] > MAX_DIRECT_ORBITS * scenario.orbital_period:
            return requirements
        asked = requirements.deadlines[-1]  # The default front may turn out to be long enough for spirals.
        if math.isinf(switch := spiral_from(dataclasses.replace(scenario, max_time=asked))):
            return requirements
    requirements = Requirements(scenario, (), None, [], stored)
    if switch:
        with contextlib.suppress(NoTransferError):
            times = (*(time for time in scenario.times if time < switch), switch)
            requirements = _presolved(dataclasses.replace(scenario, times=times, max_time=None), stored, report)
    longest = MAX_ORBITS * scenario.orbital_period
    if not requirements.presolve and requirements.least_time > _HOPELESS * _most_overestimate(scenario) * (
        asked or longest
    ):
        raise no_spiral(scenario, asked or longest)
    if not requirements.presolve and target_set(scenario).moves:  # The estimate ignores the target's phase.
        fastest = OrbitalProblem(scenario).fastest()
        requirements = dataclasses.replace(requirements, fastest=fastest if fastest.feasible else None)
    deadlines = choose_deadlines(
        scenario, requirements.least_time, asked or _last_spiral_deadline(requirements, longest)
    )
    return dataclasses.replace(requirements, scenario=scenario, deadlines=deadlines, spirals=True)


def _last_spiral_deadline(requirements: Requirements, longest: float) -> float:
    problem = OrbitalProblem(requirements.scenario)
    fastest = requirements.fastest or rough_optimum(
        problem, problem.cold_start(min(requirements.least_time, longest)), None
    )
    if not fastest.feasible:
        return min(2 * requirements.least_time, longest)
    return last_deadline(fastest, longest, lambda time: rough_optimum(problem, problem.cold_start(time), time))


def _most_overestimate(scenario: Scenario) -> float:
    """Returns the greatest factor by which the estimated least time may be too long.

    It is the circular speed divided by the speed at apoapsis, where changes to the orbit cost less.
    """
    eccentricity = estimate(scenario).ends[:, ECCENTRICITY].max()
    return math.sqrt((1 + eccentricity) / (1 - eccentricity))


def _presolved(scenario: Scenario, stored: bool, report: _Report) -> Requirements:
    """Does the work of `prepare` for a scenario in which no flight is treated as a spiral."""
    if not stored:
        require_strong_enough(scenario)
    found = presolve(problem_for(scenario), report)
    flights = [flight for flight in found.flights if flight.affordable]
    if flights or stored:
        flights += corner_flights(scenario, found)
    if not flights:
        raise diagnose(scenario, found.deadlines[-1], found.cheapest[max(found.cheapest)], found.fastest)
    slowest = max(flight.duration for flight in flights)
    if not scenario.times and scenario.max_time is None and slowest > found.deadlines[-1]:
        found = dataclasses.replace(found, deadlines=choose_deadlines(scenario, found.fastest.duration, 1.3 * slowest))
    return Requirements(scenario, found.deadlines, found, flights, stored)


def _with_store_region(scenario: Scenario) -> Scenario:
    if starts_in_target(scenario):
        raise InputError(
            "start: it is in the target, so there is no transfer from which to size the store's grid. "
            "Give a typical start outside the target. The ranges under [region] may still overlap the target."
        )
    around = {name: span for name, span in near_start(scenario, 2.0).items() if span[0] < span[1]}
    if not varies_with_longitude(scenario.body.gravity) and not target_set(scenario).is_rendezvous:
        around.pop("longitude", None)
    return dataclasses.replace(scenario, region=around | dict(scenario.region))


def planned(requirements: Requirements, budget_axis: bool = True, widened: bool = True) -> Plan | None:
    """Returns the grids that suit the transfer best, or None if no affordable grid covers it.

    The grid with the paper's budget axis is tried only with `budget_axis`, and for a wider target only with `widened`.
    """
    if requirements.forward:
        return next(filter(None, forward_plans(requirements)), None)
    if changes_only_phase(requirements.scenario):
        return None
    if requirements.spirals or requirements.is_close:
        plans = [spiral_plans(requirements) if requirements.spirals else landing_plans(requirements)]
    elif budget_axis:
        plans = [price_plans(requirements), *[budget_plans(requirements, widened=True)] * widened]
        plans.insert(int(requirements.is_long), budget_plans(requirements))
    else:
        plans = [price_plans(requirements)]
    return next(filter(None, itertools.chain(*plans)), None)


def may_sweep_forward(requirements: Requirements) -> bool:
    """Returns whether a forward sweep could model something that a backward one leaves out.

    It answers for one start and has no opponent. Its grids know no surface, and resolve each turn of a flight.
    """
    scenario = requirements.scenario
    is_needed = forces_of(scenario) or scenario.constraints or scenario.approach or target_set(scenario).moves
    is_barred = scenario.region or requirements.stored or scenario.disturbance or paper_options(scenario)
    is_short = requirements.deadlines[-1] <= MAX_DIRECT_ORBITS * scenario.orbital_period
    # Spirals are slow to find without a value function, so those that must leave their plane are ruled out first.
    is_tilted = requirements.spirals and estimate(scenario).tilt > OFF_THE_PLANE
    return bool(is_needed and is_short and not is_barred and not is_tilted and not requirements.is_close)


def is_worth_solving(requirements: Requirements, plan: Plan) -> bool:
    """Returns whether `plan` would give a useful Σ. A kind of grid that the user asked for is always solved."""
    asked = dict(zip(COORDINATES, requirements.scenario.semi_axes, strict=True))
    too_wide = any(width > _MOST_WIDENING * asked[name] for name, width in plan.widened(requirements.scenario).items())
    return not (too_wide and suits_price_bands(requirements))


def improved(
    requirements: Requirements, plan: Plan, winners: Mapping[float, Iterate], gap: float, outside: bool
) -> Plan | None:
    """Returns wider grids if a flight touches an edge, finer ones if Σ is too far from the flights, and else None.

    Args:
        requirements: The requirements from which the plan was made. If the grids were too small, the flights are added
            to it.
        plan: The plan that was solved.
        winners: The best flight for each deadline.
        gap: The greatest relative gap between Σ and those flights.
        outside: Whether one of them lies outside Σ's error bar.
    """
    scenario, last = requirements.scenario, plan.bands[-1]
    axes = len(last.axes) - 1 if requirements.forward else len(requirements.layout.used) if requirements.layout else 3
    # A finer grid cannot remove the part of the gap that comes from the simplified dynamics.
    gap = max(gap - _TIMING_WEIGHT * last.timing_error(scenario) / min(winners, default=math.inf), 0.0)
    if not scenario.solver.nodes:
        requirements.work_left = min(requirements.work_left, requirements.effort * RUN_WORK[axes]) - plan.work()
    if any(plan.band(time).is_too_small(scenario, flight, gap) for time, flight in winners.items()):
        requirements.include(winners)
        return planned(requirements, widened=bool(plan.widened(scenario)))
    # Σ is not expected to match the flights if it has a wider target, a disturbance, or an omitted effect.
    comparable = not (scenario.disturbance or last.omissions(scenario) or plan.widened(scenario))
    lenience = 1.0 if last.resolves_target and axes == 3 else _LENIENCE
    excess = gap / (lenience * _GAP[scenario.solver.accuracy])
    if outside and scenario.solver.accuracy != "low":
        excess = max(excess, math.nextafter(1.0, 2.0))
    if not comparable or scenario.solver.nodes or scenario.solver.scheme == "paper" or not excess > 1:
        return None
    if last.resolves_target and excess > 2 and (other := planned(requirements, budget_axis=False)):
        return other
    return (
        requirements.plan(plan.bands_at, math.inf, *finer_range(plan.resolution, excess, 1.5))
        if plan.bands_at
        else None
    )


def sigma_gap(front: Front) -> float:
    """Returns the greatest relative gap between Σ and the verified flights.

    Σ is expected to lie above the flights under a disturbance, so that gap is ignored.
    """
    fastest, floor = front.fastest, negligible_cost(front.fastest)
    flat = (row for row in comparison(front) if row[0] > _STEEP * fastest.duration)
    gaps = [(level - flown) / max(flown, floor) for _, level, flown in flat]
    gaps.append(lateness(front.sigma, fastest.duration, fastest.cost / fastest.scenario.spacecraft.propellant))
    return max(0.0, -_OPTIMISM_WEIGHT * min(gaps), 0.0 if fastest.scenario.disturbance else max(gaps))
