"""Discretises a user's trade-off problem by choosing its budget axis, its level functions and its scheme.

Beside the rules of docs/scheme.md, the scheme has these, most of which prevent undershoot:

- The update max(min(ω, ν), g, −b) follows every Runge-Kutta stage. Otherwise the value falls inside an obstacle during
  a step, and Σ falls as the horizon grows.
- A ramp replaces the wall below the budget axis. If some cost is unavoidable, a wall makes the values grow without
  bound.
- A positive value may fall only towards a lower neighbour, or a valley two nodes wide would sink through zero. If the
  state can linger and the cost is the sum of |uᵢ|, this covers negative values too. Spacecraft grids omit the rule,
  because at one cell per tolerance it would raise Σ by up to 6%.
- Beyond the grid the value is positive and rises. Extrapolation would invent routes through unsolved states.
- Interpolation is cubic in the state and quadratic in time, with limited curvature. A plain cubic dips beside a wall,
  which lowers Σ and traps the policy.
- The tube's policy steers for the earliest arrival that is nearly as good as the deadline's. Otherwise waiting looks as
  good as moving until it is too late.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import hj_reachability as hj
import numpy as np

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
from asteroid_reach.reach.method.scheme import Scheme, scheme_named
from asteroid_reach.reach.numerics.boundary import Closed
from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.distances import LEAST_DEPTH
from asteroid_reach.reach.posing.posed import Options, Posed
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


def problems(posed: Posed, times: np.ndarray, hosts: int | None) -> dict[str, Problem]:
    """Returns the exact-time problem, its tube, and a coarse tube for the error bar. See `TradeOff.problems`."""
    options = posed.options
    cost_nodes = options.cost_nodes or _cost_nodes(posed)
    posed.require_resources(cost_nodes, times, hosts, posed.bounds.speeds[-1] * cost_nodes / options.max_cost)
    exact_time = dataclasses.replace(_problem(posed, posed.states, cost_nodes), time_axis=options.time_axis)
    coarse = _problem(posed, posed.coarse_states, coarser_budget(cost_nodes))
    tube, coarse = (dataclasses.replace(each, times=times, tube=True) for each in (exact_time, coarse))
    return {"": exact_time, "tube": tube, "coarse": coarse}


def resolution(posed: Posed, solved: Mapping[str, tuple[Any, Any]]) -> Resolution:
    """Returns the quantities that the error bar of Σ depends on."""
    states, obstacle, tube = posed.states, posed.obstacle_distance, solved["tube"][0]
    depth = posed.target_distance.depth(states)
    widening = max(LEAST_DEPTH - depth, 0.0)
    unsteered = bool(obstacle and obstacle.axes and not posed.drift.steered[obstacle.axes].any())
    cells = states.size ** (1 / len(states.shape))
    cost_cell = float(tube.lattice.spacings[-1])
    return Resolution(depth + widening, widening, cells, posed.drift, unsteered, cost_cell, tube.times)


def _cost_nodes(posed: Posed) -> int:
    """Returns the default number of budget nodes.

    The aim is that spending one budget cell takes as long as the fastest state takes to cross one cell.
    """
    states, max_cost = posed.states, posed.options.max_cost
    if not (rate := posed.bounds.speeds[-1]) or posed.options.scheme != "accurate":
        return _COST_NODES[0]

    def affordable(cells: float, most_nodes: int) -> int:
        return budget_nodes(min(cells, min(most_nodes, _MOST_NODES / states.size) - LEAST_BUDGET_NODES / 2))

    cells = max_cost / (rate * posed.cell_time(states))
    nodes = max(_COST_NODES[0], affordable(max(cells, _LEAST_CELLS), _COST_NODES[1]))
    if posed.dynamics.search.is_bang_off:
        return nodes
    finer = np.arange(nodes, affordable(_THROTTLED * cells, _MOST_THROTTLED_NODES) + 1, 8)
    steps = posed.steps(states, posed.times, rate * finer / max_cost)
    return int(finer[states.size * finer * steps <= _MOST_WORK].max(initial=nodes))


def _problem(posed: Posed, states: Lattice, cost_nodes: int) -> BudgetProblem:
    """Returns the problem of arriving at exactly the final time, without leaving the grid `states`."""
    options, bounds = posed.options, posed.bounds
    misses = posed.target_distance.as_target(states)
    depths = posed.obstacle_distance.as_obstacle(states) if posed.obstacle_distance else Field.fixed(np.array(-np.inf))
    depth = -float(misses.values.min())  # The level functions are in units of the target's depth.
    cost_per_cell = float(bounds.speeds[-1]) * posed.cell_time(states)
    lattice, scale = _with_budget(options, states.bounded_by(Closed(_EDGE_STEP)), cost_nodes, depth * cost_per_cell)
    scheme = _scheme(posed, depth, depth * cost_per_cell, scale)
    target, obstacle = (Field(field.times, field.values[..., None] / depth) for field in (misses, depths))
    undershoots = options.scheme == "accurate" and posed.dynamics.search.is_bang_off
    allowance = _ALLOWANCE * min(2 * posed.target_distance.aligned_share(), 1.0) if undershoots else 0.0
    return BudgetProblem(
        dynamics=posed.dynamics,
        lattice=lattice,
        times=posed.times,
        target=target,
        obstacle=obstacle,
        budget_scale=scale,
        scheme=scheme,
        max_cost=options.max_cost,
        allowance=allowance * cost_per_cell,
        terminal_cost=posed.terminal_cost.on(states)[..., None] if posed.terminal_cost else None,
        greatest_rate=posed.greatest_rate,
        own_dynamics=True,
        longest_step=bounds.longest_step(lattice, scheme.cfl_number) if bounds.timed else None,
    )


def _with_budget(options: Options, states: Lattice, nodes: int, cost_of_depth: float) -> tuple[Lattice, float]:
    """Returns the lattice with a budget axis appended, and the budget scale (see `BudgetProblem`)."""
    lattice = with_budget_axis(states, options.max_cost, nodes)
    cell = float(lattice.spacings[-1])
    if options.scheme == "paper":
        return lattice, _PAPER_BUDGET_CELLS * cell
    scale = max(BUDGET_WEIGHT * cost_of_depth, _BUDGET_CELLS * cell - cost_of_depth)
    # The axis extends below zero by a few times the budget scale.
    below = max(min(round(NODES_BELOW_ZERO * scale / cell), nodes // 8), NODES_BELOW_ZERO)
    return ramped(with_budget_axis(states, options.max_cost, nodes, below), scale), scale


def _scheme(posed: Posed, depth: float, cost_of_depth: float, budget_scale: float) -> Scheme:
    """Returns the scheme, with an ε for the smallest change of ω per cell at which WENO must still detect a kink.

    A generous `max_cost` flattens ω wherever the budget constraint is active, and the control then exploits the
    scheme's undershoots. Next to an obstacle, or where the state can linger, Σ would fall by over 10%, so the flattened
    slope is used in full. A drift carries most undershoots away, and a much smaller ε would then only make Σ too high.
    """
    flattening = (1 + BUDGET_WEIGHT) * cost_of_depth / (budget_scale + cost_of_depth) or 1.0
    steepest, name = 1 / max(depth, _SHALLOWEST), posed.options.scheme
    if posed.drift.share >= _LEAST_DRIFT:
        return scheme_named(name, flattening ** (1.0 if posed.obstacle else _DRIFTING_POWER) * steepest, guarded=True)
    space = posed.dynamics.control_space
    sums_components = posed.dynamics.search.is_bang_off and (space.ndim == 1 or isinstance(space, hj.sets.Box))
    scheme = scheme_named(name, (_LINGERING_SHARE if sums_components else 1.0) * flattening * steepest, guarded=True)
    # Guard the negative values too. Otherwise undershoots inside the tube accumulate and move its edge by a cell.
    return dataclasses.replace(scheme, guarded_above=-1.0)
