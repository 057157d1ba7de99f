"""The forward reachable set, as an outer estimate.

On a grid alone, the scheme's diffusion wears away the corners and the thin parts of the set, which is the unsafe side.
Marker particles therefore follow extremals of Pontryagin's principle, which sweep out the boundary of the set, and
lower the values around them after each step. This is a particle level-set method (Enright et al., 2002).
"""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.definition.pricing import problem_on
from asteroid_reach.reach.definition.problem_definition import ProblemDefinition
from asteroid_reach.reach.definition.running_cost import fitted
from asteroid_reach.reach.kernel import flattened
from asteroid_reach.reach.method.augmented import Budgeted, no_running_cost
from asteroid_reach.reach.numerics.calculus import runge_kutta
from asteroid_reach.reach.numerics.compiling import grid_jit
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.priced import on_price_axis

# A node counts as reached once its value is that of a miss by this many cells.
_MARGIN = 0.75
_MARKERS = 2**14


def first_times(definition: ProblemDefinition) -> np.ndarray:
    """Returns, for each node, a time before which it cannot be reached. It is infinite if it never can."""
    states, horizon, given = definition.states, definition.options.max_time, definition.dynamics
    free = fitted(Budgeted(given.dynamics, no_running_cost, idle=given.idle), states, horizon)
    dynamics, times = on_price_axis(free, False, horizon), np.array([0.0, horizon])
    problem = problem_on(dataclasses.replace(definition, dynamics=free), dynamics, states, times)
    # A wall's penalty would hold the set back beside the wall too, so the obstacle is only a lower bound on the values.
    depths = problem.obstacle
    grid, settings = problem.lattice.grid(), dataclasses.replace(problem, erosion=0.0, penalty=None).rules()(True)

    def step(carried: tuple[Any, ...]) -> tuple[Any, ...]:
        before, values, markers, first = carried
        after, values = settings.time_integrator(settings, dynamics, grid, before, values, jnp.zeros(()))
        markers = jax.vmap(_advanced, (None, 0, None, None))(given.dynamics, markers, horizon - before, before - after)
        values, markers = _corrected(states, values, markers, depths.at(after) > 0)
        # The values measure a miss at the start, so where the flow shears they would become too steep for the grid.
        misses = flattened(jnp.sqrt(2 * values), grid.boundary_conditions, steepest=1.0)
        misses = jnp.maximum(misses, depths.at(after))
        is_reached = (misses <= _MARGIN) & (depths.at(after) <= 0)
        return after, misses**2 / 2, markers, jnp.minimum(first, jnp.where(is_reached, horizon - before, jnp.inf))

    values = jnp.broadcast_to(jnp.maximum(problem.target().values[0], 0) ** 2 / 2, states.shape).astype(float)
    outset = jnp.asarray(horizon, float), values, _markers(definition), jnp.full(states.shape, jnp.inf)
    return np.asarray(grid_jit(lambda: jax.lax.while_loop(lambda carried: carried[0] > 0, step, outset)[-1])())


def _markers(definition: ProblemDefinition) -> jax.Array:
    """Returns states on the boundary of the start, each with an inward normal as its costate: `[count, 2, axes]`."""
    random, start, cells = np.random.default_rng(0), definition.target_distance, definition.states.spacings
    offsets = random.normal(size=(_MARKERS, len(cells))) * 10 ** random.uniform(-1, 0, (_MARKERS, len(cells)))
    around = random.choice(start.seeds(0.0, least=-1.0), _MARKERS) + 2 * cells * offsets
    states = start.level.nearest(around, 0.0, cells)
    return jnp.asarray(np.stack([states, (states - around + 1e-3 * cells * offsets) / cells**2], 1), float)


def _advanced(dynamics: Any, marker: jax.Array, time: Any, duration: Any) -> jax.Array:
    """Moves a marker's state and costate along their extremal."""
    inputs = dynamics.optimal_control_and_disturbance(marker[0], time + duration / 2, marker[1])

    def rates(at: jax.Array) -> jax.Array:
        state, costate, clock = at
        motion, pullback = jax.vjp(lambda state: dynamics(state, *inputs, clock[0]), state)
        return duration * jnp.array([motion, -jnp.nan_to_num(pullback(costate)[0]), jnp.ones_like(state)])

    return runge_kutta(rates, jnp.vstack([marker, jnp.full_like(marker[0], time)]), 1)[:2]


def _corrected(lattice: Lattice, values: jax.Array, markers: jax.Array, blocked: Any) -> tuple[jax.Array, jax.Array]:
    """Lowers `values` at the corners of each marker's cell, and removes the markers beside a `blocked` node."""
    shape = np.array(lattice.shape)
    places = (markers[:, :1] - lattice.lo) / lattice.spacings
    corners = jnp.floor(places) + np.array(list(itertools.product((0, 1), repeat=len(shape))))
    counts = jnp.all(lattice.periodic | ((corners >= 0) & (corners < shape)), -1) & jnp.isfinite(places).all(-1)
    nodes = tuple(jnp.moveaxis(corners.astype(int) % shape, -1, 0))
    is_lost = jnp.any(jnp.broadcast_to(blocked, values.shape)[nodes] & counts, 1, keepdims=True)
    markers, counts = jnp.where(is_lost[..., None], jnp.nan, markers), counts & ~is_lost
    return values.at[nodes].min(jnp.where(counts, jnp.sum((corners - places) ** 2, -1) / 2, jnp.inf)), markers
