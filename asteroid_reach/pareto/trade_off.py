"""The two-objective solve for any dynamics."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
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
from asteroid_reach.pareto.problem import TIME_AXES, Problem
from asteroid_reach.pareto.regions import Region, region
from asteroid_reach.pareto.side_by_side import solve_all
from asteroid_reach.pareto.speeds import Drift, SpeedBounds
from asteroid_reach.pareto.timed_value_function import TimedValueFunction
from asteroid_reach.pareto.tube_error import Resolution
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.plugins.budget import Budgeted
from asteroid_reach.plugins.modes import minimising
from asteroid_reach.plugins.running_cost import fitted
from asteroid_reach.trajectories.task import Task


@dataclasses.dataclass(frozen=True)
class Options:
    """The plain arguments of `solve_trade_off`."""

    max_cost: float
    max_time: float
    cost_nodes: int | None
    time_nodes: int
    scheme: str
    time_axis: str
    progress_bar: bool | None


@dataclasses.dataclass(frozen=True, eq=False)
class TradeOff:
    """A user's own problem, to be solved on the lattice of `states`."""

    target: Region
    obstacle: Region | None
    dynamics: Budgeted
    states: Lattice
    options: Options

    @functools.cached_property
    def layout(self) -> Discretisation:
        """The problem as the grid sees it."""
        states, options = self.states, self.options
        target, obstacle = Distance(self.target, states), Distance(self.obstacle, states) if self.obstacle else None
        bounds = SpeedBounds.of(self.dynamics, states.extended(0.0, 1.0, 2), options.max_time, target, obstacle)
        times, drift = np.linspace(0.0, options.max_time, options.time_nodes), Drift.of(self.dynamics, states)
        return Discretisation(self.dynamics, target, obstacle, bounds, drift, options.max_cost, times, options.scheme)

    @functools.cached_property
    def task(self) -> Task:
        """The problem as a trajectory sees it."""
        layout, states = self.layout, self.states
        levels = layout.target.level, layout.obstacle.level if layout.obstacle else None
        max_rate = float(layout.bounds.speeds[-1]) or 1.0
        return Task(self.dynamics, *levels, layout.max_cost, states.spacings, layout.cell_time(states), max_rate)

    def solve(self, too_far_apart: Callable[[np.ndarray], Any] = lambda _: False) -> ValueFunction:
        """Solves the tube, and beside it the coarser one. `too_far_apart` is as for `BudgetProblem.as_tube`."""
        layout, states, options = self.layout, self.states, self.options
        cost_nodes = options.cost_nodes or layout.cost_nodes(states)
        exact_time = dataclasses.replace(layout.problem(states, cost_nodes), time_axis=options.time_axis)
        # A static axis of final times must stay even.
        shortest = layout.cell_time(states) if options.time_axis == "swept" else options.max_time
        fine = exact_time.as_tube(shortest, too_far_apart)
        fewer = dataclasses.replace(states, shape=tuple(map(coarser, states.shape)))
        coarse = dataclasses.replace(layout.problem(fewer, coarser_budget(cost_nodes)), times=fine.times, tube=True)
        coarse_slices, slices = solve_all(fine, [coarse], options.progress_bar)
        solved = {"": (exact_time, None), "tube": (fine, slices), "coarse": (coarse, coarse_slices)}
        return assembled(solved, layout.resolution(states, fine), self)


def assembled(
    solved: Mapping[str, tuple[Problem, Any]], resolution: Resolution, origin: TradeOff | None
) -> ValueFunction:
    """Returns the value function of the problems and slices under the names "tube", "coarse" and, if any, ""."""
    kind = TimedValueFunction if solved["tube"][0].depends_on_time else ValueFunction
    tube = kind(*solved["tube"], coarse=ValueFunction(*solved["coarse"]), origin=origin, resolution=resolution)
    return kind(*solved[""], tube=tube, origin=origin) if "" in solved else tube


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
    trade_off = TradeOff(
        region("target", target, states, max_time),
        None if obstacle is None else region("obstacle", obstacle, states, max_time),
        fitted(Budgeted(dynamics, running_cost, idle=idle, levels=levels), grid),
        states,
        Options(max_cost, max_time, cost_nodes, time_nodes, scheme, time_axis, progress_bar),
    )
    trade_off.layout.target.check_target()
    return trade_off.solve()
