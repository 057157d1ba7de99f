"""The dynamics on the price axis, and what they pay at an edge of the grid or in an obstacle.

The price K is the cost that a given miss of the target is worth.

An obstacle cannot be a lower bound on the value there, because a route that is expensive anyway would then pass through
it for nothing. It is treated like a miss of the target instead. Let g be the depth in cells, and c the depth of
erosion. The *potential* is Φ = (c g/D)²/2. A route pays a share of every rise of Φ, and the rest of every fall. Going
in to a depth g and out again therefore adds Φ(g) to the value, however long the route stays there.

Σ is read where the value allows for a miss of c²/2, so the route that it stands for goes in by at most D cells. The
depth is measured from D/2 outside the obstacle, which halves that error.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.reach.method.reversal import Reversed
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.upwind import greater, lesser

PRICE_NODES = 8
# WENO's ε. The smoothness indicators of d²/2 are 1 around its minimum, and ε is well below that, so that the values err
# on the high side.
BOWL_EPSILON = 0.2
_NO_PENALTY = jax.tree_util.Partial(lambda state, time: 0.0)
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
_WALL_PENALTY = 200.0


class BoundaryPenalty(NamedTuple):
    """The edges of a grid, at which a flight pays for leaning on them. Each field has one entry for each axis.

    A state cannot leave the grid, so a motion across an edge becomes a slide along it, and the edge pushes like an
    engine. If that were free, a long coast could use it to change its orbit, and Σ would fall as the deadline grows.

    Attributes:
        low, high: A node lies on an edge if it is below `low` or above `high`.
        charge: The cost of being held back at an edge, per unit of the axis's coordinate.
    """

    low: Any
    high: Any
    charge: Any

    @classmethod
    def around(cls, lattice: Lattice, cost_per_cell: float) -> "BoundaryPenalty":
        """Returns the penalty that charges `cost_per_cell` for each cell by which it holds a state back."""
        cells = lattice.spacings
        margin = np.where(lattice.periodic, -cells, cells / 2)  # A periodic axis has no edge.
        return cls(lattice.lo + margin, lattice.hi - margin, cost_per_cell / cells)


@jax.tree_util.register_pytree_node_class
class Priced(hj.Dynamics):
    """Dynamics whose last state is ln K, the logarithm of the price, in place of the budget.

    The price stays constant along a trajectory. The value function is the minimum, over all trajectories, of cost/K
    plus the terminal value and the accumulated `penalty`.

    Args:
        budgeted: Dynamics whose last state is the budget. They are evaluated at a budget of zero.
        penalty: A `jax.tree_util.Partial` that returns the amount added to the value per unit of time. It receives the
            state without its last entry, and the time. The default is no penalty.
        boundary_penalty: If given, the value rises beyond each edge by at least its penalty.
    """

    def __init__(
        self, budgeted: Any, penalty: Any = _NO_PENALTY, boundary_penalty: BoundaryPenalty | None = None
    ) -> None:
        self.budgeted, self.penalty, self.boundary_penalty = budgeted, penalty, boundary_penalty
        super().__init__("min", "max", budgeted.control_space, budgeted.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return _with_last(self.budgeted(_with_last(state, 0.0), control, disturbance, time), 0.0)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        costate = budgeted_costate(state, grad_value)
        return self.budgeted.optimal_control_and_disturbance(_with_last(state, 0.0), time, costate)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        costate = budgeted_costate(state, grad_value)
        return self.budgeted.hamiltonian(_with_last(state, 0.0), time, value, costate) + self.penalty(state[:-1], time)

    def upwind_hamiltonian(
        self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array, *frozen: Any
    ) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, given the left and right derivatives of the value function."""
        if self.boundary_penalty:
            slope = self.boundary_penalty.charge * jnp.exp(-state[-1])
            left = jnp.where(state < self.boundary_penalty.low, lesser(left, -slope), left)
            right = jnp.where(state > self.boundary_penalty.high, greater(right, slope), right)
        sides = budgeted_costate(state, left), budgeted_costate(state, right)
        return self._flux(_with_last(state, 0.0), time, *sides, *frozen)

    def _flux(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        return self.budgeted.upwind_hamiltonian(state, time, left, right) + self.penalty(state[:-1], time)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        speeds = self.budgeted.partial_max_magnitudes(_with_last(state, 0.0), time, value, grad_value_box)
        return _with_last(speeds, 0.0)

    @property
    def drift_axes(self) -> tuple[int, ...]:
        """The axes on which neither the control nor the disturbance acts, if the dynamics name them."""
        return getattr(self.budgeted, "drift_axes", ())

    def tree_flatten(self) -> tuple[Any, None]:
        return (self.budgeted, self.penalty, self.boundary_penalty), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Sequence[Any]) -> "Priced":
        return cls(*parts)


class Unpriced(hj.Dynamics):
    """Dynamics with no cost, and so with no budget or price in their state, that offer the upwind flux.

    Args:
        budgeted: The same dynamics with a budget as their last state.
    """

    def __init__(self, budgeted: Any) -> None:
        self.budgeted = budgeted
        super().__init__("min", budgeted.disturbance_mode, budgeted.control_space, budgeted.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self.budgeted(_padded(state), control, disturbance, time)[:-1]

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self.budgeted.optimal_control_and_disturbance(_padded(state), time, _padded(grad_value))

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, given the left and right derivatives of the value function."""
        return self.budgeted.upwind_hamiltonian(_padded(state), time, _padded(left), _padded(right))

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = hj.sets.Box(_padded(grad_value_box.lo), _padded(grad_value_box.hi))
        return self.budgeted.partial_max_magnitudes(_padded(state), time, value, box)[:-1]


def _padded(array: jax.Array) -> jax.Array:
    """Appends a zero along each axis."""
    return jnp.append(array, 0.0) if jnp.ndim(array) == 1 else jnp.pad(array, (0, 1))


def on_price_axis(budgeted: Any, has_cost: bool, reversed_at: float = 0.0) -> hj.Dynamics:
    """Returns the dynamics that the solver steps in place of `budgeted`. With no cost, they have no price either.

    For a forward sweep, `reversed_at` is its horizon.
    """
    solved = Reversed(budgeted, reversed_at) if reversed_at else budgeted
    return Priced(solved) if has_cost else Unpriced(solved)


def budgeted_costate(state: jax.Array, gradient: jax.Array) -> jax.Array:
    """Returns the costate for the budgeted dynamics, in which one more unit of budget lowers the value by 1/K."""
    return _with_last(gradient, -jnp.exp(-state[-1]))


def _with_last(vector: jax.Array, last: Any) -> jax.Array:
    return jnp.append(vector[:-1], last)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Penalty:
    """What an obstacle charges. The fields broadcast to the grid.

    Attributes:
        depths: The depth g, in cells, from the margin.
        walls: 1 at the nodes that charge a penalty for being crossed, and 0 elsewhere.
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
        erosion: The c of the potential, or None if only the walls charge.
        span: The earlier and the later time of the step. Only a moving obstacle needs them to differ.
    """

    def __init__(self, dynamics: Any, grid: hj.Grid, penalty: Penalty, erosion: Any, span: Any) -> None:
        super().__init__("min", dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space)
        self._dynamics, self._grid, self._steered, self._has_potential = (
            dynamics,
            grid,
            penalty.steered,
            erosion is not None,
        )
        (begin, end), middle, depths = span, sum(span) / 2, penalty.depths
        weight = 0 if erosion is None else erosion / DIP
        self._walls = _WALL_PENALTY * penalty.walls.at(middle)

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
        # A penalty makes the way to either neighbour steeper. A moving wall also charges the states that it sweeps
        # over.
        charge, swept = self._at(self._walls, state), self._at(self._swept, state)
        rises = [
            0.0 if slope is None else charge / self._grid.spacings[axis] for axis, slope in enumerate(self._slopes)
        ]
        steeper = jnp.array(rises + [0.0] * self._has_potential)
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
