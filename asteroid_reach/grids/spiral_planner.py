"""Plans a front that reaches to flights of many turns: bands on mean elements, after any for its short flights."""

import functools
import math
from collections.abc import Mapping

from asteroid_reach.grids.band import Band
from asteroid_reach.grids.mean_planner import MeanPlanner
from asteroid_reach.grids.plan import Plan
from asteroid_reach.grids.planner import EFFORT, Planner, finest, plan_of, touches_boundary
from asteroid_reach.mission.scenario import MAX_ORBITS, Scenario
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.survey import Survey, choose_deadlines

# Cells to the transfer's Δv, and the work that a solve aims at, in WENO derivatives.
_RESOLUTION, _WORK = (6.0, 64.0), 8e9
# A Σ within this share of the flights has lost nothing to its box.
_GAP = 0.03
# Multiples of the estimated least time: how far the grid reaches in any case, and the last deadline if none is given.
_REACH, _USUAL_HORIZON = 1.5, 2.0


class SpiralPlanner:
    """It is used like a `Planner`.

    Attributes:
        survey: That of the `short` flights, if there are any.
        least_time: In s. An estimate, where there is no survey.
        deadlines: The times at which flights are wanted, in s.
    """

    def __init__(self, scenario: Scenario, short: Planner | None, stored: bool = False) -> None:
        self._scenario, self._stored, self._short = scenario, stored, short.banded() if short else None
        self.survey: Survey | None = short.survey if short else None
        self.least_time = short.least_time if short else estimate(scenario).least_time
        longest = MAX_ORBITS * scenario.orbital_period
        last = max(scenario.times, default=scenario.max_time or min(_USUAL_HORIZON * self.least_time, longest))
        self.deadlines = choose_deadlines(scenario, self.least_time, last)
        begin = short.deadlines[-1] if short else 0.0
        self._means = MeanPlanner(scenario, begin, max(last, min(_REACH * self.least_time, longest)))
        self._effort = EFFORT[scenario.solver.accuracy]

    def first(self) -> Plan:
        """Returns the finest that is affordable."""
        least, most = _RESOLUTION
        alone = functools.partial(self._plan, ())
        means = finest(
            alone, self._scenario, self._stored, self._effort * _WORK, least, most * min(self._effort, 2) ** 0.5
        )
        return self._plan(self._short.bands if self._short else (), means.resolution if means else least)

    def helps(self, plan: Plan) -> bool:
        """A spiral's flights come from its value function."""
        return True

    def better(self, plan: Plan, winners: Mapping[float, Iterate], gap: float, spent: float) -> Plan | None:
        """Returns a wider plan if a winner touches the edge of a band on mean elements."""
        spirals = {time: flight for time, flight in winners.items() if plan.is_averaged(time)}
        pressing = [
            flight for time, flight in spirals.items() if touches_boundary(plan.band(time), self._scenario, flight)
        ]
        comparable = not (self._scenario.disturbance or plan.bands[-1].omissions(self._scenario))
        if not (pressing and comparable and _GAP < gap < math.inf) or spent > 3 * self._effort * _WORK:
            return None
        self._means.include(list(spirals.values()))
        return self.first()

    def _plan(self, earlier: tuple[Band, ...], resolution: float) -> Plan:
        means = self._means.bands(resolution, earlier[-1].max_cost if earlier else 0.0)
        return plan_of(self._scenario, (*earlier, *means), self.deadlines, resolution)
