"""Coordinates that move with a planar flight, from a variation of constants, and the dynamics in them.

The polar state is c(t) + M(t) y, where c and M solve the equations of motion linearised along the flight. A coast then
hardly moves the offset y, and does not shear the values. M is scaled so that the engine moves y about equally well in
every direction. The dynamics themselves are not linearised.
"""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm

from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.upwind import along
from asteroid_reach.reach.price.priced import Priced
from asteroid_reach.spacecraft.grids.axes import Axes
from asteroid_reach.spacecraft.physics.dynamics import AsteroidDynamics
from asteroid_reach.spacecraft.physics.forces import Forces
from asteroid_reach.spacecraft.physics.frames import LONGITUDE, RADIAL, RADIUS, TANGENTIAL, spherical_coast

POLAR = RADIUS, LONGITUDE, RADIAL, TANGENTIAL
_TIMES = 513


@dataclasses.dataclass(frozen=True, eq=False)
class Moving:
    """The `centres[times, 4]` c and the `matrices[times, 4, 4]` M, at evenly spaced `times`. An offset is in m/s."""

    times: np.ndarray
    centres: np.ndarray
    matrices: np.ndarray

    @classmethod
    def along(cls, gm: float, clocks: np.ndarray, states: np.ndarray, horizon: float) -> "Moving":
        """Returns the coordinates up to `horizon`, for a flight that has the polar `states` at the times `clocks`."""
        axes, (times, step) = Axes(gm, 0.0, POLAR), np.linspace(0.0, horizon, _TIMES, retstep=True)
        path = np.transpose([np.interp(times[1:] - step / 2, clocks, column) for column in states.T])
        sizes = np.array([states[0, RADIUS], 1.0, *[np.sqrt(gm / states[0, RADIUS])] * 2])
        jacobians = slopes(lambda at: axes.motion(at.reshape(-1, 4))[0].reshape(at.shape), path, 1e-6 * sizes)
        constants = axes.motion(path)[0] - (jacobians @ path[..., None])[..., 0]
        steps = expm(step * np.pad(np.dstack([jacobians, constants]), [(0, 0), (0, 1), (0, 0)]))
        flows = np.array([*itertools.accumulate(steps, lambda flow, each: each @ flow, initial=np.eye(5))])[:, :4]
        pushes = np.linalg.inv(flows[..., :4])[..., 2:]
        gramian = np.mean(pushes @ pushes.swapaxes(1, 2), 0)
        return cls(times, flows @ np.append(states[0], 1.0), flows[..., :4] @ np.linalg.cholesky(gramian))

    @property
    def angle(self) -> float:
        """The angle in rad through which the centre turns."""
        return float(np.ptp(self.centres[:, LONGITUDE]))

    def polar(self, offsets: np.ndarray, times: Any) -> np.ndarray:
        """Returns the polar states of the `offsets[..., 4]` at `times[...]`."""
        centres, matrices = self._at(times)
        return centres + (matrices @ offsets[..., None])[..., 0]

    def offsets(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Undoes `polar`."""
        centres, matrices = self._at(times)
        return (np.linalg.inv(matrices) @ (states - centres)[..., None])[..., 0]

    def _at(self, times: Any) -> list[np.ndarray]:
        return [make_interp_spline(self.times, each, 1)(times) for each in (self.centres, self.matrices)]


@jax.tree_util.register_pytree_node_class
class MovingDynamics(AsteroidDynamics):
    """The dynamics under all the `forces`, in `moving` coordinates. They are solved only inside `Frozen`.

    The corners of a grid lie far from any flight, and would make the time step tiny. The radius is therefore kept above
    `floor`, and no offset changes faster than `fastest` during a coast.
    """

    _LEAVES = (*AsteroidDynamics._LEAVES, "_forces", "_floor", "_fastest", "_affine", "_rates", "_inverse")

    def __init__(self, moving: Moving, forces: Forces, floor: float, fastest: float, *rest: Any, **named: Any) -> None:
        super().__init__(*rest, **named)
        affine = np.dstack([moving.matrices, moving.centres])
        tables = affine, np.gradient(affine, moving.times, axis=0, edge_order=2), np.linalg.inv(moving.matrices)
        self._affine, self._rates, self._inverse = (Field(moving.times, each) for each in tables)
        self._forces, self._floor, self._fastest = forces, floor, fastest

    def polar(self, state: jax.Array, time: Any) -> jax.Array:
        return self._affine.at(time) @ jnp.append(state[:4], 1.0)

    def open_loop_dynamics(self, state: jax.Array, time: Any) -> jax.Array:
        radius, longitude, radial, tangential = self.polar(state, time)
        spherical = jnp.maximum(radius, self._floor), longitude, 0.0, radial, tangential, 0.0
        rates = spherical_coast(lambda at: self._forces.acceleration(at, time, self._final_mass), 0.0, spherical)
        relative = jnp.array([rates[index] for index in POLAR]) - self._rates.at(time) @ jnp.append(state[:4], 1.0)
        return jnp.append(jnp.clip(self._inverse.at(time) @ relative, -self._fastest, self._fastest), 0.0)

    def disturbance_jacobian(self, state: jax.Array, time: Any) -> jax.Array:
        return jnp.vstack([self._inverse.at(time)[:, self._velocities], jnp.zeros(2)])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        return self._upwind_forced(state, time, left, right)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        pushes = jnp.linalg.norm(self.disturbance_jacobian(state, time), axis=1)
        return pushes * (self._thrust / self._final_mass) + self._fastest

    @property
    def drift_axes(self) -> tuple[int, ...]:
        return ()


@jax.tree_util.register_pytree_node_class
class Frozen(Priced):
    """Adds the coast to the flux of `MovingDynamics`. It is slow to compute, so each time step does that only once."""

    def frozen_flux_terms(self, state: jax.Array, time: Any) -> jax.Array:
        """Returns the rates of a coast, and then the penalty."""
        return jnp.append(self(state, jnp.zeros(3), jnp.zeros(2), time)[:-1], self.penalty(state[:-1], time))

    def _flux(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array, frozen: Any = None) -> jax.Array:
        frozen = self.frozen_flux_terms(state, time) if frozen is None else frozen
        coast = along(frozen[:-1], left[:-1], right[:-1])
        return self.budgeted.upwind_hamiltonian(state, time, left, right) + coast + frozen[-1]
