"""The control set of a throttleable engine."""

import dataclasses

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import numeric


@numeric
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ThrustSet(hj.sets.BoundedSet):
    """The lifted controls (u, T) with |u| ≤ T ≤ T_max.

    Mass flow is not affine in the thrust vector u, but it is in (u, T), and this set is convex.

    Attributes:
        max_thrust: T_max, in N.
        directions: The number of components of u.
    """

    max_thrust: float
    directions: int = dataclasses.field(default=3, metadata={"static": True})

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """Returns the (u, T) farthest along `direction`: full thrust if that gains anything, else none."""
        length = jnp.linalg.norm(direction[:-1])
        unit = direction[:-1] / jnp.where(length > 0, length, 1.0)
        return jnp.where(length + direction[-1] >= 0, self.max_thrust, 0.0) * jnp.append(unit, 1.0)

    @property
    def bounding_box(self) -> hj.sets.Box:
        """Returns the smallest box around the set."""
        lower = np.append(-np.ones(self.directions), 0.0)
        return hj.sets.Box(self.max_thrust * lower, self.max_thrust * np.ones(self.directions + 1))
