"""Runs solves side by side, and shows how far they are."""

import os
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import tqdm

from asteroid_reach.pareto.problem import Problem
from asteroid_reach.pareto.solvers import independent_parts

# Each thread holds the working memory of one solve.
_MOST_THREADS = 4
# Unless a bar is asked for, it appears after this many seconds.
_DELAY = 2.0


def bar(total: float, progress_bar: bool | None) -> tqdm.tqdm:
    """Returns a bar on standard error. With `progress_bar=None`, it shows only on a terminal, and for a long solve."""
    style = "solve {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    if progress_bar is None:
        return tqdm.tqdm(total=total, bar_format=style, disable=None, delay=_DELAY, leave=False)
    return tqdm.tqdm(total=total, bar_format=style, disable=not progress_bar)


def solve_all(problems: Sequence[Problem], progress_bar: bool | None) -> list[list[jax.Array]]:
    """Returns the value at each stored time of each of `problems`.

    Threads let one solve compile while another runs. They also keep a solve out of any trace that the caller is in.
    """
    stop, double_precision = threading.Event(), bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]

    def collect(problem: Problem, part: Iterable[tuple[float, jax.Array]]) -> list[jax.Array]:
        slices = []
        with jax.enable_x64(double_precision):
            for share, values in part:
                if stop.is_set():
                    break
                slices.append(values.block_until_ready())
                with shown.get_lock():
                    shown.update(min(share * problem.lattice.size, total - shown.n))
        return slices

    total = sum(problem.lattice.size for problem in problems)
    with bar(total, progress_bar) as shown, ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        try:
            running = [
                [pool.submit(collect, problem, part) for part in independent_parts(problem, shared=not index)]
                for index, problem in enumerate(problems)
            ]
            return [[values for part in parts for values in part.result()] for parts in running]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
