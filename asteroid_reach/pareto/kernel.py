"""The viability kernel of any dynamics."""

import warnings
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.pareto.distances import Distance
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import region
from asteroid_reach.pareto.speeds import SpeedBounds
from asteroid_reach.pareto.timed import with_longest_step
from asteroid_reach.plugins.integrator import fused_runge_kutta, fused_settings
from asteroid_reach.plugins.modes import minimising
from asteroid_reach.plugins.weno import Weno5

OUTSIDE = ("extrapolated", "unsafe")
# A flow that moves less than this many cells in the whole horizon does not leave the grid.
_SLOWEST = 0.1


@numeric
def viability_kernel(
    dynamics: hj.Dynamics, grid: hj.Grid, obstacle: Any, horizon: float, *, outside: str = "extrapolated"
) -> jax.Array:
    """Returns, on `grid`, the least over controls of the greatest g that is met from time zero to `horizon`.

    It is at most zero on the states from which g ≤ 0 can be kept for that long, whatever the disturbance does. If g is
    an occupancy map, or its slope is very uneven, the signed distance to its zero level takes its place.

    Args:
        dynamics: Any dynamics. Whichever mode their control has, it seeks safety.
        grid: The grid.
        obstacle: g, positive or true on the forbidden states: an array on the grid, or a function of (state, time).
        horizon: How long the constraints must hold.
        outside: What lies beyond the grid. With `"extrapolated"`, the grid's boundary conditions guess the values
            there, and a warning says when a safe state depends on that guess. With `"unsafe"`, leaving the grid is a
            violation.
    """
    if outside not in OUTSIDE:
        raise InputError(f"outside: {outside!r} is unknown. Use one of {', '.join(OUTSIDE)}.")
    dynamics, horizon, lattice = minimising(dynamics), positive("horizon", horizon), Lattice.of(grid)
    forbidden = Distance(region("obstacle", obstacle, lattice, horizon), lattice)
    depths, edge = forbidden.as_obstacle(lattice), np.array(-np.inf)
    if outside == "unsafe":
        # The edge is one more obstacle, and the ghost nodes go on rising as the distance to it does.
        edge, grid = _distance_to_edge(lattice), lattice.closed(1.0).grid()

    def kept_out(time: Any, values: Any) -> jax.Array:
        return jnp.maximum(values, jnp.maximum(depths.at(time), edge))

    # The values are in cells during the solve, so that WENO's ε does not depend on any unit.
    settings = fused_settings(upwind_scheme=Weno5(), value_postprocessor=kept_out)
    if (bounds := SpeedBounds.of(dynamics, lattice, horizon, forbidden)).timed:
        longest = bounds.longest_step(lattice, settings.CFL_number)
        settings = settings.replace(time_integrator=with_longest_step(fused_runge_kutta, longest))
    last = kept_out(horizon, jnp.full(grid.shape, -jnp.inf))
    values = hj.step(settings, dynamics, grid, horizon, last, 0.0, progress_bar=False)
    if outside == "extrapolated":
        _warn_of_outflow(dynamics, grid, values, np.linspace(0.0, horizon, 9 if bounds.timed else 1), horizon)
    return values * forbidden.unit


def _distance_to_edge(lattice: Lattice) -> np.ndarray:
    """Returns minus the cells from each node to the nearest edge."""
    distance = np.array(-np.inf)
    for axis, index in enumerate(np.indices(lattice.shape, sparse=True)):
        if not lattice.periodic[axis]:
            distance = np.maximum(distance, -np.minimum(index, lattice.shape[axis] - 1 - index))
    return distance


def _warn_of_outflow(dynamics: hj.Dynamics, grid: hj.Grid, values: Any, times: np.ndarray, horizon: float) -> None:
    """Warns if no control can hold the state on the grid at some safe node of its edge."""

    @jax.jit
    def least_outward_speeds(states: jax.Array, normals: jax.Array) -> jax.Array:
        def at(time: Any) -> jax.Array:
            return jax.vmap(lambda state, normal: dynamics.hamiltonian(state, time, 0.0, normal))(states, normals)

        return jax.vmap(at)(times).max(0)

    lattice, safe = Lattice.of(grid), np.asarray(values) <= 0
    faces = [(axis, end) for axis in np.flatnonzero(~lattice.periodic).tolist() for end in (0, -1)]
    states = [np.take(np.asarray(grid.states), end, axis)[np.take(safe, end, axis)] for axis, end in faces]
    if not (counts := [len(each) for each in states]) or not sum(counts):
        return
    axes, ends = np.repeat(faces, counts, axis=0).T
    normals = np.eye(grid.ndim)[axes] * np.where(ends, 1.0, -1.0)[:, None]
    leaving = least_outward_speeds(np.vstack(states), normals) * horizon > _SLOWEST * lattice.spacings[axes]
    if leaving.any():
        found = sorted(set(zip(axes[leaving].tolist(), ends[leaving].tolist(), strict=True)))
        where = " and ".join(f"the {'upper' if end else 'lower'} end of axis {axis}" for axis, end in found)
        warnings.warn(
            f"grid: the flow leaves it through {where}, at nodes that count as safe, and nothing beyond was checked. "
            'Widen the grid there, or pass outside="unsafe" to count leaving it as a violation.',
            stacklevel=4,
        )
