"""Decides how fine a grid may be: the memory and the time of a solve, the finest affordable grid, and refinement.

Work is counted in WENO derivatives: three for each time step, node and axis on which the state moves.
"""

import bisect
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
import psutil

from asteroid_reach.errors import InputError, warn

# The bytes that the interpreter and the compilers take.
_BASE_BYTES = 7e8
# For the fused and the stock integrator: the working arrays for each axis, and the work of one core in a second.
_ARRAYS_PER_AXIS, _WORK_PER_SECOND = {True: 2.5, False: 20}, {True: 2e8, False: 7.5e6}
_SLOW_SECONDS, _MOST_DAYS = 120, 30
# With ten times as many, a step would be lost in rounding the time to single precision.
_MOST_STEPS = 1_000_000
_CONTROL_GROUP = Path("/sys/fs/cgroup")
# A grid that is finer by less than this factor is not worth another solve.
_LEAST_GAIN = 1.15
P = TypeVar("P")
Result = TypeVar("Result")


def available_memory() -> float:
    """Returns the bytes that a solve may use: those of its device, or else of the machine or its container."""
    limits = (path.read_text().strip() for path in _CONTROL_GROUP.glob("memory.max"))
    host = min([psutil.virtual_memory().total, *(int(limit) for limit in limits if limit != "max")])
    return float((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", host))


def floats_for(shape: Sequence[int], times: int, stored: bool, static: bool = False, fused: bool = True) -> float:
    """Returns how many numbers the solve of one grid holds in memory.

    Args:
        shape: The number of nodes on each axis.
        times: The number of stored times.
        stored: Whether each time slice is written to a store, so that it need not be kept.
        static: Whether the final time is an axis of the grid, so that every working array spans it.
        fused: Whether the fused integrator is used.
    """
    working = (3 + len(shape) * (_ARRAYS_PER_AXIS[fused] + static)) * (times if static else 1)
    return math.prod(shape) * (working + (0 if stored else times))


def bytes_for(floats: float) -> float:
    """Returns the peak memory of a process that holds that many numbers."""
    return _BASE_BYTES + jax.dtypes.canonicalize_dtype(float).itemsize * floats


def seconds_for(work: float, fused: bool = True) -> float:
    """Returns how long `work` takes on this machine's processor."""
    return work / (_WORK_PER_SECOND[fused] * (os.cpu_count() or 1))


def require_memory(name: str, floats: float, shape: Sequence[int], remedy: str) -> None:
    """Raises an `InputError` about the argument `name` unless the `floats` of a grid of this `shape` fit in memory."""
    if (needed := bytes_for(floats)) > (available := available_memory()):
        shrink = (max(available - _BASE_BYTES, 0.0) / (needed - _BASE_BYTES)) ** (1 / max(len(shape) - 1, 1))
        raise InputError(
            f"{name}: the solve needs about {needed / 1e9:.3g} GB of memory for {' × '.join(map(str, shape))} nodes, "
            f"and only {available / 1e9:.3g} GB is available. Give each state axis at most "
            f"{math.floor(100 * shrink)}% of its nodes, or {remedy}."
        )


def require_time(name: str, steps: float, work: float) -> None:
    """Raises `InputError` if a solve would not end, and warns if it will take minutes on a CPU.

    Args:
        name: The argument that sets the horizon.
        steps: The number of time steps from zero to the horizon.
        work: The work of all the steps.
    """
    seconds = seconds_for(work) * (jax.default_backend() == "cpu")
    remedy = f"Reduce {name}, use fewer nodes, or narrow the ranges in which the state moves fastest."
    if steps > _MOST_STEPS:
        raise InputError(
            f"{name}: reaching it takes {steps:.2g} time steps, and the limit is {_MOST_STEPS:,}. {remedy}"
        )
    if (days := seconds / 86400) > _MOST_DAYS:
        raise InputError(f"{name}: the solve would take {days:,.0f} days, and the limit is {_MOST_DAYS}. {remedy}")
    if seconds > _SLOW_SECONDS:
        warn(f"grid: this solve will take roughly {seconds / 60:.0f} minutes. {remedy}")


def finest(plan: Callable[[float], P], fits: Callable[[P], bool], least: float, most: float) -> P | None:
    """Returns `plan(resolution)` for the greatest resolution from `least` to `most` that `fits`, or None."""
    resolutions = np.unique(np.geomspace(least, max(least, most), 40)).tolist()
    affordable = bisect.bisect_left(resolutions, True, key=lambda resolution: not fits(plan(resolution)))
    return plan(resolutions[affordable - 1]) if affordable else None


def finer_range(resolution: float, excess: float, most_growth: float) -> tuple[float, float]:
    """Returns the least and the greatest resolution to try next, if the error is `excess` times the tolerated one."""
    # The error is of first order in the cell size, so the resolution must grow by a little more than the excess.
    return _LEAST_GAIN * resolution, float(np.clip(1.1 * excess, 1.25, most_growth)) * resolution


def refine(plan: P, solve: Callable[[P], Result], better: Callable[[P, Result], P | None], most_solves: int) -> Result:
    """Solves `plan`, and then each plan that `better` asks for after it has checked a result. Returns the last one."""
    while True:
        result, most_solves = solve(plan), most_solves - 1
        if (following := better(plan, result)) is None or most_solves < 1:
            return result
        plan = following
        del result  # The next grid needs the memory.
