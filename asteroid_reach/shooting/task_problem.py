"""Expresses a `Task` from one start as an optimal-control problem for the direct optimiser.

A cheap trajectory coasts for most of its time, with its control exactly on the kink, so the optimiser needs an exact
model of the kink. The cost is written as a smooth function plus a sum of terms weightₖ(state) normₖ(control). Each norm
becomes a cone constraint of the convex subproblem.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse.csgraph import connected_components

from asteroid_reach.reach.definition.task import Level, Task, between
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.reach.numerics.players import resting
from asteroid_reach.shooting.control_problem import COST, TIME, ControlProblem, ControlSet, Iterate, Schedule
from asteroid_reach.shooting.spans import Model
from asteroid_reach.shooting.verification import fly

# The optimiser aims this many cells inside the target and outside the obstacle, and accepts a trajectory that keeps
# half of this margin. That is more than the error of interpolating a disc with a radius of three cells.
_MARGIN = 0.006
# The finite-difference steps, in cells for the state and in half-widths of the control set for the control.
_STATE_STEP, _CONTROL_STEP = 0.03, 0.01
# The target function is modelled by its tangent planes at the final state, and at points this many cells to either side
# along each axis. A single plane cannot represent a corner or a curve, so the final state would zigzag between
# iterations.
_TANGENTS = np.array([0.1, 0.4, 1.2])
# `_PROBE` is the finite-difference step from the idle control, in half-widths of the control set. A kink is ignored if
# its slope is below `_LEAST` times the greatest running cost.
_PROBE, _LEAST = 0.01, 1e-3
# This threshold separates a sum from a norm. Along the diagonal between two equal kinks, a sum of absolute values rises
# twice as fast as along either axis, and a Euclidean norm √2 times as fast.
_ONE_NORM = 1.7


class TaskProblem(ControlProblem):
    """The optimal-control problem of a `Task`. Its constraints are measured in cells of the grid.

    Args:
        task: What a trajectory must achieve.
        rough: A rough trajectory from the start.
        max_time: The latest time of arrival if there is no deadline.
        exact_time: Whether the time of arrival stays that of the guess.
    """

    round_target = False
    margin = _MARGIN
    samples = 4
    # If the cost hardly depends on the final time, as for the mountain car, the default limits stop the optimiser 0.5%
    # short of the optimum.
    iterations, tolerance = 150, 1e-5

    def __init__(self, task: Task, rough: Reconstruction, max_time: float, exact_time: bool = False) -> None:
        self.task, self.start, self.max_time = task, np.append(rough.states[0, :-1], [0.0, 0.0]), max_time
        self._exact_time, finite = exact_time, np.isfinite(rough.states).all(1)
        self.max_cost, self.max_rate = task.max_cost, task.max_rate
        self.units = np.array([min(task.max_rate * task.cell_time, task.max_cost / 32), task.cell_time])
        self.controls = space = with_kinks(task, rough.states[finite, :-1], rough.times[finite])
        self._steps = _STATE_STEP * np.append(task.cells, self.units)
        self._probes = probes(space, np.eye(len(space.half))[space.shapes.argmax(1)])

        size, others = len(space.half), len(space.shapes) + 1
        steps = np.append(self._steps, np.full(size + others, _CONTROL_STEP))
        upper = np.concatenate([np.full(len(self.start), np.inf), np.ones(size), np.full(others, np.inf)])
        lower = np.where(np.arange(len(upper)) == len(self.start) + TIME, 0.0, -upper)
        numbers = space.middle, space.half, space.idle, space.shapes, self._probes
        self.model = Model(jax.tree_util.Partial(_rates_of(task.dynamics), *numbers), np.array([steps, lower, upper]))

    def miss(self, arrival: np.ndarray) -> np.ndarray:
        """Evaluates each of the target's tangent planes at the final state `arrival`."""
        if point := self.task.target.point:  # A point lies between two planes along each axis.
            return np.outer([1, -1], point.offsets(arrival[:COST])).ravel() - self.margin
        points = self._tangent_points(arrival)
        planes = _in_cells(self.task.target, points) - np.sum(self.miss_slopes(arrival) * (points - arrival), axis=1)
        # Where the target function is not convex, a tangent plane can lie above it. Such a plane is moved well below
        # the function, so that it does not become an active constraint.
        above = planes - planes[0]
        return planes[0] + np.where(above > 0, -10 * above, above)

    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        if self.task.target.point:
            return np.kron([[1], [-1]], np.eye(len(arrival))[:COST] / self.task.cells[:, None])
        return self._gradients(self.task.target, self._tangent_points(arrival))

    def terminal_cost(self, arrival: np.ndarray) -> float:
        return float(self.task.paid_on_arrival(arrival[:COST]))

    def terminal_cost_slopes(self, arrival: np.ndarray) -> np.ndarray:
        return slopes(lambda at: self.task.paid_on_arrival(at[..., :COST])[..., None], arrival, self._steps)[0]

    def stretched(self, schedule: Schedule) -> np.ndarray:
        return np.full(len(schedule), not self._exact_time)

    def path_constraints(self, states: np.ndarray) -> np.ndarray:
        """Returns the depth in the obstacle, plus the margin, at the deepest point and at the end of each span."""
        if not (obstacle := self.task.obstacle):
            return np.empty((len(states) - 1, 0))
        depths = _in_cells(obstacle, states)
        peaks = obstacle.highest_between(states[:, :COST], states[:, TIME], depths)
        # A trajectory that starts on the obstacle's boundary needs time to move away, so the margin grows gradually.
        gained = self.margin * np.arange(len(peaks)) / (4 * self.samples) - depths[0]
        margins = np.minimum(self.margin, gained)[:, None]
        return np.column_stack([_in_cells(obstacle, between(states, peaks)), depths[1:]]) + margins

    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        if not (obstacle := self.task.obstacle):
            return np.empty((len(states) - 1, 0, 2, len(self.start)))
        peaks = obstacle.highest_between(states[:, :COST], states[:, TIME], _in_cells(obstacle, states))
        gradients = self._gradients(obstacle, np.stack([between(states, peaks), states[1:]], 1))
        shares = np.column_stack([peaks, np.ones(len(peaks))])
        return np.stack([1 - shares, shares], -1)[..., None] * gradients[:, :, None]

    def cost_curvature(self, iterate: Iterate) -> np.ndarray:
        space, schedule = self.controls, iterate.schedule
        middles = iterate.states[self.samples // 2 :: self.samples, None, None]
        states, times = middles[..., :COST], middles[..., TIME]
        centres = np.clip(schedule.controls, _CONTROL_STEP - 1, 1 - _CONTROL_STEP)
        z = centres[:, None, None] + _CONTROL_STEP * np.array([-1, 0, 1])[:, None, None] * np.eye(len(space.half))
        smooth = self.task.running_costs(states, space.controls(z), times)
        if len(space.shapes):
            weights = kink_slopes(self.task.running_costs(states[:, None], self._probes, times[:, None]))
            smooth -= np.sum(weights[:, None, None] * space.norms(z), axis=-1)
        second = np.diff(smooth, 2, axis=1)[:, 0] / _CONTROL_STEP**2
        return np.pad(np.maximum(second, 0.0) * schedule.widths[:, None], ((0, 0), (0, len(space.shapes))))

    def max_step(self, schedule: Schedule, iterate: Iterate | None = None) -> float:
        return self.task.cell_time / self.strictness

    def stricter(self, strictness: int) -> Self:
        samples = TaskProblem.samples * math.isqrt(strictness)
        return self.replace(strictness=strictness, margin=_MARGIN * strictness, samples=samples)

    def fly(self, iterate: Iterate) -> Reconstruction:
        """Integrates and verifies `iterate`. The budget in the result starts at exactly the cost that is spent."""
        first = np.append(self.start[:COST], self.max_cost)
        path = fly(self.task, first, iterate.schedule.edges, self.controls.controls(iterate.schedule.controls))
        path.states[:, -1] -= path.states[-1, -1] - path.terminal_cost
        return path

    def _tangent_points(self, arrival: np.ndarray) -> np.ndarray:
        axes = np.eye(len(arrival))[:COST] * self.task.cells[:, None]
        return arrival + np.vstack([0 * axes[:1], *(cells * side * axes for cells in _TANGENTS for side in (1, -1))])

    def _gradients(self, level: Level, states: np.ndarray) -> np.ndarray:
        return slopes(lambda at: _in_cells(level, at)[..., None], states, self._steps)[..., 0, :]


def _in_cells(level: Level, states: np.ndarray) -> np.ndarray:
    return level.in_cells(states[..., :COST], states[..., TIME])


@functools.lru_cache(8)
def _rates_of(dynamics: hj.Dynamics) -> Any:
    """Returns the optimiser's equations of motion. They are cached, so that they are compiled once per `dynamics`."""

    def rates(middle: Any, half: Any, idle: Any, shapes: Any, probes: Any, state: Any, lifted: Any, width: Any) -> Any:
        z, bounds = jnp.split(lifted, [len(half)])
        own = dynamics(state[:TIME], middle + half * z, resting(dynamics), state[TIME])
        cost = -own[-1]
        if len(shapes):
            at_control = functools.partial(dynamics.cost_rate, state[:COST], time=state[TIME])
            costs = jnp.vectorize(at_control, signature="(u)->()")(probes)
            cost += kink_slopes(costs) @ (bounds - jnp.linalg.norm(shapes * (z - idle), axis=-1))
        return width * jnp.concatenate([own[:-1], cost[None], jnp.ones(1)])

    return rates


def with_kinks(task: Task, states: np.ndarray, times: np.ndarray) -> ControlSet:
    """Returns the task's control set, with one norm for each kink that the cost has along a trajectory."""
    space = control_set_of(task)
    axes = np.eye(len(space.half))

    def mean_weights(directions: np.ndarray) -> np.ndarray:
        costs = task.running_costs(states[:, None, None, None], probes(space, directions), times[:, None, None, None])
        return kink_slopes(costs).mean(0)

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


def kink_slopes(costs: Any) -> Any:
    """Returns the kink's slope along each direction, from the `costs[..., 2, 3, directions]` at the `probes`."""
    at_idle, near, far = (costs[..., step, :].mean(-2) for step in range(3))
    return ((4 * near - far - 3 * at_idle) / (2 * _PROBE)).clip(0.0)


@functools.lru_cache(1)
def control_set_of(task: Task) -> ControlSet:
    """Returns the task's control space, in the form that the optimiser takes."""
    return ControlSet.of(task.dynamics.control_space, task.dynamics.idle)
