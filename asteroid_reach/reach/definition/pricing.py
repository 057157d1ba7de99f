"""Discretises a user's problem on the price axis, and finds the range of prices that it needs.

The penalty for entering an obstacle grows with the depth, and a wall has too little depth to stop a route that would
save much by crossing it. The nodes on a wall's ridge therefore charge a penalty as well.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy import ndimage

from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.problem_definition import ProblemDefinition, steered_axes
from asteroid_reach.reach.method.problem import Problem, Scheme
from asteroid_reach.reach.method.solvers import solve_all
from asteroid_reach.reach.numerics.boundary import Rising
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import is_disturbed
from asteroid_reach.reach.price.inspection import WIDEST_PRICES, Inspection
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import BOWL_EPSILON, Penalty, on_price_axis

# The eroded target lies at most this many cells inside its boundary. A smaller erosion is resolved less well, and a
# greater one widens the duality gap.
_EROSION = 2.0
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
# A node is on the ridge if the depth rises around it by less than this fraction of its fall. That leaves out the
# bisector of a corner.
_RIDGE = 0.6
# A spot spans at most this many nodes along every axis, and each of its nodes has a neighbour at least this deep.
_SPOT_NODES, _SOLID = 3, 0.7


def problems(definition: ProblemDefinition, times: np.ndarray, hosts: int | None) -> dict[str, Problem]:
    """Returns the tube, and a coarse tube for the error bar. See `TradeOff.problems`."""
    nodes = definition.last_nodes
    definition.require_resources(nodes, times, hosts)
    dynamics = on_price_axis(definition.dynamics, definition.has_cost, definition.options.reversed_at)
    fine = problem_on(definition, dynamics, definition.states, times)
    coarse = problem_on(definition, dynamics, definition.coarse_states, times, _CLEARANCE)
    if definition.has_cost:
        prices = _prices_by_trial(definition, coarse, fine, nodes, warm_up=hosts is None)
        fine, coarse = (_with_prices(problem, *prices, nodes) for problem in (fine, coarse))
    return {"tube": fine, "coarse": coarse}


def _prices_by_trial(
    definition: ProblemDefinition, coarse: PriceProblem, fine: PriceProblem, nodes: int, warm_up: bool
) -> tuple[float, float]:
    """Returns the lowest and the highest price, from a trial solve on the coarse grid over a wide range of prices.

    That range begins at the most that any route can cost. If the routes cost far less, as they do when the running cost
    is huge in a corner of the grid, the trial is repeated with lower prices.

    With `warm_up`, the fine grid takes one short step meanwhile, so that both programs are compiled at the same time.
    """
    # A limit on the cost only cuts Σ off. If it moved the prices, it would change Σ even where it does not bind.
    coarse, fine = (dataclasses.replace(problem, max_cost=np.inf) for problem in (coarse, fine))
    highest = definition.greatest_cost
    for _ in range(_MOST_TRIALS):
        trial, on_fine = (_with_prices(problem, highest / WIDEST_PRICES, highest, nodes) for problem in (coarse, fine))
        one_step = dataclasses.replace(on_fine, times=np.array([0.0, definition.cell_time(definition.states) / 100]))
        inspection, progress_bar = Inspection(trial), definition.options.progress_bar
        main, others = (one_step, [trial]) if warm_up else (trial, [])
        solve_all(main, others, progress_bar, {trial: inspection})
        if not inspection.is_finite:  # The dynamics may be singular at a node of the coarse grid.
            solve_all(on_fine, (), progress_bar, {on_fine: (inspection := Inspection(on_fine))})
        if prices := inspection.suitable_prices():
            return prices
        highest *= _TRIAL_STEP
    # No route that arrives costs anything, so any prices will do.
    return definition.greatest_cost / WIDEST_PRICES, definition.greatest_cost


def problem_on(
    definition: ProblemDefinition, dynamics: Any, states: Lattice, times: np.ndarray, clearance: float = 0.0
) -> PriceProblem:
    """Returns the problem on `states`, whose price axis is still to be added. The penalty begins `clearance` early."""
    target = definition.target_distance.field(states)
    obstacle, walls = Field.fixed(np.full((1,) * len(states.shape), _NOWHERE, np.float32)), None
    if definition.obstacle_distance:
        obstacle, walls = depths_and_walls(definition.obstacle_distance, states, target)
        if horizon := definition.options.reversed_at:
            obstacle, walls = obstacle.reversed_at(horizon), walls.reversed_at(horizon)
    depth = -min(np.maximum(target.at(time), obstacle.at(time)).min() for time in _common_times(target, obstacle))
    erosion = float(np.clip(min(depth, definition.target_distance.depth(states)), 0.0, _EROSION))

    def on_grid(values: np.ndarray) -> np.ndarray:
        return values[..., None] if definition.has_cost else values

    target, obstacle = (Field(field.times, on_grid(field.values)) for field in (target, obstacle))
    penalty = None
    if walls and definition.obstacle_distance:
        steered = bool(steered_axes(definition.dynamics, definition.states)[definition.obstacle_distance.axes].any())
        penalty = Penalty.of(obstacle, Field(walls.times, on_grid(walls.values)), states, clearance, steered)
    # A disturbance decides when the state arrives, so no window would do. With no cost there is no duality gap.
    windowed = definition.has_cost and not is_disturbed(definition.dynamics)
    options, bounds = definition.options, definition.bounds
    scheme = Scheme(0.0, limited=True, minmod=definition.moves_for_free)
    if options.forward and not scheme.minmod:  # The limiter would wear down the narrow valley of the values.
        scheme = Scheme(BOWL_EPSILON)
    window = options.max_time * (_WINDOW / (options.time_nodes - 1) if windowed else 1.0)
    return PriceProblem(
        dynamics=dynamics,
        lattice=states.bounded_by(Rising(_EDGE_STEP)),
        times=times,
        scheme=scheme,
        max_cost=options.max_cost,
        final_time=options.reversed_at,
        tube=True,
        forward=options.forward,
        own_dynamics=True,
        target=lambda: target,
        obstacle=obstacle,
        penalty=penalty,
        terminal_cost=on_grid(definition.terminal_costs(states)),
        erosion=erosion,
        window=0.0 if options.forward else window,
        priced=False,
        slow_places=bounds.slow_places,
        greatest_rate=definition.greatest_rate,
        longest_step=bounds.longest_step(states, scheme.cfl_number) if bounds.timed else None,
    )


def _common_times(*fields: Field) -> np.ndarray:
    return np.unique(np.concatenate([field.times for field in fields]))


def _with_prices(problem: PriceProblem, lowest: float, highest: float, nodes: int) -> PriceProblem:
    """Appends the price axis to `problem`."""
    lattice = problem.lattice.extended(np.log(lowest), np.log(highest), nodes)
    return dataclasses.replace(problem, lattice=lattice, priced=True)


def depths_and_walls(obstacle: Distance, lattice: Lattice, target: Field) -> tuple[Field, Field]:
    """Returns the depth in the obstacle on `lattice`, and a field that is 1 on its walls.

    Whatever the walls cut off from the `target` becomes a part of the obstacle. That changes no route, but it turns
    such a wall into a solid body, which the grid resolves far better than the jump that a penalty makes.
    """
    field, depths, walls = obstacle.field(lattice), [], []
    for time, depth in zip(field.times, field.values, strict=True):
        thin = obstacle.beside_thin_parts(lattice, time)
        marked = walls_of(depth, thin, lattice)
        if not obstacle.moves and (behind := _cut_off(marked, target, lattice)).any():
            cells, nearest = ndimage.distance_transform_edt(behind, return_indices=True)
            depth = np.maximum(depth, depth[tuple(nearest)] + cells)
            marked = walls_of(depth, thin & ~behind, lattice)
        depths.append(depth)
        walls.append(marked)
    return Field(field.times, np.array(depths, np.float32)), Field(field.times, np.array(walls, np.float32))


def walls_of(depth: np.ndarray, thin: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Marks the nodes on the ridge of `depth`, and those that are beside a `thin` part, except for spots.

    A spot is the centre of a round obstacle, or a place where a grid line grazes it. It blocks nothing, and its penalty
    would only push the routes away.
    """
    # The depth continues beyond the grid, so an edge of the grid is no ridge.
    padded = lattice.padded(depth, 1, mode="reflect", reflect_type="odd")
    inner = tuple(slice(1, -1) if size > 1 else slice(None) for size in depth.shape)
    deepest, shallowest = ndimage.maximum_filter(padded, 3)[inner], ndimage.minimum_filter(padded, 3)[inner]
    marked = ((depth > 0) & (deepest - depth < _RIDGE * (depth - shallowest))) | thin
    if np.count_nonzero(np.array(marked.shape) > 1) < 2:  # An obstacle on a single axis has no spots.
        return marked
    parts, count = ndimage.label(marked, np.ones((3,) * marked.ndim))
    extents = np.array([max(span.stop - span.start for span in box) for box in ndimage.find_objects(parts)])
    is_solid = np.array(ndimage.minimum(deepest, parts, np.arange(1, count + 1))) > _SOLID
    return np.append(False, (extents > _SPOT_NODES) | ~is_solid)[parts]


def _cut_off(walls: np.ndarray, target: Field, lattice: Lattice) -> np.ndarray:
    """Marks the nodes from which every way to the target crosses `walls`, and the walls beside those nodes."""
    unused = np.array(walls.shape) == 1
    near = target.values.min(0).min(tuple(np.flatnonzero(unused).tolist()), keepdims=True) <= 1
    if not (near & ~walls).any() or lattice.periodic[~unused].any():
        return np.zeros_like(walls)
    behind = ~walls & ~ndimage.binary_propagation(near & ~walls, mask=~walls)
    return ndimage.binary_dilation(behind, iterations=2, mask=walls)  # A ridge is at most two nodes wide.
