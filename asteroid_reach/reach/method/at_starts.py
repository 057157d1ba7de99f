"""Interpolates the stored values of a problem at its starts."""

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
from asteroid_reach.reach.numerics.lattice import Lattice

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
_UNREACHABLE = 1e9


def checked_starts(problem: Problem, starts: Any, single: bool = False) -> np.ndarray:
    """Returns `starts` as `[count, state axes]`, or raises `InputError` unless they all lie on the grid."""
    lattice, count = problem.lattice, problem.state_axes
    starts = np.asarray(starts, float)
    if starts.shape[-1:] != (count,) or (single and starts.size != count):
        raise InputError(
            f"start: the shape is {starts.shape}. Give {count} numbers for each start, one per state axis."
        )
    starts = starts.reshape(-1, count)
    slack = np.where(lattice.periodic, np.inf, 1e-3 * lattice.spacings)[:count]
    inside = np.isfinite(starts) & (starts >= lattice.lo[:count] - slack) & (starts <= lattice.hi[:count] + slack)
    for row, axis in np.argwhere(~inside)[:1]:
        raise InputError(
            f"start: {starts[row, axis]:g} on axis {axis} is off the grid. "
            f"Give a value from {lattice.lo[axis]:g} to {lattice.hi[axis]:g}, or solve on a wider grid."
        )
    return starts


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
            stored[is_inside, index if problem.final_time else slice(None)] = _UNREACHABLE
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
        return _limited(lattice, groups[index], flat[rows.T], np) if limited else (weights @ flat[rows])[:, 0]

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
    results = jax.lax.map(lambda block: _limited(lattice, block[0], flat[block[1]], jnp), blocks)
    return results.reshape(len(starts), -1)


def _limited(lattice: Lattice, starts: Any, corners: Any, xp: Any) -> Any:
    """Interpolates the values `[corners, starts, trailing]` around each start with `Lattice.limited_cubic`."""
    for axis, column in enumerate(starts.T):
        nodes = corners.reshape(min(4, lattice.shape[axis]), -1, *corners.shape[1:])
        corners = lattice.limited_cubic(axis, column[:, None], nodes, xp)
    return corners[0]
