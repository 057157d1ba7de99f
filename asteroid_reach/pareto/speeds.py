"""How fast a user's dynamics, target and obstacle move on a grid."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.pareto.distances import Distance
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import TIME_SAMPLES
from asteroid_reach.plugins.budget import Budgeted, resting
from asteroid_reach.plugins.integrator import greatest_speeds
from asteroid_reach.plugins.tracing import depends_on

_DRIFT_SAMPLES = 256


@dataclasses.dataclass(frozen=True, eq=False)
class SpeedBounds:
    """How fast things move.

    Attributes:
        speeds: The greatest along each axis, at any time.
        timed: Whether the dynamics or a region depend on time.
    """

    speeds: np.ndarray
    timed: bool
    _longest: float

    @classmethod
    def of(cls, dynamics: hj.Dynamics, lattice: Lattice, horizon: float, *regions: Distance | None) -> "SpeedBounds":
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


@dataclasses.dataclass(frozen=True, eq=False)
class Drift:
    """How the state moves under the idle control, at time zero.

    Attributes:
        cells: The mean number of cells that it crosses in unit time.
        share: The mean share of its greatest speed that it has, with each axis measured in the grid's width.
        steered: Marks the axes along which the control changes the speed.
        opposed: The mean number of cells by which the disturbance moves it along those axes in unit time.
    """

    cells: float
    share: float
    steered: np.ndarray
    opposed: float

    @classmethod
    def of(cls, dynamics: Budgeted, states: Lattice) -> "Drift":
        """Looks at `dynamics` on random states in the box of `states`."""
        own, ones = dynamics.dynamics, np.ones(len(states.shape))
        samples = np.random.default_rng(0).uniform(states.lo, states.hi, (_DRIFT_SAMPLES, len(ones)))

        def rates(state: jax.Array) -> tuple[Any, ...]:
            idle, rest = jnp.asarray(dynamics.idle), resting(own)
            coasting, costate = own(state, idle, rest, 0.0), (state - states.lo) / states.spacings**2
            extremes = [own.optimal_control_and_disturbance(state, 0.0, side * costate) for side in (1, -1)]
            steering = sum(jnp.abs(own(state, control, rest, 0.0) - coasting) for control, _ in extremes)
            pushing = sum(jnp.abs(own(state, idle, push, 0.0) - coasting) for _, push in extremes) / 2
            greatest = own.partial_max_magnitudes(state, 0.0, 0.0, hj.sets.Box(-ones, ones))
            return jnp.abs(coasting), greatest, steering, pushing

        coasting, greatest, steering, pushing = map(np.nan_to_num, jax.jit(jax.vmap(rates))(samples))
        per_cell, per_width, steered = 1 / states.spacings, 1 / (states.hi - states.lo), steering.any(0)
        shares = coasting @ per_width / np.maximum(greatest @ per_width, np.finfo(float).tiny)
        opposed = np.mean(pushing @ (per_cell * steered))
        return cls(float(np.mean(coasting @ per_cell)), float(shares.mean()), steered, float(opposed))
