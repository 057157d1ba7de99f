"""What the grids of one run must hold, and what they may cost."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

from asteroid_reach.grids.band import Band
from asteroid_reach.grids.layout import Layout, layout_for
from asteroid_reach.grids.plan import Plan, machine_memory
from asteroid_reach.grids.region import covered, with_corner_flights
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.optimiser.control_problem import Iterate
from asteroid_reach.pareto.adaptation import Choice, GridFamily
from asteroid_reach.refinement.deadline_ranges import DeadlineRange, split_front
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.guesses import problem_for
from asteroid_reach.refinement.survey import Survey

# By accuracy: a factor on the work that is allowed.
_EFFORT = {"low": 0.1, "medium": 1.0, "high": 8.0}
# The Σ of a rendezvous on an orbit is only a lower estimate, so it gets this share of the work.
_LOWER_ESTIMATE = 0.4
# By the number of state axes, in WENO derivatives: the most work for a whole run.
RUN_WORK = {3: 4e10, 4: 7e10, 5: 1.7e11, 6: 2e11}
_MOST_MEMORY = 9e9
# The rank of a family that does not solve for the target that was asked for.
LAST_RESORT = 3
# A front is long beyond this many orbits. Coasting then smears a target that is only a cell or two wide.
_LONG_ORBITS = 0.5


@dataclasses.dataclass(eq=False)
class Request:
    """Every kind of `Band` is planned from this.

    Attributes:
        scenario: The problem.
        deadlines: The times at which flights are wanted, in s.
        survey: That of the flights that are no spirals, if there are any.
        flights: Those that the grids must hold.
        stored: Whether the slices will go to disk.
        spirals: Whether the front reaches to flights of several turns.
        fastest: The fastest flight, where it had to be found although there is no survey.
    """

    scenario: Scenario
    deadlines: tuple[float, ...]
    survey: Survey | None
    flights: list[Iterate]
    stored: bool = False
    spirals: bool = False
    fastest: Iterate | None = None

    @property
    def least_time(self) -> float:
        """That of the fastest flight if one is known, or else an estimate, in s."""
        fastest = self.survey.fastest if self.survey else self.fastest
        return fastest.duration if fastest else estimate(self.scenario).least_time

    @property
    def direct_until(self) -> float:
        """The last deadline in s that is no spiral's."""
        return self.survey.deadlines[-1] if self.survey else 0.0

    @property
    def is_long(self) -> bool:
        """Whether the direct flights last a good part of an orbit."""
        return self.direct_until > _LONG_ORBITS * self.scenario.orbital_period

    @property
    def effort(self) -> float:
        """The factor on the work that the scenario's accuracy allows."""
        share = _LOWER_ESTIMATE if target_set(self.scenario).moves else 1.0
        return share * _EFFORT[self.scenario.solver.accuracy]

    @functools.cached_property
    def layout(self) -> Layout | None:
        """The coordinates that the direct flights need, if any grid holds them."""
        return layout_for(self.scenario, self.survey, self.is_long) if self.survey else None

    @functools.cached_property
    def deadline_ranges(self) -> list[DeadlineRange]:
        """The direct flights, split into ranges that one band each can serve. It adds flights to the survey."""
        assert self.survey
        self.survey, ranges = split_front(problem_for(self.scenario), self.survey)
        return with_corner_flights(self.scenario, ranges)

    def include(self, winners: Mapping[float, Iterate]) -> None:
        """Makes later plans hold the best flight by each deadline."""
        self.flights += winners.values()
        for index, span in enumerate(vars(self).get("deadline_ranges", ())):
            own = (flight for time, flight in winners.items() if span.begin <= time <= span.end)
            self.deadline_ranges[index] = dataclasses.replace(span, flights=(*span.flights, *own))

    def family(
        self, bands: Callable[[float], Sequence[Band]], choices: Sequence[Choice], rank: int
    ) -> GridFamily[Plan]:
        """Returns the family whose plans solve `bands(resolution)`, and a coarser grid for each."""

        def plan(resolution: float) -> Plan:
            fine = tuple(bands(resolution))
            coarse = tuple(band.coarser() for band in fine)
            return Plan(fine, coarse, self.deadlines, covered(self.scenario, fine), resolution)

        memory = min(_MOST_MEMORY * max(1.0, self.effort), 0.7 * machine_memory())
        return GridFamily(plan, choices, lambda plan: plan.memory(self.scenario, self.stored) <= memory, rank)
