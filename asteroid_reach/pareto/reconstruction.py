"""The feedback law of a value function, and trajectories that follow it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem, as_argument, from_argument

_Gather = Callable[[tuple[jax.Array, ...]], jax.Array]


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


def feedback(dynamics: Any, lattice: Lattice, times: Any, values: Any, state: Any, time_to_go: Any) -> tuple[Any, Any]:
    """Returns the optimal control and the worst disturbance, from `values[times, *grid]`."""
    state = jnp.asarray(state, float)
    index, share = _bracket(jnp.asarray(times), time_to_go, jnp)
    # Indexing time and space at once copies no slice, which under `jax.vmap` would be one per state.
    gradient = _costate(lattice, lambda at: values[(index, *at)], lambda at: values[(index + 1, *at)], share, state)
    return from_argument(dynamics).optimal_control_and_disturbance(state, -time_to_go, gradient)


def reconstruct(
    problem: Problem, slices: Sequence[Any], state: np.ndarray, final_time: float, steps: int
) -> Reconstruction:
    """Follows the feedback law from a full grid `state` for `final_time`, reading two slices at a time."""
    times = np.linspace(0.0, final_time, steps + 1)
    # The gradient is taken midway through each step's time, as its control is held throughout.
    indices, shares = _bracket(problem.times, final_time - (times[:-1] + times[1:]) / 2)
    clocks = np.column_stack([times[:-1] - final_time, np.diff(times), shares]).astype(np.float32)
    # States are kept as offsets from the grid's corner, so that float32 does not swallow small steps.
    origin = problem.lattice.lo
    shifted = dataclasses.replace(problem.lattice, lo=0 * origin, hi=problem.lattice.hi - origin)
    inputs = (as_argument(problem.dynamics), shifted, origin), state - origin
    fixed, first = jax.device_put(inputs, jax.local_devices()[0])
    offsets, controls = [first, first], []
    for index, clock in zip(indices, clocks, strict=True):
        following, control = _step(fixed, slices[index], slices[index + 1], *offsets[-2:], clock)
        offsets.append(following)
        controls.append(control)
    return Reconstruction(times, origin + np.array(offsets[1:]), np.array(controls, float))


@jax.jit
def _step(fixed: Any, lower: Any, upper: Any, before: Any, offset: Any, clock: Any) -> tuple[jax.Array, jax.Array]:
    """One second-order Adams-Bashforth-Moulton step. A higher order gains nothing across a bang-bang switch."""
    (argument, lattice, origin), (time, step, share) = fixed, clock
    dynamics, costate = from_argument(argument), _costate(lattice, lower.__getitem__, upper.__getitem__, share, offset)
    control, box = dynamics.optimal_control(origin + offset, time, costate), dynamics.disturbance_space.bounding_box

    @jax.jit  # Traced once, though used twice.
    def rate(at: jax.Array, when: jax.Array) -> jax.Array:
        return dynamics(origin + at, control, (box.lo + box.hi) / 2, when)

    then, now = jax.vmap(rate)(jnp.stack([before, offset]), jnp.stack([time - step, time]))
    predicted = offset + step * (3 * now - then) / 2
    return offset + step * (now + rate(predicted, time + step)) / 2, control


def _bracket(times: Any, time_to_go: Any, xp: Any = np) -> tuple[Any, Any]:
    """Returns the index of the stored time below `time_to_go`, and the share of the way to the next."""
    index = xp.clip(xp.searchsorted(times, time_to_go) - 1, 0, len(times) - 2)
    return index, xp.clip((time_to_go - times[index]) / (times[index + 1] - times[index]), 0, 1)


def _costate(lattice: Lattice, lower: _Gather, upper: _Gather, share: Any, state: jax.Array) -> jax.Array:
    """Returns the gradient of the tensor-product cubic between two slices. Off the grid, that at the nearest edge."""
    inside = jnp.where(lattice.periodic, state, jnp.clip(state, lattice.lo, lattice.hi))

    def value(at: jax.Array) -> jax.Array:
        indices, weights = zip(*(lattice.stencil(axis, x, jnp) for axis, x in enumerate(at)), strict=True)
        block = (1 - share) * lower(jnp.ix_(*indices)) + share * upper(jnp.ix_(*indices))
        for along in reversed(weights):
            block = block @ along
        return block

    return jax.grad(value)(inside)
