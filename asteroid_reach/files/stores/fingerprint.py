"""Samples a user's functions, so that a stored value function is used only for the problem that was solved.

Each function is evaluated at many states, controls, disturbances and times. To keep the record short, only the sums of
groups of those samples are stored.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

from asteroid_reach.errors import InputError
from asteroid_reach.reach.definition.subsets import Subset, TerminalCost
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.numerics.lattice import Lattice

_POINTS, _GROUPS = 2**15, 2**8
# A sum may differ by this much. One sample that changes by that fraction of a typical one shows, and rounding does not.
_TOLERANCE = 2e-3
# This stands for a sample that is not finite, after compression.
_UNDEFINED = 100.0
Functions = Mapping[str, Subset | TerminalCost]


def fingerprint(functions: Functions, dynamics: Budgeted, states: Lattice, horizon: float) -> dict[str, Any]:
    """Returns, for `dynamics` and each of the named `functions`, the typical size of its samples and their sums."""
    record = {}
    for name, samples in _samples(functions, dynamics, states, horizon).items():
        sizes = [np.abs(column[np.isfinite(column) & (column != 0)]) for column in samples.T]
        scales = np.array([np.median(each) if len(each) else 1.0 for each in sizes])
        record[name] = {"scales": scales, "sums": _sums(samples, scales)}
    return record


def require_same(stored: Mapping[str, Any], *problem: Any) -> None:
    """Raises `InputError` unless the `stored` fingerprint is that of `problem`, the arguments of `fingerprint`."""
    for name, samples in _samples(*problem).items():
        scales, sums = (np.array(stored.get(name, {}).get(key, []), float) for key in ("scales", "sums"))
        if samples.shape[1:] != scales.shape or not np.allclose(_sums(samples, scales), sums, 0.0, _TOLERANCE):
            raise differing(name)


def differing(name: str) -> InputError:
    """Returns the error for a function that is not the original."""
    return InputError(
        f"{name}: it differs from the one that the stored value function was solved for. Pass the original, "
        "or solve again."
    )


def _samples(functions: Functions, dynamics: Budgeted, states: Lattice, horizon: float) -> dict[str, np.ndarray]:
    """Returns the samples `[count, columns]` of each function."""
    size, own = len(states.shape), dynamics.dynamics
    spaces = own.control_space, own.disturbance_space
    widths = [1, size, size, *(2 * space.ndim + 2 for space in spaces)]
    # The offset keeps the points off the nodes and the faces of cells, where rounding decides an occupancy map.
    halton = (qmc.Halton(sum(widths), scramble=False).random(_POINTS) + np.pi / 1e3) % 1
    times, places, slopes, *choices = np.split(halton, np.cumsum(widths)[:-1], axis=1)
    times, points = horizon * times[:, 0], states.lo + (states.hi - states.lo) * places

    def somewhere_in(space: Any, numbers: jax.Array) -> jax.Array:
        one, other = (space.extreme_point(direction - 0.5) for direction in jnp.split(numbers[2:], 2))
        middle = (space.bounding_box.lo + space.bounding_box.hi) / 2
        return middle + numbers[0] * (one + numbers[1] * (other - one) - middle)

    def sampled(point: jax.Array, time: jax.Array, costate: jax.Array, *numbers: jax.Array) -> Any:
        control, disturbance = map(somewhere_in, spaces, numbers)
        # The Hamiltonian shows the modes, and the whole of each set.
        motion = jnp.append(own(point, control, disturbance, time), own.hamiltonian(point, time, 0.0, costate))
        return motion, dynamics.cost_rate(point, control, time)

    motion, cost = jax.jit(jax.vmap(sampled))(points, times, (slopes - 0.5) / states.spacings, *choices)
    found = {"dynamics": np.asarray(motion, float), "running_cost": np.asarray(cost, float)[:, None]}
    for name, each in functions.items():
        if isinstance(each, TerminalCost):
            found[name] = each.at(points)[:, None]
        else:
            found[name] = np.reshape(each.at(points, times) if each.array is None else 1.0 * each.array, (-1, 1))
    return found


def _sums(samples: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Returns weighted sums `[groups, columns]`. Large samples are compressed, so that they do not hide the others."""
    compressed = np.where(np.isfinite(samples), np.arcsinh(samples / scales), _UNDEFINED)
    weighted = compressed * (1.5 + np.sin(np.arange(len(samples))))[:, None]
    return np.array([group.sum(0) for group in np.array_split(weighted, _GROUPS)])
