"""Rescales time by the final time, as the paper does, for any dynamics."""

from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp

from asteroid_reach.reach.method.budget import without_last_axis


class FreeFinalTime(hj.Dynamics):
    """Dynamics in rescaled time, with the final time t_f as an extra state that stays constant.

    The final time is the last entry of the state. The wrapped dynamics run t_f times as fast, so every trajectory lasts
    one unit of rescaled time. Solve from time 0 back to −1. The solver's time is then κ − 1, where κ is the paper's
    rescaled time, which runs from 0 to 1. The wrapped dynamics receive minus the time to go as their `time`.

    Args:
        dynamics: The `hj.Dynamics` to wrap. Their modes, control space and disturbance space are kept.
    """

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics = dynamics
        super().__init__(
            dynamics.control_mode, dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space
        )

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        """Returns the derivative of `state` with respect to rescaled time. Its last entry is zero."""
        return jnp.append(state[-1] * self.dynamics(state[:-1], control, disturbance, state[-1] * time), 0.0)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        """Returns the optimal control and the optimal disturbance of the wrapped dynamics."""
        return self.dynamics.optimal_control_and_disturbance(state[:-1], state[-1] * time, grad_value[:-1])

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns the Hamiltonian of the wrapped dynamics, multiplied by the final time."""
        return state[-1] * self.dynamics.hamiltonian(state[:-1], state[-1] * time, value, grad_value[:-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian of the wrapped dynamics, multiplied by the final time.

        The wrapped dynamics must have an `upwind_hamiltonian` method, as `Budgeted` does.
        """
        return state[-1] * self.dynamics.upwind_hamiltonian(state[:-1], state[-1] * time, left[:-1], right[:-1])

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        """Returns the speed bounds of the wrapped dynamics times the final time, and then a zero."""
        box = without_last_axis(grad_value_box)
        bound = self.dynamics.partial_max_magnitudes(state[:-1], state[-1] * time, value, box)
        return jnp.append(jnp.abs(state[-1]) * bound, 0.0)
