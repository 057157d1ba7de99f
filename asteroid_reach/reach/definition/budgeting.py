"""Discretises a user's problem on the budget axis, by the rules of a spacecraft's grid with that axis.

A spacecraft's hop is short, but a user's horizon may be long, and the control then exploits the scheme's undershoots.
WENO is therefore guarded. Without that, Σ and its least time can be over 10% too low.
"""

import dataclasses

import numpy as np

from asteroid_reach.reach.definition.problem_definition import ProblemDefinition
from asteroid_reach.reach.method.budget_problem import (
    BUDGET_WEIGHT,
    NODES_BELOW_ZERO,
    BudgetProblem,
    bounded_for,
    budget_nodes,
    coarser_budget,
    with_budget_axis,
)
from asteroid_reach.reach.method.problem import Problem, scheme_named
from asteroid_reach.reach.numerics.boundary import Closed
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice

# The default budget axis has between 32 and 72 nodes, and more than 32 only if the whole grid stays within
# `_MOST_NODES`.
_COST_NODES, _MOST_NODES = (32, 72), 2**21
# With the paper's scheme, the budget scale is this many budget cells.
_PAPER_BUDGET_CELLS = 2.0
# Beyond the edge of the grid the level function rises by this much per node, which equals its rise from the centre of
# the target to the boundary. Extrapolation would invent routes through states that were not solved for.
_EDGE_STEP = 0.5
# If the drift is below this fraction of the greatest speed, the state can linger wherever the scheme has undershot.
# WENO's ε is then chosen for cells of the second fraction of their size. With more drift, that only makes Σ too high.
_LEAST_DRIFT, _SHARPENING = 0.1, 0.5


def problems(definition: ProblemDefinition, times: np.ndarray, hosts: int | None) -> dict[str, Problem]:
    """Returns the exact-time problem, its tube, and a coarse tube for the error bar. See `TradeOff.problems`."""
    options = definition.options
    affordable = budget_nodes(np.clip(_MOST_NODES / definition.states.size, *_COST_NODES) - NODES_BELOW_ZERO)
    cost_nodes = options.cost_nodes or (affordable if options.scheme == "accurate" else _COST_NODES[0])
    definition.require_resources(cost_nodes, times, hosts, definition.bounds.speeds[-1] * cost_nodes / options.max_cost)
    exact_time = dataclasses.replace(_problem(definition, definition.states, cost_nodes), time_axis=options.time_axis)
    coarse = _problem(definition, definition.coarse_states, coarser_budget(cost_nodes))
    tube, coarse = (dataclasses.replace(each, times=times, tube=True) for each in (exact_time, coarse))
    return {"": exact_time, "tube": tube, "coarse": coarse}


def _problem(definition: ProblemDefinition, states: Lattice, cost_nodes: int) -> BudgetProblem:
    """Returns the problem of arriving at exactly the final time, without leaving the grid `states`."""
    options, bounds = definition.options, definition.bounds
    misses = definition.target_distance.as_target(states)
    depths = (
        definition.obstacle_distance.as_obstacle(states)
        if definition.obstacle_distance
        else Field.fixed(np.array(-np.inf))
    )
    depth = -float(misses.values.min())  # The level functions are in units of the target's depth.
    target, obstacle = (Field(field.times, field.values[..., None] / depth) for field in (misses, depths))
    lattice = with_budget_axis(states.bounded_by(Closed(_EDGE_STEP)), options.max_cost, cost_nodes)
    cell, cost_of_depth = float(lattice.spacings[-1]), depth * float(bounds.speeds[-1]) * definition.cell_time(states)
    scale = _PAPER_BUDGET_CELLS * cell if options.scheme == "paper" else BUDGET_WEIGHT * max(cost_of_depth, cell)
    scheme = scheme_named(options.scheme, (_SHARPENING if definition.drift < _LEAST_DRIFT else 1) / max(depth, 2.0))
    scheme = dataclasses.replace(scheme, guarded=scheme.upwind)
    return BudgetProblem(
        dynamics=definition.dynamics,
        lattice=bounded_for(scheme, lattice),
        times=definition.times,
        target=target,
        obstacle=obstacle,
        budget_scale=scale,
        widening=definition.target_distance.widening(states),
        scheme=scheme,
        max_cost=options.max_cost,
        terminal_cost=definition.terminal_cost.on(states)[..., None] if definition.terminal_cost else None,
        greatest_rate=definition.greatest_rate,
        own_dynamics=True,
        longest_step=bounds.longest_step(lattice, scheme.cfl_number) if bounds.timed else None,
    )
