"""The steps that `solve` and `solve_to_store` share, which are all except the Hamilton-Jacobi solve itself."""

import collections
import contextlib
import dataclasses
import functools
import time
from collections.abc import Iterator

from asteroid_reach.errors import warnings_noted
from asteroid_reach.reach.audit import UNCHECKED
from asteroid_reach.reach.front import Front
from asteroid_reach.spacecraft.flights.multi_start import MultiStart
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.cautions import cautions
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.run.assembly import Progress, add_reconstructions
from asteroid_reach.spacecraft.run.flight_audit import audit_by, with_sigma
from asteroid_reach.spacecraft.run.planner import improved, is_worth_solving, planned, prepare, sigma_gap
from asteroid_reach.spacecraft.run.solution import Solution

MOST_SOLVES = 3


class Job:
    """The state of one run, from the scenario to its front. The constructor runs the survey.

    Attributes:
        plan: The grids for the first solve, or None if no grid can cover the transfer.
        worth_solving: Whether that plan would give a useful Σ.
        solves: The number of solves that have been checked.
        front: The front from the latest check, without its value function.
        audit: What that check showed about Σ.
    """

    def __init__(self, scenario: Scenario, report: Progress, stored: bool = False) -> None:
        self._report, self._timings = report, collections.defaultdict[str, float](float)
        asked = max(scenario.times, default=scenario.max_time or 0.0)
        with warnings_noted(cautions(scenario, asked)), self.stage("survey"):
            self._request = request = prepare(scenario, stored, functools.partial(report, "survey"))
            self.plan = planned(request)
        self.worth_solving = self.plan is not None and is_worth_solving(request, self.plan)
        self._search = MultiStart(problem_for(scenario), request.deadlines, request.direct_until)
        if request.survey:
            self._search.add_survey(request.survey)
        if request.fastest:
            self._search.add_fastest(request.fastest)
        self.solves, self._flown, self._outcomes = 0, False, dict[float | None, str]()
        self.front: Front | None = None
        self.audit = UNCHECKED

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Reports the start and the end of a stage, and records how long it takes."""
        self._report(name, 0, 1)
        began = time.perf_counter()
        yield
        self._timings[f"{name}_s"] += time.perf_counter() - began
        self._report(name, 1, 1)

    def warnings(self) -> Iterator[str]:
        """Yields the warnings about the scenario and the planned grids, which are known before any solve."""
        scenario = self._request.scenario
        yield from cautions(scenario, self._request.deadlines[-1])
        if self.plan and self.worth_solving:
            yield from self.plan.cautions(scenario)

    @property
    def has_flights(self) -> bool:
        """Whether any flight found so far reaches the target."""
        return any(map(self._search.winner, self._search.iterates))

    def fly_directly(self, spirals: bool = False) -> None:
        """Finds a flight for every deadline by direct optimisation alone. A second call does nothing.

        Deadlines that need a spiral are skipped unless `spirals` is true, because the value function normally supplies
        their guesses.
        """
        if not self._flown:
            with self.stage("refine"):
                self._search.add_neighbours()
                if spirals:
                    self._search.add_blind_spirals()
            self._flown = True

    def flights(self, *warnings: str) -> Front:
        """Returns a front with the verified flights found so far and the extra `warnings`, but without Σ."""
        with self.stage("verify"):
            front = self._search.flights()
        details = {"solves": 0, "timings": dict(self._timings)}
        return dataclasses.replace(front, warnings=(*front.warnings, *warnings), details=details)

    def check(self, plan: Plan, solution: Solution) -> Plan | None:
        """Polishes the solution's reconstructions, and compares Σ with the best flight for each deadline.

        It updates `front`, and returns better grids if they are needed and affordable.
        """
        self.fly_directly()
        with self.stage("refine"):
            sigma = solution._estimates([None])[0]
            self._outcomes |= add_reconstructions(self._search, solution, sigma, self._report)
        found = {key: self._search.winner(key) for key in self._search.iterates}
        outcomes = [{"time_s": key, "outcome": fate} for key, fate in self._outcomes.items() if found[key]]
        front, self.solves = self.flights(), self.solves + 1
        details = {**front.details, "solves": self.solves, "reconstructions": outcomes}
        with self.stage("verify"):
            self.audit = audit_by(front, sigma, plan)
        self.front = with_sigma(dataclasses.replace(front, details=details), plan, sigma, self.audit)
        winners = {key or flight.duration: flight for key, flight in found.items() if flight}
        gap = sigma_gap(dataclasses.replace(front, sigma=sigma))
        return improved(self._request, plan, winners, gap, outside=bool(self.audit.finding))
