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
    """The control set of a throttleable engine: all (u, T) with `|u| ≤ T ≤ max_thrust`.

    Here u is the thrust vector and T is an upper bound on its magnitude, both in N. A control is one vector that holds
    the components of u and then T. The mass flow is not affine in u alone, but it is affine in (u, T), and this set is
    convex.

    Attributes:
        max_thrust: The greatest thrust of the engine, in N.
        directions: The number of components of u.
    """

    max_thrust: float
    directions: int = dataclasses.field(default=3, metadata={"static": True})

    def extreme_point(self, direction: jax.Array) -> jax.Array:
        """Returns the control (u, T) that has the greatest dot product with `direction`.

        Args:
            direction: A vector of shape `[directions + 1]`, whose last entry multiplies T.

        Returns:
            A control of the same shape, in N. It is full thrust along the other entries, or zero if full thrust would
            give a negative dot product.
        """
        length = jnp.linalg.norm(direction[:-1])
        unit = direction[:-1] / jnp.where(length > 0, length, 1.0)
        return jnp.where(length + direction[-1] >= 0, self.max_thrust, 0.0) * jnp.append(unit, 1.0)

    @property
    def bounding_box(self) -> hj.sets.Box:
        """The smallest axis-aligned box that contains the set, in N."""
        lower = np.append(-np.ones(self.directions), 0.0)
        return hj.sets.Box(self.max_thrust * lower, self.max_thrust * np.ones(self.directions + 1))
