"""The paper's change of time variable, for any dynamics."""

from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp

from asteroid_reach.plugins.budget import without_last_axis


class FreeFinalTime(hj.Dynamics):
    """Appends a static final time t_f to the state and runs `dynamics` t_f times as fast, so flights last one unit.

    Solve from time 0 back to −1: that is the paper's κ − 1. The wrapped dynamics see minus the time to go.
    """

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics = dynamics
        super().__init__(
            dynamics.control_mode, dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space
        )

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return jnp.append(state[-1] * self.dynamics(state[:-1], control, disturbance, state[-1] * time), 0.0)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self.dynamics.optimal_control_and_disturbance(state[:-1], state[-1] * time, grad_value[:-1])

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        return state[-1] * self.dynamics.hamiltonian(state[:-1], state[-1] * time, value, grad_value[:-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind flux from the one-sided derivatives, if the wrapped dynamics have one."""
        return state[-1] * self.dynamics.upwind_hamiltonian(state[:-1], state[-1] * time, left[:-1], right[:-1])

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = without_last_axis(grad_value_box)
        bound = self.dynamics.partial_max_magnitudes(state[:-1], state[-1] * time, value, box)
        return jnp.append(jnp.abs(state[-1]) * bound, 0.0)
