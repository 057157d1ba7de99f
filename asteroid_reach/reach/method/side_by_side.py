"""Solves several problems concurrently, and reports their progress."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
import tqdm

from asteroid_reach.background import Background
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import independent_parts

# By default, the progress bar appears only after this many seconds.
_DELAY = 2.0


class Solves(Background):
    """A context manager that solves `problems` in the background, together with the `coarse` ones for their error bar.

    Only `problems` are split over several devices, because two threads must not exchange ghost nodes between devices at
    the same time.
    """

    def __init__(self, problems: Sequence[Problem], coarse: Sequence[Problem] = ()) -> None:
        self._problems = [*coarse, *problems]
        super().__init__([*_jobs(problems, jax.local_devices()), *_jobs(coarse, jax.local_devices()[:1])])

    def result(self, report: Callable[[float], None], works: Sequence[float]) -> list[list[jax.Array]]:
        """Waits for the solves, and returns each problem's values at its stored times. The coarse problems come first.

        Args:
            report: Called with the fraction of the work that is done.
            works: The work of each problem, in any unit, with the coarse problems first.
        """
        slices: dict[Problem, list[Any]] = {problem: [None] * len(problem.times) for problem in self._problems}
        weights, done = dict(zip(self._problems, np.divide(works, sum(works)), strict=True)), 0.0
        for problem, index, share, values in self:
            slices[problem][index] = values
            report(min(done := done + share * weights[problem], 1.0))
        return list(slices.values())


def solve_all(problem: Problem, coarse: Sequence[Problem], progress_bar: bool | None) -> list[list[jax.Array]]:
    """Solves `problem` and the `coarse` ones, and returns their values as `Solves.result` does.

    With `progress_bar=None`, a bar is shown only on a terminal, and only for a long solve.
    """
    options: Any = {"disable": None, "delay": _DELAY, "leave": False}
    if progress_bar is not None:
        options = {"disable": not progress_bar}
    style = "solve {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    works = [each.lattice.size * each.times[-1] for each in (*coarse, problem)]
    with tqdm.tqdm(total=1.0, bar_format=style, **options) as bar, Solves([problem], coarse) as solves:
        return solves.result(lambda done: bar.update(done - bar.n), works)


def is_finite(slices: Sequence[Any]) -> bool:
    """Returns whether a solve stayed finite. A value that does not spreads to all the later times."""
    return bool(np.isfinite(slices[-1]).all())


def _jobs(problems: Sequence[Problem], devices: Sequence[Any]) -> list[Iterator[Any]]:
    """Returns jobs that solve `problems` one after another. A problem's independent parts go to different jobs."""
    parts = (independent_parts(problem, devices) for problem in problems)
    return [itertools.chain(*job) for job in itertools.zip_longest(*parts, fillvalue=())]
