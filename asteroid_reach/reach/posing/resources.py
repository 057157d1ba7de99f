"""Refuses a solve that cannot fit in memory, and announces one that will take minutes."""

import math

import jax

from asteroid_reach.background import BASE_BYTES, machine_cores, machine_memory
from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.method.estimate import COARSENING

# A solve holds its stored times, and about this many working arrays for each axis.
_ARRAYS_PER_AXIS = 3
# A solve into a store holds only this many of its times.
_TIMES_IN_MEMORY = 2
# One core advances about this many nodes by one time step along one axis in a second.
_WORK_PER_SECOND = 5e7
_SLOW_SECONDS = 120


def require_memory(
    states: tuple[int, ...], last_nodes: int, times: int, hosts: int | None, static: bool = False
) -> None:
    """Raises `InputError` unless the values fit in memory.

    Args:
        states: The number of nodes on each state axis.
        last_nodes: The number of nodes on the budget axis or the price axis.
        times: The number of stored times.
        hosts: The number of processes that share a solve into a store, or None for a solve that keeps its times.
        static: Whether the final time is an axis of the grid, so that every working array spans it.
    """
    times = _TIMES_IN_MEMORY if hosts else times
    arrays = times + _ARRAYS_PER_AXIS * (len(states) + 1) * (times if static else 1)
    nodes = math.prod(states) * last_nodes * (1 / (hosts or 1) + COARSENING ** len(states))
    needed, available = BASE_BYTES + jax.numpy.zeros(()).itemsize * nodes * arrays, _available()
    if needed > available:
        shrink = (max(available - BASE_BYTES, 0.0) / (needed - BASE_BYTES)) ** (1 / len(states))
        remedy = "reduce cost_nodes" if hosts else "reduce time_nodes or cost_nodes, or give a store"
        raise InputError(
            f"grid: the solve needs about {needed / 1e9:.3g} GB of memory, and only {available / 1e9:.3g} GB is "
            f"available. It holds {times} times of {' × '.join(map(str, (*states, last_nodes)))} values. Give each "
            f"axis of the grid at most {math.floor(100 * shrink)}% of its nodes, or {remedy}."
        )


def warn_if_slow(work: float) -> None:
    """Warns if a solve will take minutes on a CPU. Its `work` is the product of its steps, its nodes and its axes."""
    seconds = work / (_WORK_PER_SECOND * machine_cores())
    if seconds > _SLOW_SECONDS and jax.default_backend() == "cpu":
        warn(
            f"grid: this solve will take roughly {seconds / 60:.0f} minutes. To shorten it, use fewer nodes, narrow "
            "the ranges in which the state moves fastest, or reduce max_time."
        )


def _available() -> float:
    """Returns the memory of the device that holds the values. A CPU reports none of its own."""
    return float((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", machine_memory()))
