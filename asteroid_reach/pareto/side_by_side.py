"""Solves several problems side by side, and tells how far they are."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
import tqdm

from asteroid_reach.background import Background
from asteroid_reach.pareto.problem import Problem
from asteroid_reach.pareto.solvers import independent_parts

# Unless a bar is asked for, it appears after this many seconds.
_DELAY = 2.0


class Solves(Background):
    """A context in which `problems` are being solved, and beside them the `coarse` ones that estimate their error.

    Only the `problems` use several devices, because two threads must not both exchange halos.
    """

    def __init__(self, problems: Sequence[Problem], coarse: Sequence[Problem] = ()) -> None:
        self._problems = [*coarse, *problems]
        super().__init__([*_jobs(problems, jax.local_devices()), *_jobs(coarse, jax.local_devices()[:1])])

    def result(self, report: Callable[[float], None], works: Sequence[float]) -> list[list[jax.Array]]:
        """Waits, and returns the value at each stored time of each problem, the coarse ones first.

        Args:
            report: Called with the share of the work that is done.
            works: The work of each problem, in any unit.
        """
        slices: dict[Problem, list[Any]] = {problem: [None] * len(problem.times) for problem in self._problems}
        weights, done = dict(zip(self._problems, np.divide(works, sum(works)), strict=True)), 0.0
        for problem, index, share, values in self:
            slices[problem][index] = values
            report(min(done := done + share * weights[problem], 1.0))
        return list(slices.values())


def solve_all(problem: Problem, coarse: Sequence[Problem], progress_bar: bool | None) -> list[list[jax.Array]]:
    """Returns `Solves.result`. With `progress_bar=None`, a bar shows only on a terminal, and for a long solve."""
    options: Any = {"disable": None, "delay": _DELAY, "leave": False}
    if progress_bar is not None:
        options = {"disable": not progress_bar}
    style, sizes = (
        "solve {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left",
        [p.lattice.size for p in (*coarse, problem)],
    )
    with tqdm.tqdm(total=1.0, bar_format=style, **options) as bar, Solves([problem], coarse) as solves:
        return solves.result(lambda done: bar.update(done - bar.n), sizes)


def _jobs(problems: Sequence[Problem], devices: Sequence[Any]) -> list[Iterator[Any]]:
    """Returns jobs that solve `problems` one after another. A problem's independent parts go to different jobs."""
    parts = (independent_parts(problem, devices) for problem in problems)
    return [itertools.chain(*job) for job in itertools.zip_longest(*parts, fillvalue=())]
