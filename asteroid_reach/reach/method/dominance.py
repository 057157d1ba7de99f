"""Pareto dominance between pairs of objectives."""

from typing import Any

import numpy as np

from asteroid_reach.errors import numeric


@numeric
def dominated(time: Any, cost: Any) -> np.ndarray:
    """Marks the points that are not on the Pareto front of time and cost.

    A point is dominated if another point is no slower and no more costly. Among identical points, all but the first are
    marked.

    Args:
        time: The time of each point, with shape `[points]`.
        cost: The cost of each point, with shape `[points]`.

    Returns:
        A boolean array of shape `[points]` that is true at the dominated points.
    """
    order = np.lexsort((cost, time))
    ordered = np.asarray(cost, float)[order]
    result = np.zeros(len(order), bool)
    result[order[1:]] = ordered[1:] >= np.minimum.accumulate(ordered)[:-1]
    return result
