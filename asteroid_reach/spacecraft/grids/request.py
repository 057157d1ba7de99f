"""Describes what the grids of one run must cover, and how much work and memory they may use."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from asteroid_reach.reach.method.refinement import finest
from asteroid_reach.reach.method.resources import available_memory, bytes_for
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.survey import (
    DeadlineRange,
    Survey,
    problem_for,
    split_front,
    with_corner_flights,
)
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.layout import Layout, layout_for
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.ends import units_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, is_landing, paper_options, target_set, uses_polyhedron
from asteroid_reach.spacecraft.mission.start_region import Ranges, box_corners, near_start
from asteroid_reach.spacecraft.spiral.edelbaum import estimate

# The factor by which each accuracy multiplies the allowed work.
_EFFORT = {"low": 0.1, "medium": 1.0, "high": 8.0}
# For a rendezvous on an orbit, Σ is only a lower estimate, so it gets only this fraction of the work.
_LOWER_ESTIMATE = 0.4
# The greatest work for a whole run, in WENO derivatives, for each number of state axes.
RUN_WORK = {3: 4e10, 4: 5e10, 5: 1.7e11, 6: 2e11}
_MOST_MEMORY = 9e9
# A front is long if it lasts more than this many orbits. Numerical diffusion during a coast then smears a target that
# is only a cell or two wide.
_LONG_ORBITS = 0.5


@dataclasses.dataclass(eq=False)
class Request:
    """The requirements from which every kind of `Band` is planned.

    Attributes:
        scenario: The transfer problem.
        deadlines: The deadlines for which flights are wanted, in s.
        survey: The survey of the flights that are not spirals, or None if there are no such flights.
        flights: The flights that the grids must cover.
        stored: Whether the time slices will be written to disk.
        spirals: Whether the front extends to flights of several turns.
        fastest: The fastest flight, if it had to be found without a survey.
        work_left: The most work that a further solve may take.
    """

    scenario: Scenario
    deadlines: tuple[float, ...]
    survey: Survey | None
    flights: list[Iterate]
    stored: bool = False
    spirals: bool = False
    fastest: Iterate | None = None
    work_left: float = math.inf

    @property
    def least_time(self) -> float:
        """The duration in s of the fastest flight if one is known, and otherwise an estimate of it."""
        fastest = self.survey.fastest if self.survey else self.fastest
        return fastest.duration if fastest else estimate(self.scenario).least_time

    @property
    def direct_until(self) -> float:
        """The latest deadline, in s, for which the flights are not treated as spirals."""
        return self.survey.deadlines[-1] if self.survey else 0.0

    @property
    def is_long(self) -> bool:
        """Whether the deadlines that do not need a spiral extend beyond half an orbit."""
        return self.direct_until > _LONG_ORBITS * self.scenario.orbital_period

    @property
    def effort(self) -> float:
        """The factor by which the scenario's accuracy and kind of target multiply the allowed work."""
        share = _LOWER_ESTIMATE if target_set(self.scenario).moves else 1.0
        return share * _EFFORT[self.scenario.solver.accuracy]

    @functools.cached_property
    def layout(self) -> Layout | None:
        """The coordinates that the surveyed flights need, or None if no spherical grid suits them."""
        return layout_for(self.scenario, self.survey, self.is_long) if self.survey and not self.is_close else None

    @functools.cached_property
    def is_close(self) -> bool:
        """Whether the grids need the real surface, because this is a landing or a flight comes close to the body."""
        scenario = self.scenario
        if paper_options(scenario) or not all(flight.problem.runs_on_time for flight in self.flights):
            return False
        radii = (flight.problem.radial_motion(flight.states)[:, 0].min() for flight in self.flights)
        near = (scenario.trusted_radius or 0.0) + (scenario.min_altitude or 0.0)
        return is_landing(scenario) or (uses_polyhedron(scenario) and min(radii, default=near) < near)

    @functools.cached_property
    def deadline_ranges(self) -> list[DeadlineRange]:
        """The surveyed flights, split into one range of deadlines per band. The first access extends the survey."""
        assert self.survey
        self.survey, ranges = split_front(problem_for(self.scenario), self.survey)
        return with_corner_flights(self.scenario, ranges)

    def include(self, winners: Mapping[float, Iterate]) -> None:
        """Makes later plans cover `winners`, the best flight for each deadline."""
        self.flights += winners.values()
        for index, span in enumerate(vars(self).get("deadline_ranges", ())):
            own = (flight for time, flight in winners.items() if span.begin <= time <= span.end)
            self.deadline_ranges[index] = dataclasses.replace(span, flights=(*span.flights, *own))

    def plan(self, bands_at: Callable[[float], Sequence[Band]], work: float, least: float, most: float) -> Plan | None:
        """Returns the finest grids that take at most `work` and fit in memory, or None if there are none.

        `bands_at(resolution)` returns the bands, and is tried from `least` to `most`. Each band gets a coarse copy.
        """
        work, memory = min(work, self.work_left), min(_MOST_MEMORY * max(1.0, self.effort), 0.7 * available_memory())

        def at(resolution: float) -> Plan:
            fine = tuple(bands_at(resolution))
            return Plan(fine, tuple(band.coarser() for band in fine), self.deadlines, {}, resolution, bands_at)

        def fits(plan: Plan) -> bool:
            return math.isinf(work) or (
                plan.work() <= work and bytes_for(plan.floats(self.scenario, self.stored)) <= memory
            )

        found = finest(at, fits, least, most)
        return found and dataclasses.replace(found, covered=_covered(self.scenario, found.bands))


def _covered(scenario: Scenario, bands: Sequence[Band]) -> Ranges:
    """Returns the ranges of the starts that `bands` cover.

    These are the ranges of the scenario's region. A coordinate that the region does not list gets up to one tolerance
    around the start, reduced until the starts are a cell away from every edge.
    """
    choices = [near_start(scenario, share) | dict(scenario.region) for share in (1.0, 0.5, 0.25, 0.1, 0.0)]
    held = (ranges for ranges in choices if all(_holds(band, scenario, ranges) for band in bands))
    ranges = next(held, choices[-1])
    ignored = set.intersection(*(band.ignored(scenario) for band in bands))
    return {name: span for name, span in ranges.items() if name not in ignored}


def _holds(band: Band, scenario: Scenario, ranges: Ranges) -> bool:
    lo, hi = np.transpose([ranges[name] for name in units_of(scenario.start)])
    starts = band.locate(scenario, band.frame(scenario).starts(box_corners(lo, hi)))
    lattice, count = band.lattice, starts.shape[1]
    low, high = (lattice.lo + lattice.spacings)[:count], (lattice.hi - lattice.spacings)[:count]
    return bool(np.all(((starts >= low) & (starts <= high)) | lattice.periodic[:count]))
