"""Opens a value function of a user's own dynamics in format versions 1 to 3. Its values are never changed."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

from asteroid_reach.files.stores.fingerprint import Functions, differing
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import time_slices
from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.subsets import Subset
from asteroid_reach.reach.posing.walls import walls_of
from asteroid_reach.reach.price.penalty import Penalty
from asteroid_reach.reach.price.priced_tube import PricedTube

_POINTS = 256
# An obstacle's penalty was different, and within the first stored interval it affects the nodes up to this many cells
# away. Of the other nodes, at most `_DISAGREEING` may change differently by more than `_TOLERANCE` when solved again.
_REACH, _DISAGREEING, _TOLERANCE = 5.0, 0.1, 0.01


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Adds the entries that an earlier header lacks. Its `format_version` and its `samples` stay as they are."""
    search = header["search"] | {"method": "levels" if header["search"]["levels"] else "lines", "halvings": 4}
    if search["levels"]:
        search["lines"] = [-1]
    lacking = {"axis": "budget", "has_values": True, "greatest_rate": None, "slow_places": [], "charge": None}
    problems = {name: lacking | record for name, record in header["problems"].items()}
    options = {"axis": "budget"} | header["options"]
    return {"has_running_cost": True} | header | {"search": search, "problems": problems, "options": options}


def penalty_from(former: Field, depths: Field, states: Lattice) -> Penalty | None:
    """Returns the penalty for later solves, given the `former` one, which was a rate for each unit of time."""
    if not former.values.any() and depths.values.max() <= 0:
        return None
    shape = depths.values.shape[1 : 1 + len(states.shape)]
    pairs = zip(depths.values.reshape(-1, *shape), np.broadcast_to(former.values, depths.values.shape), strict=True)
    # Outside the obstacle, only the nodes beside a thin wall had a penalty.
    walls = [walls_of(depth, (rate.reshape(shape) > 0) & (depth <= 0), states) for depth, rate in pairs]
    marked = Field(depths.times, np.array(walls, np.float32).reshape(depths.values.shape))
    return Penalty.of(depths, marked, states, clearance=0.0, steered=True)


def as_read_then(name: str, array: np.ndarray) -> np.ndarray:
    """Returns a target of zeros and one other number as booleans, because the other number then marked the inside."""
    is_map = name == "target" and array.min() == 0 and len(np.unique(array)) <= 2
    return array > 0 if is_map else array


def require_same_samples(
    header: Mapping[str, Any], functions: Functions, dynamics: Budgeted, states: Lattice, horizon: float
) -> None:
    """Raises `InputError` unless the functions agree with the few samples that these versions stored."""
    count, spaces = len(states.shape), (dynamics.control_space, dynamics.disturbance_space)
    if header["format_version"] == 1:
        shares = times = np.linspace(0.1, 0.9, 5)
        places = shares[:, None] * np.arange(1, count + 1) % 1
    else:
        halton = (qmc.Halton(count + 2, scramble=False).random(_POINTS) + np.pi / 1e3) % 1
        times, shares, places = horizon * halton[:, 0], halton[:, 1], halton[:, 2:]
    points = states.lo + (states.hi - states.lo) * places

    def rates(point: jax.Array, share: jax.Array, time: jax.Array) -> jax.Array:
        corners = (space.extreme_point((share - 0.45) * np.ones(space.ndim)) for space in spaces)
        control = dynamics.idle + share * (next(corners) - dynamics.idle)
        return dynamics(jnp.append(point, 0.0), control, next(corners), time)

    sampled = np.asarray(jax.jit(jax.vmap(rates))(points, shares, times), float)
    found = {
        name: each.at(points, times) if isinstance(each, Subset) else each.at(points)
        for name, each in functions.items()
    }
    for name, values in (found | {"dynamics": sampled[:, :-1], "running_cost": sampled[:, -1]}).items():
        expected = np.array(header["samples"].get(name, []), float)
        allowed = 1e-4 * np.nanmax(np.abs(expected), axis=0, initial=0.0)
        values = np.where(np.isfinite(values), values, np.nan)  # That is how such a sample was stored.
        if values.shape != expected.shape or not np.isclose(values, expected, 0.0, allowed, equal_nan=True).all():
            raise differing(name)


def require_same_solve(coarse: Problem, slices: Any) -> None:
    """Raises `InputError` unless solving the first interval of `coarse` again gives its stored `slices`.

    The samples of these versions leave out the modes and most of the controls, but the values depend on both.
    """
    first, second = np.asarray(slices[0]), np.asarray(slices[1])
    compared = np.abs(second - first) > _TOLERANCE * (1 + np.abs(first))
    if isinstance(coarse, PricedTube):
        compared &= coarse.obstacle.values.max(0) < -_REACH
        coarse = dataclasses.replace(coarse, penalty=None)
    again = next(itertools.islice(time_slices(coarse, coarse.sharding(jax.local_devices()[:1])), 1, None))
    disagreeing = ~(np.abs(np.asarray(again) - second) <= _TOLERANCE * np.abs(second - first))
    if np.count_nonzero(disagreeing & compared) > _DISAGREEING * np.count_nonzero(compared):
        raise differing("dynamics, running_cost")
