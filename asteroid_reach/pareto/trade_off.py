"""The two-objective solve for any dynamics."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.pareto.budget_problem import (
    BUDGET_WEIGHT,
    LEAST_BUDGET_NODES,
    NODES_BELOW_ZERO,
    BudgetProblem,
    budget_nodes,
    coarser_budget,
    ramped,
    with_budget_axis,
)
from asteroid_reach.pareto.estimate import coarser
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.pace import Pace
from asteroid_reach.pareto.problem import TIME_AXES
from asteroid_reach.pareto.regions import region
from asteroid_reach.pareto.running_cost import fitted
from asteroid_reach.pareto.solvers import solve_slices
from asteroid_reach.pareto.timed import TimedProblem, TimedValueFunction
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.plugins.budget import Budgeted
from asteroid_reach.plugins.modes import minimising
from asteroid_reach.plugins.scheme import scheme_named
from asteroid_reach.trajectories.task import Task

# The automatic budget axis has between these nodes, and more than the first only while the grid stays this small.
_COST_NODES, _MOST_NODES = (32, 128), 2**21
# Where the grid allows, it has at least this many cells, however dear a cell of the state is.
_LEAST_CELLS = 40
# A cost such as u² throttles the control, and a slow flight then spends less in each cell. The axis is made up to this
# many times as fine, while the solve stays within this many node-steps: about 15 s.
_THROTTLED, _MOST_WORK = 4, 5e8
# Under the paper's scheme this many cells of the budget weigh as much as the target's depth.
_PAPER_BUDGET_CELLS = 2.0


@numeric
def solve_trade_off(
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    target: Any,
    *,
    running_cost: Callable[[jax.Array, jax.Array], jax.Array],
    max_cost: float,
    max_time: float,
    obstacle: Any = None,
    cost_nodes: int | None = None,
    time_nodes: int = 41,
    idle: Any = None,
    levels: int | None = None,
    scheme: str = "accurate",
    time_axis: str = "swept",
) -> ValueFunction:
    """Solves for the trade-off between a running cost and the final time, from every start on `grid`.

    It solves on a coarser grid too, which gives each Σ its `error`. The dynamics, the target and the obstacle may
    depend on time, which runs from zero at the start. Each final time then takes a solve of its own.

    Args:
        dynamics: Any dynamics. Whichever mode their control has, it seeks the target.
        grid: Over the dynamics' own states. A budget axis is appended.
        target: ν, a signed distance that is negative inside the target: an array on the grid, or a function of
            (state, time). Make the target two or more cells wide.
        running_cost: The non-negative cost rate, as a function of state and control.
        max_cost: The greatest cost of interest.
        max_time: The greatest final time of interest.
        obstacle: g, like `target` and in its units: positive on the forbidden states.
        cost_nodes: The nodes of the budget axis. By default, enough to match the state's cells, from 32 to 128.
            Multiples of 8 run fastest.
        time_nodes: The final times at which the value is kept.
        idle: See `Budgeted`.
        levels: See `Budgeted`.
        scheme: `"accurate"`, or `"paper"` for signed distances and plain WENO5.
        time_axis: `"swept"`, or `"static"` for the paper's t_f grid axis under `hj.solve`. If anything depends on
            time, t_f is static either way.
    """
    max_cost, max_time = positive("max_cost", max_cost), positive("max_time", max_time)
    if (cost_nodes is not None and cost_nodes < LEAST_BUDGET_NODES) or time_nodes < 4:
        raise InputError(f"cost_nodes, time_nodes: too few. Give at least {LEAST_BUDGET_NODES} and 4.")
    if time_axis not in TIME_AXES:
        raise InputError(f"time_axis: {time_axis!r} is unknown. Use one of {', '.join(TIME_AXES)}.")
    states, dynamics = Lattice.of(grid), minimising(dynamics)
    goal = region("target", target, states, max_time)
    if (depth := -goal.least) <= 0:
        raise InputError("target: it is negative at no node. Widen the target or refine the grid.")
    forbidden = None if obstacle is None else region("obstacle", obstacle, states, max_time)
    budgeted = fitted(Budgeted(dynamics, running_cost, idle=idle, levels=levels), states)
    pace = Pace.of(budgeted, states.extended(0.0, 1.0, 2), max_time, goal, forbidden)
    cell_time = _cell_time(states, pace, max_time)
    cell, cost_per_cell = goal.cell / depth, float(pace.speeds[-1] * cell_time)
    crossing = cost_per_cell / cell
    if cost_nodes is None:
        sweeps = time_nodes / 2 if pace.timed else 1
        matched = _cost_nodes(states, pace, max_cost, max_time * sweeps, throttles=budgeted._levels != 2)
        cost_nodes = matched if scheme == "accurate" else _COST_NODES[0]

    def problem(on: Lattice, budgets: int, cell: float) -> BudgetProblem:
        numerics, lattice = scheme_named(scheme, cell, guarded=True), with_budget_axis(on, max_cost, budgets)
        budget_scale = _PAPER_BUDGET_CELLS * lattice.spacings[-1]
        if numerics.upwind:
            # The axis reaches a few units of level below zero.
            budget_scale = BUDGET_WEIGHT * max(crossing, lattice.spacings[-1])
            below = min(round(NODES_BELOW_ZERO * budget_scale / lattice.spacings[-1]), budgets // 8)
            lattice = with_budget_axis(on, max_cost, budgets, max(below, NODES_BELOW_ZERO))

        def distances(time: Any) -> tuple[Any, Any]:
            depths = np.array([-1.0]) if forbidden is None else forbidden.on(on, time)[..., None] / depth
            return goal.on(on, time)[..., None] / depth, depths

        target, obstacle = map(np.asarray, distances(0.0))
        timed = functools.partial(
            TimedProblem, distances=distances, longest_step=pace.longest_step(lattice, numerics.cfl_number)
        )
        return (timed if pace.timed else BudgetProblem)(
            dynamics=budgeted,
            lattice=ramped(lattice, budget_scale) if numerics.upwind else lattice,
            times=np.linspace(0.0, max_time, time_nodes),
            target=target,
            obstacle=obstacle,
            budget_scale=budget_scale,
            scheme=numerics,
            max_cost=max_cost,
        )

    fewer = dataclasses.replace(states, shape=tuple(map(coarser, states.shape)))
    wider = cell * np.max(fewer.spacings / states.spacings)
    fine, coarse = problem(states, cost_nodes, cell), problem(fewer, coarser_budget(cost_nodes), wider)
    depths, max_rate = forbidden.level if forbidden else None, float(pace.speeds[-1]) or 1.0
    task = Task(budgeted, goal.level, depths, max_cost, states.spacings, cell_time, max_rate)
    if isinstance(fine, TimedProblem) and isinstance(coarse, TimedProblem):
        return TimedValueFunction(fine, ValueFunction(coarse, coarse.solve()), task)
    twin = ValueFunction(coarse, list(solve_slices(coarse)))
    return ValueFunction(fine, list(solve_slices(fine, time_axis)), twin, task)


def _cell_time(states: Lattice, pace: Pace, max_time: float) -> float:
    """Returns the time in which the fastest state crosses one cell."""
    return float(1 / max(np.max(pace.speeds[:-1] / states.spacings), 1 / max_time))


def _cost_nodes(states: Lattice, pace: Pace, max_cost: float, solved_time: float, throttles: bool) -> int:
    """Returns the nodes of a budget axis on which a cell is spent while the fastest state crosses one."""
    if not (rate := pace.speeds[-1]):
        return _COST_NODES[0]
    affordable = min(_COST_NODES[1], _MOST_NODES / states.size) - LEAST_BUDGET_NODES / 2
    cells = max_cost / (rate * _cell_time(states, pace, solved_time))
    nodes = max(_COST_NODES[0], budget_nodes(min(max(cells, _LEAST_CELLS), affordable)))
    finer = np.arange(nodes, budget_nodes(min(_THROTTLED * cells, affordable)) + 1 if throttles else 0, 8)
    steps = solved_time * (np.sum(pace.speeds[:-1] / states.spacings) + rate * finer / max_cost)
    return int(finer[states.size * finer * steps <= _MOST_WORK].max(initial=nodes))
