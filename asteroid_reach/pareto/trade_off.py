"""The two-objective solve for any dynamics."""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import NODES_BELOW_ZERO, TIME_AXES, Problem, with_budget_axis
from asteroid_reach.pareto.solvers import solve_slices
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.plugins.budget import Budgeted, require_minimising
from asteroid_reach.plugins.integrator import fused_settings
from asteroid_reach.plugins.scheme import scheme_named

# This many cells of the budget weigh as much as the target's depth.
_BUDGET_CELLS_PER_UNIT = 2.0


def solve_trade_off(
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    target: Any,
    *,
    running_cost: Callable[[jax.Array, jax.Array], jax.Array],
    max_cost: float,
    max_time: float,
    obstacle: Any = None,
    cost_nodes: int = 32,
    time_nodes: int = 41,
    idle: Any = None,
    levels: int = 2,
    scheme: str = "accurate",
    time_axis: str = "swept",
) -> ValueFunction:
    """Solves for the trade-off between a running cost and the final time, from every start on `grid`.

    Args:
        dynamics: Any time-invariant dynamics whose control minimises the value.
        grid: Over the dynamics' own states. A budget axis is appended.
        target: ν on the grid: a signed distance, negative inside the target. Make the target two or more cells wide.
        running_cost: The non-negative cost rate, as a function of state and control.
        max_cost: The greatest cost of interest.
        max_time: The greatest final time of interest.
        obstacle: g on the grid, in the units of `target`: positive on the forbidden states.
        cost_nodes: The nodes of the budget axis. Multiples of 8 run fastest.
        time_nodes: The final times at which the value is kept.
        idle: See `Budgeted`.
        levels: See `Budgeted`.
        scheme: `"accurate"`, or `"paper"` for signed distances and plain WENO5.
        time_axis: `"swept"`, or `"static"` for the paper's t_f grid axis under `hj.solve`.
    """
    for name, value in (("max_cost", max_cost), ("max_time", max_time)):
        if not 0 < value < np.inf:
            raise InputError(f"{name}: {value} is impossible. Give a finite value above zero.")
    if cost_nodes < NODES_BELOW_ZERO + 5 or time_nodes < 4:
        raise InputError(f"cost_nodes, time_nodes: too few. Give at least {NODES_BELOW_ZERO + 5} and 4.")
    if time_axis not in TIME_AXES:
        raise InputError(f"time_axis: {time_axis!r} is unknown. Use one of {', '.join(TIME_AXES)}.")
    target = _on_grid("target", target, grid)
    depth = -target.min()
    if depth <= 0:
        raise InputError("target: it is negative at no node. Widen the target or refine the grid.")
    lattice = with_budget_axis(Lattice.of(grid), max_cost, cost_nodes)
    problem = Problem(
        dynamics=Budgeted(dynamics, running_cost, idle=idle, levels=levels),
        lattice=lattice,
        times=np.linspace(0.0, max_time, time_nodes),
        target=target[..., None] / depth,
        obstacle=np.array([-1.0]) if obstacle is None else _on_grid("obstacle", obstacle, grid)[..., None] / depth,
        budget_scale=_BUDGET_CELLS_PER_UNIT * lattice.spacings[-1],
        scheme=scheme_named(scheme),
        max_cost=max_cost,
    )
    return ValueFunction(problem, list(solve_slices(problem, time_axis)))


def viability_kernel(dynamics: hj.Dynamics, grid: hj.Grid, obstacle: Any, horizon: float) -> jax.Array:
    """Returns, on `grid`, the least over controls of the greatest g that is met within `horizon`.

    It is at most zero on the states from which g ≤ 0 can be kept for that long, whatever the disturbance does.

    Args:
        dynamics: Any dynamics whose control minimises the value.
        grid: The grid.
        obstacle: g on the grid: positive on the forbidden states.
        horizon: How long the constraints must hold.
    """
    require_minimising(dynamics)
    if not 0 < horizon < np.inf:
        raise InputError(f"horizon: {horizon} is impossible. Give a finite time above zero.")
    obstacle = jax.numpy.asarray(_on_grid("obstacle", obstacle, grid))
    settings = fused_settings(value_postprocessor=hj.solver.static_obstacle(obstacle))
    return hj.step(settings, dynamics, grid, 0.0, obstacle, -float(horizon), progress_bar=False)


def _on_grid(name: str, values: Any, grid: hj.Grid) -> np.ndarray:
    values = np.asarray(values, float)
    if values.shape != grid.shape or not np.isfinite(values).all():
        raise InputError(f"{name}: give one finite number per node, in an array of shape {grid.shape}.")
    return values
