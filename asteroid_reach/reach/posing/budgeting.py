"""Discretises a user's trade-off problem by choosing its budget axis, its level functions and its scheme."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import hj_reachability as hj
import numpy as np

from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.method.budget_problem import (
    BUDGET_WEIGHT,
    LEAST_BUDGET_NODES,
    NODES_BELOW_ZERO,
    BudgetProblem,
    budget_nodes,
    coarser_budget,
    ramped,
    with_budget_axis,
)
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.scheme import scheme_named
from asteroid_reach.reach.method.timed import TimedProblem
from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.distances import LEAST_DEPTH, Distance
from asteroid_reach.reach.posing.posed import Posed
from asteroid_reach.reach.posing.speeds import Drift, SpeedBounds
from asteroid_reach.reach.posing.subsets import TerminalCost
from asteroid_reach.reach.posing.tube_error import Resolution

# The default budget axis has between 32 and 72 nodes, and more than 32 only if the whole grid stays within
# `_MOST_NODES`. When `max_cost` is ten times too large, 128 nodes take twice as long as 72 and improve Σ by only about
# 1%.
_COST_NODES, _MOST_NODES = (32, 72), 2**21
# If the size of the grid allows, the budget axis has at least this many cells, however much it costs to cross a cell of
# the state.
_LEAST_CELLS = 40
# With a cost such as u², a slow trajectory uses a small control and spends less in each cell. The budget axis is then
# made up to `_THROTTLED` times as fine, within limits on its nodes and on the work. `_MOST_WORK` counts nodes times
# time steps, and takes about 15 s.
_THROTTLED, _MOST_THROTTLED_NODES, _MOST_WORK = 4, 128, 5e8
# Along the budget axis, ω falls from zero to its minimum over a range that equals the budget scale plus the cost of
# crossing the target's depth. That range is made to span at least this many budget cells. With fewer cells Σ is too
# high, and with more, each error in ω causes a greater error in the cost.
_BUDGET_CELLS = 1.6
# With the paper's scheme, the budget scale is this many budget cells.
_PAPER_BUDGET_CELLS = 2.0
# Beyond the edge of the grid the level function rises by this much per node, which equals its rise from the centre of
# the target to the boundary.
_EDGE_STEP = 0.5
# WENO's ε is chosen as if the target were at least this many cells deep. A greater ε lets Σ drift too low.
_SHALLOWEST = 2.0
# If the drift is below this fraction of the greatest speed, the state can linger wherever the scheme has undershot, and
# the control exploits that error.
_LEAST_DRIFT = 0.22
# If the state can linger and the cost is the sum of |uᵢ|, many routes cost the same, and ε is chosen for this fraction
# of the slope. With a fraction of 1, Σ for a route around a disc is 7% too low. For any other cost, a fraction below 1
# would only make Σ too high.
_LINGERING_SHARE = 0.5
# With more drift, the slope that sets ε includes the flattening of ω only to this power. With a power of 0, a
# `max_cost` that is 20 times too large leaves Σ up to 5% too low.
_DRIFTING_POWER = 0.25
# If a flat side of the target is perpendicular to an axis, and the control is always either idle or full, the scheme
# undershoots by up to 0.3 of the cost of crossing a cell. This fraction of that cost is added to Σ if at least half of
# the target's boundary is of that kind, and proportionally less otherwise.
_ALLOWANCE = 0.15
_NOWHERE = Field(np.zeros(1), np.array([-np.inf]))


def problems(posed: Posed, times: np.ndarray, hosts: int | None) -> dict[str, Problem]:
    """Returns the exact-time problem, its tube, and a coarse tube for the error bar. See `TradeOff.problems`."""
    states, options, layout = posed.states, posed.options, _discretisation(posed)
    cost_nodes = options.cost_nodes or layout.cost_nodes(states)
    posed.require_resources(cost_nodes, times, hosts, posed.bounds.speeds[-1] * cost_nodes / options.max_cost)
    exact_time = dataclasses.replace(layout.problem(states, cost_nodes), time_axis=options.time_axis)
    coarse = layout.problem(posed.coarse_states, coarser_budget(cost_nodes))
    tube, coarse = (dataclasses.replace(each, times=times, tube=True) for each in (exact_time, coarse))
    return {"": exact_time, "tube": tube, "coarse": coarse}


def resolution(posed: Posed, solved: Mapping[str, tuple[Any, Any]]) -> Resolution:
    """Returns the quantities that the error bar of Σ depends on."""
    return _discretisation(posed).resolution(posed.states, solved["tube"][0])


def _discretisation(posed: Posed) -> "Discretisation":
    measured = posed.target_distance, posed.obstacle_distance, posed.bounds, posed.drift
    options = posed.options
    return Discretisation(posed.dynamics, *measured, options.max_cost, posed.times, options.scheme, posed.terminal_cost)


@dataclasses.dataclass(frozen=True, eq=False)
class Discretisation:
    """A trade-off problem that can be discretised at any resolution over the same ranges of the states."""

    dynamics: Budgeted
    target: Distance
    obstacle: Distance | None
    bounds: SpeedBounds
    drift: Drift
    max_cost: float
    times: np.ndarray
    scheme: str
    terminal_cost: TerminalCost | None

    def cell_time(self, states: Lattice) -> float:
        """Returns the time in which the fastest state crosses one cell."""
        return self.bounds.cell_time(states, self.times[-1])

    def cost_nodes(self, states: Lattice) -> int:
        """Returns the default number of budget nodes.

        The aim is that spending one budget cell takes as long as the fastest state takes to cross one cell.
        """
        if not (rate := self.bounds.speeds[-1]) or self.scheme != "accurate":
            return _COST_NODES[0]

        def affordable(cells: float, most_nodes: int) -> int:
            return budget_nodes(min(cells, min(most_nodes, _MOST_NODES / states.size) - LEAST_BUDGET_NODES / 2))

        cells = self.max_cost / (rate * self.cell_time(states))
        nodes = max(_COST_NODES[0], affordable(max(cells, _LEAST_CELLS), _COST_NODES[1]))
        if self.dynamics.search.is_bang_off:
            return nodes
        finer = np.arange(nodes, affordable(_THROTTLED * cells, _MOST_THROTTLED_NODES) + 1, 8)
        solved_time = self.times.sum() if self.bounds.timed else self.times[-1]
        steps = solved_time * (np.sum(self.bounds.speeds[:-1] / states.spacings) + rate * finer / self.max_cost)
        return int(finer[states.size * finer * steps <= _MOST_WORK].max(initial=nodes))

    def problem(self, states: Lattice, cost_nodes: int) -> BudgetProblem:
        """Returns the problem of arriving at exactly the final time, without leaving the grid `states`."""
        misses = self.target.as_target(states)
        depths = self.obstacle.as_obstacle(states) if self.obstacle else _NOWHERE
        depth = -float(misses.values.min())  # The level functions are in units of the target's depth.
        cost_per_cell = float(self.bounds.speeds[-1]) * self.cell_time(states)
        lattice, budget_scale = self._with_budget(states.closed(_EDGE_STEP), cost_nodes, depth * cost_per_cell)
        scheme = scheme_named(self.scheme, self._gentlest_slope(depth, cost_per_cell, budget_scale), guarded=True)
        if self._lingers:
            # Guard the negative values too. Otherwise undershoots inside the tube accumulate and move its edge by a
            # cell.
            scheme = dataclasses.replace(scheme, guarded_above=-1.0)
        target, obstacle = (Field(field.times, field.values[..., None] / depth) for field in (misses, depths))
        longest_step = self.bounds.longest_step(lattice, scheme.cfl_number)
        timed = functools.partial(
            TimedProblem, moving_target=target, moving_obstacle=obstacle, longest_step=longest_step
        )
        return (timed if self.bounds.timed else BudgetProblem)(
            dynamics=self.dynamics,
            lattice=lattice,
            times=self.times,
            target=target.values[0],
            obstacle=obstacle.values[0],
            budget_scale=budget_scale,
            scheme=scheme,
            max_cost=self.max_cost,
            allowance=self._allowance() * cost_per_cell,
            terminal_cost=self.terminal_cost.on(states)[..., None] if self.terminal_cost else None,
            own_dynamics=True,
        )

    def resolution(self, states: Lattice, tube: BudgetProblem) -> Resolution:
        """Returns the quantities that the error bar of Σ depends on, for `tube` solved on `states`."""
        depth = self.target.depth(states)
        widening = max(LEAST_DEPTH - depth, 0.0)
        unsteered = bool(self.obstacle and self.obstacle.axes and not self.drift.steered[self.obstacle.axes].any())
        cells = states.size ** (1 / len(states.shape))
        cost_cell = float(tube.lattice.spacings[-1])
        return Resolution(depth + widening, widening, cells, self.drift, unsteered, cost_cell, tube.times)

    @property
    def _lingers(self) -> bool:
        return self.drift.share < _LEAST_DRIFT

    def _allowance(self) -> float:
        undershoots = self.scheme == "accurate" and self.dynamics.search.is_bang_off
        return _ALLOWANCE * min(2 * self.target.aligned_share(), 1.0) if undershoots else 0.0

    def _with_budget(self, states: Lattice, nodes: int, cost_of_depth: float) -> tuple[Lattice, float]:
        """Returns the lattice with a budget axis appended, and the budget scale (see `BudgetProblem`)."""
        lattice = with_budget_axis(states, self.max_cost, nodes)
        cell = float(lattice.spacings[-1])
        if self.scheme == "paper":
            return lattice, _PAPER_BUDGET_CELLS * cell
        scale = max(BUDGET_WEIGHT * cost_of_depth, _BUDGET_CELLS * cell - cost_of_depth)
        # The axis extends below zero by a few times the budget scale.
        below = max(min(round(NODES_BELOW_ZERO * scale / cell), nodes // 8), NODES_BELOW_ZERO)
        return ramped(with_budget_axis(states, self.max_cost, nodes, below), scale), scale

    def _gentlest_slope(self, depth: float, cost_per_cell: float, budget_scale: float) -> float:
        """Returns the smallest change of ω per cell at which WENO must still detect a kink. This sets WENO's ε.

        A generous `max_cost` flattens ω wherever the budget constraint is active, and the control then exploits the
        scheme's undershoots. Next to an obstacle, or where the state can linger, Σ would fall by over 10%, so the
        flattened slope is used in full. A drift carries most undershoots away, and a much smaller ε would then only
        make Σ too high.
        """
        cost_of_depth = depth * cost_per_cell
        flattening = (1 + BUDGET_WEIGHT) * cost_of_depth / (budget_scale + cost_of_depth) or 1.0
        steepest = 1 / max(depth, _SHALLOWEST)
        if self._lingers:
            space = self.dynamics.control_space
            sums_components = self.dynamics.search.is_bang_off and (space.ndim == 1 or isinstance(space, hj.sets.Box))
            return (_LINGERING_SHARE if sums_components else 1.0) * flattening * steepest
        return flattening ** (1.0 if self.obstacle else _DRIFTING_POWER) * steepest
