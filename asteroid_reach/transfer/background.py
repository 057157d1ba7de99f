"""Solves a plan's grids in threads, so that their compilation overlaps, and the caller stays free to refine or stop."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from asteroid_reach.grids.band import Band
from asteroid_reach.grids.plan import Plan
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.pareto.reconstruction import compile_reconstruction
from asteroid_reach.pareto.solvers import solve_slices
from asteroid_reach.transfer.assembly import Progress
from asteroid_reach.transfer.job import slice_weights
from asteroid_reach.transfer.solution import Solution


class BackgroundSolve:
    """A context in which `plan` is being solved. Leaving it stops the work at the next slice."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        plan.require_room(scenario)
        self._scenario, self._plan, self._stop = scenario, plan, threading.Event()
        self._slices: dict[Band, list[jax.Array]] = {band: [] for band in plan.grids}
        # The band of each slice that is done, and None when a thread ends.
        self._news: queue.SimpleQueue[Band | None] = queue.SimpleQueue()
        self._threads = ThreadPoolExecutor(2)

    def __enter__(self) -> "BackgroundSolve":
        options = self._scenario.solver
        asked = {"time_axis": options.time_axis, "fused": options.integrator == "fused"}
        # An error estimate needs neither of the slower ways, and two threads must not both exchange halos.
        plain = {"devices": jax.local_devices()[:1]}
        self._tasks = [
            self._threads.submit(self._solve, *task) for task in ((self._plan.bands, asked), (self._plan.coarse, plain))
        ]
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop.set()
        self._threads.shutdown()

    def result(self, report: Progress) -> Solution:
        """Waits for the end, and reports progress in proportion to the work."""
        grids = self._plan.grids
        weights = dict(zip(grids, slice_weights(grids), strict=True))
        done, total, running = 0, sum(weights[band] * len(band.times) for band in grids), len(self._tasks)
        unready = [band for band in self._plan.bands if not self._plan.is_averaged(band.times[-1])]
        while running:
            if (band := self._news.get()) is None:
                running -= 1
            else:
                report("solve", done := done + weights[band], total)
                if band in unready:  # The caller has nothing else to do.
                    unready.remove(band)
                    compile_reconstruction(band.problem(self._scenario), self._slices[band][0])
        for task in self._tasks:
            task.result()
        return Solution(self._scenario, self._plan, [self._slices[band] for band in grids])

    def _solve(self, bands: tuple[Band, ...], options: dict[str, Any]) -> None:
        try:
            for band in bands:
                for values in solve_slices(band.problem(self._scenario), **options):
                    if self._stop.is_set():
                        return
                    self._slices[band].append(values.block_until_ready())
                    self._news.put(band)
        except BaseException:
            self._stop.set()
            raise
        finally:
            self._news.put(None)


def solved(scenario: Scenario, plan: Plan) -> Solution:
    """Solves `plan`, and waits for it."""
    with BackgroundSolve(scenario, plan) as solving:
        return solving.result(lambda *_: None)
