"""The feedback law of a value function, and trajectories that follow it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem, as_argument, from_argument
from asteroid_reach.plugins.budget import Budgeted, resting
from asteroid_reach.plugins.compiling import small_jit
from asteroid_reach.plugins.price import Priced
from asteroid_reach.trajectories.trajectory import Reconstruction

_Gather = Callable[[tuple[jax.Array, ...]], jax.Array]

# A ridge is where the slope falls, from one side of a state to the other, by this share of the steepest slope.
_RIDGE = 0.2
# An earlier arrival is about as good if its value is higher by no more than this.
_EAGERNESS = 0.05


def feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """Returns the optimal control and the worst disturbance, from `values[times, *grid]`."""
    state = jnp.asarray(state, float)
    index, share = _bracket(jnp.asarray(times), time_to_go, jnp)
    # Indexing time and space at once copies no slice, which under `jax.vmap` would be one per state.
    gather = _between(lambda at: values[(index, *at)], lambda at: values[(index + 1, *at)], share)
    budgeted, costate = _steering(from_argument(dynamics), lattice, gather, state)
    return budgeted.optimal_control_and_disturbance(state, final_time - time_to_go, costate)


def eager_feedback(
    dynamics: Any, lattice: Lattice, times: Any, final_time: Any, values: Any, state: Any, time_to_go: Any
) -> tuple[Any, Any]:
    """Is `feedback` for a tube that does not depend on time. It steers for the earliest arrival that is about as good.

    With time to spare a tube is flat in time, and waiting looks as good as moving. Plain feedback would then wait until
    the last moment, and leave no time for its own errors.
    """
    state, times = jnp.asarray(state, float), jnp.asarray(times)
    inside = jnp.where(lattice.periodic, state, jnp.clip(state, lattice.lo, lattice.hi))
    history = _limited(lattice, lambda at: jnp.moveaxis(values[(slice(None), *at)], 0, -1), inside)
    now = jnp.interp(time_to_go, times, history)
    enough = now + jnp.minimum(_EAGERNESS, jnp.abs(now) / 2)
    index = jnp.maximum(jnp.argmax(history <= enough), 1)
    fall = jnp.maximum(history[index - 1] - history[index], jnp.finfo(history.dtype).tiny)
    share = jnp.clip((history[index - 1] - enough) / fall, 0, 1)
    earliest = times[index - 1] + share * (times[index] - times[index - 1])
    return feedback(dynamics, lattice, times, final_time, values, state, jnp.minimum(earliest, time_to_go))


def reconstruct(
    dynamics: Any, problem: Problem, slices: Sequence[Any], state: np.ndarray, final_time: float, steps: int
) -> Reconstruction:
    """Follows the feedback law from a full grid `state` for `final_time`, reading two slices at a time."""
    times = np.linspace(0.0, final_time, steps + 1)
    # The gradient is taken midway through each step's time, as its control is held throughout.
    indices, shares = _bracket(problem.times, final_time - (times[:-1] + times[1:]) / 2)
    clocks = np.column_stack([times[:-1] + (problem.final_time - final_time), np.diff(times), shares]).astype(
        np.float32
    )
    # States are kept as offsets from the grid's corner, so that float32 does not swallow small steps.
    origin = np.append(problem.lattice.lo[:-1], 0.0)
    shifted = dataclasses.replace(problem.lattice, lo=problem.lattice.lo - origin, hi=problem.lattice.hi - origin)
    inputs = (as_argument(dynamics), shifted, origin), state - origin
    fixed, first = jax.device_put(inputs, jax.local_devices()[0])
    # Passing the leaves spares each step the flattening of the dynamics.
    (leaves, structure), offsets, controls = jax.tree.flatten(fixed), [first, first], []
    for index, clock in zip(indices, clocks, strict=True):
        following, control = _step(structure, leaves, slices[index], slices[index + 1], *offsets[-2:], clock)
        offsets.append(following)
        controls.append(control)
    return Reconstruction(times, origin + np.array(offsets[1:]), np.array(controls, float))


def compile_reconstruction(problem: Problem) -> None:
    """Compiles what `reconstruct` needs."""
    values = jax.device_put(np.zeros(problem.lattice.shape, np.float32), jax.local_devices()[0])
    reconstruct(problem.dynamics, problem, [values, values], problem.lattice.lo, problem.times[1] / 2, steps=1)


@functools.partial(small_jit, optimised=False, static_argnums=0)
def _step(
    structure: Any, leaves: Any, lower: Any, upper: Any, before: Any, offset: Any, clock: Any
) -> tuple[jax.Array, jax.Array]:
    """One second-order Adams-Bashforth-Moulton step. A higher order gains nothing across a bang-bang switch."""
    (argument, lattice, origin), (time, step, share) = jax.tree.unflatten(structure, leaves), clock
    gather = _between(lower.__getitem__, upper.__getitem__, share)
    dynamics, costate = _steering(from_argument(argument), lattice, gather, offset)
    control = dynamics.optimal_control(origin + offset, time, costate)

    @jax.jit  # Traced once, though used twice.
    def rate(at: jax.Array, when: jax.Array) -> jax.Array:
        return dynamics(origin + at, control, resting(dynamics), when)

    then, now = jax.vmap(rate)(jnp.stack([before, offset]), jnp.stack([time - step, time]))
    predicted = offset + step * (3 * now - then) / 2
    return offset + step * (now + rate(predicted, time + step)) / 2, control


def _bracket(times: Any, time_to_go: Any, xp: Any = np) -> tuple[Any, Any]:
    """Returns the index of the stored time below `time_to_go`, and the share of the way to the next."""
    index = xp.clip(xp.searchsorted(times, time_to_go) - 1, 0, len(times) - 2)
    return index, xp.clip((time_to_go - times[index]) / (times[index + 1] - times[index]), 0, 1)


def _between(lower: _Gather, upper: _Gather, share: Any) -> _Gather:
    return lambda at: (1 - share) * lower(at) + share * upper(at)


def _steering(dynamics: Any, lattice: Lattice, gather: _Gather, state: jax.Array) -> tuple[Any, jax.Array]:
    """Returns the dynamics whose last state is the budget, and the gradient of ω. Off the grid, the nearest edge's."""
    inside = jnp.where(lattice.periodic, state, jnp.clip(state, lattice.lo, lattice.hi))
    if isinstance(dynamics, Budgeted):
        return dynamics, _off_ridge(lattice, gather, inside)
    if not isinstance(dynamics, Priced):
        return dynamics, jax.grad(lambda at: _cubic(lattice, gather, at))(inside)

    # ω is the greatest over the prices K of W − budget/K.
    def at_price(at: jax.Array, index: jax.Array) -> jax.Array:
        return _cubic(lattice, lambda nodes: gather((*nodes, index)), at)

    indices = jnp.arange(lattice.shape[-1])
    values, gradients = jax.vmap(jax.value_and_grad(at_price), (None, 0))(inside[:-1], indices)
    worth = jnp.exp(-lattice.coordinates(-1))
    binding = jnp.argmax(values - state[-1] * worth)
    return dynamics.budgeted, jnp.append(gradients[binding], -worth[binding])


def _off_ridge(lattice: Lattice, gather: _Gather, state: jax.Array) -> jax.Array:
    """Returns the gradient, but on a ridge that of one side.

    On a ridge two ways are equally good, such as either way round an obstacle. Their mean leads straight into it.
    """
    axes, cells = len(state) - 1, lattice.spacings
    steps = jnp.eye(axes, axes + 1) * cells
    points = state + jnp.vstack([jnp.zeros_like(state), -steps, steps])
    points = jnp.where(lattice.periodic, points, jnp.clip(points, lattice.lo, lattice.hi))
    values, gradients = jax.vmap(jax.value_and_grad(lambda at: _limited(lattice, gather, at)))(points)
    behind, ahead = (jnp.diagonal(side * cells) for side in jnp.split(gradients[1:], 2))
    axis = jnp.argmax(behind - ahead)
    on_ridge = (behind - ahead)[axis] > _RIDGE * jnp.max(jnp.abs(gradients[:, :-1] * cells[:-1]))
    # The value is the lesser of the two sides' planes.
    sides = 1 + axis + jnp.array([0, axes])
    planes = values[sides] + jnp.sum(gradients[sides] * (state - points[sides]), axis=1)
    return gradients[jnp.where(on_ridge, sides[jnp.argmin(planes)], 0)]


def _cubic(lattice: Lattice, gather: _Gather, at: jax.Array) -> jax.Array:
    """Returns the tensor-product cubic over as many leading axes as `at` has entries."""
    indices, weights = zip(*(lattice.stencil(axis, x, jnp) for axis, x in enumerate(at)), strict=True)
    block = gather(jnp.ix_(*indices))
    for along in reversed(weights):
        block = block @ along
    return block


def _limited(lattice: Lattice, gather: _Gather, at: jax.Array) -> jax.Array:
    """Is `_cubic`, but without the false valleys beside a wall. `gather` may add axes at the end."""
    block = gather(jnp.ix_(*(lattice.stencil(axis, x, jnp)[0] for axis, x in enumerate(at))))
    for axis, x in enumerate(at):
        block = lattice.limited_cubic(axis, x, block, jnp)
    return block
