"""The forces other than thrust, in the coordinates of a `Chart`. The optimiser and the simulations use them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.frames import Chart, turned
from asteroid_reach.spacecraft.physics.gravity import Gravity, Series
from asteroid_reach.spacecraft.physics.motion import MASS, spherical_coast
from asteroid_reach.spacecraft.physics.sun import Sun

# A `Series` has two more degrees than its field, for the second derivatives, so that of a point mass has three rows.
_POINT_MASS_DEGREES = 3


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Forces:
    """The gravity of the spinning body, and the Sun's radiation pressure and tide.

    Attributes:
        gravity: The body's gravity field.
        chart: The coordinates in which the forces are expressed.
        sun: The Sun's inertial direction, the radiation force in N and the tidal coefficient in 1/s². It is None if the
            Sun is not modelled.
    """

    gravity: Series
    chart: Chart
    sun: tuple[Any, Any, Any] | None

    @classmethod
    def of(cls, gravity: Gravity, chart: Chart, sun: Sun | None, spacecraft: Spacecraft) -> "Forces":
        """Returns the forces on `spacecraft`."""
        light = (sun.direction, float(sun.force(spacecraft)), float(sun.tide)) if sun else None
        return cls(gravity.series, chart, light)

    @property
    def is_keplerian(self) -> bool:
        """Whether the only force is the gravity of a point mass."""
        return self.sun is None and len(self.gravity.zeroth) <= _POINT_MASS_DEGREES

    def acceleration(self, position: jax.Array, time: Any, mass: Any) -> jax.Array:
        """Returns the acceleration along the chart's Cartesian axes, without the Coriolis and centrifugal terms."""
        plane, angle = self.chart.plane, self.chart.body_spin * time
        if plane is None:
            pull = self.gravity.acceleration(position)
        else:
            pull = plane @ turned(self.gravity.acceleration(turned(position @ plane, -angle, jnp)), angle, jnp)
        if self.sun is None:
            return pull
        direction, force, tide = self.sun
        toward = turned(direction, -angle, jnp) if plane is None else plane @ direction
        return pull - force / mass * toward + tide * (3 * (position @ toward) * toward - position)

    def coast(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rates of (ρ, θ, ψ, v_ρ, v_t, v_n) with the engine off. `state` holds those six and the mass."""
        return spherical_coast(lambda at: self.acceleration(at, time, state[MASS]), self.chart.spin, state[:MASS])
