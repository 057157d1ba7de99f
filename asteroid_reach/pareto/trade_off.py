"""`solve_trade_off`, which finds the trade-off between a running cost and time for any dynamics."""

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
    """The arguments of `solve_trade_off` that are plain numbers, strings or flags."""

    max_cost: float
    max_time: float
    cost_nodes: int | None
    time_nodes: int
    scheme: str
    time_axis: str
    progress_bar: bool | None


@dataclasses.dataclass(frozen=True, eq=False)
class TradeOff:
    """A problem that was given to `solve_trade_off`. `states` is its grid, without the budget axis."""

    target: Region
    obstacle: Region | None
    dynamics: Budgeted
    states: Lattice
    options: Options

    @functools.cached_property
    def layout(self) -> Discretisation:
        """The problem in the form that the grid solver needs."""
        states, options = self.states, self.options
        target, obstacle = Distance(self.target, states), Distance(self.obstacle, states) if self.obstacle else None
        bounds = SpeedBounds.of(self.dynamics, states.extended(0.0, 1.0, 2), options.max_time, target, obstacle)
        times, drift = np.linspace(0.0, options.max_time, options.time_nodes), Drift.of(self.dynamics, states)
        return Discretisation(self.dynamics, target, obstacle, bounds, drift, options.max_cost, times, options.scheme)

    @functools.cached_property
    def task(self) -> Task:
        """The problem in the form that refinement and verification need."""
        layout, states = self.layout, self.states
        levels = layout.target.level, layout.obstacle.level if layout.obstacle else None
        max_rate = float(layout.bounds.speeds[-1]) or 1.0
        return Task(self.dynamics, *levels, layout.max_cost, states.spacings, layout.cell_time(states), max_rate)

    def solve(self, too_far_apart: Callable[[np.ndarray], Any] = lambda _: False) -> ValueFunction:
        """Solves the tube, and a coarse copy of it for the error bar.

        `too_far_apart` is passed on to `BudgetProblem.as_tube`.
        """
        layout, states, options = self.layout, self.states, self.options
        cost_nodes = options.cost_nodes or layout.cost_nodes(states)
        exact_time = dataclasses.replace(layout.problem(states, cost_nodes), time_axis=options.time_axis)
        # If the final time is a grid axis, the stored times must stay evenly spaced.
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
    """Builds a `ValueFunction` from problems and their time slices.

    The keys of `solved` are "tube", "coarse" and, if there are exact-time values, the empty string.
    """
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
    """Solves for the trade-off between a running cost and the time to reach a target, from every start on `grid`.

    The cost of a trajectory is the integral of `running_cost`. This function appends a budget axis to the grid, which
    holds the cost that may still be spent, and solves a Hamilton-Jacobi equation for the reach-avoid tube. The tube is
    the set of states and budgets from which the target can be reached by a given time, without entering the obstacle
    and whatever the disturbance does. Only routes that stay on `grid` count. The same problem is also solved on a
    coarser grid, to estimate the error.

    The dynamics, the target and the obstacle may depend on time, which is zero at the start. Each final time then needs
    a solve of its own. Times and costs are in the units of your dynamics and your running cost.

    Args:
        dynamics: Any `hj.Dynamics`. The control steers towards the target, whether its mode is `"min"` or `"max"`.
        grid: A grid over the states of `dynamics`, without a budget axis.
        target: The target function ν, which is negative inside the target, or an occupancy map, which is true inside
            it. Give an array with the shape of the grid, or a JAX function of `(state, time)`. Make the target at least
            two cells wide.
        running_cost: The cost per unit of time, as a JAX function of `(state, control)`. It must never be negative.
        max_cost: The greatest cost of interest, which sets the range of the budget axis.
        max_time: The greatest final time of interest.
        obstacle: The constraint function g, which is positive or true at the forbidden states. It takes the same forms
            as `target`.
        cost_nodes: The number of nodes on the budget axis, at least 8. Multiples of 8 run fastest. The default matches
            the resolution of the state axes. It is between 32 and 72, or up to 128 for a cost such as u².
        time_nodes: The number of evenly spaced final times at which the values are stored, at least 4. The tube stores
            extra times early on.
        idle: The cheapest control, which must lie in the control space. The default is zero.
        levels: If given, each component of the control is chosen from this many evenly spaced values. Give many levels
            for a cost that is not convex. See `Budgeted` for the details.
        scheme: The numerical scheme. Use `"accurate"`, or `"paper"` for the paper's signed distances and plain WENO5.
        time_axis: How the final time is treated. `"swept"` covers every final time in one pass backward in time.
            `"static"` makes the final time a grid axis and calls `hj.solve`, as in the paper. If anything depends on
            time, each final time is solved separately with either setting.
        progress_bar: Whether to show a progress bar. By default it appears only on a terminal, after two seconds.

    Returns:
        A `ValueFunction`. For any start on the grid, its `sigma` method returns Σ, the Pareto front as the value
        function estimates it, with an error bar. Its `transfer` method returns a verified trajectory.

    Raises:
        InputError: If an argument cannot be used, or if no part of the target lies on the grid.
    """
    max_cost, max_time = positive("max_cost", max_cost), positive("max_time", max_time)
    if (cost_nodes is not None and cost_nodes < LEAST_BUDGET_NODES) or time_nodes < 4:
        raise InputError(
            f"cost_nodes, time_nodes: there are too few nodes. Give at least {LEAST_BUDGET_NODES} cost_nodes and "
            "4 time_nodes."
        )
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
