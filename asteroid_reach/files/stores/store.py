"""Solving a scenario into a store on disk, one time slice at a time, and opening such a store."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

from asteroid_reach.background import Background
from asteroid_reach.errors import InputError, NoTransferError, checked, warn, warnings_noted
from asteroid_reach.files.bodies.presets import as_formerly_shipped
from asteroid_reach.files.record import plain
from asteroid_reach.files.stores.store_format import Store, create, finish, open_group
from asteroid_reach.files.stores.stored_slices import (
    CACHE_BYTES,
    SOLVE_CACHE_BYTES,
    barrier,
    begin_on_first_process,
    on_first_process,
)
from asteroid_reach.files.swap import is_unused, reserved
from asteroid_reach.reach.posing.adaptation import Verdict, adapt
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.scenario import Scenario, with_accuracy
from asteroid_reach.spacecraft.physics.units import with_unit
from asteroid_reach.spacecraft.run.assembly import Progress, audit_of
from asteroid_reach.spacecraft.run.audit import UNCHECKED, Audit
from asteroid_reach.spacecraft.run.job import MOST_SOLVES, Job
from asteroid_reach.spacecraft.run.solution import Solution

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
        NoTransferError: If the survey before the solve finds that the transfer is infeasible.
    """
    path, scenario = Path(path), with_accuracy(scenario, accuracy)
    report = progress or (lambda *_: None)
    if scenario.solver.time_axis != "swept":
        raise InputError(
            "solver.time_axis: a store is written one time slice at a time, which requires the swept time axis. Set "
            'it to "swept".'
        )
    job_of = functools.cache(lambda problem: Job(problem, lambda *_: None, stored=True))

    def begin(held: contextlib.ExitStack) -> None:
        held.enter_context(reserved(path))
        if is_unused(path):
            report("survey", 0, 1)
            with warnings_noted(job_of(scenario).warnings()):
                _create(path, scenario, job_of(scenario).plan, 1)
            report("survey", 1, 1)

    with contextlib.ExitStack() as held:
        begin_on_first_process(functools.partial(begin, held), path)
        store = open_group(path, "r+")
        job = functools.partial(job_of, _scenario_to_resume(store, scenario))
        if store.audit is None or not _is_written(store):
            _fill(store, report)
            if jax.process_index() == 0:
                on_first_process(functools.partial(_check_and_improve, store, job, report), path)
            else:
                _follow(path, report)
    return _solution(open_group(path, "r"))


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
    store = open_group(Path(path), "r")
    if not _is_written(store):
        done, total = sum(map(store.done, store.plan.bands)), sum(len(band.times) for band in store.plan.bands)
        state = (
            f"with {done} of {total} time slices written"
            if done < total
            else "without the coarse-grid solve that gives the error of the estimated front (Σ)"
        )
        raise InputError(f"store: {path} is unfinished, {state}. Run the same solve again to resume it.")
    return _solution(store)


def _scenario_to_resume(store: Store, scenario: Scenario) -> Scenario:
    """Returns `scenario` in the form with which `store` was started. Rejects a store of a different scenario."""
    if store.scenario.body.shape is None:  # A store from before bodies had shapes goes on without one.
        scenario = dataclasses.replace(
            scenario, body=dataclasses.replace(scenario.body, shape=None, harmonics_only=False)
        )
    then, now = store.scenario.body.gravity, scenario.body.gravity
    # The harmonics of a mesh come from a quadrature, whose last digits depend on the machine and the release.
    if then.degree == now.degree and np.allclose(then.coefficients, now.coefficients, 0.0, 1e-10):
        gravity = dataclasses.replace(now, coefficients=then.coefficients)
        scenario = dataclasses.replace(scenario, body=dataclasses.replace(scenario.body, gravity=gravity))
    # The surface is only drawn, and stores of versions 1 and 2 have none.
    stored = plain(store.scenario)
    stored["body"]["surface"] = plain(scenario.body.surface)
    if stored == plain(scenario):
        return scenario
    former_body = as_formerly_shipped(scenario.body)
    if stored != plain(scenario) | {"body": plain(former_body)}:
        raise InputError(
            f"store: {store.path} was solved for another scenario or accuracy. Choose a new folder, or delete this one."
        )
    if scenario.min_radius is None:
        former, present = with_unit(store.scenario.radii[0], "m"), with_unit(scenario.radii[0], "m")
        warn(
            f"store: {store.path} was started with a min_radius of {former}, which lies inside {scenario.body.name}, "
            f"and it continues to use that value. Solve into a new folder to use the current default, {present}."
        )
    return dataclasses.replace(scenario, body=former_body)


def _is_written(store: Store) -> bool:
    return all(store.done(band) == len(band.times) for band in store.plan.grids)


def _solution(store: Store) -> Solution:
    """Returns the solution. If the solve was stopped before its check, flights are found now to make it."""
    parts, audit = (store.scenario, store.plan, store.slices(CACHE_BYTES)), store.audit
    if audit is None:
        try:
            audit = audit_of(Solution(*parts))
        except NoTransferError:
            audit = _without_flights(store)
    return Solution(*parts, audit)


def _without_flights(store: Store) -> Audit:
    """What Σ leaves out cannot be measured without a flight, so it is shown only if it leaves out nothing."""
    omissions = store.plan.bands[-1].omissions(store.scenario)
    withheld = f" It leaves out the {' and the '.join(omissions)}, so it is not shown." if omissions else ""
    return Audit(is_withheld=bool(omissions), finding=_NO_FLIGHT + withheld)


def _create(path: Path, scenario: Scenario, plan: Plan | None, solves: int) -> None:
    if plan is None:
        raise InputError(
            "scenario: no affordable grid covers this transfer, so there is no value function to store. Use the run "
            "command to find its flights, or try a higher accuracy."
        )
    plan.require_room(scenario, stored=True, hosts=jax.process_count())
    create(path, scenario, plan, solves)


def _check_and_improve(store: Store, job: Callable[[], Job], report: Progress) -> None:
    """Compares Σ with verified flights. While they disagree, replaces the store by one that has a better grid."""
    audit = store.audit or UNCHECKED

    def solve(plan: Plan) -> Store:
        if plan is store.plan:
            return store
        _create(store.path, store.scenario, plan, job().solves + 1)
        barrier("planned")
        _fill(better := open_group(store.path, "r+"), report)
        return better

    def check(plan: Plan, solved: Store) -> Verdict[Plan]:
        nonlocal audit
        try:
            job().solves = solved.solves - 1
            verdict = job().check(plan, Solution(solved.scenario, solved.plan, solved.slices(SOLVE_CACHE_BYTES)))
            audit = job().audit
        except NoTransferError:
            verdict, audit = Verdict(), _without_flights(solved)
        return verdict

    last = adapt(store.plan, solve, check, MOST_SOLVES + 1 - store.solves) if store.audit is None else store
    finish(last, audit)


def _follow(path: Path, report: Progress) -> None:
    """In a process other than the first, solves that process's part of each further store that the first creates."""
    barrier("planned")
    while not _is_written(store := open_group(path, "r+")):
        _fill(store, report)
        barrier("planned")


def _fill(store: Store, report: Progress) -> None:
    """Solves and writes the missing slices. The coarse grids run in another thread, so that compilations overlap."""
    plan, done = store.plan, {band: store.done(band) for band in store.plan.grids}
    barrier("opened")
    plan.require_room(store.scenario, stored=True, hosts=jax.process_count())
    # Weight each band's slices by their work, so that the progress bar advances at a steady rate.
    works = {band: band.work() / len(band.times) for band in plan.bands}
    weights = {band: round(work / min(works.values())) for band, work in works.items()}
    total = sum(weights[band] * len(band.times) for band in plan.bands)
    coarse = itertools.chain(*(_written(store, band, done[band]) for band in plan.coarse))
    if jax.device_count() > 1:  # Two threads must not exchange halo cells between devices at the same time.
        report("coarse", 0, 1)
        list(coarse)
    with Background([coarse]) as background:
        for band in plan.bands:
            for count in _written(store, band, done[band]):
                done[band] = count
                report("solve", sum(weights[other] * done[other] for other in plan.bands), total)
        background.wait()


def _written(store: Store, band: Band, done: int) -> Iterator[int]:
    """Solves and writes the slices of `band` from index `done` on. After each, yields the number written so far."""
    problem = dataclasses.replace(band.problem(store.scenario), fused=store.scenario.solver.integrator == "fused")
    yield from store.grids[band].filled(problem, jax.devices(), done, "change solver.nodes.radius")
