"""The memory and the cores that this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

# Where Linux lists the control groups of this process, and where it keeps their limits.
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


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
