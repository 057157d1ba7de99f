"""The cores and the memory that this process may use, and its background threads. No other module starts threads."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import jax

# The bytes that the interpreter and the compilers take.
BASE_BYTES = 7e8
# Where Linux lists the control groups of this process, and where it keeps their limits.
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Each thread needs the working memory of one solve, so their number is limited. Two threads help even on one core,
# because one can compile while the other runs.
_THREADS = min(max(os.cpu_count() or 1, 2), 4)
_FINISHED = object()
_this_thread = threading.local()


def machine_memory() -> float:
    """Returns the physical memory in bytes, or the limit of a container or a batch job if that is lower.

    It assumes 16 GB if the system does not report its memory.
    """
    try:
        physical = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        physical = 16e9
    return min([physical, *_memory_limits()])


def machine_cores() -> int:
    """Returns the number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _memory_limits() -> Iterator[float]:
    """Yields the limits of this process's control groups and of their parents, in both versions of that interface."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (_GROUPS / "memory", "memory.limit_in_bytes") if controllers else (_GROUPS, "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if (limit := _text(root / folder / name).strip()).isdigit():
                yield float(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text("ascii", "replace")
    except OSError:
        return ""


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
