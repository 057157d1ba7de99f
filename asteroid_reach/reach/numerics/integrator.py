"""The fused integrator: a `time_integrator` for `hj.SolverSettings` that makes few passes over memory."""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from hj_reachability.finite_differences import upwind_first
from jax import lax

from asteroid_reach.errors import checked
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.numerics.boundary import Halo, stencil
from asteroid_reach.reach.numerics.compiling import depends_on
from asteroid_reach.reach.numerics.derivatives import (
    Weno5,
    limited_fifth_order,
    limited_slopes,
    minmod_second_order,
    minmod_slopes,
    weno5,
)
from asteroid_reach.reach.numerics.upwind import upwind_dissipation

_LAX_FRIEDRICHS = (
    hj.artificial_dissipation.global_lax_friedrichs,
    hj.artificial_dissipation.local_lax_friedrichs,
    hj.artificial_dissipation.local_local_lax_friedrichs,
)
# Each row describes one Runge-Kutta stage: the weight that it gives to the values at the start of the step, and its
# time as a fraction of the step.
_STAGES = np.array([[0, 0], [3 / 4, 1], [1 / 3, 1 / 2]])


@checked
def fused_settings(**overrides: Any) -> hj.SolverSettings:
    """Returns solver settings for hj_reachability that use the fused integrator.

    The numerical method is that of `hj.SolverSettings.with_accuracy("very_high")`. The fused integrator computes the
    same values as the stock one, in fewer passes over memory. The settings work with `hj.step` and `hj.solve`, for any
    dynamics, grid and boundary condition.

    Args:
        **overrides: Values for any fields of `hj.SolverSettings`, such as `value_postprocessor` or `CFL_number`.
    """
    return hj.SolverSettings(**{"time_integrator": fused_runge_kutta, **overrides})


def fused_runge_kutta(
    solver_settings: hj.SolverSettings,
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    time: jax.Array,
    values: jax.Array,
    target_time: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Takes one third-order TVD Runge-Kutta step, as the toolbox's own integrator does, and returns (time, values).

    Each stage makes one pass over the values. No stacked arrays of states, gradients or dissipation coefficients are
    stored, and no derivative is computed along an axis on which the state never moves.
    """
    if not jnp.issubdtype(values.dtype, jnp.floating):
        values = values.astype(float)
    remaining = target_time - time
    direction = jnp.sign(remaining)
    speeds = _speeds(solver_settings, dynamics, grid, time, values)
    crossings = _greatest_sum([speed / spacing for speed, spacing in zip(speeds, grid.spacings, strict=True)])
    for condition in grid.boundary_conditions:
        if isinstance(condition, Halo):  # Every device must take the same step.
            crossings = lax.pmax(crossings, condition.mesh_axis)
    step = direction * jnp.minimum(solver_settings.CFL_number / crossings, jnp.abs(remaining))
    step = (time + step) - time  # Late in a long solve the time is rounded, and the values must keep pace with it.
    frozen = []
    if hasattr(dynamics, "frozen_flux_terms"):  # They are slow to compute, so the stages share them.
        states = broadcast.axes(grid.coordinate_vectors)
        frozen.append(broadcast.on_nodes(lambda state: dynamics.frozen_flux_terms(state, time + step / 2), states))

    def stage(previous: jax.Array, weights: jax.Array) -> tuple[jax.Array, None]:
        kept, elapsed = weights
        rate = _rate(solver_settings, dynamics, grid, time + elapsed * step, previous, direction, frozen)
        advanced = previous + step * rate
        return (kept * values + (1 - kept) * advanced).astype(values.dtype), None

    # The stages form a loop. If they were unrolled, XLA would recompute each stage once per axis, to fill the ghost
    # nodes of the next stage.
    result = lax.scan(stage, values, jnp.asarray(_STAGES, values.dtype))[0]
    return time + step, solver_settings.value_postprocessor(time + step, result)


def speed_profiles(dynamics: hj.Dynamics, grid: hj.Grid, time: Any) -> list[jax.Array]:
    """Returns, for each axis, the greatest speed along it at each of its nodes. A constant one may have length one."""
    speeds = _speeds(hj.SolverSettings(), dynamics, grid, jnp.asarray(time), jnp.zeros(grid.shape))
    arrays = [jnp.reshape(speed, jnp.shape(speed) or (1,) * grid.ndim) for speed in speeds]
    return [array.max(tuple(set(range(grid.ndim)) - {axis})) for axis, array in enumerate(arrays)]


def _rate(
    settings: hj.SolverSettings,
    dynamics: hj.Dynamics,
    grid: hj.Grid,
    time: jax.Array,
    values: jax.Array,
    direction: jax.Array,
    frozen: list[np.ndarray],
) -> jax.Array:
    """Returns ∂values/∂time."""
    states = broadcast.axes(grid.coordinate_vectors)
    is_upwind = settings.artificial_dissipation_scheme is upwind_dissipation
    drifts = _drifts(dynamics, states, time) if is_upwind else {}
    # Nothing uses the derivatives along an axis on which the state never moves, so XLA does not compute them.
    sides = (_derivatives(settings, grid, values, axis, drifts.get(axis)) for axis in range(values.ndim))
    lefts, rights = zip(*sides, strict=True)
    if is_upwind:
        flux = broadcast.on_nodes(
            lambda state, *others: dynamics.upwind_hamiltonian(state, time, *others),
            states,
            broadcast.vector(lefts),
            broadcast.vector(rights),
            *frozen,
        )
        return -settings.hamiltonian_postprocessor(jnp.broadcast_to(flux, values.shape))
    hamiltonian = broadcast.on_nodes(
        lambda state, value, costate: dynamics.hamiltonian(state, time, value, costate),
        states,
        values,
        broadcast.vector((left + right) / 2 for left, right in zip(lefts, rights, strict=True)),
    )
    speeds = _speeds(settings, dynamics, grid, time, values)
    dissipation = sum(
        speed / 2 * (right - left)
        for speed, left, right in zip(speeds, lefts, rights, strict=True)
        if not broadcast.is_zero(speed)
    )
    return -settings.hamiltonian_postprocessor(jnp.broadcast_to(hamiltonian - direction * dissipation, values.shape))


def _speeds(
    settings: hj.SolverSettings, dynamics: hj.Dynamics, grid: hj.Grid, time: jax.Array, values: jax.Array
) -> list[broadcast.Cell]:
    """Returns the dissipation coefficient of each axis. For the upwind flux, it returns the greatest speeds instead."""

    def bound(state: jax.Array, value: jax.Array, box: hj.sets.Box) -> jax.Array:
        return dynamics.partial_max_magnitudes(state, time, value, box)

    scheme = settings.artificial_dissipation_scheme
    if scheme is upwind_dissipation:
        scheme = hj.artificial_dissipation.local_local_lax_friedrichs
    # The local scheme passes a separate box of costates for each axis. If the dynamics ignore the box, the toolbox's
    # three Lax-Friedrichs schemes give the same result.
    corner = np.zeros((values.ndim,) * (2 if scheme is hj.artificial_dissipation.local_lax_friedrichs else 1))
    unused, node = hj.sets.Box(corner, corner), jnp.zeros(values.ndim)
    if scheme in _LAX_FRIEDRICHS and not depends_on(lambda box: bound(node, jnp.zeros(()), box), unused):
        states = broadcast.axes(grid.coordinate_vectors)
        return list(broadcast.on_nodes(lambda state, value: bound(state, value, unused), states, values))
    left, right = grid.upwind_grad_values(settings.upwind_scheme, values)
    return list(jnp.moveaxis(scheme(dynamics.partial_max_magnitudes, grid.states, time, values, left, right), -1, 0))


def _drifts(dynamics: Any, states: np.ndarray, time: jax.Array) -> dict[int, broadcast.Cell]:
    """Returns the rate along each of the dynamics' `drift_axes`, on which no control and no disturbance acts."""
    if not (axes := getattr(dynamics, "drift_axes", ())):
        return {}
    inputs = [np.zeros(space.ndim) for space in (dynamics.control_space, dynamics.disturbance_space)]
    rates = broadcast.on_nodes(lambda state: dynamics(state, *inputs, time), states)
    return {axis: rates[axis] for axis in axes}


def _derivatives(
    settings: hj.SolverSettings, grid: hj.Grid, values: jax.Array, axis: int, drift: broadcast.Cell | None
) -> tuple[Any, Any]:
    """Returns the left and right derivatives. With a `drift`, both may be the one on the side that it leads to."""
    scheme, spacing, condition = settings.upwind_scheme, grid.spacings[axis], grid.boundary_conditions[axis]
    if (slopes := _on_stencil(scheme, spacing)) is None:
        others = np.delete(np.arange(values.ndim), axis)
        return hj.utils.multivmap(lambda line: scheme(line, spacing, condition), others)(values)
    nodes = stencil(values, axis, condition)
    if drift is None:
        return slopes(nodes)
    # The right derivative is minus the left one of the mirrored stencil, so only one has to be computed.
    mirrored = [jnp.where(drift > 0, *pair) for pair in zip(nodes[::-1], nodes, strict=True)]
    slope = slopes(mirrored)[0] * jnp.where(drift > 0, -1.0, 1.0)
    return slope, slope


def _on_stencil(scheme: Any, spacing: jax.Array) -> Callable[[list[jax.Array]], tuple[Any, Any]] | None:
    """Returns `scheme` as a function of a whole array's `stencil`, or None if it can only be applied line by line."""
    if isinstance(scheme, Weno5):
        return lambda nodes: weno5(nodes, spacing, scheme.epsilon, scheme.guarded)
    if scheme is limited_fifth_order:
        return lambda nodes: limited_slopes(nodes, spacing)
    if scheme is minmod_second_order:
        return lambda nodes: minmod_slopes(nodes, spacing)
    if scheme is upwind_first.WENO5:
        return lambda nodes: weno5(nodes, spacing, upwind_first.WENO_EPS * spacing**2)
    return None


def _greatest_sum(terms: list[broadcast.Cell]) -> jax.Array:
    """Returns the maximum over the grid of the sum of `terms`, which broadcast against each other.

    The axes are eliminated one at a time, to avoid building an array as large as the grid.
    """
    terms = [jnp.asarray(term) for term in terms]
    while spans := {axis for term in terms for axis, size in enumerate(term.shape) if size > 1}:
        along = {axis: [term for term in terms if term.ndim and term.shape[axis] > 1] for axis in spans}
        sizes = {axis: np.prod(np.broadcast_shapes(*(term.shape for term in along[axis]))) for axis in spans}
        axis = min(sizes, key=sizes.__getitem__)
        rest = [term for term in terms if not any(term is other for other in along[axis])]
        terms = [*rest, jnp.max(sum(along[axis]), axis, keepdims=True)]
    return jnp.reshape(sum(terms), ())


def with_longest_step(integrator: Callable[..., Any], longest: float) -> Callable[..., Any]:
    """Limits the step of a `time_integrator` to `longest`.

    The CFL condition is not enough, because it ignores moving obstacles and uses only the speeds at the current time.
    """

    def limited(settings: Any, dynamics: Any, grid: Any, time: Any, values: Any, target_time: Any) -> Any:
        return integrator(settings, dynamics, grid, time, values, jnp.clip(target_time, time - longest, time + longest))

    return limited
