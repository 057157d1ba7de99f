"""Reads the stored values of a problem at its starts.

They are interpolated, except beside a place where the speed along an axis vanishes, as for a bead at the top of its
wire. The nodes at that place are stuck, and their values say nothing about the states beside them. Those states are
therefore flown clear of the place with the dynamics themselves, under many constant controls. By Bellman's principle,
each such departure gives an upper bound on the value.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.calculus import batches, runge_kutta
from asteroid_reach.reach.numerics.compiling import jit_with_options
from asteroid_reach.reach.numerics.lattice import Lattice, monotone_cubic
from asteroid_reach.reach.numerics.players import is_disturbed, lattice_in, resting

# To limit the memory, starts are interpolated in groups that each read about this many values. Σ is then
# sampled for the second number of starts at once.
_GATHERED_AT_ONCE, _SAMPLED_AT_ONCE = 2**22, 2**7
# Compiling the interpolation pays off if it reads more than this many values from each time slice.
_WORTH_COMPILING = 2**19
# The compiled interpolation joins time slices until each node has `_ROW` values, which it then reads in one piece. One
# call takes `_STARTS_PER_CALL` starts, and works through them in blocks whose `_IN_CACHE` values stay in the cache.
_ROW, _STARTS_PER_CALL, _IN_CACHE = 64, 2**10, 2**16
# A start counts as a node, or as lying outside the obstacle, to within these numbers of cells.
_ON_A_NODE, _ON_THE_BOUNDARY = 1e-4, 0.02
UNREACHABLE = 1e9
# A stuck node spoils the derivatives up to three nodes away, and interpolation reaches two nodes further.
_CLEAR = 5.0
# About this many controls are tried.
_CONTROLS = 80
_STARTS_AT_ONCE = 64


def checked_starts(problem: Problem, starts: Any, single: bool = False) -> np.ndarray:
    """Returns `starts` as `[count, state axes]`, or raises `InputError` unless they all lie on the grid."""
    starts, count, name = np.asarray(starts, float), problem.state_axes, "state" if problem.forward else "start"
    if starts.shape[-1:] != (count,) or (single and starts.size != count):
        raise InputError(
            f"{name}: the shape is {starts.shape}. Give {count} numbers for each {name}, one per state axis."
        )
    return on_the_grid(name, problem.lattice.leading(count), starts.reshape(-1, count))


def on_the_grid(name: str, lattice: Lattice, states: np.ndarray) -> np.ndarray:
    """Returns `states[count, axes]`, or raises `InputError` for the argument `name` if one is off the grid."""
    slack = np.where(lattice.periodic, np.inf, 1e-3 * lattice.spacings)
    inside = np.isfinite(states) & (states >= lattice.lo - slack) & (states <= lattice.hi + slack)
    for row, axis in np.argwhere(~inside)[:1]:
        raise InputError(
            f"{name}: {states[row, axis]:g} on axis {axis} is off the grid. "
            f"Give a value from {lattice.lo[axis]:g} to {lattice.hi[axis]:g}, or solve on a wider grid."
        )
    return states


def samples_at(problem: Problem, slices: Iterable[Any], starts: Any) -> Iterator[Samples]:
    """Yields, for each of `starts`, the samples of ω from which Σ is computed."""
    stored = at_starts(problem, slices, checked_starts(problem, starts))
    for first in range(0, len(stored), _SAMPLED_AT_ONCE):
        yield from problem.samples(stored[first : first + _SAMPLED_AT_ONCE])


def at_starts(problem: Problem, slices: Iterable[Any], starts: np.ndarray) -> np.ndarray:
    """Returns the values `[starts, times, the other axes flattened]`. As a rule, each time slice is read once."""
    read = functools.partial(_interpolated, problem, slices)
    return problem.corrected(read(starts), starts, read)


def _interpolated(problem: Problem, slices: Iterable[Any], starts: np.ndarray) -> np.ndarray:
    lattice, count = problem.lattice, problem.state_axes
    trailing = math.prod(lattice.shape[count:])
    stored = np.empty((len(starts), len(problem.times), trailing), np.float32)
    flats = (np.asarray(values).reshape(-1, trailing) for values in slices)
    is_large = len(starts) * trailing * 4**count > _WORTH_COMPILING
    if problem.own_dynamics and is_large and _nodes_of(lattice, starts) is None:
        interpolated = _compiled(lattice, flats, starts, max(_ROW // trailing, 1))
    else:
        interpolated = map(_interpolator(lattice, starts, trailing, problem.own_dynamics), flats)
    for time, values in enumerate(interpolated):
        stored[:, time] = values
    # After `ending_at`, each slice is at a time of its own. Otherwise they are all at time zero.
    clocks = problem.final_time - problem.times if problem.final_time else np.zeros(1)
    for index, clock in enumerate(clocks):
        if (depths := problem.forbidden(clock)) is not None:
            flat = np.broadcast_to(depths.reshape(depths.shape[:count]), lattice.shape[:count]).reshape(-1, 1)
            is_inside = _interpolator(lattice, starts, 1, True)(flat)[:, 0] > _ON_THE_BOUNDARY
            stored[is_inside, index if problem.final_time else slice(None)] = UNREACHABLE
    return stored


def _nodes_of(lattice: Lattice, starts: np.ndarray) -> np.ndarray | None:
    """Returns the flat index of each start's node, or None unless every start lies on a node."""
    count = starts.shape[1]
    positions = (starts - lattice.lo[:count]) / lattice.spacings[:count]
    if np.any(np.abs(positions - np.rint(positions)) > _ON_A_NODE):
        return None
    return np.ravel_multi_index(tuple(np.rint(positions).astype(int).T), lattice.shape[:count], mode="wrap")


def _interpolator(lattice: Lattice, starts: np.ndarray, trailing: int, limited: bool) -> Callable[[Any], np.ndarray]:
    """Returns a function from the values `[nodes of the state axes, trailing]` to those at `starts`."""
    if (nodes := _nodes_of(lattice, starts)) is not None:
        return lambda flat: flat[nodes]
    size = max(1, _GATHERED_AT_ONCE // (trailing * 4 ** starts.shape[1]))
    groups = [starts[first : first + size] for first in range(0, len(starts), size)]

    @functools.lru_cache(1)
    def corners(index: int) -> tuple[np.ndarray, np.ndarray]:
        rows, weights = lattice.corners(groups[index])
        return rows, weights[:, None, :].astype(np.float32)

    def in_group(flat: np.ndarray, index: int) -> np.ndarray:
        rows, weights = corners(index)
        return limited_at(lattice, groups[index], flat[rows.T], np) if limited else (weights @ flat[rows])[:, 0]

    return lambda flat: np.vstack([in_group(flat, index) for index in range(len(groups))])


def _compiled(lattice: Lattice, flats: Iterator[np.ndarray], starts: np.ndarray, joined: int) -> Iterator[np.ndarray]:
    """Yields the values at `starts` for each of `flats`, of which `joined` are interpolated at a time."""
    calls = math.ceil(len(starts) / _STARTS_PER_CALL)
    groups = np.resize(starts, (calls, _STARTS_PER_CALL, starts.shape[1]))
    while batch := list(itertools.islice(flats, joined)):
        rows = _side_by_side(batch + batch[-1:] * (joined - len(batch)))
        results = np.vstack([_in_one_call(lattice, rows, group) for group in groups])[: len(starts)]
        yield from np.hsplit(results, joined)[: len(batch)]


_side_by_side = jax.jit(jnp.hstack)


@jax.jit
def _in_one_call(lattice: Lattice, flat: jax.Array, starts: jax.Array) -> jax.Array:
    rows = jnp.zeros((1, len(starts)), int)
    for axis, column in enumerate(starts.T):
        indices = lattice.stencil(axis, column, jnp)[0].T
        rows = (rows[:, None] * lattice.shape[axis] + indices).reshape(-1, len(starts))
    size = math.gcd(len(starts), 2 ** max(_IN_CACHE // (len(rows) * flat.shape[1]), 1).bit_length())
    blocks = starts.reshape(-1, size, starts.shape[1]), rows.reshape(len(rows), -1, size).swapaxes(0, 1)
    results = jax.lax.map(lambda block: limited_at(lattice, block[0], flat[block[1]], jnp), blocks)
    return results.reshape(len(starts), -1)


def limited_at(lattice: Lattice, starts: Any, corners: Any, xp: Any) -> Any:
    """Interpolates the values `[corners, starts, trailing]` around each start with `Lattice.limited_cubic`."""
    for axis, column in enumerate(starts.T):
        nodes = corners.reshape(min(4, lattice.shape[axis]), -1, *corners.shape[1:])
        corners = lattice.limited_cubic(axis, column[:, None], nodes, xp)
    return corners[0]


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
