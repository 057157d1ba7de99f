"""Dynamics in reversed time, which turn a sweep backward from a target into a sweep forward from a start."""

from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp


@jax.tree_util.register_pytree_node_class
class Reversed(hj.Dynamics):
    """The dynamics −f(x, u, `horizon` − t), for `budgeted` dynamics f whose last state is the budget.

    The budget still falls. Reversing the motion has the same effect on the Hamiltonian as negating the costate, so each
    method calls that of `budgeted`.
    """

    def __init__(self, budgeted: Any, horizon: Any) -> None:
        self._forward, self._horizon = budgeted, horizon
        super().__init__("min", budgeted.disturbance_mode, budgeted.control_space, budgeted.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return _negated(self._forward(state, control, disturbance, self._horizon - time))

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self._forward.optimal_control_and_disturbance(state, self._horizon - time, _negated(grad_value))

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        return self._forward.hamiltonian(state, self._horizon - time, value, _negated(grad_value))

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        return self._forward.upwind_hamiltonian(state, self._horizon - time, *_mirrored(left, right))

    def upwind_optimum(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> Any:
        return self._forward.upwind_optimum(state, self._horizon - time, *_mirrored(left, right))

    def upwind_flux(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array, *inputs: Any) -> jax.Array:
        return self._forward.upwind_flux(state, self._horizon - time, *_mirrored(left, right), *inputs)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = hj.sets.Box(-grad_value_box.hi, -grad_value_box.lo)
        return self._forward.partial_max_magnitudes(state, self._horizon - time, value, box)

    @property
    def idle(self) -> Any:
        return self._forward.idle

    @property
    def drift_axes(self) -> tuple[int, ...]:
        return getattr(self._forward, "drift_axes", ())

    def tree_flatten(self) -> tuple[Any, None]:
        return (self._forward, self._horizon), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Sequence[Any]) -> "Reversed":
        return cls(*parts)


def _negated(vector: jax.Array) -> jax.Array:
    return jnp.append(-vector[:-1], vector[-1])


def _mirrored(left: jax.Array, right: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the one-sided derivatives that the forward motion meets, because it leads to the other neighbour."""
    return jnp.append(-right[:-1], left[-1]), jnp.append(-left[:-1], right[-1])
