"""Runs jobs in background threads. No other module starts threads."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import jax

# Each thread needs the working memory of one solve, so their number is limited. Two threads help even on one core,
# because one can compile while the other runs.
_THREADS = min(max(os.cpu_count() or 1, 2), 4)
_FINISHED = object()
_this_thread = threading.local()


def check_for_stop() -> None:
    """Abandons the background job that calls it, if its context has been left. A slow job calls it between items."""
    if (stop := getattr(_this_thread, "stop", None)) and stop.is_set():
        raise _Stopped


class _Stopped(Exception):
    """Unwinds a job whose results are not wanted any more."""


class Background:
    """A context manager that runs `jobs`, which are lazy iterables, in background threads.

    Iterating over the context yields the items of all jobs as they are produced, and raises the error of any job that
    fails. Leaving the context stops each job at its next item.
    """

    def __init__(self, jobs: Sequence[Iterable[Any]]) -> None:
        self._jobs, self._stop, self._items = jobs, threading.Event(), queue.SimpleQueue[Any]()
        self._double_precision = bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]

    def __enter__(self) -> Self:
        self._pool = ThreadPoolExecutor(_THREADS)
        self._futures = [self._pool.submit(self._run, job) for job in self._jobs]
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def __iter__(self) -> Iterator[Any]:
        for _ in self._futures:
            while (item := self._items.get()) is not _FINISHED:
                yield item
        for future in self._futures:
            future.result()

    def wait(self) -> None:
        """Blocks until every job has finished."""
        list(self)

    def _run(self, job: Iterable[Any]) -> None:
        _this_thread.stop = self._stop
        try:
            with jax.enable_x64(self._double_precision), contextlib.suppress(_Stopped):
                for item in () if self._stop.is_set() else job:
                    self._items.put(item)
                    if self._stop.is_set():
                        return
        except BaseException:
            self._stop.set()
            raise
        finally:
            self._items.put(_FINISHED)
