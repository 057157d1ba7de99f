"""Solves several problems concurrently, and reports their progress."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import jax
import numpy as np
import tqdm

from asteroid_reach.background import Background
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import at_time_zero, time_slices

# By default, the progress bar appears only after this many seconds.
_DELAY = 2.0


class Sink(Protocol):
    """Receives the time slices of a solve, not always in order. A list that keeps them all is the usual one."""

    def __setitem__(self, index: int, values: jax.Array, /) -> None: ...


class Solves(Background):
    """A context manager that solves `problems` in the background, together with the `coarse` ones for their error bar.

    On one device the problems are solved side by side, because a small grid cannot keep several cores busy. On several
    devices, `problems` are split over them and solved in turn, because two threads must not exchange ghost nodes at the
    same time. The slices of a problem in `sinks` go to its sink, and are not kept.
    """

    def __init__(
        self, problems: Sequence[Problem], coarse: Sequence[Problem] = (), sinks: Mapping[Problem, Sink] | None = None
    ) -> None:
        self._sinks: dict[Problem, Any] = {problem: [None] * len(problem.times) for problem in (*coarse, *problems)}
        self._sinks.update(sinks or {})
        devices = jax.local_devices()
        # The last problem is usually the longest, so it starts first. The coarse ones follow, and compile meanwhile.
        groups = [[each] for each in reversed(problems)] if len(devices) == 1 else [problems]
        first, *others = (self._jobs_for(group, devices) for group in groups)
        super().__init__([*first, *self._jobs_for(coarse, devices[:1]), *itertools.chain(*others)])

    def result(self, report: Callable[[float], None], works: Sequence[float]) -> list[Any]:
        """Waits for the solves, and returns each problem's values at its stored times. The coarse problems come first.

        Args:
            report: Called with the fraction of the work that is done.
            works: The work of each problem, in any unit, with the coarse problems first.
        """
        weights, done = dict(zip(self._sinks, np.divide(works, sum(works)), strict=True)), 0.0
        for problem, index in self:
            report(min(done := done + shares_of_work(problem)[index] * weights[problem], 1.0))
        return list(self._sinks.values())

    def _jobs_for(self, problems: Sequence[Problem], devices: Sequence[Any]) -> list[Iterator[Any]]:
        """Returns jobs that solve `problems` one after another. Separate final times go to different jobs."""

        def sunk(problem: Problem, slices: Iterable[jax.Array], first: int = 0) -> Iterator[tuple[Problem, int]]:
            for index, values in enumerate(slices, first):
                self._sinks[problem][index] = jax.device_put(values, devices[0]).block_until_ready()
                yield problem, index

        def whole(problem: Problem) -> Iterator[tuple[Problem, int]]:
            yield from sunk(problem, time_slices(problem, problem.sharding(devices)))

        def alone(problem: Problem, index: int) -> Iterator[tuple[Problem, int]]:
            yield from sunk(
                problem, [at_time_zero(problem, problem.times[index], problem.sharding(devices[:1]))], index
            )

        parts = (
            [alone(each, index) for index in range(len(each.times))] if each.has_separate_final_times else [whole(each)]
            for each in problems
        )
        return [itertools.chain(*job) for job in itertools.zip_longest(*parts, fillvalue=())]


def solve_all(
    problem: Problem, coarse: Sequence[Problem], progress_bar: bool | None, sinks: Mapping[Problem, Sink] | None = None
) -> list[Any]:
    """Solves `problem` and the `coarse` ones, and returns their values as `Solves.result` does."""
    works = [each.lattice.size * each.times[-1] for each in (*coarse, problem)]
    with progress_shown(progress_bar) as report, Solves([problem], coarse, sinks) as solves:
        return solves.result(report, works)


@contextlib.contextmanager
def progress_shown(progress_bar: bool | None) -> Iterator[Callable[[float], Any]]:
    """Yields a function that shows the fraction of a solve that is done.

    With `progress_bar=None`, a bar is shown only on a terminal, and only for a long solve.
    """
    options: Any = {"disable": None, "delay": _DELAY, "leave": False}
    if progress_bar is not None:
        options = {"disable": not progress_bar}
    style = "solve {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm.tqdm(total=1.0, bar_format=style, **options) as bar:
        yield lambda done: bar.update(done - bar.n)


def shares_of_work(problem: Problem) -> np.ndarray:
    """Returns the fraction of the solve that each stored time takes."""
    lengths = problem.times if problem.has_separate_final_times else np.diff(problem.times, prepend=0.0)
    return lengths / lengths.sum()


def is_finite(slices: Sequence[Any]) -> bool:
    """Returns whether a solve stayed finite. A value that does not spreads to all the later times."""
    return bool(np.isfinite(slices[-1]).all())
