"""Axes with the tangential velocity as seen from the stars."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax

from asteroid_reach.grids.axes import Axes
from asteroid_reach.names import UNITS
from asteroid_reach.physics.dynamics import INERTIAL
from asteroid_reach.physics.motion import frame_speed


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Inertial(Axes):
    """V = v_t + Ωρ cos ψ. Round a fast spinner, flights then fill the grid's box and not just its diagonal."""

    UNITS = {INERTIAL if name == "tangential_velocity" else name: unit for name, unit in UNITS.items()}

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        return _shifted(spherical, self.spin, xp)

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        return _shifted(own, -self.spin, xp)


def _shifted(columns: Sequence[Any], spin: Any, xp: Any) -> Sequence[Any]:
    radius, longitude, latitude, radial, tangential, normal = columns
    return radius, longitude, latitude, radial, tangential + frame_speed(radius, latitude, spin, xp), normal
