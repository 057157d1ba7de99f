"""The two-objective solve for any dynamics."""

import dataclasses
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.pareto.budget_problem import LEAST_BUDGET_NODES, coarser_budget
from asteroid_reach.pareto.discretisation import Discretisation
from asteroid_reach.pareto.distances import Distance
from asteroid_reach.pareto.estimate import coarser
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.pace import Drift, Pace
from asteroid_reach.pareto.problem import TIME_AXES
from asteroid_reach.pareto.regions import region
from asteroid_reach.pareto.side_by_side import solve_all
from asteroid_reach.pareto.timed_value_function import TimedValueFunction
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.plugins.budget import Budgeted
from asteroid_reach.plugins.modes import minimising
from asteroid_reach.plugins.running_cost import fitted
from asteroid_reach.trajectories.task import Task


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
    progress_bar: bool | None = None,
) -> ValueFunction:
    """Solves for the trade-off between a running cost and the final time, from every start on `grid`.

    It solves the reach-avoid tube, and solves it again on a coarser grid to estimate the `error` of Σ. A route counts
    only while it stays on `grid`. The dynamics, the target and the obstacle may depend on time, which runs from zero at
    the start. Each final time then takes a solve of its own.

    Args:
        dynamics: Any dynamics. Whichever mode their control has, it seeks the target.
        grid: Over the dynamics' own states. A budget axis is appended.
        target: ν, which is negative inside the target, or an occupancy map that is true inside it. Give an array on the
            grid, or a function of (state, time). Make the target two or more cells wide.
        running_cost: The non-negative cost rate, as a function of state and control.
        max_cost: The greatest cost of interest.
        max_time: The greatest final time of interest.
        obstacle: g, which is positive or true on the forbidden states. It takes the same forms as `target`.
        cost_nodes: The nodes of the budget axis. By default, enough to match the state's cells: from 32 to 72, or to
            128 for a cost such as u². Multiples of 8 run fastest.
        time_nodes: The evenly spaced final times at which the value is kept. The tube keeps more of them early on.
        idle: See `Budgeted`.
        levels: See `Budgeted`.
        scheme: `"accurate"`, or `"paper"` for signed distances and plain WENO5.
        time_axis: `"swept"`, or `"static"` for the paper's t_f grid axis under `hj.solve`. If anything depends on
            time, t_f is static either way.
        progress_bar: Whether to show one. By default it appears only on a terminal, once a solve has taken a while.
    """
    max_cost, max_time = positive("max_cost", max_cost), positive("max_time", max_time)
    if (cost_nodes is not None and cost_nodes < LEAST_BUDGET_NODES) or time_nodes < 4:
        raise InputError(f"cost_nodes, time_nodes: too few. Give at least {LEAST_BUDGET_NODES} and 4.")
    if time_axis not in TIME_AXES:
        raise InputError(f"time_axis: {time_axis!r} is unknown. Use one of {', '.join(TIME_AXES)}.")
    states, dynamics = Lattice.of(grid), minimising(dynamics)
    goal = Distance(region("target", target, states, max_time))
    goal.check_target()
    forbidden = None if obstacle is None else Distance(region("obstacle", obstacle, states, max_time))
    budgeted = fitted(Budgeted(dynamics, running_cost, idle=idle, levels=levels), grid)
    pace = Pace.of(budgeted, states.extended(0.0, 1.0, 2), max_time, goal, forbidden)
    times = np.linspace(0.0, max_time, time_nodes)
    layout = Discretisation(budgeted, goal, forbidden, pace, Drift.of(budgeted, states), max_cost, times, scheme)

    cost_nodes, cell_time = cost_nodes or layout.cost_nodes(states), layout.cell_time(states)
    exact_time = dataclasses.replace(layout.problem(states, cost_nodes), time_axis=time_axis)
    shortest = cell_time if time_axis == "swept" else max_time  # A static axis of final times must stay even.
    fewer = dataclasses.replace(states, shape=tuple(map(coarser, states.shape)))
    fine, coarse = exact_time.as_tube(shortest), layout.problem(fewer, coarser_budget(cost_nodes)).as_tube(shortest)
    coarse_slices, slices = solve_all(fine, [coarse], progress_bar)

    max_rate, depths = float(pace.speeds[-1]) or 1.0, forbidden.level if forbidden else None
    task = Task(budgeted, goal.level, depths, max_cost, states.spacings, cell_time, max_rate)
    resolution = layout.resolution(states, fine)
    kind = TimedValueFunction if pace.timed else ValueFunction
    tube = kind(fine, slices, ValueFunction(coarse, coarse_slices, task=task), task, with_error=resolution.with_error)
    return kind(exact_time, task=task, tube=tube, progress_bar=progress_bar)
