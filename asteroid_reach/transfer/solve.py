"""The whole job: survey, solve, refine and verify, again on a better grid if the first falls short."""

import dataclasses
import functools
from typing import Any

from asteroid_reach.grids.plan import Plan
from asteroid_reach.mission.scenario import Scenario, changes_only_phase, with_accuracy
from asteroid_reach.pareto.adaptation import adapt
from asteroid_reach.pareto.reconstruction import compile_reconstruction
from asteroid_reach.pareto.side_by_side import Solves
from asteroid_reach.transfer.assembly import Progress, already_there
from asteroid_reach.transfer.front import Front
from asteroid_reach.transfer.job import MOST_SOLVES, Job
from asteroid_reach.transfer.solution import Solution


def why_no_sigma(scenario: Scenario) -> str:
    """Returns the warning for a front that no grid was solved for."""
    reason = "No affordable grid resolves this transfer"
    if changes_only_phase(scenario):
        reason = "The start is already on the target's orbit, and a grid leaves the phase free"
    return f"{reason}, so there is no Σ. The flights are by direct optimisation."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came after the survey. `front` has the verified flights in hand."""

    def __init__(self, front: Front) -> None:
        super().__init__()
        self.front = front


def solve(scenario: Scenario, *, accuracy: str | None = None, progress: Progress | None = None) -> Front:
    """Finds the trade-off between propellant and time, with a verified flight for each point.

    If no affordable grid can help, Σ is empty and a warning says so.

    Args:
        scenario: The problem.
        accuracy: `"low"`, `"medium"` or `"high"`, in place of the scenario's. It trades time for the error of Σ.
        progress: Called as `progress(stage, done, total)`.

    Raises:
        InputError: If the grid that the scenario asks for does not fit.
        NoTransferError: If nothing arrives in time. It says what binds.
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

    try:
        if job.plan is None or not job.worth_solving:
            job.fly_directly(spirals=True)
            later = functools.cache(functools.partial(solved, scenario, job.plan)) if job.plan else None
            return dataclasses.replace(job.flights(why_no_sigma(scenario)), _solution=later)
        solution = adapt(job.plan, solve_beside_flights, job.check, MOST_SOLVES)
    except KeyboardInterrupt:
        raise _interrupted(job) from None
    assert job.front
    return dataclasses.replace(job.front, _solution=solution)


def solved(scenario: Scenario, plan: Plan) -> Solution:
    """Solves `plan`, and waits for it."""
    with _solving(scenario, plan) as solves:
        return _awaited(scenario, plan, solves, lambda *_: None)


def _solving(scenario: Scenario, plan: Plan) -> Solves:
    """The error estimate needs neither the static t_f axis nor the stock integrator, which are slower."""
    plan.require_room(scenario)
    options: Any = {"time_axis": scenario.solver.time_axis, "fused": scenario.solver.integrator == "fused"}
    problems = [dataclasses.replace(band.problem(scenario), **options) for band in plan.bands]
    return Solves(problems, [band.problem(scenario) for band in plan.coarse])


def _awaited(scenario: Scenario, plan: Plan, solves: Solves, report: Progress) -> Solution:
    for band in plan.bands:  # This thread has nothing else to do.
        if band.times[-1] <= plan.direct_until:
            compile_reconstruction(band.problem(scenario))
    works = [band.work() for band in plan.grids]
    return Solution(scenario, plan, solves.result(lambda done: report("solve", round(1000 * done), 1000), works))


def _interrupted(job: Job) -> KeyboardInterrupt:
    if job.front is not None:
        note = "The run was interrupted, so Σ is that of its first, coarser solve."
        return Interrupted(dataclasses.replace(job.front, warnings=(*job.front.warnings, note)))
    if job.has_flights:
        return Interrupted(job.flights("The run was interrupted, so there is no Σ. The flights are verified."))
    return KeyboardInterrupt()
