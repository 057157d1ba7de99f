"""The feedback law of a value function, and trajectories that follow it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.method.problem import Problem, as_argument, from_argument
from asteroid_reach.reach.numerics.compiling import small_jit
from asteroid_reach.reach.numerics.interpolation import (
    Gather,
    blended,
    cubic,
    gradient_off_ridge,
    limited,
    nearest_on_grid,
)
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import resting

# An earlier arrival counts as equally good if its value is higher by at most this much.
_EAGERNESS = 0.05


def feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, around: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """Returns the optimal control and the worst disturbance, from `values[times, *grid]`.

    `around` is the result of `Problem.surroundings`.
    """
    dynamics, time = from_argument(dynamics), final_time - time_to_go
    state = around.full(state) if around else jnp.asarray(state, float)
    index, share = _bracket(jnp.asarray(times), time_to_go, jnp)
    # Time and space are indexed together, because indexing time first would copy a whole slice for each state under
    # `jax.vmap`.
    gather = blended(lambda at: values[(index, *at)], lambda at: values[(index + 1, *at)], share)
    budgeted, costate = _steering(dynamics, lattice, around, gather, state, time)
    return budgeted.optimal_control_and_disturbance(state, time, costate)


def eager_feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, around: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """A version of `feedback` that steers for the earliest arrival that is about as good as the best one.

    It is for a tube that does not depend on time. When there is time to spare, the tube's value is constant in time, so
    waiting appears as good as moving. Plain feedback would then wait until the last moment, and leave no time to
    correct its own errors.
    """
    state, times = around.full(state) if around else jnp.asarray(state, float), jnp.asarray(times)

    def gather(at: tuple[jax.Array, ...]) -> jax.Array:
        return jnp.moveaxis(values[(slice(None), *at)], 0, len(at))

    if around is None:
        history = limited(lattice, gather, nearest_on_grid(lattice, state))
        now = jnp.interp(time_to_go, times, history)
        enough = now + jnp.minimum(_EAGERNESS, jnp.abs(now) / 2)
    else:
        history, enough = around.misses(lattice, gather, state, times, time_to_go)
    index = jnp.maximum(jnp.argmax(history <= enough), 1)
    fall = jnp.maximum(history[index - 1] - history[index], jnp.finfo(history.dtype).tiny)
    share = jnp.clip((history[index - 1] - enough) / fall, 0, 1)
    earliest = times[index - 1] + share * (times[index] - times[index - 1])
    earliest = jnp.where(jnp.any(history <= enough), jnp.minimum(earliest, time_to_go), time_to_go)
    return feedback(dynamics, lattice, times, final_time, around, values, state, earliest)


def reconstruct(
    dynamics: Any, problem: Problem, slices: Sequence[Any], state: np.ndarray, final_time: float, steps: int
) -> Reconstruction:
    """Follows the feedback law from a full `state` for `final_time`. Only two time slices are read at once."""
    times = np.linspace(0.0, final_time, steps + 1)
    # The control is constant during a step, so the gradient is taken at the time in the middle of the step.
    indices, shares = _bracket(problem.times, final_time - (times[:-1] + times[1:]) / 2)
    clocks = np.column_stack([times[:-1] + (problem.final_time - final_time), np.diff(times), shares]).astype(
        np.float32
    )
    # States are stored as offsets from the grid's corner, so that small steps are not lost to float32 rounding.
    lattice, origin = problem.lattice, np.append(problem.lattice.lo[: len(state) - 1], 0.0)
    corner = origin[: len(lattice.shape)]
    shifted = dataclasses.replace(lattice, lo=lattice.lo - corner, hi=lattice.hi - corner)
    inputs = (as_argument(dynamics), shifted, problem.surroundings(), origin), state - origin
    fixed, first = jax.device_put(inputs, jax.local_devices()[0])
    # The dynamics are flattened once here, so that JAX does not have to flatten them again at every step.
    (leaves, structure), offsets, controls = jax.tree.flatten(fixed), [first, first], []
    for index, clock in zip(indices, clocks, strict=True):
        following, control = _step(structure, leaves, slices[index], slices[index + 1], *offsets[-2:], clock)
        offsets.append(following)
        controls.append(control)
    return Reconstruction(times, origin + np.array(offsets[1:]), np.array(controls, float))


def compile_reconstruction(problem: Problem) -> None:
    """Compiles the step function of `reconstruct` ahead of its first use."""
    values = jax.device_put(np.zeros(problem.lattice.shape, np.float32), jax.local_devices()[0])
    reconstruct(problem.dynamics, problem, [values, values], problem.lattice.lo, problem.times[1] / 2, steps=1)


@functools.partial(small_jit, optimised=False, static_argnums=0)
def _step(
    structure: Any, leaves: Any, lower: Any, upper: Any, before: Any, offset: Any, clock: Any
) -> tuple[jax.Array, jax.Array]:
    """Takes a second-order Adams-Bashforth-Moulton step. A higher order gains nothing across a bang-bang switch."""
    (argument, lattice, around, origin), (time, step, share) = jax.tree.unflatten(structure, leaves), clock
    gather = blended(lower.__getitem__, upper.__getitem__, share)
    dynamics, costate = _steering(from_argument(argument), lattice, around, gather, offset, time)
    control = dynamics.optimal_control(origin + offset, time, costate)

    @jax.jit  # The function is called twice, and this makes JAX trace it only once.
    def rate(at: jax.Array, when: jax.Array) -> jax.Array:
        return dynamics(origin + at, control, resting(dynamics), when)

    then, now = jax.vmap(rate)(jnp.stack([before, offset]), jnp.stack([time - step, time]))
    predicted = offset + step * (3 * now - then) / 2
    return offset + step * (now + rate(predicted, time + step)) / 2, control


def _bracket(times: Any, time_to_go: Any, xp: Any = np) -> tuple[Any, Any]:
    """Returns the index of the stored time below `time_to_go`, and the fraction of the way to the next stored time."""
    index = xp.clip(xp.searchsorted(times, time_to_go) - 1, 0, len(times) - 2)
    return index, xp.clip((time_to_go - times[index]) / (times[index + 1] - times[index]), 0, 1)


def _steering(
    dynamics: Any, lattice: Lattice, around: Any, gather: Gather, state: jax.Array, time: Any
) -> tuple[Any, jax.Array]:
    """Returns the dynamics whose last state is the budget, and the gradient of ω.

    For a state that is off the grid, the gradient is taken at the nearest point of the grid.
    """
    if around is not None:
        return dynamics.budgeted, around.costate(lattice, gather, state, time)
    inside = nearest_on_grid(lattice, state)
    if isinstance(dynamics, Budgeted):
        return dynamics, gradient_off_ridge(lattice, gather, inside, len(state) - 1)
    return dynamics, jax.grad(lambda at: cubic(lattice, gather, at))(inside)
