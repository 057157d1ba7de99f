"""`solve_trade_off` and `solve_forward`, which check a user's problem, and solve it in memory or into a store."""

import dataclasses
import math
import typing
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, checked, one_of, positive, whole
from asteroid_reach.files.migrations import require_same_problem
from asteroid_reach.files.record import plain
from asteroid_reach.files.stores.store import Store, solving_into
from asteroid_reach.files.stores.value_function_store import (
    read_parts,
    sampled_by,
    statement_of,
    with_dynamics,
    write_parts,
)
from asteroid_reach.files.stores.zarr_arrays import METADATA, damage_in, on_first_process
from asteroid_reach.reach.definition.problem_definition import Options, require_memory_for
from asteroid_reach.reach.definition.running_cost import fitted
from asteroid_reach.reach.definition.snapshot import cost_of, dynamics_of, lattice_of
from asteroid_reach.reach.definition.subsets import TerminalCost, subset_of
from asteroid_reach.reach.forward import ForwardValueFunction
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.budget_problem import LEAST_BUDGET_NODES
from asteroid_reach.reach.method.problem import SCHEMES, TIME_AXES
from asteroid_reach.reach.method.solvers import progress_shown
from asteroid_reach.reach.numerics.players import nearest_to_rest
from asteroid_reach.reach.price.priced import PRICE_NODES
from asteroid_reach.reach.trade_off import AXES, Parts, TradeOff, assembled, warn_of_faults
from asteroid_reach.reach.value_function import ValueFunction


@checked
def solve_trade_off(
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    target: Any,
    *,
    max_time: float,
    running_cost: Callable[..., jax.Array] | None = None,
    terminal_cost: Callable[[jax.Array], jax.Array] | None = None,
    obstacle: Any = None,
    max_cost: float | None = None,
    axis: str | None = None,
    cost_nodes: int | None = None,
    time_nodes: int = 41,
    idle: Any = None,
    levels: int | None = None,
    scheme: str = "accurate",
    time_axis: str = "swept",
    progress_bar: bool | None = None,
    store: str | Path | None = None,
) -> ValueFunction:
    """Solves for the trade-off between a cost and the time to reach a target, from every start on `grid`.

    The cost of a trajectory is the integral of `running_cost`, plus `terminal_cost`. This function appends one axis to
    the grid, and solves a Hamilton-Jacobi equation for the routes that reach the target by a given time, without
    entering the obstacle and whatever the disturbance does. Only routes that stay on `grid` count. The same problem is
    also solved on a coarser grid, to estimate the error.

    The extra axis is the price axis. `axis="budget"` selects the paper's budget axis instead, which is slower and less
    accurate. With neither cost, the result is the least time alone, and the grid gets no extra axis.

    The dynamics, the running cost, the target and the obstacle may depend on time, which is zero at the start. Each
    final time then needs a solve of its own. Times and costs are in the units of your dynamics and your costs.

    Args:
        dynamics: Any `hj.Dynamics`. The control steers towards the target, whether its mode is `"min"` or `"max"`.
        grid: A grid over the states of `dynamics`, without an extra axis.
        target: The target function ν, which is negative inside the target, or booleans that are true inside
            it. Give an array with the shape of the grid, or a JAX function of `(state, time)`. Make the target at least
            two cells wide, and four if you can.
        max_time: The greatest final time of interest.
        running_cost: The cost per unit of time, as a JAX function of `(state, control)` or `(state, control, time)`. It
            must never be negative.
        terminal_cost: The cost that is paid on arrival, as a JAX function of the state. It must never be negative.
        obstacle: The constraint function g, which is positive or true at the forbidden states. It takes the same forms
            as `target`.
        max_cost: The greatest cost that a route may have. It sets the range of the budget axis, which needs it.
        axis: `"price"` or `"budget"`. The default is the price axis, unless `scheme` or `time_axis` asks for a part of
            the paper's method.
        cost_nodes: The number of nodes on the extra axis, at least 8. Multiples of 8 run fastest. The price axis has 8
            by default. The budget axis has between 32 and 72, or up to 128 for a cost such as u².
        time_nodes: The number of evenly spaced final times at which the values are stored, at least 4. Extra times are
            stored early on.
        idle: The cheapest control, which must lie in the control space. The default is zero.
        levels: If given, each component of the control is chosen from this many evenly spaced values between idle and
            either limit. A cost that is not convex in the control needs it, and so may dynamics that are not affine in
            the control.
        scheme: The numerical scheme of the budget axis. Use `"accurate"`, or `"paper"` for the paper's signed distances
            and plain WENO5.
        time_axis: How the budget axis treats the final time. `"swept"` covers every final time in one pass backward in
            time. `"static"` makes the final time a grid axis and calls `hj.solve`, as in the paper. If anything depends
            on time, each final time is solved separately with either setting.
        progress_bar: Whether to show a progress bar. By default it appears only on a terminal, after two seconds.
        store: A folder to which each time slice is written as soon as it is solved, so that the memory does not grow
            with their number. If it holds a store of the same problem, the solve resumes there. The result reads its
            slices from that folder, and `load_value_function` opens it later. To use several processes, call
            `jax.distributed.initialize` in each, and give them all the same folder.

    Returns:
        A `ValueFunction`. For any start on the grid, its `sigma` method returns Σ, the Pareto front as the value
        function estimates it, with an error bar. Its `front` and `transfer` methods return verified trajectories.

    Raises:
        InputError: If an argument cannot be used, if no part of the target lies on the grid, if the optimal
            control cannot be found without `levels`, if the solve cannot fit in memory or would not end, or if `store`
            cannot be written or holds another problem.
    """
    options = dataclasses.replace(
        _options(max_time, max_cost, cost_nodes, time_nodes, progress_bar),
        scheme=one_of("scheme", scheme, SCHEMES),
        time_axis=one_of("time_axis", time_axis, TIME_AXES),
        axis=one_of("axis", axis or ("budget" if scheme == "paper" or time_axis == "static" else "price"), AXES),
    )
    _check_axis(options, running_cost is not None or terminal_cost is not None)
    if store is not None and time_axis != "swept":
        raise InputError('time_axis: a store is written one time slice at a time, so use "swept".')
    trade_off = _defined(dynamics, grid, target, obstacle, running_cost, terminal_cost, idle, levels, options, store)
    trade_off.target_distance.warn_if_thin()
    return trade_off.solve() if store is None else _solved_into(Path(store), trade_off)


@checked
def solve_forward(
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    start: Any,
    *,
    max_time: float,
    running_cost: Callable[..., jax.Array] | None = None,
    obstacle: Any = None,
    max_cost: float | None = None,
    cost_nodes: int | None = None,
    time_nodes: int = 41,
    idle: Any = None,
    levels: int | None = None,
    progress_bar: bool | None = None,
    store: str | Path | None = None,
) -> ForwardValueFunction:
    """Solves for the trade-off between a cost and the time, from one start to every state on `grid`.

    This is `solve_trade_off` for the reversed dynamics, with the start as its target. One sweep covers every target and
    every deadline, even if the dynamics, the cost or the obstacle depend on time. The other arguments are those of
    `solve_trade_off`.

    Args:
        dynamics: Any `hj.Dynamics`. A disturbance must have the control's mode, and adds to what can happen.
        grid: A grid over the states of `dynamics`.
        start: One state, or a set of states at time zero, in any form that a target may take.
        max_time: The greatest time of interest.

    Returns:
        A `ForwardValueFunction`, which gives the front to any target and the reachable set.

    Raises:
        InputError: In the cases of `solve_trade_off`, if the disturbance opposes the control, or if the start lies in
            the obstacle.
    """
    options = dataclasses.replace(_options(max_time, max_cost, cost_nodes, time_nodes, progress_bar), forward=True)
    trade_off = _defined(dynamics, grid, start, obstacle, running_cost, None, idle, levels, options, store)
    if trade_off.obstacle:
        seeds = trade_off.task.target.nearest(trade_off.target_distance.seeds(0.0), 0.0, trade_off.states.spacings)
        if not np.any(trade_off.obstacle.at(seeds[np.isfinite(seeds).all(1)], 0.0) <= 0):
            raise InputError("start: it lies in the obstacle at time zero. Give a start outside the obstacle.")
    solved = trade_off.solve() if store is None else _solved_into(Path(store), trade_off)
    return typing.cast(ForwardValueFunction, solved)


def _options(
    max_time: float, max_cost: float | None, cost_nodes: int | None, time_nodes: int, progress_bar: bool | None
) -> Options:
    """Returns the checked options, for the price axis."""
    return Options(
        max_cost=math.inf if max_cost is None else positive("max_cost", max_cost),
        max_time=positive("max_time", max_time),
        cost_nodes=None if cost_nodes is None else whole("cost_nodes", cost_nodes, LEAST_BUDGET_NODES),
        time_nodes=whole("time_nodes", time_nodes, 4),
        scheme="accurate",
        time_axis="swept",
        progress_bar=progress_bar,
        axis="price",
    )


def _defined(
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    target: Any,
    obstacle: Any,
    running_cost: Any,
    terminal_cost: Any,
    idle: Any,
    levels: int | None,
    options: Options,
    store: str | Path | None,
) -> TradeOff:
    """Checks the user's problem, and returns it ready to be solved."""
    states, has_cost = lattice_of(grid), running_cost is not None or terminal_cost is not None
    dynamics = dynamics_of(dynamics, len(states.shape), options.forward)
    # The least that a solve can need is checked first, because measuring the problem on a huge grid takes long.
    last_nodes, hosts = options.cost_nodes or PRICE_NODES, None if store is None else jax.process_count()
    require_memory_for(states, last_nodes if has_cost else 1, options.time_nodes, hosts)
    if running_cost is None and idle is None:
        idle = nearest_to_rest(dynamics.control_space)
    budgeted = Budgeted(dynamics, cost_of(running_cost, dynamics, len(states.shape)), idle=idle, levels=levels)
    trade_off = TradeOff(
        subset_of("start" if options.forward else "target", target, states, options.max_time),
        None if obstacle is None else subset_of("obstacle", obstacle, states, options.max_time),
        fitted(budgeted, states, options.max_time),
        states,
        options,
        None if terminal_cost is None else TerminalCost(terminal_cost, states),
    )
    trade_off.target_distance.require_on_grid()
    return trade_off


def _check_axis(options: Options, has_cost: bool) -> None:
    if options.axis == "budget" and not has_cost:
        raise InputError("axis: there is no cost to budget. Give a running_cost or a terminal_cost, or leave out axis.")
    if options.axis == "budget" and math.isinf(options.max_cost):
        raise InputError('max_cost: the budget axis needs it. Give the greatest cost of interest, or use axis="price".')
    for name, default in (("scheme", "accurate"), ("time_axis", "swept")):
        if options.axis == "price" and getattr(options, name) != default:
            raise InputError(
                f"{name}: {getattr(options, name)!r} belongs to the paper's budget axis. Give "
                f'axis="budget" and max_cost to use that axis, or leave out {name}.'
            )


def _solved_into(path: Path, trade_off: TradeOff) -> ValueFunction:
    """Begins or resumes the solve at `path`, and returns the value function, which reads its slices from there."""
    rows, left_over = divmod(trade_off.states.shape[0], jax.device_count())
    if jax.process_count() > 1 and (left_over or rows < 3):
        raise InputError(
            f"grid: it cannot be split over {jax.device_count()} devices, so give its first axis a multiple of that "
            "number of nodes, and at least three for each device."
        )

    def begin() -> None:
        if not (path / METADATA).exists():
            # The exact-time values are left out, because neither Σ nor the tube's policy needs them.
            problems = trade_off.problems(hosts=jax.process_count())
            empty: Parts = {name: (problem, [] if name else None) for name, problem in problems.items()}
            write_parts(path, empty, trade_off, {"outcome": None, "on_demand": True, "outline": _outline(trade_off)})
        elif not _holds(Store(path), trade_off):
            raise InputError(f"store: {path} holds another problem or grid. Choose a new folder, or delete this one.")

    def finish() -> None:
        warn_of_faults(parts)
        store.finish({})

    with solving_into(path, begin) as store:
        with damage_in(path):
            parts = with_dynamics(read_parts(store), trade_off.dynamics)
        if not store.is_finished:
            with progress_shown(trade_off.options.progress_bar) as report:
                store.fill({name: problem for name, (problem, _) in parts.items()}, {"tube": 1.0}, report)
            on_first_process(finish, path)
    return assembled(parts, trade_off)


def _holds(store: Store, trade_off: TradeOff) -> bool:
    """Returns whether `store` was begun for the same problem."""
    header, wanted = store.header, plain(statement_of(trade_off) | {"outline": _outline(trade_off)})
    with damage_in(store.path):
        wanted["options"]["progress_bar"] = header.get("options", {}).get("progress_bar")
        if any(header.get(key) != value for key, value in wanted.items()):
            return False
        parts = with_dynamics(read_parts(store), trade_off.dynamics)
    try:
        require_same_problem(header, parts, *sampled_by(trade_off))
    except InputError:
        return False
    return True


def _outline(trade_off: TradeOff) -> dict[str, Any]:
    """Returns what the samples of the functions can miss, such as a wall that has moved by one node."""
    outline: dict[str, Any] = {"timed": trade_off.bounds.timed, "terminal_cost": trade_off.terminal_cost is not None}
    for subset in filter(None, (trade_off.target, trade_off.obstacle)):
        checksum = 0
        for time in subset.times:
            checksum = zlib.crc32((subset.on(trade_off.states.vectors, time) > 0).tobytes(), checksum)
        outline[subset.name] = checksum
    return outline
