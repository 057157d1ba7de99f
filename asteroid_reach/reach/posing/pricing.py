"""Discretises a user's problem on the price axis, and finds the range of prices that it needs."""

import dataclasses
from typing import Any

import numpy as np

from asteroid_reach.reach.controls.modes import is_disturbed
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.scheme import Scheme
from asteroid_reach.reach.method.side_by_side import solve_all
from asteroid_reach.reach.numerics.boundary import Rising
from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.posed import Posed
from asteroid_reach.reach.posing.speeds import steered_axes
from asteroid_reach.reach.posing.walls import depths_and_walls
from asteroid_reach.reach.price.inspection import WIDEST_PRICES, Inspection
from asteroid_reach.reach.price.penalty import Penalty
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import on_price_axis

# The target's core lies at most this many cells inside its boundary. A smaller rim is resolved less well, and a greater
# one widens the duality gap.
_RIM = 2.0
# Beyond the edge of the grid, the slope of the value is greater by this much per node than just inside it.
_EDGE_STEP = 2.0
# The window of arrival spans this many of the evenly spaced stored times, so that successive windows overlap.
_WINDOW = 2
# The grid places an obstacle's boundary only to within a part of a cell. The coarse solve keeps this many cells further
# away, so that the difference between the two solves shows what that is worth.
_CLEARANCE = 0.35
# Each further trial lowers all the prices by the second of these factors.
_MOST_TRIALS, _TRIAL_STEP = 4, 1e-3
_NOWHERE = -1e3


def problems(posed: Posed, times: np.ndarray, hosts: int | None) -> dict[str, Problem]:
    """Returns the tube, and a coarse tube for the error bar. See `TradeOff.problems`."""
    nodes = posed.last_nodes
    posed.require_resources(nodes, times, hosts)
    dynamics = on_price_axis(posed.dynamics, posed.has_cost)
    fine = _problem(posed, dynamics, posed.states, times)
    coarse = _problem(posed, dynamics, posed.coarse_states, times, _CLEARANCE)
    if posed.has_cost:
        prices = _prices_by_trial(posed, coarse, fine, nodes, warm_up=hosts is None)
        fine, coarse = (_with_prices(problem, *prices, nodes) for problem in (fine, coarse))
    return {"tube": fine, "coarse": coarse}


def _prices_by_trial(
    posed: Posed, coarse: PriceProblem, fine: PriceProblem, nodes: int, warm_up: bool
) -> tuple[float, float]:
    """Returns the lowest and the highest price, from a trial solve on the coarse grid over a wide range of prices.

    That range begins at the most that any route can cost. If the routes cost far less, as they do when the running cost
    is huge in a corner of the grid, the trial is repeated with lower prices.

    With `warm_up`, the fine grid takes one short step meanwhile, so that both programs are compiled at the same time.
    """
    # A limit on the cost only cuts Σ off. If it moved the prices, it would change Σ even where it does not bind.
    coarse, fine = (dataclasses.replace(problem, max_cost=np.inf) for problem in (coarse, fine))
    highest = posed.greatest_cost
    for _ in range(_MOST_TRIALS):
        trial, on_fine = (_with_prices(problem, highest / WIDEST_PRICES, highest, nodes) for problem in (coarse, fine))
        one_step = dataclasses.replace(on_fine, times=np.array([0.0, posed.cell_time(posed.states) / 100]))
        inspection, progress_bar = Inspection(trial), posed.options.progress_bar
        main, others = (one_step, [trial]) if warm_up else (trial, [])
        solve_all(main, others, progress_bar, {trial: inspection})
        if not inspection.is_finite:  # The dynamics may be singular at a node of the coarse grid.
            solve_all(on_fine, (), progress_bar, {on_fine: (inspection := Inspection(on_fine))})
        if prices := inspection.suitable_prices():
            return prices
        highest *= _TRIAL_STEP
    # No route that arrives costs anything, so any prices will do.
    return posed.greatest_cost / WIDEST_PRICES, posed.greatest_cost


def _problem(posed: Posed, dynamics: Any, states: Lattice, times: np.ndarray, clearance: float = 0.0) -> PriceProblem:
    """Returns the problem on `states`, whose price axis is still to be added. The penalty begins `clearance` early."""
    target = posed.target_distance.field(states)
    obstacle, walls = Field.fixed(np.full((1,) * len(states.shape), _NOWHERE, np.float32)), None
    if posed.obstacle_distance:
        obstacle, walls = depths_and_walls(posed.obstacle_distance, states, target)
    depth = -min(np.maximum(target.at(time), obstacle.at(time)).min() for time in _common_times(target, obstacle))
    rim = float(np.clip(min(depth, posed.target_distance.depth(states)), 0.0, _RIM))

    def on_grid(values: np.ndarray) -> np.ndarray:
        return values[..., None] if posed.has_cost else values

    target, obstacle = (Field(field.times, on_grid(field.values)) for field in (target, obstacle))
    penalty = None
    if walls and posed.obstacle_distance:
        steered = bool(steered_axes(posed.dynamics, posed.states)[posed.obstacle_distance.axes].any())
        penalty = Penalty.of(obstacle, Field(walls.times, on_grid(walls.values)), states, clearance, steered)
    # A disturbance decides when the state arrives, so no window would do. With no cost there is no duality gap.
    windowed = posed.has_cost and not is_disturbed(posed.dynamics)
    options, bounds, scheme = posed.options, posed.bounds, Scheme(0.0, limited=True, minmod=posed.moves_for_free)
    return PriceProblem(
        dynamics=dynamics,
        lattice=states.bounded_by(Rising(_EDGE_STEP)),
        times=times,
        scheme=scheme,
        max_cost=options.max_cost,
        tube=True,
        own_dynamics=True,
        target=lambda: target,
        obstacle=obstacle,
        penalty=penalty,
        terminal_cost=on_grid(posed.terminal_costs(states)),
        rim=rim,
        window=options.max_time * (_WINDOW / (options.time_nodes - 1) if windowed else 1.0),
        priced=False,
        slow_places=bounds.slow_places,
        greatest_rate=posed.greatest_rate,
        longest_step=bounds.longest_step(states, scheme.cfl_number) if bounds.timed else None,
    )


def _common_times(*fields: Field) -> np.ndarray:
    return np.unique(np.concatenate([field.times for field in fields]))


def _with_prices(problem: PriceProblem, lowest: float, highest: float, nodes: int) -> PriceProblem:
    """Appends the price axis to `problem`."""
    lattice = problem.lattice.extended(np.log(lowest), np.log(highest), nodes)
    return dataclasses.replace(problem, lattice=lattice, priced=True)
