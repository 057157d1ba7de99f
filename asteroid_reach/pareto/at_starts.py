"""Interpolates the stored values of a problem at its starts."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem

# To limit the memory, starts are interpolated in groups that each read about this many values.
_GATHERED_AT_ONCE = 2**22
# Compiling the interpolation pays off if it reads more than this many values from each time slice.
_WORTH_COMPILING = 2**19
# A start counts as a node, or as lying outside the obstacle, to within these numbers of cells.
_ON_A_NODE, _ON_THE_BOUNDARY = 1e-4, 0.02
_UNREACHABLE = 1e9


def at_starts(problem: Problem, slices: Iterable[Any], starts: np.ndarray) -> np.ndarray:
    """Returns the values `[starts, times, the other axes flattened]`. Each time slice is read once."""
    lattice, count = problem.lattice, problem.state_axes
    trailing = math.prod(lattice.shape[count:])
    interpolate = _interpolator(lattice, starts, trailing, problem.own_dynamics)
    stored = np.empty((len(starts), len(problem.times), trailing), np.float32)
    for time, values in enumerate(slices):
        stored[:, time] = interpolate(np.asarray(values).reshape(-1, trailing))
    if (depths := problem.forbidden()) is not None:
        flat = np.broadcast_to(depths.reshape(depths.shape[:count]), lattice.shape[:count]).reshape(-1, 1)
        stored[_interpolator(lattice, starts, 1, True)(flat)[:, 0] > _ON_THE_BOUNDARY] = _UNREACHABLE
    return stored


def _interpolator(lattice: Lattice, starts: np.ndarray, trailing: int, limited: bool) -> Callable[[Any], np.ndarray]:
    """Returns a function from the values `[nodes of the state axes, trailing]` to those at `starts`."""
    count = starts.shape[1]
    positions = (starts - lattice.lo[:count]) / lattice.spacings[:count]
    if np.all(np.abs(positions - np.rint(positions)) <= _ON_A_NODE):
        nodes = np.ravel_multi_index(tuple(np.rint(positions).astype(int).T), lattice.shape[:count], mode="wrap")
        return lambda flat: flat[nodes]
    size = min(len(starts), max(1, _GATHERED_AT_ONCE // (trailing * 4**count)))
    groups = [starts[first : first + size] for first in range(0, len(starts), size)]
    if limited and len(starts) * trailing * 4**count > _WORTH_COMPILING:
        padded = [np.resize(group, (size, count)) for group in groups]
        return lambda flat: np.vstack(_compiled(lattice, jnp.asarray(flat), padded))[: len(starts)]

    @functools.lru_cache(1)
    def corners(index: int) -> tuple[np.ndarray, np.ndarray]:
        rows, weights = lattice.corners(groups[index])
        return rows, weights[:, None, :].astype(np.float32)

    def in_group(flat: np.ndarray, index: int) -> np.ndarray:
        rows, weights = corners(index)
        return _limited(lattice, groups[index], flat[rows.T], np) if limited else (weights @ flat[rows])[:, 0]

    return lambda flat: np.vstack([in_group(flat, index) for index in range(len(groups))])


def _compiled(lattice: Lattice, flat: jax.Array, groups: list[np.ndarray]) -> list[jax.Array]:
    return [_in_one_group(lattice, flat, group) for group in groups]


@jax.jit
def _in_one_group(lattice: Lattice, flat: jax.Array, starts: jax.Array) -> jax.Array:
    rows = jnp.zeros((1, len(starts)), int)
    for axis, column in enumerate(starts.T):
        indices = lattice.stencil(axis, column, jnp)[0].T
        rows = (rows[:, None] * lattice.shape[axis] + indices).reshape(-1, len(starts))
    return _limited(lattice, starts, flat[rows], jnp)


def _limited(lattice: Lattice, starts: Any, corners: Any, xp: Any) -> Any:
    """Interpolates the values `[corners, starts, trailing]` around each start with `Lattice.limited_cubic`."""
    for axis, column in enumerate(starts.T):
        nodes = corners.reshape(min(4, lattice.shape[axis]), -1, *corners.shape[1:])
        corners = lattice.limited_cubic(axis, column[:, None], nodes, xp)
    return corners[0]
