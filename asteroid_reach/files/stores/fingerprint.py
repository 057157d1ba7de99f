"""Samples a user's functions, so that loading a value function can check that it is given the same ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.subsets import Subset, TerminalCost

_POINTS = 256


def fingerprint(
    functions: dict[str, Subset | TerminalCost], dynamics: Budgeted, states: Lattice, horizon: float, version: int
) -> dict[str, np.ndarray]:
    """Evaluates `dynamics` and the named `functions` at the fixed points of the format `version`."""
    shares, points, times = _points(states, horizon, version)
    spaces = dynamics.control_space, dynamics.disturbance_space

    def rates(point: jax.Array, share: jax.Array, time: jax.Array) -> jax.Array:
        corners = (space.extreme_point((share - 0.45) * np.ones(space.ndim)) for space in spaces)
        control = dynamics.idle + share * (next(corners) - dynamics.idle)
        return dynamics(jnp.append(point, 0.0), control, next(corners), time)

    found = np.asarray(jax.jit(jax.vmap(rates))(points, shares, times), float)
    samples = {
        name: each.at(points, times) if isinstance(each, Subset) else each.at(points)
        for name, each in functions.items()
    }
    return samples | {"dynamics": found[:, :-1], "running_cost": found[:, -1]}


def require_same(stored: dict[str, Any], *arguments: Any) -> None:
    """Raises `InputError` unless `fingerprint(*arguments)` agrees with the `stored` one."""
    try:
        found = fingerprint(*arguments)
    except (TypeError, ValueError, IndexError):
        found = {"dynamics": np.empty(0)}
    for name, values in found.items():
        expected = np.array(stored.get(name, []), float)
        allowed = 1e-4 * np.nanmax(np.abs(expected), axis=0, initial=0.0)
        # A sample that was not finite is stored as NaN.
        values = np.where(np.isfinite(values), values, np.nan)
        if values.shape != expected.shape or not np.isclose(values, expected, 0.0, allowed, equal_nan=True).all():
            raise differing(name)


def differing(name: str) -> InputError:
    """Returns the error for a function that is not the original."""
    return InputError(
        f"{name}: it differs from the one that the stored value function was solved for. Pass the original, "
        "or solve again."
    )


def _points(states: Lattice, horizon: float, version: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the fractions of an extreme control, the states and the times at which the functions are sampled."""
    count = len(states.shape)
    if version == 1:
        shares = np.linspace(0.1, 0.9, 5)
        return shares, states.lo + (states.hi - states.lo) * (shares[:, None] * np.arange(1, count + 1) % 1), shares
    # The offset keeps the points off the nodes and the faces of cells, where rounding decides an occupancy map.
    halton = (qmc.Halton(count + 2, scramble=False).random(_POINTS) + np.pi / 1e3) % 1
    return halton[:, 1], states.lo + (states.hi - states.lo) * halton[:, 2:], horizon * halton[:, 0]
