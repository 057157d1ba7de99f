"""Chooses among the kinds of grid, and decides after a solve whether a better grid is needed."""

import math
from collections.abc import Iterable, Mapping

from asteroid_reach.names import COORDINATES
from asteroid_reach.reach.posing.adaptation import GridFamily, Verdict
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.bands.price_band import PriceBand
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.grids.request import LAST_RESORT, RUN_WORK, Request
from asteroid_reach.spacecraft.hop.budget_band import BudgetBand
from asteroid_reach.spacecraft.mission.scenario import changes_only_phase
from asteroid_reach.spacecraft.spiral.mean_band import MeanBand

Kind = type[MeanBand] | type[PriceBand] | type[BudgetBand]
KINDS: tuple[Kind, ...] = (MeanBand, PriceBand, BudgetBand)
# For each accuracy, the relative gap between Σ and the flights above which a better grid is tried.
_GAP = {"low": math.inf, "medium": 0.05, "high": 0.02}
# The allowed gap is this many times wider if a finer grid would take minutes, or if the first was already fine.
_LENIENCE = 1.8
# A band's timing error explains a relative gap of up to this multiple of (timing error / least time).
_TIMING_WEIGHT = 2.0
# If the target is widened by more than this factor, its Σ says nothing about the real target.
_MOST_WIDENING = 2.0


def families(request: Request, kinds: Iterable[Kind] = KINDS) -> list[GridFamily[Plan]]:
    """Returns the families of grids, of the given `kinds`, that can cover the transfer."""
    if changes_only_phase(request.scenario):
        return []
    return [family for kind in kinds for family in kind.families(request)]


def is_worth_solving(request: Request, plan: Plan) -> bool:
    """Returns whether `plan` would give a useful Σ. A kind of grid that the user asked for is always solved."""
    asked = dict(zip(COORDINATES, request.scenario.semi_axes, strict=True))
    too_wide = any(width > _MOST_WIDENING * asked[name] for name, width in plan.widened(request.scenario).items())
    return not (too_wide and PriceBand.families(request))


def judge(request: Request, plan: Plan, winners: Mapping[float, Iterate], gap: float) -> Verdict[Plan]:
    """Asks for wider grids if a flight touches an edge, and for finer ones if Σ is too far from the flights.

    Args:
        request: The request from which the plan was made. If the grids were too small, the flights are added to it.
        plan: The plan that was solved.
        winners: The best flight for each deadline.
        gap: The greatest relative gap between Σ and those flights.
    """
    scenario, last = request.scenario, plan.bands[-1]
    axes = len(request.layout.used) if request.layout else 3
    # A finer grid cannot remove the part of the gap that comes from the simplified dynamics.
    gap = max(gap - _TIMING_WEIGHT * last.timing_error(scenario) / min(winners, default=math.inf), 0.0)
    work = math.inf if scenario.solver.nodes else request.effort * RUN_WORK[axes]
    if any(plan.band(time).is_too_small(scenario, flight, gap) for time, flight in winners.items()):
        request.include(winners)
        as_good = [family for family in families(request) if family.rank < LAST_RESORT or plan.widened(scenario)]
        return Verdict(work, instead=as_good)
    # Σ is not expected to match the flights if it has a wider target, a disturbance, or an omitted effect.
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
    own = next(kind for kind in KINDS if type(last) is kind).families(request)
    alike = (family for family in own if family.plan(plan.resolution).bands[-1].axes == last.axes)
    return next(alike, None)
