"""The viability kernel of any dynamics."""

from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp

from asteroid_reach.errors import numeric, positive
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.pace import Pace
from asteroid_reach.pareto.regions import region
from asteroid_reach.pareto.timed import with_longest_step
from asteroid_reach.plugins.integrator import fused_runge_kutta, fused_settings
from asteroid_reach.plugins.modes import minimising


@numeric
def viability_kernel(dynamics: hj.Dynamics, grid: hj.Grid, obstacle: Any, horizon: float) -> jax.Array:
    """Returns, on `grid`, the least over controls of the greatest g that is met from time zero to `horizon`.

    It is at most zero on the states from which g ≤ 0 can be kept for that long, whatever the disturbance does.

    Args:
        dynamics: Any dynamics. Whichever mode their control has, it seeks safety.
        grid: The grid.
        obstacle: g, positive on the forbidden states: an array on the grid, or a function of (state, time).
        horizon: How long the constraints must hold.
    """
    dynamics, horizon, lattice = minimising(dynamics), positive("horizon", horizon), Lattice.of(grid)
    forbidden = region("obstacle", obstacle, lattice, horizon)
    last = jnp.broadcast_to(jnp.asarray(forbidden.on(lattice, horizon), float), grid.shape)

    def kept_out(time: Any, values: jax.Array) -> jax.Array:
        return jnp.maximum(values, forbidden.on(lattice, time) if forbidden.moves else last)

    settings = fused_settings(value_postprocessor=kept_out)
    if (pace := Pace.of(dynamics, lattice, horizon, forbidden)).timed:
        longest = pace.longest_step(lattice, settings.CFL_number)
        settings = settings.replace(time_integrator=with_longest_step(fused_runge_kutta, longest))
    return hj.step(settings, dynamics, grid, horizon, last, 0.0, progress_bar=False)
