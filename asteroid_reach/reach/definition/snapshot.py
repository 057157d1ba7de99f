"""Checks a user's grid, dynamics and running cost, and takes a snapshot of them.

A result calls these functions long after the solve. By then a loop over cases may have changed an attribute of the
dynamics, or a variable that a cost refers to. Only the snapshot is kept, so such a change cannot reach the result.
"""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.augmented import CostRate, no_running_cost
from asteroid_reach.reach.numerics.compiling import recorded
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import Minimising, minimising

# A cell must span this many of the steps between neighbouring floating-point numbers. Rounding then moves a state by
# less than the margin that the optimiser keeps from the target's boundary.
_STEPS_PER_CELL = 200


def lattice_of(grid: hj.Grid) -> Lattice:
    """Returns the lattice of a user's `grid`. Raises `InputError` if it cannot be solved on."""
    if not isinstance(grid, hj.Grid):
        raise InputError("grid: give an hj.Grid, and check the order of the arguments. It comes after the dynamics.")
    states = Lattice.of(grid)
    for axis, (lo, hi, nodes) in enumerate(zip(states.lo, states.hi, states.shape, strict=True)):
        if not -np.inf < lo < hi < np.inf or nodes < 2:
            raise InputError(
                f"grid: axis {axis} has {nodes} nodes from {lo:g} to {hi:g}. Give at least two nodes, and a box whose "
                "lower corner is below its upper corner."
            )
        rounding = np.spacing(np.array(max(-lo, hi), jax.dtypes.canonicalize_dtype(float)))
        if (hi - lo) / nodes < _STEPS_PER_CELL * rounding:
            raise InputError(
                f"grid: axis {axis} lies so far from zero, at {lo:g}, that rounding blurs its cells. Measure that "
                'state from a point on the grid, or call jax.config.update("jax_enable_x64", True) first.'
            )
    return states


def dynamics_of(dynamics: hj.Dynamics, size: int, forward: bool = False) -> hj.Dynamics:
    """Returns a snapshot of `dynamics`, whose state has `size` entries, in which the control minimises the value."""
    dynamics, state = minimising(dynamics, forward), np.zeros(size)
    try:
        snapshot = _Snapshot(dynamics, state)
        inputs = jax.eval_shape(snapshot.optimal_control_and_disturbance, state, 0.0, state)
        rates = jax.eval_shape(snapshot, state, *inputs, 0.0)
        if rates.size == size:
            return snapshot
        found = f"they return {rates.size} rates"
    except (TypeError, ValueError, IndexError) as error:
        found = f"they fail ({str(error).splitlines()[0]})"
    raise InputError(
        f"dynamics, grid: the grid has {size} axes, but for a state of that size {found}. Give the grid one axis for "
        "each state, and write the dynamics with jax.numpy."
    )


def cost_of(running_cost: Callable[..., jax.Array] | None, dynamics: hj.Dynamics, size: int) -> Callable[..., Any]:
    """Returns a snapshot of `running_cost`, for `dynamics` whose state has `size` entries."""
    if running_cost is None:
        return no_running_cost
    rate = CostRate(running_cost)
    with traced("running_cost", f"(state, control{', time' * rate.is_timed})"):
        replay = recorded(rate, np.zeros(size), np.zeros(dynamics.control_space.ndim), 0.0)
    if rate.is_timed:
        return lambda state, control, time: replay(state, control, time)
    return lambda state, control: replay(state, control, 0.0)


@contextlib.contextmanager
def traced(name: str, arguments: str) -> Iterator[None]:
    """Turns the failure of a user's function, which takes `arguments`, into an `InputError`."""
    try:
        yield
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{name}: it fails when called as a function of {arguments}: {str(error).splitlines()[0]} "
            "Write it with jax.numpy, and make it return one number for one state."
        ) from error


class _Snapshot(Minimising):
    """What `dynamics` compute now, for states like `state`."""

    def __init__(self, dynamics: hj.Dynamics, state: np.ndarray) -> None:
        spaces = copy.deepcopy((dynamics.control_space, dynamics.disturbance_space))
        super().__init__(dynamics.control_mode, dynamics.disturbance_mode, *spaces)
        self._rates = recorded(dynamics, state, *(np.zeros(space.ndim) for space in spaces), 0.0)
        self._optimum = recorded(dynamics.optimal_control_and_disturbance, state, 0.0, state)
        self._hamiltonian = recorded(dynamics.hamiltonian, state, 0.0, 0.0, state)
        self._speeds = recorded(dynamics.partial_max_magnitudes, state, 0.0, 0.0, hj.sets.Box(state, state))

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self._rates(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self._optimum(state, time, grad_value)

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        return self._hamiltonian(state, time, value, grad_value)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        lo, hi = grad_value_box.lo, grad_value_box.hi
        if np.ndim(lo) > 1:  # `local_lax_friedrichs` gives a box for each axis. One box that holds them all is safe.
            lo, hi = lo.min(0), hi.max(0)
        return self._speeds(state, time, value, hj.sets.Box(lo, hi))
