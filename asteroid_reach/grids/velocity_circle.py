"""Axes that a coast hardly moves: the orbit's velocity circle.

The velocity on a Kepler orbit is a tangential part of constant size, w = GM/(ρV), plus a constant vector of size e w.
In the local frame that vector is (v_ρ, s), with s = V − w. A coast keeps w and turns (v_ρ, s) about zero, so circular
orbits stand still and a spiral runs along one axis.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from asteroid_reach.grids.inertial import Inertial
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.dynamics import AsteroidDynamics, ElementDynamics
from asteroid_reach.physics.motion import TANGENTIAL

# The map is singular where V or w is zero. V/w is 1 + e cos(anomaly), and it stays between these.
_LEAST_RATIO, _GREATEST_RATIO = 0.25, 3.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Elements(Inertial):
    """w in place of the radius, and s in place of the tangential velocity."""

    UNITS = {
        "circular_speed": "m/s",
        "longitude": "rad",
        "latitude": "rad",
        "radial_velocity": "m/s",
        "excess_tangential_velocity": "m/s",
        "normal_velocity": "m/s",
    }

    def forward(self, spherical: Sequence[Any], xp: Any) -> Sequence[Any]:
        radius, longitude, latitude, radial, inertial, normal = super().forward(spherical, xp)
        circular = self.gm / (radius * inertial)
        return circular, longitude, latitude, radial, inertial - circular, normal

    def backward(self, own: Sequence[Any], xp: Any) -> Sequence[Any]:
        circular, longitude, latitude, radial, excess, normal = own
        inertial = circular + excess
        return super().backward((self.gm / (circular * inertial), longitude, latitude, radial, inertial, normal), xp)

    def dynamics(self, body: Body, spacecraft: Spacecraft, last: Sequence[str], **options: Any) -> AsteroidDynamics:
        return ElementDynamics(body, spacecraft, (*Inertial(self.gm, self.spin, self.used).names, *last), **options)

    def is_regular(self, nodes: np.ndarray) -> bool:
        circular, excess = nodes[:, 0], nodes[:, self.used.index(TANGENTIAL)]
        if not (np.isfinite(nodes).all() and circular.min() * circular.max() > 0):
            return False
        ratio = 1 + excess / circular
        return bool(ratio.min() >= _LEAST_RATIO and ratio.max() <= _GREATEST_RATIO)
