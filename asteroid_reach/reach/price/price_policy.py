"""The policy on the price axis: the price to steer at, and the costate at that price."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from asteroid_reach.reach.numerics.interpolation import (
    Field,
    Gather,
    cubic,
    gradient_off_ridge,
    limited,
    nearest_on_grid,
)
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.priced import DIP, ENTRY

# An earlier arrival counts as equally good if it misses the eroded target by at most `_EAGERNESS` cells more, or by at
# most this fraction of the erosion. The policy gives that much away whenever it plans anew, so it must be small.
_EAGERNESS, _DEEP_ENOUGH = 0.04, 0.5
# A penalty lets the best route cut into the obstacle by a part of a cell. The policy therefore steers as if the state
# were nearer to the obstacle: by `_SHIFT` cells on its boundary, and by nothing from `_REACH` cells away.
_SHIFT, _REACH = 0.5, 2.0
# That does not keep it off a sharp corner. From `_TURN` cells away it therefore also turns away from the obstacle, and
# on the boundary it reverses its approach.
_TURN, _FIRM = 0.8, 2.0


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class OpenSpace:
    """The surroundings of a spacecraft's band. Its values have no steep rise, so a plain cubic interpolates them."""

    def full(self, state: Any) -> jax.Array:
        """Returns `state`, which ends in the budget."""
        return jnp.asarray(state, float)

    def costate(self, lattice: Lattice, gather: Gather, state: jax.Array, time: Any) -> jax.Array:
        """Returns the gradient of max (W − budget/K) over the prices K, at a full `state`."""

        def at_price(at: jax.Array, index: jax.Array) -> jax.Array:
            return cubic(lattice, lambda nodes: gather((*nodes, index)), at)

        point, indices = nearest_on_grid(lattice, state[:-1]), jnp.arange(lattice.shape[-1])
        values, gradients = jax.vmap(jax.value_and_grad(at_price), (None, 0))(point, indices)
        worth = jnp.exp(-lattice.coordinates(-1))
        binding = jnp.argmax(values - state[-1] * worth)
        return jnp.append(gradients[binding], -worth[binding])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Surroundings:
    """The surroundings of a tube.

    Attributes:
        erosion: How many cells the target's boundary lies outside the eroded target.
        obstacle: The signed distance into the obstacle in cells, if there is one.
        unpriced_axes: For the least time alone, the number of state axes. Otherwise None.
    """

    erosion: Any
    obstacle: Field | None
    unpriced_axes: int | None = dataclasses.field(metadata={"static": True})

    def full(self, state: Any) -> jax.Array:
        """Returns `state` as a full state. For the least time alone, its budget may have been left out."""
        state = jnp.asarray(state, float)
        return jnp.append(state, 0) if len(state) == self.unpriced_axes else state

    def costate(self, lattice: Lattice, gather: Gather, state: jax.Array, time: Any) -> jax.Array:
        """Returns the gradient of max (W − budget/K) over the prices K, at a full `state`."""
        point = nearest_on_grid(lattice, state[:-1])
        if self.obstacle is None:
            return _costate(lattice, gather, point, state[-1])
        cells = lattice.spacings[: len(point)]
        depth, inward = _depth_and_normal(lattice, self.obstacle.at(time), point)
        shift = _SHIFT * jnp.clip(1 + depth / _REACH, 0, 1)
        costate = _costate(lattice, gather, nearest_on_grid(lattice, point + shift * inward * cells), state[-1])
        # Most of the penalty is charged on the way in, so it is in the Hamiltonian and not in the value's gradient.
        charge = ENTRY * (self.erosion / DIP) ** 2 * jnp.maximum(depth + shift + DIP / 2, 0) * inward
        slopes = _along_the_wall(costate[:-1] * cells + charge, inward, jnp.clip(_FIRM * (1 + depth / _TURN), 0, _FIRM))
        return jnp.append(slopes / cells, costate[-1])

    def misses(
        self, lattice: Lattice, gather: Gather, state: jax.Array, times: jax.Array, time_to_go: Any
    ) -> tuple[jax.Array, jax.Array]:
        """Returns the least miss within the budget at each of the stored `times`, and a miss that is good enough."""
        values = limited(lattice, gather, nearest_on_grid(lattice, state[:-1]))
        if values.ndim > 1:
            values = jnp.max(_duals(lattice, values, state[-1]), axis=-1)
        misses = jnp.sqrt(2 * jnp.maximum(values, 0))
        least = jnp.min(jnp.where(times <= time_to_go, misses, jnp.interp(time_to_go, times, misses)))
        return misses, jnp.maximum(least + _EAGERNESS, _DEEP_ENOUGH * self.erosion)


def _costate(lattice: Lattice, gather: Gather, point: jax.Array, budget: jax.Array) -> jax.Array:
    if len(lattice.shape) == len(point):  # There is no cost, and so no price.
        return jnp.append(gradient_off_ridge(lattice, gather, point, len(point)), 0)
    # The policy steers at a node of the price axis. Under a cost such as |u|, a blend of two nodes would end each burn
    # as soon as the lower price does.
    node = jnp.argmax(_duals(lattice, limited(lattice, gather, point), budget))
    gradient = gradient_off_ridge(lattice, lambda at: gather((*at, node)), point, len(point))
    return jnp.append(gradient, -jnp.exp(-lattice.coordinates(-1))[node])


def _duals(lattice: Lattice, values: jax.Array, budget: jax.Array) -> jax.Array:
    """Returns W − budget/K for `values[..., prices]`. Its maximum is half the squared miss that the budget allows."""
    # An unlimited budget must still prefer the highest price.
    worth = jnp.exp(lattice.hi[-1] - lattice.coordinates(-1))
    return values - jnp.minimum(budget * jnp.exp(-lattice.hi[-1]), jnp.finfo(values.dtype).max ** 0.5) * worth


def _depth_and_normal(lattice: Lattice, depths: jax.Array, point: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the depth in the obstacle, and its gradient per cell. `depths` may have axes of length one."""
    depths = depths.reshape(depths.shape[: len(point)])

    def gather(at: tuple[jax.Array, ...]) -> jax.Array:
        return depths[tuple(index % size for index, size in zip(at, depths.shape, strict=True))]

    depth, gradient = jax.value_and_grad(lambda at: cubic(lattice, gather, at))(point)
    return depth, gradient * lattice.spacings[: len(point)]


def _along_the_wall(slopes: jax.Array, inward: jax.Array, share: jax.Array) -> jax.Array:
    """Turns `slopes` by removing a `share` of their descent into the obstacle. Their size stays the same."""
    tiny = jnp.finfo(slopes.dtype).eps
    turned = slopes - share * jnp.minimum(slopes @ inward, 0) * inward / (inward @ inward + tiny)
    return turned * jnp.linalg.norm(slopes) / (jnp.linalg.norm(turned) + tiny)
