"""Makes a flight pay for leaning on an edge of a band's grid.

A state cannot leave the grid, so a motion across an edge becomes a slide along it. The edge then pushes like an engine.
If that push were free, a long coast could use it to change its orbit, and Σ would fall as the deadline grows.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.priced import Priced


class Fence(NamedTuple):
    """The edges of a grid. Each field has one entry for each axis, including the price.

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
class Fenced(Priced):
    """Priced dynamics for which the value rises beyond each edge, at least by the toll of the `fence`."""

    def __init__(self, budgeted: Any, penalty: Callable[[jax.Array], jax.Array], fence: Fence) -> None:
        super().__init__(budgeted, penalty)
        self.fence = fence

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        slope = self.fence.toll * jnp.exp(-state[-1])
        left = jnp.where(state < self.fence.low, jnp.minimum(left, -slope), left)
        right = jnp.where(state > self.fence.high, jnp.maximum(right, slope), right)
        return super().upwind_hamiltonian(state, time, left, right)

    def tree_flatten(self) -> tuple[Any, None]:
        return (self.budgeted, self.penalty, self.fence), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Sequence[Any]) -> "Fenced":
        return cls(*parts)
