"""The feedback law of a value function, and trajectories that follow it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem, as_argument, from_argument


@dataclasses.dataclass(frozen=True, eq=False)
class Reconstruction:
    """A trajectory of the feedback law. It ends near the target, and not always inside it.

    Attributes:
        times: `[steps + 1]`, from zero to t_f.
        states: `[steps + 1, grid axes]`. The last column is the budget left.
        controls: `[steps, controls]`, each held for one step.
    """

    times: np.ndarray
    states: np.ndarray
    controls: np.ndarray


def costate(lattice: Lattice, values: Any, state: jax.Array) -> jax.Array:
    """Returns the gradient of the interpolated `values`. Off the grid, that at the nearest edge."""
    inside = jnp.where(lattice.periodic, state, jnp.clip(state, lattice.lo, lattice.hi))
    return jax.grad(lambda at: lattice.interpolate(values, at))(inside)


def bracket(times: Any, time_to_go: Any, xp: Any = np) -> tuple[Any, Any]:
    """Returns the index of the stored time below `time_to_go`, and the share of the way to the next."""
    index = xp.clip(xp.searchsorted(times, time_to_go) - 1, 0, len(times) - 2)
    return index, xp.clip((time_to_go - times[index]) / (times[index + 1] - times[index]), 0, 1)


def feedback(dynamics: Any, lattice: Lattice, times: Any, values: Any, state: Any, time_to_go: Any) -> tuple[Any, Any]:
    """Returns the optimal control and the worst disturbance, from `values[times, *grid]`."""
    state, times = jnp.asarray(state, float), jnp.asarray(times)
    index, share = bracket(times, time_to_go, jnp)
    lower, upper = (costate(lattice, _Row(values, i), state) for i in (index, index + 1))
    gradient = lower + share * (upper - lower)
    return from_argument(dynamics).optimal_control_and_disturbance(state, -time_to_go, gradient)


@dataclasses.dataclass(frozen=True)
class _Row:
    """`values[index]` without the copy, which under `jax.vmap` would be one slice per state."""

    values: Any
    index: Any

    def __getitem__(self, indices: tuple[Any, ...]) -> jax.Array:
        return self.values[(self.index, *indices)]


def reconstruct(
    problem: Problem, slices: Sequence[Any], state: np.ndarray, final_time: float, steps: int
) -> Reconstruction:
    """Follows the feedback law from a full grid `state` for `final_time`, reading two slices at a time."""
    times = np.linspace(0.0, final_time, steps + 1)
    # The gradient is taken midway through each step's time, as its control is held throughout.
    indices, shares = bracket(problem.times, final_time - (times[:-1] + times[1:]) / 2)
    clocks = np.column_stack([times[:-1] - final_time, np.diff(times), shares])
    with jax.enable_x64():
        fixed = jax.device_put((as_argument(problem.dynamics), problem.lattice))
        states, controls = [jnp.asarray(state)] * 2, []
        for index, clock in zip(indices, clocks, strict=True):
            following, control = _step(*fixed, slices[index], slices[index + 1], states[-2], states[-1], clock)
            states.append(following)
            controls.append(control)
        return Reconstruction(times, np.array(states[1:]), np.array(controls))


@jax.jit
def _step(
    argument: Any, lattice: Lattice, lower: Any, upper: Any, before: Any, state: Any, clock: Any
) -> tuple[jax.Array, jax.Array]:
    """One second-order Adams-Bashforth-Moulton step. A higher order gains nothing across a bang-bang switch."""
    dynamics, (time, step, share) = from_argument(argument), clock
    gradient = (1 - share) * costate(lattice, lower, state) + share * costate(lattice, upper, state)
    control = dynamics.optimal_control(state, time, gradient)
    box = dynamics.disturbance_space.bounding_box
    calm = (box.lo + box.hi) / 2
    now = dynamics(state, control, calm, time)
    predicted = state + step * (3 * now - dynamics(before, control, calm, time - step)) / 2
    return state + step * (now + dynamics(predicted, control, calm, time + step)) / 2, control
