"""`solve_to_store`, which solves a scenario into a store one time slice at a time, and `open_store`."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, checked, warnings_noted
from asteroid_reach.files.record import frozen, plain, scenario_from
from asteroid_reach.files.stores.store import Group, Store, solving_into, write_store
from asteroid_reach.files.stores.zarr_arrays import CACHE_BYTES, barrier, damage_in, on_first_process
from asteroid_reach.files.swap import is_unused
from asteroid_reach.names import band_groups
from asteroid_reach.reach.audit import Audit
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.resources import refine
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.scenario import Scenario, with_accuracy
from asteroid_reach.spacecraft.run.assembly import Progress, audit_of
from asteroid_reach.spacecraft.run.planner import KINDS
from asteroid_reach.spacecraft.run.solution import Solution, paired
from asteroid_reach.spacecraft.run.solve import MOST_SOLVES, Job

_NO_FLIGHT = "No flight arrives from the scenario's own start, so Σ was not checked."


@checked
def solve_to_store(
    scenario: Scenario, path: str | Path, *, accuracy: str | None = None, progress: Progress | None = None
) -> Solution:
    """Solves for every start in the scenario's region, and saves the value function on disk.

    Each time slice is written as soon as it is computed. If `path` holds an unfinished store of the same scenario, the
    solve resumes from its last slice.

    The store covers the ranges in `scenario.region`. For a coordinate that has no range there, it normally covers two
    tolerances on either side of the start.

    Like `solve`, this function compares Σ, the front as the value function estimates it, with verified flights from the
    scenario's own start. If they disagree too much, it solves again on a better grid.

    The grid is split over `jax.devices()`. To use several processes, call `jax.distributed.initialize` in each, and
    then call this function in each with a `path` that all of them can access.

    Args:
        scenario: The transfer problem.
        path: The folder of the store. It must be new or empty, or hold a store of the same scenario.
        accuracy: `"low"`, `"medium"` or `"high"`, to override the scenario's setting. A higher accuracy takes longer
            and reduces the error of Σ.
        progress: A function that is called as `progress(stage, done, total)` while the work proceeds.

    Returns:
        The solution, which reads its time slices from the store when they are needed.

    Raises:
        InputError: If `path` cannot be written or holds something else, if no affordable grid covers the transfer, or
            if `scenario.solver.time_axis` is not `"swept"`.
        NoTransferError: If the presolve before the solve finds that the transfer is infeasible.
    """
    path, scenario = Path(path), with_accuracy(scenario, accuracy)
    report = progress or (lambda *_: None)
    if scenario.solver.time_axis != "swept":
        raise InputError('solver.time_axis: a store is written one time slice at a time, so set it to "swept".')
    job = functools.cache(lambda: Job(scenario, lambda *_: None, stored=True))

    def begin() -> None:
        if is_unused(path):
            report("survey", 0, 1)
            with warnings_noted(job().warnings()):
                _create(path, scenario, job().plan, 1)
            report("survey", 1, 1)
        elif not _is_same(_contents(Store(path))[0], scenario):
            raise InputError(
                f"store: {path} was solved for another scenario or accuracy. Choose a new folder, or delete this one."
            )

    with solving_into(path, begin) as store:
        if not (store.is_finished and store.is_written):
            _fill(store, report)
            if jax.process_index() == 0:
                on_first_process(lambda: _check_and_improve(store, job(), report), path)
            else:  # This process solves its part of each further store that the first one creates.
                barrier("planned")
                while not (store := Store(path, "r+")).is_written:
                    _fill(store, report)
                    barrier("planned")
    return open_store(path)


@checked
def open_store(path: str | Path) -> Solution:
    """Opens a finished store of a scenario's value function.

    Args:
        path: A folder that was written by `solve_to_store` or by `asteroid-reach solve`.

    Returns:
        The solution, which gives results for any start in its region without solving again. It reads its time slices
            from disk when they are needed, and keeps about 1 GB of them in memory at most.

    Raises:
        InputError: If the folder is not a store, or if the store is unfinished, damaged, or in a newer format than this
            release can read.
    """
    store = Store(Path(path))
    solution = _solution(store)
    if not store.is_written:
        done, total = np.sum([(each.done, len(each)) for each in store.slices.values()], axis=0)
        raise InputError(
            f"store: {path} is unfinished, with {done} of {total} time slices written. Run the same solve again to "
            "resume it."
        )
    store.cache(CACHE_BYTES)
    if store.is_finished:
        with damage_in(store.path):
            return solution._with(Audit(**frozen(store.header["outcome"])))
    try:  # The solve was stopped before its check, so flights are found now to make it.
        return solution._with(audit_of(solution))
    except NoTransferError:
        return solution._with(_without_flights(solution))


def _contents(store: Store) -> tuple[Scenario, Plan, dict[str, Problem]]:
    """Returns the scenario, the plan, and the problem of each group in the order of `Plan.grids`."""
    if "scenario" not in store.header:
        raise InputError(f"store: {store.path} holds a problem of your own dynamics. Use load_value_function.")

    def band_from(fields: dict[str, Any]) -> Band:
        return next(kind for kind in KINDS if kind.own_axis in fields["axes"])(**fields)

    with damage_in(store.path):
        scenario, record = scenario_from(store.header["scenario"]), frozen(store.header["plan"])
        plan = Plan(**record | {name: tuple(map(band_from, record[name])) for name in ("bands", "coarse")})
        groups = zip(band_groups(len(plan.bands), len(plan.coarse)), plan.grids, strict=True)
        problems = {name: dataclasses.replace(band.problem(scenario), **store.recorded(name)) for name, band in groups}
    return scenario, plan, problems


def _solution(store: Store) -> Solution:
    scenario, plan, problems = _contents(store)
    slices = [store.slices[name] for name in problems]
    return Solution(scenario, plan, paired(list(problems.values()), slices, len(plan.bands)))


def _is_same(stored: Scenario, scenario: Scenario) -> bool:
    """The harmonics of a mesh come from a quadrature, whose last digits depend on the machine."""
    then, now = plain(stored), plain(scenario)
    fields = [np.array(each["body"]["gravity"].pop("coefficients")) for each in (then, now)]
    return then == now and fields[0].shape == fields[1].shape and np.allclose(fields[0], fields[1], 0.0, 1e-10)


def _without_flights(solution: Solution) -> Audit:
    """What Σ leaves out cannot be measured without a flight, so it is shown only if it leaves out nothing."""
    omissions = solution._plan.bands[-1].omissions(solution.scenario)
    withheld = f" It leaves out the {' and the '.join(omissions)}, so it is not shown." if omissions else ""
    return Audit(is_withheld=bool(omissions), warning=_NO_FLIGHT + withheld)


def _create(path: Path, scenario: Scenario, plan: Plan | None, solves: int) -> None:
    """Creates a store that has no time slices yet. `solves` counts this solve and those that it replaces."""
    if plan is None:
        raise InputError(
            "scenario: no affordable grid covers this transfer, so there is no value function to store. Use the run "
            "command to find its flights, or try a higher accuracy."
        )
    plan.require_room(scenario, stored=True, hosts=jax.process_count())
    groups = {
        name: Group(band.problem(scenario), {axis: band.units[axis] for axis in ("time_to_go", *band.axes)}, [], {}, {})
        for name, band in zip(band_groups(len(plan.bands), len(plan.coarse)), plan.grids, strict=True)
    }
    plan = dataclasses.replace(plan, bands_at=None)
    write_store(path, {"scenario": scenario, "plan": plan, "solves": solves, "outcome": None}, groups)


def _fill(store: Store, report: Progress) -> None:
    scenario, plan, problems = _contents(store)
    plan.require_room(scenario, stored=True, hosts=jax.process_count())
    works = dict(zip(band_groups(len(plan.bands), 0), (band.work() for band in plan.bands), strict=True))
    problems |= {
        name: dataclasses.replace(problems[name], fused=scenario.solver.integrator == "fused") for name in works
    }
    store.fill(problems, works, lambda done: report("solve", round(1000 * done), 1000))


def _check_and_improve(store: Store, job: Job, report: Progress) -> None:
    """Compares Σ with verified flights. While they disagree, replaces the store by one that has a better grid."""
    (scenario, first, _), job.solves = _contents(store), store.header["solves"] - 1
    if job.plan and job.plan.bands[-1].axes == first.bands[-1].axes:
        first = dataclasses.replace(first, bands_at=job.plan.bands_at)

    def solve(plan: Plan) -> Solution:
        nonlocal store
        if plan is not first:
            _create(store.path, scenario, plan, job.solves + 1)
            barrier("planned")
            _fill(store := Store(store.path, "r+"), report)
        return _solution(store)

    def better(plan: Plan, solution: Solution) -> Plan | None:
        try:
            return job.check(plan, solution)
        except NoTransferError:
            job.audit = _without_flights(solution)
            return None

    refine(first, solve, better, MOST_SOLVES - job.solves)
    store.finish(job.audit)
