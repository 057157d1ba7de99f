"""The viability kernel of any dynamics: the states from which an obstacle can be avoided for a given time."""

from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import numeric, one_of, positive, warn
from asteroid_reach.reach.controls.modes import minimising
from asteroid_reach.reach.numerics.boundary import Closed
from asteroid_reach.reach.numerics.compiling import compiled_step
from asteroid_reach.reach.numerics.integrator import fused_runge_kutta, fused_settings, with_longest_step
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.weno import Weno5
from asteroid_reach.reach.posing.distances import Distance
from asteroid_reach.reach.posing.speeds import SpeedBounds
from asteroid_reach.reach.posing.subsets import subset_of

# An outward flow is ignored if it moves the state by less than this many cells over the whole horizon.
_SLOWEST = 0.1


@numeric
def viability_kernel(
    dynamics: hj.Dynamics, grid: hj.Grid, obstacle: Any, horizon: float, *, outside: str = "extrapolated"
) -> jax.Array:
    """Finds the states from which some control avoids an obstacle until `horizon`, whatever the disturbance does.

    The value at each node is the greatest value of the constraint function g along the trajectory from that node, from
    time zero to `horizon`, under the best control and the worst disturbance. The viability kernel is the set on which
    this value is at most zero. If g is an occupancy map, or if its slope is very uneven, the signed distance to the
    boundary of the obstacle is used in place of g.

    Args:
        dynamics: Any `hj.Dynamics`. The control avoids the obstacle, whether its mode is `"min"` or `"max"`.
        grid: A grid over the states of `dynamics`.
        obstacle: The constraint function g, which is positive or true at the forbidden states. Give an array with the
            shape of the grid, or a JAX function of `(state, time)`.
        horizon: How long the obstacle must be avoided, in the time unit of the dynamics.
        outside: How to treat the states beyond the grid. With `"extrapolated"`, the grid's boundary conditions supply
            the values there, and a warning is given if a safe state depends on those values. With `"unsafe"`, leaving
            the grid counts as entering the obstacle.

    Returns:
        The values, in an array of shape `grid.shape`. Compare them with zero, as in `values <= 0`, to get the kernel.

    Raises:
        InputError: If an argument cannot be used.
    """
    one_of("outside", outside, ("extrapolated", "unsafe"))
    dynamics, horizon, lattice = minimising(dynamics), positive("horizon", horizon), Lattice.of(grid)
    forbidden = Distance(subset_of("obstacle", obstacle, lattice, horizon), lattice)
    depths, edge = forbidden.as_obstacle(lattice), np.array(-np.inf)
    if outside == "unsafe":
        # The edge of the grid becomes another obstacle. The ghost nodes continue its signed distance outward.
        edge, grid = _distance_to_edge(lattice), lattice.bounded_by(Closed(1.0)).grid()

    def kept_out(time: Any, values: Any) -> jax.Array:
        return jnp.maximum(values, jnp.maximum(depths.at(time), edge))

    # The values are in cells during the solve, so that WENO's ε does not depend on any unit.
    settings = fused_settings(upwind_scheme=Weno5(), value_postprocessor=kept_out)
    if (bounds := SpeedBounds.of(dynamics, lattice, horizon, forbidden)).timed:
        longest = bounds.longest_step(lattice, settings.CFL_number)
        settings = settings.replace(time_integrator=with_longest_step(fused_runge_kutta, longest))
    last = kept_out(horizon, jnp.full(grid.shape, -jnp.inf))
    values = compiled_step(settings, dynamics, grid, horizon, last, 0.0)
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
    """Warns if there is a safe node on the edge of the grid at which no control can keep the state on the grid."""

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
        warn(
            f"grid: trajectories leave the grid through {where}, from nodes that are reported as safe. The states "
            'beyond the grid were not checked. Widen the grid there, or pass outside="unsafe" to count leaving the '
            "grid as a violation."
        )
