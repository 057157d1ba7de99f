"""A control set for averaged dynamics, in which a separate control is chosen at each phase of a cycle."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Phased(hj.sets.BoundedSet):
    """The Cartesian product of `phases` copies of the set `each`. A point holds the phases one after another."""

    each: Any
    phases: int = dataclasses.field(metadata={"static": True})

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """Returns the point that lies farthest along `direction`, which is found separately for each phase."""
        return jax.vmap(self.each.extreme_point)(direction.reshape(self.phases, -1)).ravel()

    @property
    def bounding_box(self) -> hj.sets.Box:
        """Returns the smallest box around the set."""
        box = self.each.bounding_box
        return hj.sets.Box(jnp.tile(box.lo, self.phases), jnp.tile(box.hi, self.phases))
