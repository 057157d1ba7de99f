"""Chooses the finest grid that is affordable, and refines it until Σ is good enough."""

import bisect
from collections.abc import Callable
from typing import TypeVar

import numpy as np

# A grid that is finer by less than this factor is not worth another solve.
_LEAST_GAIN = 1.15
P = TypeVar("P")
Result = TypeVar("Result")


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
