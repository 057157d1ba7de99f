"""Integration and numerical differentiation."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def runge_kutta(rates: Callable[[Any], jax.Array], state: Any, substeps: Any) -> jax.Array:
    """Integrates `rates(state)` over a unit interval, in classical fourth-order steps."""
    step = 1 / substeps

    def advance(_: Any, at: jax.Array) -> jax.Array:
        def stage(slope: jax.Array, lead: jax.Array) -> tuple[jax.Array, jax.Array]:
            slope = rates(at + lead * step * slope)
            return slope, slope

        slopes = jax.lax.scan(stage, jnp.zeros_like(at), jnp.array([0.0, 0.5, 0.5, 1.0]))[1]
        return at + step * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6

    return jax.lax.fori_loop(0, substeps, advance, state)


def slopes(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Returns ∂function/∂point as `[..., outputs, inputs]` at `points[..., inputs]`, by central differences."""
    offsets = np.vstack([np.diag(steps), -np.diag(steps)])
    ahead, behind = np.split(function(points[..., None, :] + offsets), 2, axis=-2)
    return np.swapaxes(ahead - behind, -1, -2) / (2 * steps)


def batches(arrays: Sequence[np.ndarray], size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Cuts `arrays` into batches of `size` rows, so that one compiled program can process them all.

    The last batch is padded by repeating the last row.
    """
    count = len(arrays[0])
    rows = np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)
    return zip(*(array[rows] for array in arrays), strict=True)
