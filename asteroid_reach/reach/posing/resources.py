"""Refuses a solve that cannot fit in memory or would not end, and announces one that will take minutes."""

import math
import os

import jax

from asteroid_reach.background import BASE_BYTES, machine_memory
from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.method.estimate import COARSENING

# A solve holds its stored times, and about this many working arrays for each axis.
_ARRAYS_PER_AXIS = 3
# A solve into a store holds only this many of its times.
_TIMES_IN_MEMORY = 2
# One core advances about this many nodes by one time step along one axis in a second.
_WORK_PER_SECOND = 5e7
_SLOW_SECONDS, _MOST_DAYS = 120, 30
# With ten times as many, a step would be lost in rounding the time to single precision.
_MOST_STEPS = 1_000_000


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


def require_time(name: str, steps: float, work: float) -> None:
    """Raises `InputError` if a solve would not end, and warns if it will take minutes on a CPU.

    Args:
        name: The argument that sets the horizon.
        steps: The number of time steps from zero to the horizon.
        work: The product of all the steps, the nodes and the axes.
    """
    seconds = work / (_WORK_PER_SECOND * (os.cpu_count() or 1)) * (jax.default_backend() == "cpu")
    remedy = f"Reduce {name}, use fewer nodes, or narrow the ranges in which the state moves fastest."
    if steps > _MOST_STEPS:
        raise InputError(
            f"{name}: reaching it takes {steps:.2g} time steps, and the limit is {_MOST_STEPS:,}. {remedy}"
        )
    if (days := seconds / 86400) > _MOST_DAYS:
        raise InputError(f"{name}: the solve would take {days:,.0f} days, and the limit is {_MOST_DAYS}. {remedy}")
    if seconds > _SLOW_SECONDS:
        warn(f"grid: this solve will take roughly {seconds / 60:.0f} minutes. {remedy}")


def _available() -> float:
    """Returns the memory of the device that holds the values. A CPU reports none of its own."""
    return float((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", machine_memory()))
