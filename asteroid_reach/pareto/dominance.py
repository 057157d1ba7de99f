"""Pareto dominance between pairs of objectives."""

from typing import Any

import numpy as np

from asteroid_reach.errors import numeric


@numeric
def dominated(time: Any, cost: Any) -> np.ndarray:
    """Marks each point that another matches or beats in both objectives. Of equal points the first is kept."""
    order = np.lexsort((cost, time))
    ordered = np.asarray(cost, float)[order]
    result = np.zeros(len(order), bool)
    result[order[1:]] = ordered[1:] >= np.minimum.accumulate(ordered)[:-1]
    return result
