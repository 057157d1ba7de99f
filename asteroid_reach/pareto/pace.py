"""How fast a user's dynamics, target and obstacle move on a grid."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import TIME_SAMPLES, Region
from asteroid_reach.plugins.budget import resting
from asteroid_reach.plugins.integrator import greatest_speeds
from asteroid_reach.plugins.tracing import depends_on


@dataclasses.dataclass(frozen=True, eq=False)
class Pace:
    """How fast things move.

    Attributes:
        speeds: The greatest along each axis, at any time.
        timed: Whether the dynamics or a region depend on time.
    """

    speeds: np.ndarray
    timed: bool
    _longest: float

    @classmethod
    def of(cls, dynamics: hj.Dynamics, lattice: Lattice, horizon: float, *regions: Region | None) -> "Pace":
        """Looks at `dynamics` on `lattice`, from time zero to `horizon`."""
        node, control = jnp.zeros(len(lattice.shape)), dynamics.control_space.bounding_box.hi

        def seen(time: Any) -> Any:
            return dynamics(node, control, resting(dynamics), time), dynamics.hamiltonian(node, time, 0.0, node)

        varies, present = depends_on(seen, 0.0), [region for region in regions if region]
        times = np.linspace(0.0, horizon, TIME_SAMPLES if varies else 1)
        at_times = jax.jit(lambda: jax.lax.map(lambda time: greatest_speeds(dynamics, lattice.grid(), time), times))()
        if not np.isfinite(speeds := np.max(np.asarray(at_times, float), axis=0)).all():
            raise InputError("dynamics: they are not finite at every node of the grid. Mend them, or move the grid.")
        longest = min([horizon / (TIME_SAMPLES - 1), *(region.cell_time / 2 for region in present)])
        return cls(speeds, varies or any(region.moves for region in present), longest)

    def longest_step(self, lattice: Lattice, cfl_number: float) -> float:
        """Returns a step that is stable at every time, and in which no region moves by over half a cell."""
        crossings = float(np.sum(self.speeds / lattice.spacings))
        return min(self._longest, cfl_number / crossings if crossings else np.inf)
