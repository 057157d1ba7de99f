"""The upwind flux, which dissipates only along the motion that is chosen.

With P the mean of the left and right derivatives and D half their difference, it is the least over controls of
P · f + |f| · D. Lax-Friedrichs puts the greatest speed in place of |f|, so it smears a coast as much as a burn.
The flux is for solves that run backward in time.
"""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

# A slope that a kink cancels keeps this share, so that the control still knows which way is down.
_SIGN_KEEPER = 1e-4
# The most by which a coefficient exceeds Lax-Friedrichs's. The toolbox's step shrinks with the greatest, and a ripple
# on a nearly straight value would make it tiny.
_MOST_DISSIPATION = 4.0


def along(rates: jax.Array, left: jax.Array, right: jax.Array) -> jax.Array:
    """Returns costate · `rates`, with each derivative taken on the side that the motion goes to."""
    return jnp.sum(jnp.maximum(rates, 0) * right + jnp.minimum(rates, 0) * left)


def descent_slopes(left: jax.Array, right: jax.Array) -> jax.Array:
    """Returns the costate that a minimiser can use: the steeper way down each axis, and next to none in a valley."""
    downhill = jnp.maximum(jnp.maximum(left, -right), _SIGN_KEEPER * jnp.abs(left + right))
    return jnp.where(left + right >= 0, downhill, -downhill)


def upwind_dissipation(
    partial_max_magnitudes: Callable[..., Any],
    states: jax.Array,
    time: Any,
    values: jax.Array,
    left: jax.Array,
    right: jax.Array,
) -> jax.Array:
    """An `artificial_dissipation_scheme` whose coefficients turn the toolbox's flux into `upwind_hamiltonian`.

    The dynamics need that method: `Budgeted` gives it to any. The solve must run backward in time. The fused integrator
    calls the method directly, and never runs this function.
    """
    dynamics = partial_max_magnitudes.__self__  # type: ignore[attr-defined]
    speeds = hj.artificial_dissipation.local_local_lax_friedrichs(
        partial_max_magnitudes, states, time, values, left, right
    )

    def coefficients(state: Any, value: Any, left: Any, right: Any, speeds: Any) -> jax.Array:
        central = dynamics.hamiltonian(state, time, value, (left + right) / 2)
        wanted, terms = dynamics.upwind_hamiltonian(state, time, left, right) - central, speeds * (right - left) / 2
        # The least change to the Lax-Friedrichs terms that makes their sum the wanted one. Rounding is left alone.
        rounding = 1e-5 * speeds @ (jnp.abs(left) + jnp.abs(right))
        spread = terms @ terms + rounding**2 + jnp.finfo(terms.dtype).tiny
        return speeds * jnp.minimum(1 + (wanted - jnp.sum(terms)) * terms / spread, _MOST_DISSIPATION)

    found = hj.utils.multivmap(coefficients, np.arange(values.ndim))(states, values, left, right, speeds)
    # The toolbox also takes its time step from the coefficients, so the fastest node keeps its full speeds.
    spacings = states[(1,) * values.ndim] - states[(0,) * values.ndim]
    fastest = jnp.unravel_index(jnp.argmax(speeds @ (1 / spacings)), values.shape)
    return found.at[fastest].set(speeds[fastest])
