"""Charges a route on the price axis for the depth that it reaches in an obstacle.

An obstacle cannot be a lower bound on the value there, because a route that is expensive anyway would then pass through
it for nothing. It is treated like a miss of the target instead. Let g be the depth in cells, and c the target's rim.
The *potential* is Φ = (c g/D)²/2. A route pays a share of every rise of Φ, and the rest of every fall. Going in to a
depth g and out again therefore adds Φ(g) to the value, however long the route stays there.

Σ is read where the value allows for a miss of c²/2, so the route that it stands for goes in by at most D cells. The
depth is measured from D/2 outside the obstacle, which halves that error.
"""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.priced import budgeted_costate

# This is D. A smaller one is not resolved, so the scheme's diffusion would push routes away by more than it gains.
DIP = 2 / 3
# That diffusion also pushes a route away from a boundary that is curved. The margin of D/2 therefore shrinks with the
# curvature. It is zero for a radius of `_TIGHT` cells, and at a corner it is `_LEAST_MARGIN` times its usual size.
_TIGHT, _LEAST_MARGIN = 4.0, -0.5
# The share that is paid on the way in does not change the exact solution. A greater one keeps the values in the
# obstacle flatter, so the scheme smears them less. At 1 they are so flat that routes leak in for nothing.
ENTRY = 7 / 8
# Crossing a node of a wall adds this much to the value. A route through the wall then lowers Σ by at most 1% of the
# cost that it would save.
_TOLL = 200.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Penalty:
    """What an obstacle charges. The fields broadcast to the grid.

    Attributes:
        depths: The depth g, in cells, from the margin.
        walls: 1 at the nodes that charge a toll for being crossed, and 0 elsewhere.
        normals: The derivative of the depth along each state axis, or None for an axis that it does not depend on.
        clearance: By how many cells the margin was widened.
        steered: Whether the control acts directly on an axis of the obstacle.
    """

    depths: Field
    walls: Field
    normals: tuple[Field | None, ...]
    clearance: Any
    steered: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, obstacle: Field, walls: Field, states: Lattice, clearance: float, steered: bool) -> "Penalty":
        """Returns the penalty for the depth in an `obstacle`, on the lattice of the `states`."""

        def with_margin(depth: np.ndarray) -> np.ndarray:
            inner = tuple(slice(1, -1) if size > 1 else slice(None) for size in depth.shape)
            curvature = -ndimage.laplace(states.padded(depth, 1, mode="reflect", reflect_type="odd"))[inner]
            return depth + clearance + DIP / 2 * np.clip(1 - _TIGHT * curvature, _LEAST_MARGIN, 1)

        depths = Field(obstacle.times, np.array([with_margin(each) for each in obstacle.values]))

        def normal(axis: int) -> Field:
            values, spacing = depths.values, float(states.spacings[axis])
            if not states.periodic[axis]:
                return Field(depths.times, np.gradient(values, spacing, axis=axis + 1))
            return Field(depths.times, (np.roll(values, -1, axis + 1) - np.roll(values, 1, axis + 1)) / (2 * spacing))

        sizes = depths.values.shape[1 : 1 + len(states.shape)]
        normals = tuple(normal(axis) if size > 1 else None for axis, size in enumerate(sizes))
        return cls(depths, walls, normals, clearance, steered)


class Penalised(hj.Dynamics):
    """`Priced` or `Unpriced` dynamics whose upwind Hamiltonian includes a `penalty`, for one time step on `grid`.

    Args:
        dynamics: The dynamics without the penalty.
        grid: The grid, or this device's part of it. The Hamiltonian may be evaluated only at its nodes.
        penalty: What the obstacle charges.
        rim: The c of the potential, or None if only the walls charge.
        span: The earlier and the later time of the step. Only a moving obstacle needs them to differ.
    """

    def __init__(self, dynamics: Any, grid: hj.Grid, penalty: Penalty, rim: Any, span: Any) -> None:
        super().__init__("min", dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space)
        self._dynamics, self._grid, self._steered, self._has_potential = (
            dynamics,
            grid,
            penalty.steered,
            rim is not None,
        )
        (begin, end), middle, depths = span, sum(span) / 2, penalty.depths
        weight = 0 if rim is None else rim / DIP
        self._walls = _TOLL * penalty.walls.at(middle)

        def scaled_depth(time: Any) -> jax.Array:
            return weight * jnp.maximum(depths.at(time), 0)

        steepness = weight * scaled_depth(middle)
        self._slopes = [normal and steepness * normal.at(middle) for normal in penalty.normals]
        self._growth = self._swept = None
        if len(depths.times) > 1:
            self._growth = (scaled_depth(end) ** 2 - scaled_depth(begin) ** 2) / (2 * (end - begin))
            self._swept = self._walls * jnp.abs(depths.at(end) - depths.at(begin)) / (end - begin)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self._dynamics(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self._dynamics.optimal_control_and_disturbance(state, time, grad_value)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        return self._dynamics.partial_max_magnitudes(state, time, value, grad_value_box)

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, given the left and right derivatives of the value function."""
        # A toll makes the way to either neighbour steeper. A moving wall also charges the states that it sweeps over.
        toll, swept = self._at(self._walls, state), self._at(self._swept, state)
        tolls = [0.0 if slope is None else toll / self._grid.spacings[axis] for axis, slope in enumerate(self._slopes)]
        steeper = jnp.array(tolls + [0.0] * self._has_potential)
        hamiltonian = self._with_potential if self._has_potential else self._dynamics.upwind_hamiltonian
        return hamiltonian(state, time, left - steeper, right + steeper) + swept

    def _with_potential(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the least sum of the upwind flux and the charge for dΦ/dt that a control can achieve."""
        budgeted, growth = self._dynamics.budgeted, self._at(self._growth, state)
        slopes = jnp.array([*(self._at(slope, state) for slope in self._slopes), 0.0])
        left, right = budgeted_costate(state, left), budgeted_costate(state, right)
        state = jnp.append(state[:-1], 0.0)

        def rise(control: jax.Array, disturbance: jax.Array) -> jax.Array:
            return slopes @ budgeted(state, control, disturbance, time) + growth

        if not self._steered:
            *inputs, flux = budgeted.upwind_optimum(state, time, left, right)
            rate = rise(*inputs)
            return flux + jnp.maximum(ENTRY * rate, (ENTRY - 1) * rate)
        # The charge is linear in the control if the route is known to go in, and also if it is known to go out.
        (*inward, paying), (*outward, paid) = (
            budgeted.upwind_optimum(state, time, left + part * slopes, right + part * slopes)
            for part in (ENTRY, ENTRY - 1)
        )
        either = jnp.maximum(paying + ENTRY * growth, paid + (ENTRY - 1) * growth)
        # If each of those controls goes the other way, the best one lies between them and keeps the depth.
        low, high = rise(*inward), rise(*outward)
        share = low / jnp.where(low < high, low - high, 1)
        between = [one + share * (other - one) for one, other in zip(inward, outward, strict=True)]
        riding = budgeted.upwind_flux(state, time, left, right, *between)
        return jnp.where((low < 0) & (high > 0), jnp.maximum(riding, either), either)

    def _at(self, values: Any, state: jax.Array) -> Any:
        """Returns the entry of `values` at the node `state`, or zero if there are no values."""
        if values is None:
            return 0.0
        index = jnp.zeros((), int)
        for axis in np.flatnonzero(np.array(values.shape) > 1).tolist():
            cells = (state[axis] - self._grid.coordinate_vectors[axis][0]) / self._grid.spacings[axis]
            index = index * values.shape[axis] + (cells + 0.5).astype(int)
        return values.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
