"""The paper's problem, in which the budget is a grid axis."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from skimage.measure import find_contours

from asteroid_reach.reach.method.error_bar import COARSENING, UNRESOLVED_CELLS
from asteroid_reach.reach.method.problem import Problem, Scheme, reach_avoid
from asteroid_reach.reach.method.sigma import PerCell, Samples, Sigma, cost_along
from asteroid_reach.reach.numerics.boundary import WallBelow
from asteroid_reach.reach.numerics.integrator import with_longest_step
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import (
    Lattice,
    falling,
    falling_to,
    resampler,
    subdivided,
    without_undershoot,
)

# The budget axis starts below zero by this many cells, so that the stencil at b = 0 lies on the grid.
NODES_BELOW_ZERO = 3
LEAST_BUDGET_NODES = NODES_BELOW_ZERO + 5
# The budget scale, as a multiple of the cost of crossing the target's half-width. With a weight of 1, the kink in
# max(−b, ν) is so mild that WENO treats it as smooth, and Σ drifts down by 3% between the least time and twice that
# time. With this weight the error does not drift.
BUDGET_WEIGHT = 0.65
# This is steeper than any level function, and well within the range of float32.
WALL = WallBelow(10.0)
_COST_SAMPLES = 129
# g is made this many times as steep as ν. Otherwise the upwind flux smooths the kink along an obstacle, and the cost of
# going around a disc comes out 1% too low.
_OBSTACLE_SLOPE = 2.0
# After the best time of arrival a tube's value stays constant, but beside a kink WENO keeps it oscillating by up to
# this much. For comparison, the level function falls by 0.5 from the boundary of the target to its centre.
_FLICKER = 0.02
# The worth of a cell is measured by moving the zero level this many cells.
_PROBE = 0.2
# A tube's zero level is carried far, so its place is this many times as doubtful as that of a short hop. It may
# also be misplaced by the second number of budget cells.
_TUBE_DOUBT, _TUBE_BUDGET_CELLS = 2.5, 0.4


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BudgetProblem(Problem):
    """The problem of reaching ν ≤ 0 at the final time, while keeping g ≤ 0 and the budget b ≥ 0.

    The terminal value is max(−b, ν, g).

    Attributes:
        target: The target function ν, broadcastable to the grid. It is −1 at the centre of the target.
        obstacle: The constraint function g, broadcastable to the grid.
        budget_scale: The amount of budget that counts as much as one unit of ν in the terminal value.
        widening: The number of cells by which a thin target was widened.
        stock: The spacecraft's initial mass, if the grid has a final-mass axis. That axis comes just before the budget,
            has no dynamics, and holds stock − cost, which is the paper's −z₁.
        terminal_cost: The cost that is paid on arrival, broadcastable to the grid, or None.
    """

    target: Field
    obstacle: Field
    budget_scale: float
    widening: float = 0.0
    stock: float | None = None
    terminal_cost: np.ndarray | None = None
    meaning = "level function: at most zero where the target can be reached"

    @property
    def level_functions(self) -> "LevelFunctions":
        """The parts of the terminal value."""
        paid = None if self.terminal_cost is None else self.terminal_cost / self.budget_scale
        return LevelFunctions(self.scheme, -self.lattice.coordinates(-1) / self.budget_scale, paid)

    @functools.cached_property
    def cell(self) -> float:
        """How much ν changes across a cell at the target, along the axis on which it changes most."""
        target = self.target.values[self.target.values.reshape(len(self.target.times), -1).min(1).argmin()]
        deepest = np.unravel_index(target.argmin(), target.shape)
        lines = (target[(*deepest[:axis], slice(None), *deepest[axis + 1 :])] for axis in range(target.ndim))
        return float(max(np.abs(np.diff(line)).max(initial=0.0) for line in lines))

    def levels(self) -> tuple[np.ndarray, ...]:
        on_arrival = self.target.at(self.final_time, np), self.obstacle.at(self.final_time, np)
        return tuple(level.astype(np.float32) for level in self.level_functions(*on_arrival))

    def rules(self) -> Callable[[bool], hj.SolverSettings]:
        if self.longest_step is None:
            return super().rules()
        return _Rules(self.level_functions, self.target, self.obstacle, self.longest_step, self.tube)

    def samples(self, stored: np.ndarray) -> Sequence[Samples]:
        times, from_stored, costs, to_costs = self._sampling
        table = functools.partial(_Table, times, self.max_cost, costs, from_stored, greatest_rate=self.greatest_rate)
        return [table(each @ to_costs, self) for each in stored]

    def least_costs(self, stored: np.ndarray, deadline: float) -> np.ndarray:
        if not (self.own_dynamics and self.tube):
            return super().least_costs(stored, deadline)
        _, _, costs, to_costs = self._sampling
        # The interpolation in time needs only the stored times around the deadline.
        later = int(np.clip(np.searchsorted(self.times, deadline), 1, len(self.times) - 1))
        near = slice(max(later - 2, 0), later + 2)
        table = np.moveaxis(np.minimum.accumulate(stored, 1)[:, near] @ to_costs.astype(np.float32), 1, 0)
        omega = falling_to(self.times[near], table.reshape(len(table), -1), deadline).reshape(table.shape[1:])
        return _first_zero(costs, self.monotone_in_budget(omega))

    def least_times(self, stored: np.ndarray, budget: float) -> np.ndarray:
        if not (self.own_dynamics and self.tube):
            return super().least_times(stored, budget)
        times, _, costs, to_costs = self._sampling
        omega = stored @ np.array([np.interp(budget, costs, row) for row in to_costs])
        return _first_zero(times, falling(self.times, omega.T).T)

    def monotone_in_budget(self, omega: np.ndarray) -> np.ndarray:
        """Makes `omega[..., costs]` monotone, because the true ω never rises with the budget.

        With the upwind flux this is done by raising values, and otherwise by lowering them.
        """
        if self.scheme.upwind:
            return np.maximum.accumulate(omega[..., ::-1], -1)[..., ::-1]
        return np.minimum.accumulate(omega, -1)

    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        level = np.sum(along_last * resampler(self.lattice.coordinates(-1), budgets), axis=1)
        return np.sqrt(np.maximum(2 * level + 1, 0.0)) - 1 if self.scheme.squared else level

    def subsets(self) -> tuple[np.ndarray, np.ndarray]:
        return self.target.values[0], self.obstacle.values[0]

    @property
    def state_axes(self) -> int:
        return super().state_axes - (self.stock is not None)

    def state(self, start: np.ndarray, budget: float) -> np.ndarray:
        return np.append(start, [budget] if self.stock is None else [self.stock - budget, budget])

    @functools.cached_property
    def _sampling(self) -> tuple[np.ndarray, ...]:
        """The sampled times and costs, each with the matrix that interpolates to them. All starts share them."""
        costs = np.linspace(0.0, self.max_cost, _COST_SAMPLES)
        matrix = resampler(self.lattice.coordinates(-1), costs)
        if self.stock is not None:
            across = resampler(self.lattice.coordinates(-2), self.stock - costs)
            matrix = (across[:, :, None] * matrix[:, None, :]).reshape(len(costs), -1)
        return *subdivided(self.times), costs, matrix.T


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class LevelFunctions:
    """Turns ν and g into the three parts of max(ν, g, −b).

    Attributes:
        scheme: The scheme, which sets the form of a level function.
        overspent: −b at each node of the budget axis, in units of the budget scale.
        paid: The terminal cost in the same unit, or None.
    """

    scheme: Scheme
    overspent: Any
    paid: Any

    def __call__(self, target: Any, obstacle: Any, xp: Any = np) -> tuple[Any, ...]:
        if self.paid is not None:
            target = xp.maximum(target, self.overspent + self.paid)
        if self.scheme.upwind:
            obstacle = obstacle * _OBSTACLE_SLOPE
        distances = (target, xp.maximum(obstacle, -1.0), self.overspent)
        return tuple(self.scheme.level(distance, xp) for distance in distances)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class _Rules:
    """The numbers from which the solver's settings are built, for a problem that depends on time."""

    level_functions: LevelFunctions
    target: Field
    obstacle: Field
    longest_step: Any
    tube: bool = dataclasses.field(metadata={"static": True})

    def __call__(self, fused: bool) -> hj.SolverSettings:
        def postprocessor(time: Any, values: jax.Array) -> jax.Array:
            target, *floors = self.level_functions(self.target.at(time), self.obstacle.at(time), jnp)
            return reach_avoid(values, jnp.maximum(*floors), target if self.tube else None)

        settings = self.level_functions.scheme.settings(None, fused)
        integrator = with_longest_step(settings.time_integrator, self.longest_step)
        return settings.replace(time_integrator=integrator, value_postprocessor=postprocessor)


@dataclasses.dataclass(frozen=True, eq=False)
class _Table(Samples):
    """ω as a table over times and costs. To save memory, only the rows at the stored times are kept."""

    costs: np.ndarray
    from_stored: np.ndarray
    stored: np.ndarray
    problem: BudgetProblem

    @property
    def tie(self) -> float:
        return _FLICKER if self.problem.tube else 0.0

    def at_cost(self, cost: float) -> np.ndarray:
        position = np.interp(cost, self.costs, np.arange(len(self.costs)))
        return self._omega() @ np.maximum(0, 1 - np.abs(np.arange(len(self.costs)) - position))

    def contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        # The minimum of ω up to each deadline has the same sign as ϑ. Unlike ϑ, it has no kink where t_f − z₂ becomes
        # the greater term.
        excess = np.minimum.accumulate(self._omega(), 0) - level
        # This extra column stands for a negative budget, which is never enough. It gives the contour a zero crossing
        # where the target can be reached at no cost.
        excess = np.column_stack([np.ones(len(excess)), excess])
        rows, columns = np.concatenate([*find_contours(excess, 0.0), np.empty((0, 2))]).T
        time = np.interp(rows, np.arange(len(self.times)), self.times)
        cost = np.interp(columns - 1, np.arange(len(self.costs)), self.costs)
        if len(time) and excess[0, -1] <= 0:
            time, cost = np.append(time, 0.0), np.append(cost, self.costs[-1])
        order = np.lexsort((-cost, time))
        return time[order], cost[order]

    def per_cell(self, sigma: Sigma) -> PerCell:
        problem, relaxed = self.problem, self.sigma(level=_PROBE * self.problem.cell)
        doubt = ((_TUBE_DOUBT if problem.tube else 1.0) + problem.widening / UNRESOLVED_CELLS) / _PROBE
        cost = np.maximum(sigma.cost - cost_along(relaxed, sigma.time), 0.0)
        of_budget = _TUBE_BUDGET_CELLS * problem.tube * float(problem.lattice.spacings[-1])
        return PerCell(doubt * cost, doubt * (sigma.time[0] - relaxed.time[0]), of_budget, problem.cells)

    def _omega(self) -> np.ndarray:
        problem = self.problem
        if problem.tube:
            omega = falling(problem.times, self.stored)
        else:
            omega = self.from_stored @ self.stored
            omega = without_undershoot(omega, self.stored) if problem.scheme.upwind else omega
        return problem.monotone_in_budget(omega)


def _first_zero(points: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Returns the first of `points` at which each row of `omega` falls to zero, by interpolation, or infinity."""
    rows, after = np.arange(len(omega)), np.argmax(omega <= 0, axis=1)
    before = np.maximum(after - 1, 0)
    above, below = omega[rows, before], omega[rows, after]
    share = np.divide(above, above - below, out=np.zeros_like(above), where=after > 0)
    return np.where(below <= 0, points[before] + share * (points[after] - points[before]), np.inf)


def with_budget_axis(lattice: Lattice, max_cost: float, nodes: int) -> Lattice:
    """Appends a budget axis that has a node at zero, a few nodes below zero, and one node beyond `max_cost`."""
    cell = max_cost / (nodes - NODES_BELOW_ZERO - 2)
    return lattice.extended(-NODES_BELOW_ZERO * cell, max_cost + cell, nodes)


def bounded_for(scheme: Scheme, lattice: Lattice) -> Lattice:
    """Returns `lattice` with the boundary condition that `scheme` needs on the budget axis.

    Spending carries values upward from below the budget axis. With the upwind flux, extrapolating there amplifies its
    own error, and Σ can fall by several percent long after it has converged. A steep boundary (a wall) prevents this,
    and it excludes only flights that have already overspent.
    """
    if not scheme.upwind:
        return lattice
    return dataclasses.replace(lattice, boundary_conditions=(*lattice.boundary_conditions[:-1], WALL))


def budget_nodes(cells: float) -> int:
    """Returns the node count for a budget axis of about `cells` cells. It is a multiple of 8, to vectorise well."""
    return 8 * max(2, round((cells + NODES_BELOW_ZERO + 2) / 8))


def coarser_budget(nodes: int) -> int:
    """Returns the number of budget nodes on the coarse grid, given the number on the main grid."""
    cells = COARSENING * (nodes - NODES_BELOW_ZERO - 2)
    return budget_nodes(cells) if nodes >= 24 else max(LEAST_BUDGET_NODES, round(cells) + NODES_BELOW_ZERO + 2)
