"""The integration and differentiation that the models share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def runge_kutta(
    rates: Callable[[Any, Any], jax.Array], state: Any, begin: Any, length: Any, substeps: Any
) -> jax.Array:
    """Advances `state` by classical fourth-order steps of `rates(state, independent variable)`."""
    step = length / substeps

    def advance(index: Any, at: jax.Array) -> jax.Array:
        def stage(slope: jax.Array, lead: jax.Array) -> tuple[jax.Array, jax.Array]:
            slope = rates(at + lead * step * slope, begin + (index + lead) * step)
            return slope, slope

        slopes = jax.lax.scan(stage, jnp.zeros_like(at), jnp.array([0.0, 0.5, 0.5, 1.0]))[1]
        return at + step * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3]) / 6

    return jax.lax.fori_loop(0, substeps, advance, state)


def slopes(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Returns ∂function/∂point as `[..., outputs, inputs]` at `points[..., inputs]`, by central differences."""
    ahead, behind = (function(points[..., None, :] + side * np.diag(steps)) for side in (1, -1))
    return np.swapaxes(ahead - behind, -1, -2) / (2 * steps)


def chunks(arrays: tuple[np.ndarray, ...], size: int) -> Any:
    """Cuts `arrays` into parts of one `size`, which one compiled program serves. The last repeats its last row."""
    rows = np.minimum(np.arange(-(-len(arrays[0]) // size) * size), len(arrays[0]) - 1).reshape(-1, size)
    return zip(*(array[rows] for array in arrays), strict=True)
