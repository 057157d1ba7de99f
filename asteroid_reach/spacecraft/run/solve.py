"""Runs the presolve, the solve, polishing and verification, and repeats on a better grid if necessary."""

import collections
import contextlib
import dataclasses
import functools
import time
from collections.abc import Iterator
from typing import Any

from asteroid_reach.errors import checked, warnings_noted
from asteroid_reach.reach.audit import UNCHECKED
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.reconstruction import compile_reconstruction
from asteroid_reach.reach.method.resources import refine
from asteroid_reach.reach.method.solvers import Solves
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.grids.forward_band import ForwardBand
from asteroid_reach.spacecraft.grids.plan import Plan, Requirements
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    changes_only_phase,
    is_landing,
    target_set,
    with_accuracy,
)
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings
from asteroid_reach.spacecraft.run.assembly import (
    Progress,
    add_reconstructions,
    already_there,
    audit_by,
    audit_of,
    with_sigma,
)
from asteroid_reach.spacecraft.run.planner import (
    improved,
    is_worth_solving,
    may_sweep_forward,
    planned,
    prepare,
    sigma_gap,
)
from asteroid_reach.spacecraft.run.solution import Solution, paired
from asteroid_reach.spacecraft.search.multi_start import MultiStart
from asteroid_reach.spacecraft.search.presolve import compile_model, problem_for
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

MOST_SOLVES = 3


class Job:
    """The state of one run, from the scenario to its front. The constructor runs the presolve.

    Attributes:
        requirements: What the grids of a backward sweep must cover.
        plan: The grids for the first backward solve, or None if no grid can cover the transfer.
        worth_solving: Whether that plan would give a useful Σ.
        solves: The number of solves that have been checked.
        front: The front from the latest check, without its value function.
        audit: What that check showed about Σ.
    """

    def __init__(self, scenario: Scenario, report: Progress, stored: bool = False) -> None:
        self._report, self._timings = report, collections.defaultdict[str, float](float)
        asked = max(scenario.times, default=scenario.max_time or 0.0)
        with warnings_noted(scenario_warnings(scenario, asked)), self.stage("survey"):
            self.requirements = requirements = prepare(scenario, stored, functools.partial(report, "survey"))
            self.plan = planned(requirements)
        self.worth_solving = self.plan is not None and is_worth_solving(requirements, self.plan)
        self._search = MultiStart(problem_for(scenario), requirements.deadlines, requirements.direct_until)
        if requirements.presolve:
            self._search.add_presolve(requirements.presolve)
        if requirements.fastest:
            self._search.add_fastest(requirements.fastest)
        self.solves, self._flown, self._outcomes = 0, False, dict[float | None, str]()
        self.front: Front | None = None
        self._forward: Requirements | None = None
        self.audit = UNCHECKED

    def forward_plan(self) -> Plan | None:
        """Returns the grids of a forward sweep, if that is needed and affordable. The flights are found first."""
        if not may_sweep_forward(self.requirements):
            return None
        self.fly_directly(spirals=True)
        with self.stage("survey"):
            self._forward = self.requirements.swept_forward(winners) if (winners := self._winners()) else None
            return planned(self._forward) if self._forward else None

    def _winners(self) -> dict[float, Iterate]:
        return {key or flight.duration: flight for key in self._search.iterates if (flight := self._search.winner(key))}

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
        scenario = self.requirements.scenario
        yield from scenario_warnings(scenario, self.requirements.deadlines[-1])
        if self.plan and self.worth_solving:
            yield from self.plan.warnings(scenario)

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
                    self._search.add_cold_spirals()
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
        outcomes = [
            {"time_s": key, "outcome": fate} for key, fate in self._outcomes.items() if self._search.winner(key)
        ]
        front, self.solves = self.flights(), self.solves + 1
        details = {**front.details, "solves": self.solves, "reconstructions": outcomes}
        with self.stage("verify"):
            self.audit = audit_by(front, sigma, plan)
        self.front = with_sigma(dataclasses.replace(front, details=details), plan, sigma, self.audit)
        requirements = self._forward if isinstance(plan.bands[-1], ForwardBand) else None
        gap = sigma_gap(dataclasses.replace(front, sigma=sigma))
        return improved(requirements or self.requirements, plan, self._winners(), gap, outside=bool(self.audit.warning))


def why_no_sigma(scenario: Scenario) -> str:
    """Returns the warning that explains why no grid was solved, so that the front has no estimate Σ."""
    reason = "No grid can both cover this transfer and resolve it in a reasonable time"
    if changes_only_phase(scenario):
        reason = "The start is already on the target's orbit, and no affordable grid holds the position along it"
    warning = f"{reason}, so there is no estimated front (Σ). The flights come from direct optimisation."
    if is_landing(scenario) and not target_set(scenario).moves and scenario.solver.accuracy != "high":
        warning += ' A landing that leaves every plane needs six states, which accuracy = "high" tries if they fit.'
    return warning


class Interrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops a run after the presolve. `front` holds the verified flights found so far."""

    def __init__(self, front: Front) -> None:
        super().__init__()
        self.front = front


@checked
def solve(scenario: Scenario, *, accuracy: str | None = None, progress: Progress | None = None) -> Front:
    """Finds the trade-off between propellant and time, with a verified flight for each point.

    A few quick direct optimisations first determine how large the grid must be. The Hamilton-Jacobi equation is then
    solved on that grid. Its value function gives Σ, an estimate of the Pareto front, and an initial guess for each
    deadline. The direct optimiser polishes these guesses, and an independent integrator verifies the best flights. If a
    flight comes near the edge of the grid, or Σ is too far from the flights, the equation may be solved again on a
    wider or finer grid, up to three solves in all.

    If the transfer stays in one plane and has a moving target, a Sun, a force or a constraint, the equation is solved
    forward from the start, so that Σ includes them. The front's `solution` is then solved on first use.

    If every useful grid is too expensive, the flights come from direct optimisation alone. Σ is then empty, and one of
    the front's `warnings` says so. The same holds if a flight is more than 15% away from Σ.

    Args:
        scenario: The transfer problem.
        accuracy: `"low"`, `"medium"` or `"high"`, which overrides the scenario's setting. A higher accuracy allows more
            computing time, to reduce the error of Σ.
        progress: A function that is called as `progress(stage, done, total)` during the run. `stage` is `"survey"`,
            `"solve"`, `"refine"` or `"verify"`, and `done / total` is the fraction of that stage that is complete.

    Returns:
        The front, which holds the verified flights, Σ and any warnings.

    Raises:
        InputError: If the grid that the scenario asks for is too large for this machine.
        NoTransferError: If no flight reaches the target by the last deadline. The message names the limit that prevents
            it.
    """
    scenario, report = with_accuracy(scenario, accuracy), progress or (lambda *_: None)
    if front := already_there(scenario):
        return front
    job = Job(scenario, report)

    def solve_beside_flights(plan: Plan) -> Solution:
        with _solving(scenario, plan) as solves:
            job.fly_directly()
            with job.stage("solve"):
                return _awaited(scenario, plan, solves, report)

    later = functools.cache(functools.partial(_audited, scenario, job.plan)) if job.plan else None
    try:
        with warnings_noted(scenario_warnings(scenario)):
            if forward := job.forward_plan():
                refine(forward, solve_beside_flights, job.check, MOST_SOLVES)
        # If what a backward sweep leaves out is slight, it may succeed where a forward one has failed.
        if job.front and (job.front.sigma or not job.worth_solving):
            return dataclasses.replace(job.front, _solution=later)
        if job.plan is None or not job.worth_solving:
            with warnings_noted([*job.warnings(), why_no_sigma(scenario)]):
                job.fly_directly(spirals=True)
                return dataclasses.replace(job.flights(why_no_sigma(scenario)), _solution=later)
        with warnings_noted(job.warnings()):
            solution = refine(job.plan, solve_beside_flights, job.check, MOST_SOLVES)
    except KeyboardInterrupt:
        raise _interrupted(job) from None
    assert job.front
    return dataclasses.replace(job.front, _solution=solution._with(job.audit))


def solved(scenario: Scenario, plan: Plan) -> Solution:
    """Solves the grids of `plan`, and returns the solution when they have finished."""
    with _solving(scenario, plan) as solves:
        return _awaited(scenario, plan, solves, lambda *_: None)


def _audited(scenario: Scenario, plan: Plan) -> Solution:
    solution = solved(scenario, plan)
    return solution._with(audit_of(solution))


def _solving(scenario: Scenario, plan: Plan) -> Solves:
    """Sets up the solves of the plan's grids.

    The coarse grids serve only the error estimate, so they never use the static t_f axis or the stock integrator, which
    are slower.
    """
    plan.require_room(scenario)
    options: Any = {"time_axis": scenario.solver.time_axis, "fused": scenario.solver.integrator == "fused"}
    problems = [dataclasses.replace(band.problem(scenario), **options) for band in plan.bands]
    return Solves(problems, [band.problem(scenario) for band in plan.coarse])


def _awaited(scenario: Scenario, plan: Plan, solves: Solves, report: Progress) -> Solution:
    for band in plan.bands:  # Compile what the optimiser needs while this thread waits for the solves.
        if band.times[-1] <= plan.direct_until:
            compile_reconstruction(band.problem(scenario))
    if plan.bands[-1].times[-1] > plan.direct_until:
        compile_model(OrbitalProblem(scenario))
    works = [band.work() for band in plan.grids]
    solved = solves.result(lambda done: report("solve", round(1000 * done), 1000), works)
    return Solution(scenario, plan, paired([band.problem(scenario) for band in plan.grids], solved, len(plan.bands)))


def _interrupted(job: Job) -> KeyboardInterrupt:
    if job.front is not None:
        note = "The run was interrupted, so the estimated front (Σ) comes from an earlier, less accurate solve."
        return Interrupted(dataclasses.replace(job.front, warnings=(*job.front.warnings, note)))
    if job.has_flights:
        return Interrupted(
            job.flights("The run was interrupted, so there is no estimated front (Σ). The flights are verified.")
        )
    return KeyboardInterrupt()
