"""Reads the values at a start that lies beside a place where the speed along an axis vanishes.

A bead at the top of its wire, or a population near zero, is such a start. The nodes at that place are stuck, and their
values say nothing about the states beside them. Those states are therefore flown clear of the place with the dynamics
themselves, under many constant controls. By Bellman's principle, each such departure gives an upper bound on the value.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.calculus import batches, runge_kutta
from asteroid_reach.reach.numerics.compiling import jit_with_options
from asteroid_reach.reach.numerics.lattice import Lattice, monotone_cubic
from asteroid_reach.reach.numerics.players import is_disturbed, lattice_in, resting

# A stuck node spoils the derivatives up to three nodes away, and interpolation reaches two nodes further.
_CLEAR = 5.0
# About this many controls are tried.
_CONTROLS = 80
_STARTS_AT_ONCE = 64


def is_beside(places: Any, states: Lattice, starts: Any, xp: Any = np) -> Any:
    """Marks the `starts[..., axes]` that lie beside any of the `places`, each of which is (axis, coordinate)."""
    near = [xp.abs(starts[..., axis] - place) < _CLEAR * states.spacings[axis] for axis, place in places]
    return functools.reduce(xp.logical_or, near, xp.zeros(starts.shape[:-1], bool))


def after_departure(problem: Any, starts: np.ndarray, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Returns upper bounds on the values `[starts, times, prices]` of a `PriceProblem`, which may be infinite.

    `read(states[count, axes])` interpolates the stored values.
    """
    budgeted, states, times = problem.dynamics.budgeted, problem.lattice.leading(problem.state_axes), problem.times
    levels = max(round((_CONTROLS ** (1 / len(budgeted.idle)) + 1) / 2), 2)
    controls, rest = lattice_in(budgeted.control_space, budgeted.idle, levels), np.asarray(resting(budgeted))
    disturbances = lattice_in(budgeted.disturbance_space, rest, 2) if is_disturbed(budgeted) else rest[None]
    depths = problem.obstacle.values[0].reshape(problem.obstacle.values.shape[1 : 1 + problem.state_axes])
    fly = functools.partial(_departures, budgeted, problem.slow_places, states, depths, times[-1])
    worst, bounds = np.max if budgeted.disturbance_mode == "max" else np.min, []
    for (group,) in batches([starts], _STARTS_AT_ONCE):
        ends, durations = (np.asarray(each, float) for each in fly(group, controls, disturbances))
        values = np.full((*durations.shape, len(times), problem.lattice.size // states.size), np.inf, np.float32)
        if (clear := np.isfinite(durations)).any():
            left = times - durations[clear][:, None]
            later = monotone_cubic(times, read(ends[clear][:, :-1]), left.clip(0), lambda w: np.sqrt(w.clip(0))) ** 2
            spent = -ends[clear][:, -1, None, None] / problem.prices if problem.priced else 0.0
            values[clear] = np.where(left[..., None] >= 0, later + spent, np.inf)
        bounds.append(worst(values, axis=2).min(1))
    return np.concatenate(bounds)[: len(starts)]


@functools.partial(jit_with_options, options={}, static_argnums=(0, 1))
def _departures(budgeted: Any, places: Any, states: Lattice, depths: Any, horizon: Any, *cases: Any) -> Any:
    """Returns the full state and the time at which each start is clear, under each control and each disturbance.

    The time is infinite if the state enters the obstacle, leaves the grid, or is not clear by the `horizon`.
    """

    def is_allowed(state: jax.Array) -> jax.Array:
        cells, last = (state[:-1] - states.lo) / states.spacings, np.array(states.shape) - 1
        node = tuple(jnp.round(jnp.nan_to_num(cells)).astype(int) % np.array(depths.shape))
        return jnp.all(states.periodic | ((cells >= 0) & (cells <= last))) & (depths[node] <= 0)

    def departure(start: jax.Array, control: jax.Array, disturbance: jax.Array) -> tuple[jax.Array, jax.Array]:
        def rates(state: jax.Array) -> jax.Array:
            return budgeted(state, control, disturbance, 0.0)

        def is_leaving(flown: Any) -> jax.Array:
            state, time = flown
            return is_beside(places, states, state[:-1], jnp) & is_allowed(state) & (time < horizon)

        def advance(flown: Any) -> Any:
            state, time = flown
            # A step crosses at most a quarter of a cell. It is also short against the time so far, because a state
            # that starts almost at rest can gain speed fast.
            crossing = 1 / (4 * jnp.max(jnp.abs(rates(state)[:-1]) / states.spacings))
            step = jnp.minimum(crossing, time / 20 + horizon / 1e4)
            return runge_kutta(lambda at: step * rates(at), state, 1), time + step

        state, time = jax.lax.while_loop(is_leaving, advance, (jnp.append(start, 0.0), jnp.zeros(())))
        return state, jnp.where(is_allowed(state) & (time < horizon), time, jnp.inf)

    for axes in (None, None, 0), (None, 0, None), (0, None, None):
        departure = jax.vmap(departure, axes)
    return departure(*cases)
