"""The forces other than thrust, in the coordinates of a `Chart`. The optimiser and the simulations use them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from asteroid_reach.spacecraft.physics.force import Force
from asteroid_reach.spacecraft.physics.frames import Chart, turned
from asteroid_reach.spacecraft.physics.gravity import Series
from asteroid_reach.spacecraft.physics.motion import MASS, spherical_coast

# A `Series` has two more degrees than its field, for the second derivatives, so that of a point mass has three rows.
_POINT_MASS_DEGREES = 3


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Forces:
    """The gravity of the spinning body, and the other forces.

    Attributes:
        gravity: The body's gravity field.
        chart: The coordinates in which the forces are expressed.
        others: The other forces, such as sunlight.
    """

    gravity: Series
    chart: Chart
    others: tuple[Force, ...] = dataclasses.field(metadata={"static": True})

    @property
    def is_keplerian(self) -> bool:
        """Whether the only force is the gravity of a point mass."""
        return not self.others and len(self.gravity.zeroth) <= _POINT_MASS_DEGREES

    def acceleration(self, position: jax.Array, time: Any, mass: Any) -> jax.Array:
        """Returns the acceleration along the chart's Cartesian axes, without the Coriolis and centrifugal terms."""
        plane, angle = self.chart.plane, self.chart.body_spin * time
        if plane is None:
            pull = self.gravity.acceleration(position)
        else:
            pull = plane @ turned(self.gravity.acceleration(turned(position @ plane, -angle, jnp)), angle, jnp)
        inertial = turned(position, angle, jnp) if plane is None else position @ plane
        for force in self.others:
            push = force.acceleration(inertial, time, mass, jnp)
            pull += turned(push, -angle, jnp) if plane is None else plane @ push
        return pull

    def coast(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rates of (ρ, θ, ψ, v_ρ, v_t, v_n) with the engine off. `state` holds those six and the mass."""
        return spherical_coast(lambda at: self.acceleration(at, time, state[MASS]), self.chart.spin, state[:MASS])
