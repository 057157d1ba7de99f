"""Small numerical routines: integration, differentiation, a projection, and batches for a compiled function."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Every batch is padded to this size, so that a function is compiled once.
_BATCH = 1024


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


def nearest_in_ellipsoid(points: np.ndarray, semi_axes: np.ndarray) -> np.ndarray:
    """Returns the point of a solid ellipsoid that is nearest to each of `points[..., axes]`.

    The points are given in the ellipsoid's principal axes, relative to its centre.
    """
    # The nearest point is a² p/(a² + λ), for a Lagrange multiplier λ. This first guess of λ is too small, so Newton's
    # method rises from it to the root.
    multiplier = np.max(semi_axes * (np.abs(points) - semi_axes), -1, keepdims=True, initial=0.0)
    for _ in range(30):
        shares = np.square(semi_axes * points / (semi_axes**2 + multiplier))
        slope = 2 * np.sum(shares / (semi_axes**2 + multiplier), -1, keepdims=True)
        outside = np.maximum(np.sum(shares, -1, keepdims=True) - 1, 0)
        if outside.max() < 1e-6:
            break
        multiplier += outside / np.maximum(slope, 1e-300)
    return points * semi_axes**2 / (semi_axes**2 + multiplier)


def batched(function: Callable[..., Any], ranks: tuple[int, ...]) -> Callable[..., np.ndarray]:
    """Makes a JAX `function` broadcast over NumPy arrays.

    `ranks` gives, for each argument, the number of trailing axes that a single call of `function` takes.
    """
    compiled = jax.jit(jax.vmap(function))

    def on_arrays(*arguments: Any) -> np.ndarray:
        arrays = [np.asarray(argument, float) for argument in arguments]
        own = [array.shape[array.ndim - rank :] for array, rank in zip(arrays, ranks, strict=True)]
        shape = np.broadcast_shapes(*(a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks, strict=True)))
        rows = [np.broadcast_to(a, shape + tail).reshape(-1, *tail) for a, tail in zip(arrays, own, strict=True)]
        results = np.concatenate([compiled(*batch) for batch in batches(rows, _BATCH)], dtype=float)
        return results[: len(rows[0])].reshape(shape + results.shape[1:])

    return on_arrays
