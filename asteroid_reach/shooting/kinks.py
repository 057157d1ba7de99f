"""Finds the kinks that a running cost has at the idle control, as the sum of |uᵢ| and the norm |u| do.

A cheap trajectory coasts for most of its time, with its control exactly on the kink, so the optimiser needs an exact
model of the kink. The cost is written as a smooth function plus a sum of terms weightₖ(state) normₖ(control). Each norm
becomes a cone constraint of the convex subproblem.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from asteroid_reach.shooting.control_set import ControlSet
from asteroid_reach.shooting.task import Task

# `_PROBE` is the finite-difference step from the idle control, in half-widths of the control set. A kink is ignored if
# its slope is below `_LEAST` times the greatest running cost.
_PROBE, _LEAST = 0.01, 1e-3
# This threshold separates a sum from a norm. Along the diagonal between two equal kinks, a sum of absolute values rises
# twice as fast as along either axis, and a Euclidean norm √2 times as fast.
_ONE_NORM = 1.7


def with_kinks(task: Task, states: np.ndarray, times: np.ndarray) -> ControlSet:
    """Returns the task's control set, with one norm for each kink that the cost has along a trajectory."""
    space = task.control_set
    axes = np.eye(len(space.half))

    def mean_weights(directions: np.ndarray) -> np.ndarray:
        costs = task.running_costs(states[:, None, None, None], probes(space, directions), times[:, None, None, None])
        return weights(costs).mean(0)

    sizes = mean_weights(axes)
    kinked = np.flatnonzero(sizes > _LEAST * task.max_rate)
    linked = np.eye(len(kinked), dtype=bool)
    for (a, i), (b, j) in itertools.combinations(enumerate(kinked), 2):
        least = min(sizes[i], sizes[j])
        diagonal = axes[i] * least / sizes[i] + axes[j] * least / sizes[j]
        linked[a, b] = mean_weights(diagonal[None])[0] < _ONE_NORM * least
    count, groups = connected_components(linked, directed=False)
    shapes = (groups == np.arange(count)[:, None]) @ (axes * sizes)[kinked]
    return dataclasses.replace(space, shapes=(shapes / shapes.max(1, keepdims=True, initial=0.0)).round(4))


def probes(space: ControlSet, directions: np.ndarray) -> np.ndarray:
    """Returns controls `[2 sides, 3 steps, directions, size]` that step away from idle within the bounding box."""
    sides = np.array([np.where(side * space.idle > 1 - 2 * _PROBE, -side, side) for side in (1, -1)])
    steps = _PROBE * np.arange(3)[:, None, None] * sides[:, None, None] * directions
    return space.controls(space.idle + steps)


def weights(costs: Any) -> Any:
    """Returns the kink's slope along each direction, from the `costs[..., 2, 3, directions]` at the `probes`."""
    at_idle, near, far = (costs[..., step, :].mean(-2) for step in range(3))
    return ((4 * near - far - 3 * at_idle) / (2 * _PROBE)).clip(0.0)
