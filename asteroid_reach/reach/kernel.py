"""The viability kernel of any dynamics: the states from which an obstacle can be avoided for a given time."""

import functools
from collections.abc import Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import ndimage

from asteroid_reach.background import Background
from asteroid_reach.errors import InputError, checked, one_of, positive
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.problem_definition import SpeedBounds
from asteroid_reach.reach.definition.snapshot import dynamics_of, lattice_of
from asteroid_reach.reach.definition.subsets import subset_of
from asteroid_reach.reach.method.resources import floats_for, require_memory, require_time
from asteroid_reach.reach.numerics.boundary import BoundaryCondition, Closed, pad
from asteroid_reach.reach.numerics.compiling import compiled_step
from asteroid_reach.reach.numerics.derivatives import Weno5
from asteroid_reach.reach.numerics.integrator import fused_runge_kutta, fused_settings, with_longest_step
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.upwind import greater

# The slope is reduced to this much per cell. A distance in cells is less steep, so it is left alone.
_STEEPEST = 1.5
# The length of one step, in cells. It is stable for up to eleven axes.
_STEP = 0.3


@checked
def viability_kernel(
    dynamics: hj.Dynamics, grid: hj.Grid, obstacle: Any, horizon: float, *, outside: str | None = None
) -> jax.Array:
    """Finds the states from which some control avoids an obstacle until `horizon`, whatever the disturbance does.

    The result is a level function, which is at most zero on the viability kernel. It starts as the greatest value of
    the constraint function g along the trajectory from each node, under the best control and the worst disturbance.
    Wherever that would be much steeper than g, it is flattened without moving its zero level. Unstable dynamics would
    otherwise make it jump at the kernel's boundary, and the grid cannot place a jump.

    Args:
        dynamics: Any `hj.Dynamics`. The control avoids the obstacle, whether its mode is `"min"` or `"max"`.
        grid: A grid over the states of `dynamics`.
        obstacle: The constraint function g, which is positive or true at the forbidden states. Give an array with the
            shape of the grid, or a JAX function of `(state, time)`.
        horizon: How long the obstacle must be avoided, in the time unit of the dynamics.
        outside: How to treat the states beyond the grid. With `"unsafe"`, leaving the grid counts as entering the
            obstacle. With `"extrapolated"`, the grid's boundary conditions supply the values there. By default both are
            solved, and they must agree.

    Returns:
        The values, in an array of shape `grid.shape`. Compare them with zero, as in `values <= 0`, to get the kernel.

    Raises:
        InputError: If an argument cannot be used, if the solve would not end, or if `outside` is not given and the
            kernel depends on it.
    """
    if outside is not None:
        one_of("outside", outside, ("extrapolated", "unsafe"))
    lattice, horizon = lattice_of(grid), positive("horizon", horizon)
    dynamics = dynamics_of(dynamics, grid.ndim)
    require_memory("grid", floats_for(lattice.shape, 2, stored=False), lattice.shape, "leave out an axis")
    forbidden = Distance(subset_of("obstacle", obstacle, lattice, horizon), lattice)
    bounds = SpeedBounds.of(dynamics, lattice, horizon, forbidden)
    steps = horizon * float(np.sum(bounds.speeds / lattice.spacings))
    require_time("horizon", steps, 3 * steps * lattice.size * grid.ndim * (1 if outside else 2))
    solve = functools.partial(_solved, dynamics, lattice, forbidden.as_obstacle(lattice), bounds, horizon)
    if outside:
        return solve(0.0 if outside == "unsafe" else None) * forbidden.unit
    # Each node stands for its cell, so a state that stays on a node of the edge has not left the grid.
    with Background([((margin, solve(margin)) for margin in [each]) for each in (0.5, None)]) as solves:
        values = dict(solves)
    confined, free = values[0.5], values[None]
    _require_agreement(lattice, np.asarray(confined) <= 0, np.asarray(free) <= 0)
    return jnp.where((free <= 0) & (confined > 0), confined, free) * forbidden.unit


def _solved(
    dynamics: hj.Dynamics, lattice: Lattice, depths: Field, bounds: SpeedBounds, horizon: float, margin: float | None
) -> jax.Array:
    """Returns the values, in cells. If there is a `margin`, the states that many cells beyond the grid are unsafe."""
    edge = np.array(-np.inf) if margin is None else _distance_to_edge(lattice) - margin
    grid = (lattice if margin is None else lattice.bounded_by(Closed(1.0))).grid()

    def kept_out(time: Any, values: Any) -> jax.Array:
        return jnp.maximum(values, jnp.maximum(depths.at(time), edge))

    def postprocessor(time: Any, values: jax.Array) -> jax.Array:
        # Extrapolation at an edge that the flow leaves would otherwise raise the values until they overflow. No node is
        # further from the kernel than the grid's diagonal.
        capped = jnp.minimum(kept_out(time, values), np.linalg.norm(lattice.shape))
        return kept_out(time, flattened(capped, grid.boundary_conditions))

    # The values are in cells, so that WENO's ε does not depend on any unit.
    settings = fused_settings(upwind_scheme=Weno5(), value_postprocessor=postprocessor)
    if bounds.timed:
        longest = bounds.longest_step(lattice, settings.CFL_number)
        settings = settings.replace(time_integrator=with_longest_step(fused_runge_kutta, longest))
    last = kept_out(horizon, jnp.full(grid.shape, -jnp.inf))
    return compiled_step(settings, dynamics, grid, horizon, last, 0.0).block_until_ready()


def _distance_to_edge(lattice: Lattice) -> np.ndarray:
    """Returns minus the cells from each node to the nearest edge."""
    distance = np.array(-np.inf)
    for axis, index in enumerate(np.indices(lattice.shape, sparse=True)):
        if not lattice.periodic[axis]:
            distance = np.maximum(distance, -np.minimum(index, lattice.shape[axis] - 1 - index))
    return distance


def _require_agreement(lattice: Lattice, on_the_grid: np.ndarray, anywhere: np.ndarray) -> None:
    """Raises `InputError` if some nodes are safe only by leaving the grid. The two kernels may differ by one node."""
    modes = np.where(lattice.periodic, "wrap", "nearest").tolist()
    if count := np.count_nonzero(anywhere & ~ndimage.maximum_filter(on_the_grid, 3, mode=modes)):
        raise InputError(
            f"outside: {count:,} nodes can avoid the obstacle only by leaving the grid, so whether they are safe "
            'depends on states that were not solved for. Pass outside="unsafe" to count leaving as a violation, or '
            'outside="extrapolated" to continue the values beyond it. A wider grid may settle the question.'
        )


def flattened(
    values: jax.Array, boundary_conditions: Sequence[BoundaryCondition], steepest: float = _STEEPEST
) -> jax.Array:
    """Takes one step of the reinitialisation equation, at the nodes where `values` are too steep."""
    sign, squared_slope = jnp.where(values > 0, 1, -1), jnp.zeros(())
    for axis, (nodes, condition) in enumerate(zip(values.shape, boundary_conditions, strict=True)):
        padded = pad(values, axis, 1, condition)
        before, after = (lax.slice_in_dim(padded, start, start + nodes, axis=axis) for start in (0, 2))
        # The upwind side is the one nearer to the zero level.
        squared_slope += greater(greater(sign * (values - before), sign * (values - after)), 0) ** 2
    speed = values * lax.rsqrt(values**2 + squared_slope + jnp.finfo(values.dtype).tiny)
    return values - _STEP * speed * greater(jnp.sqrt(squared_slope) - steepest, 0)
