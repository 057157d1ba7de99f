"""Replaces the budget axis with a price axis. The price K is the cost that a given miss of the target is worth."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.upwind import greater, lesser

PRICE_NODES = 8
_NO_PENALTY = jax.tree_util.Partial(lambda state: 0.0)


class Fence(NamedTuple):
    """The edges of a grid, at which a flight pays for leaning on them. Each field has one entry for each axis.

    A state cannot leave the grid, so a motion across an edge becomes a slide along it, and the edge pushes like an
    engine. If that were free, a long coast could use it to change its orbit, and Σ would fall as the deadline grows.

    Attributes:
        low, high: A node lies on an edge if it is below `low` or above `high`.
        toll: The cost of being held back at an edge, per unit of the axis's coordinate.
    """

    low: Any
    high: Any
    toll: Any

    @classmethod
    def around(cls, lattice: Lattice, cost_per_cell: float) -> "Fence":
        """Returns the fence that charges `cost_per_cell` for each cell by which it holds a state back."""
        cells = lattice.spacings
        margin = np.where(lattice.periodic, -cells, cells / 2)  # A periodic axis has no edge.
        return cls(lattice.lo + margin, lattice.hi - margin, cost_per_cell / cells)


@jax.tree_util.register_pytree_node_class
class Priced(hj.Dynamics):
    """Dynamics whose last state is ln K, the logarithm of the price, in place of the budget.

    The price stays constant along a trajectory. The value function is the minimum, over all trajectories, of cost/K
    plus the terminal value and the accumulated `penalty`.

    Args:
        budgeted: Dynamics whose last state is the budget. They are evaluated at a budget of zero.
        penalty: A `jax.tree_util.Partial` that returns the amount added to the value per unit of time. It receives the
            state without its last entry. The default is no penalty.
        fence: If given, the value rises beyond each edge by at least its toll.
    """

    def __init__(self, budgeted: Any, penalty: Any = _NO_PENALTY, fence: Fence | None = None) -> None:
        self.budgeted, self.penalty, self.fence = budgeted, penalty, fence
        super().__init__("min", "max", budgeted.control_space, budgeted.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return _with_last(self.budgeted(_with_last(state, 0.0), control, disturbance, time), 0.0)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        costate = budgeted_costate(state, grad_value)
        return self.budgeted.optimal_control_and_disturbance(_with_last(state, 0.0), time, costate)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        costate = budgeted_costate(state, grad_value)
        return self.budgeted.hamiltonian(_with_last(state, 0.0), time, value, costate) + self.penalty(state[:-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, given the left and right derivatives of the value function."""
        if self.fence:
            slope = self.fence.toll * jnp.exp(-state[-1])
            left = jnp.where(state < self.fence.low, lesser(left, -slope), left)
            right = jnp.where(state > self.fence.high, greater(right, slope), right)
        sides = budgeted_costate(state, left), budgeted_costate(state, right)
        return self.budgeted.upwind_hamiltonian(_with_last(state, 0.0), time, *sides) + self.penalty(state[:-1])

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        speeds = self.budgeted.partial_max_magnitudes(_with_last(state, 0.0), time, value, grad_value_box)
        return _with_last(speeds, 0.0)

    @property
    def drift_axes(self) -> tuple[int, ...]:
        """The axes on which neither the control nor the disturbance acts, if the dynamics name them."""
        return getattr(self.budgeted, "drift_axes", ())

    def tree_flatten(self) -> tuple[Any, None]:
        return (self.budgeted, self.penalty, self.fence), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Sequence[Any]) -> "Priced":
        return cls(*parts)


class Unpriced(hj.Dynamics):
    """Dynamics with no cost, and so with no budget or price in their state, that offer the upwind flux.

    Args:
        budgeted: The same dynamics with a budget as their last state.
    """

    def __init__(self, budgeted: Any) -> None:
        self.budgeted, self._own = budgeted, budgeted.dynamics
        super().__init__("min", self._own.disturbance_mode, budgeted.control_space, budgeted.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self._own(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self._own.optimal_control_and_disturbance(state, time, grad_value)

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, given the left and right derivatives of the value function."""
        state, left, right = (jnp.append(vector, 0.0) for vector in (state, left, right))
        return self.budgeted.upwind_hamiltonian(state, time, left, right)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        return self._own.partial_max_magnitudes(state, time, value, grad_value_box)


def on_price_axis(budgeted: Any, has_cost: bool) -> hj.Dynamics:
    """Returns the dynamics that the solver steps in place of `budgeted`. With no cost, they have no price either."""
    return Priced(budgeted) if has_cost else Unpriced(budgeted)


def budgeted_costate(state: jax.Array, gradient: jax.Array) -> jax.Array:
    """Returns the costate for the budgeted dynamics, in which one more unit of budget lowers the value by 1/K."""
    return _with_last(gradient, -jnp.exp(-state[-1]))


def _with_last(vector: jax.Array, last: Any) -> jax.Array:
    return jnp.append(vector[:-1], last)
