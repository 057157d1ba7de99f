"""The upwind flux, whose numerical dissipation is proportional to the speed under the chosen control.

Let P be the mean of the left and right derivatives, D half their difference, and f the dynamics. The flux is the
minimum over the controls of P · f + |f| · D. Lax-Friedrichs uses the greatest possible speed in place of |f|, so it
smears the value function as much during a coast as during a burn. The upwind flux is only for solves that run backward
in time.
"""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# In a valley, where neither side leads down, this fraction of the summed slopes is kept so that the control can still
# be chosen from its sign.
_SIGN_KEEPER = 1e-4
# A dissipation coefficient is at most this many times that of Lax-Friedrichs. The toolbox's time step shrinks as the
# greatest coefficient grows, so without a limit a ripple on a nearly linear value function would make the step tiny.
_MOST_DISSIPATION = 4.0


def lesser(a: jax.Array, b: Any) -> jax.Array:
    """Returns the minimum in one instruction. `jnp.minimum` takes up to six, for NaN and signed zeros."""
    return jnp.where(a < b, a, b)


def greater(a: jax.Array, b: Any) -> jax.Array:
    """Returns the maximum in one instruction, as `lesser` does the minimum."""
    return jnp.where(a > b, a, b)


def rough_reciprocal(x: jax.Array) -> jax.Array:
    """Returns 1/x to within a factor of two for positive x, by negating the exponent in its bit pattern."""
    one = np.ones((), x.dtype).view(f"int{8 * x.dtype.itemsize}")
    return lax.bitcast_convert_type(2 * one - lax.bitcast_convert_type(x, one.dtype), x.dtype)


def along(rates: jax.Array, left: jax.Array, right: jax.Array) -> jax.Array:
    """Returns costate · `rates`, using along each axis the derivative on the side that the state moves towards."""
    return jnp.sum(jnp.maximum(rates, 0) * right + jnp.minimum(rates, 0) * left)


def descent_slopes(left: jax.Array, right: jax.Array) -> jax.Array:
    """Returns the costate from which a minimising player chooses its input.

    Along each axis it is the slope of the side that descends more steeply. In a valley it is almost zero.
    """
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
    """Computes the dissipation coefficients that turn the Lax-Friedrichs flux of hj_reachability into an upwind flux.

    Pass this function as the `artificial_dissipation_scheme` of `hj.SolverSettings`. The upwind flux smears the value
    function less, because its dissipation depends on the speed under the chosen control and not on the greatest
    possible speed.

    The dynamics must have an `upwind_hamiltonian` method, which `Budgeted` provides for any dynamics. The solve must
    run backward in time. The fused integrator calls that method directly, and never runs this function.
    """
    dynamics = partial_max_magnitudes.__self__  # type: ignore[attr-defined]
    speeds = hj.artificial_dissipation.local_local_lax_friedrichs(
        partial_max_magnitudes, states, time, values, left, right
    )

    def coefficients(state: Any, value: Any, left: Any, right: Any, speeds: Any) -> jax.Array:
        central = dynamics.hamiltonian(state, time, value, (left + right) / 2)
        wanted, terms = dynamics.upwind_hamiltonian(state, time, left, right) - central, speeds * (right - left) / 2
        # Make the smallest change to the Lax-Friedrichs terms that gives them the wanted sum. Terms that are only as
        # large as rounding error are left almost unchanged.
        rounding = 1e-5 * speeds @ (jnp.abs(left) + jnp.abs(right))
        spread = terms @ terms + rounding**2 + jnp.finfo(terms.dtype).tiny
        return speeds * jnp.minimum(1 + (wanted - jnp.sum(terms)) * terms / spread, _MOST_DISSIPATION)

    found = hj.utils.multivmap(coefficients, np.arange(values.ndim))(states, values, left, right, speeds)
    # The toolbox also derives its time step from the coefficients, so the fastest node must keep its full speeds.
    spacings = states[(1,) * values.ndim] - states[(0,) * values.ndim]
    fastest = jnp.unravel_index(jnp.argmax(speeds @ (1 / spacings)), values.shape)
    return found.at[fastest].set(speeds[fastest])
