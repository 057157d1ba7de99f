"""Chooses among the kinds of grid, and judges what a solve on them gave."""

import math
from collections.abc import Iterable, Mapping

from asteroid_reach.grids.band import Band
from asteroid_reach.grids.budget_band import BudgetBand
from asteroid_reach.grids.mean_band import MeanBand
from asteroid_reach.grids.plan import Plan
from asteroid_reach.grids.price_band import PriceBand
from asteroid_reach.grids.request import LAST_RESORT, RUN_WORK, Request
from asteroid_reach.mission.scenario import changes_only_phase
from asteroid_reach.names import COORDINATES
from asteroid_reach.optimiser.control_problem import Iterate
from asteroid_reach.pareto.adaptation import GridFamily, Verdict

KINDS: tuple[type[Band], ...] = (MeanBand, PriceBand, BudgetBand)
# By accuracy: the gap between Σ and the flown front that asks for a better grid.
_GAP = {"low": math.inf, "medium": 0.05, "high": 0.02}
# The gap may be this many times as wide where a finer grid costs minutes, or the first was already fine.
_LENIENCE = 1.8
# A band's timing error, over the least time, accounts for up to this many times as wide a gap.
_TIMING_WEIGHT = 2.0
# The Σ of a target that is widened by more than this factor says nothing about the real one.
_MOST_WIDENING = 2.0


def families(request: Request, kinds: Iterable[type[Band]] = KINDS) -> list[GridFamily[Plan]]:
    """Returns the grids of those `kinds` that can hold the transfer."""
    if changes_only_phase(request.scenario):
        return []
    return [family for kind in kinds for family in kind.families(request)]


def is_worth_solving(request: Request, plan: Plan) -> bool:
    """Tells whether `plan` is worth waiting for. It always is if the user asked for its kind."""
    asked = dict(zip(COORDINATES, request.scenario.semi_axes, strict=True))
    too_wide = any(width > _MOST_WIDENING * asked[name] for name, width in plan.widened(request.scenario).items())
    return not (too_wide and PriceBand.families(request))


def judge(request: Request, plan: Plan, winners: Mapping[float, Iterate], gap: float) -> Verdict[Plan]:
    """Asks for wider grids if a flight touches an edge, and for finer ones if Σ is too far from the flights.

    Args:
        request: What was planned for. It is told of flights that the grids did not hold.
        plan: What was solved.
        winners: The best flight by each deadline.
        gap: The greatest relative gap between Σ and those flights.
    """
    scenario, last = request.scenario, plan.bands[-1]
    axes = len(request.layout.used) if request.layout else 3
    # No grid closes the part of the gap that comes from its dynamics.
    gap = max(gap - _TIMING_WEIGHT * last.timing_error(scenario) / min(winners, default=math.inf), 0.0)
    work = math.inf if scenario.solver.nodes else request.effort * RUN_WORK[axes]
    if any(plan.band(time).is_too_small(scenario, flight, gap) for time, flight in winners.items()):
        request.include(winners)
        as_good = [family for family in families(request) if family.rank < LAST_RESORT or plan.widened(scenario)]
        return Verdict(work, instead=as_good)
    # The Σ of a wider target, under a disturbance or without some force is not meant to match the flights.
    comparable = not (scenario.disturbance or last.omissions(scenario) or plan.widened(scenario))
    lenience = 1.0 if last.resolves_target and axes == 3 else _LENIENCE
    excess = gap / (lenience * _GAP[scenario.solver.accuracy])
    if not comparable or scenario.solver.nodes or scenario.solver.scheme == "paper" or not excess > 1:
        return Verdict()
    others = [kind for kind in KINDS if not kind.resolves_target] if last.resolves_target and excess > 2 else []
    return Verdict(work, families(request, others), excess, family_of(request, plan))


def family_of(request: Request, plan: Plan) -> GridFamily[Plan] | None:
    """Returns the family that has the axes of `plan`, which may have been read from a store."""
    last = plan.bands[-1]
    alike = (family for family in last.families(request) if family.plan(plan.resolution).bands[-1].axes == last.axes)
    return next(alike, None)
