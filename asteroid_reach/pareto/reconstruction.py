"""The feedback law of a value function, and trajectories that follow it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.binding_price import binding_price
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem, as_argument, from_argument
from asteroid_reach.plugins.budget import Budgeted, resting
from asteroid_reach.plugins.compiling import small_jit
from asteroid_reach.plugins.price import Priced, Unpriced
from asteroid_reach.trajectories.trajectory import Reconstruction

_Gather = Callable[[tuple[jax.Array, ...]], jax.Array]

# A state is on a ridge if the slope drops, from one side of the state to the other, by this fraction of the steepest
# slope.
_RIDGE = 0.2
# An earlier arrival counts as equally good if its value is higher by at most this much.
_EAGERNESS = 0.05
# On the price axis it does so if it misses by at most `_EAGER_CELLS` more, or by at most this fraction of the rim.
_EAGER_CELLS, _DEEP_ENOUGH = 0.15, 0.5


def feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, rim: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """Returns the optimal control and the worst disturbance, from `values[times, *grid]`. See `Problem` for `rim`."""
    dynamics = from_argument(dynamics)
    state = _full(dynamics, lattice, state)
    index, share = _bracket(jnp.asarray(times), time_to_go, jnp)
    # Time and space are indexed together, because indexing time first would copy a whole slice for each state under
    # `jax.vmap`.
    gather = _between(lambda at: values[(index, *at)], lambda at: values[(index + 1, *at)], share)
    budgeted, costate = _steering(dynamics, lattice, gather, state)
    return budgeted.optimal_control_and_disturbance(state, final_time - time_to_go, costate)


def eager_feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, rim: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """A version of `feedback` that steers for the earliest arrival that is about as good as the best one.

    It is for a tube that does not depend on time. When there is time to spare, the tube's value is constant in time, so
    waiting appears as good as moving. Plain feedback would then wait until the last moment, and leave no time to
    correct its own errors.
    """
    own, times = from_argument(dynamics), jnp.asarray(times)
    state = _full(own, lattice, state)
    point = _inside(lattice, state if isinstance(own, Budgeted) else state[:-1])
    history = _limited(lattice, lambda at: jnp.moveaxis(values[(slice(None), *at)], 0, len(at)), point)
    if isinstance(own, Budgeted):
        now = jnp.interp(time_to_go, times, history)
        enough = now + jnp.minimum(_EAGERNESS, jnp.abs(now) / 2)
    else:
        if isinstance(own, Priced):
            history = jax.vmap(lambda at_prices: binding_price(lattice, at_prices, state[-1]).value)(history)
        history = jnp.sqrt(2 * jnp.maximum(history, 0))  # This is the miss, in cells from the target's core.
        best = jnp.min(jnp.where(times <= time_to_go, history, jnp.interp(time_to_go, times, history)))
        enough = jnp.maximum(best + _EAGER_CELLS, _DEEP_ENOUGH * rim)
    index = jnp.maximum(jnp.argmax(history <= enough), 1)
    fall = jnp.maximum(history[index - 1] - history[index], jnp.finfo(history.dtype).tiny)
    share = jnp.clip((history[index - 1] - enough) / fall, 0, 1)
    earliest = times[index - 1] + share * (times[index] - times[index - 1])
    earliest = jnp.where(jnp.any(history <= enough), jnp.minimum(earliest, time_to_go), time_to_go)
    return feedback(dynamics, lattice, times, final_time, rim, values, state, earliest)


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
    inputs = (as_argument(dynamics), shifted, origin), state - origin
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
    (argument, lattice, origin), (time, step, share) = jax.tree.unflatten(structure, leaves), clock
    gather = _between(lower.__getitem__, upper.__getitem__, share)
    dynamics, costate = _steering(from_argument(argument), lattice, gather, offset)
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


def _between(lower: _Gather, upper: _Gather, share: Any) -> _Gather:
    return lambda at: (1 - share) * lower(at) + share * upper(at)


def _steering(dynamics: Any, lattice: Lattice, gather: _Gather, state: jax.Array) -> tuple[Any, jax.Array]:
    """Returns the dynamics whose last state is the budget, and the gradient of ω.

    For a state that is off the grid, the gradient is taken at the nearest point of the grid.
    """
    if isinstance(dynamics, Budgeted):
        return dynamics, _off_ridge(lattice, gather, _inside(lattice, state), len(state) - 1)
    if isinstance(dynamics, Unpriced):
        return dynamics.budgeted, jnp.append(_off_ridge(lattice, gather, _inside(lattice, state[:-1]), len(state) - 1), 0)
    inside = _inside(lattice, state)
    if not isinstance(dynamics, Priced):
        return dynamics, jax.grad(lambda at: _cubic(lattice, gather, at))(inside)
    if isinstance(dynamics.budgeted, Budgeted):
        price = binding_price(lattice, _limited(lattice, gather, inside[:-1]), state[-1])
        at_price = _between(lambda at: gather((*at, price.index)), lambda at: gather((*at, price.index + 1)), price.share)
        return dynamics.budgeted, jnp.append(_off_ridge(lattice, at_price, inside[:-1], len(state) - 1), -price.worth)

    # ω is the maximum over the prices K of W − budget/K.
    def at_price(at: jax.Array, index: jax.Array) -> jax.Array:
        return _cubic(lattice, lambda nodes: gather((*nodes, index)), at)

    indices = jnp.arange(lattice.shape[-1])
    values, gradients = jax.vmap(jax.value_and_grad(at_price), (None, 0))(inside[:-1], indices)
    worth = jnp.exp(-lattice.coordinates(-1))
    binding = jnp.argmax(values - state[-1] * worth)
    return dynamics.budgeted, jnp.append(gradients[binding], -worth[binding])


def _full(dynamics: Any, lattice: Lattice, state: Any) -> jax.Array:
    """Returns `state` as a full state. For the least time alone, its budget may have been left out."""
    state = jnp.asarray(state, float)
    return jnp.append(state, 0) if isinstance(dynamics, Unpriced) and len(state) == len(lattice.shape) else state


def _inside(lattice: Lattice, points: jax.Array) -> jax.Array:
    """Returns the nearest points of the grid to `points[..., leading axes]`."""
    axes = slice(points.shape[-1])
    return jnp.where(lattice.periodic[axes], points, jnp.clip(points, lattice.lo[axes], lattice.hi[axes]))


def _off_ridge(lattice: Lattice, gather: _Gather, state: jax.Array, axes: int) -> jax.Array:
    """Returns the gradient of the value. On a ridge across the first `axes`, it returns the gradient on one side.

    On a ridge two routes are equally good, such as the two ways around an obstacle. The mean of their gradients would
    steer straight into the obstacle.
    """
    cells = lattice.spacings[: len(state)]
    steps = jnp.eye(axes, len(state)) * cells
    points = _inside(lattice, state + jnp.vstack([jnp.zeros_like(state), -steps, steps]))
    interpolant = functools.partial(_limited, lattice, gather)
    values, gradients = jax.vmap(lambda point: _value_and_gradient(interpolant, point))(points)
    behind, ahead = (jnp.diagonal(side * cells) for side in jnp.split(gradients[1:], 2))
    axis = jnp.argmax(behind - ahead)
    on_ridge = (behind - ahead)[axis] > _RIDGE * jnp.max(jnp.abs(gradients[:, :axes] * cells[:axes]))
    # Near a ridge the value is the minimum of the tangent planes on the two sides, so the lower plane is chosen.
    sides = 1 + axis + jnp.array([0, axes])
    planes = values[sides] + jnp.sum(gradients[sides] * (state - points[sides]), axis=1)
    return gradients[jnp.where(on_ridge, sides[jnp.argmin(planes)], 0)]


def _value_and_gradient(function: Callable[[jax.Array], jax.Array], at: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Does the job of `jax.value_and_grad` in forward mode, which compiles much faster for an interpolant."""
    gradient, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(at)
    return value, gradient


def _cubic(lattice: Lattice, gather: _Gather, at: jax.Array) -> jax.Array:
    """Interpolates with a tensor-product cubic, over as many leading axes as `at` has entries."""
    indices, weights = zip(*(lattice.stencil(axis, x, jnp) for axis, x in enumerate(at)), strict=True)
    block = gather(jnp.ix_(*indices))
    for along in reversed(weights):
        block = block @ along
    return block


def _limited(lattice: Lattice, gather: _Gather, at: jax.Array) -> jax.Array:
    """Interpolates like `_cubic`, but without false minima next to a steep rise. `gather` may add trailing axes."""
    block = gather(jnp.ix_(*(lattice.stencil(axis, x, jnp)[0] for axis, x in enumerate(at))))
    for axis, x in enumerate(at):
        block = lattice.limited_cubic(axis, x, block, jnp)
    return block
