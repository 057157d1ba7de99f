"""Measures how fast a user's dynamics, target and obstacle move across a grid."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.errors import InputError
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.subsets import TIME_SAMPLES
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.numerics.compiling import depends_on
from asteroid_reach.reach.numerics.integrator import speed_profiles
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import resting

_SAMPLES = 256
# The speed counts as vanishing at a node if it is below this fraction of the speed at the next one.
_VANISHING = 0.45


def varies_in_time(dynamics: hj.Dynamics, size: int) -> bool:
    """Returns whether `dynamics`, whose state has `size` entries, depend on time."""
    node, control = jnp.zeros(size), dynamics.control_space.bounding_box.hi
    # A budget adds only the running cost to the Hamiltonian, and a search that is slow to trace.
    own, state = (dynamics.dynamics, node[:-1]) if isinstance(dynamics, Budgeted) else (dynamics, node)

    def seen(time: Any) -> Any:
        return dynamics(node, control, resting(dynamics), time), own.hamiltonian(state, time, 0.0, state)

    return depends_on(seen, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class SpeedBounds:
    """Upper bounds on the speeds in a problem, from which the time step is chosen.

    Attributes:
        speeds: The greatest speed of the state along each axis, over all nodes and times.
        timed: Whether the dynamics, the target or the obstacle depend on time.
        slow_places: The axis and the coordinate of each node at which the speed along that axis vanishes.
    """

    speeds: np.ndarray
    timed: bool
    slow_places: tuple[tuple[int, float], ...]
    _longest: float

    @classmethod
    def of(cls, dynamics: hj.Dynamics, lattice: Lattice, horizon: float, *subsets: Distance | None) -> "SpeedBounds":
        """Measures the speeds of `dynamics` and `subsets` on `lattice`, from time zero to `horizon`."""
        varies, present = varies_in_time(dynamics, len(lattice.shape)), [subset for subset in subsets if subset]
        times = np.linspace(0.0, horizon, TIME_SAMPLES if varies else 1)
        at_times = jax.jit(lambda: jax.lax.map(lambda time: speed_profiles(dynamics, lattice.grid(), time), times))()
        profiles = [np.asarray(each, float).max(0) for each in at_times]
        if not np.isfinite(speeds := np.array([each.max() for each in profiles])).all():
            raise InputError(
                "dynamics: they are not finite at some nodes of the grid. "
                "Correct the dynamics, or move the grid away from those states."
            )
        longest = min([horizon / (TIME_SAMPLES - 1), *(subset.cell_time / 2 for subset in present)])
        slow_places = tuple(
            (axis, float(lattice.coordinates(axis)[node]))
            for axis, profile in enumerate(profiles)
            for node in np.flatnonzero(profile < _VANISHING * ndimage.maximum_filter(profile, 3))
        )
        return cls(speeds, varies or any(subset.moves for subset in present), slow_places, longest)

    def longest_step(self, lattice: Lattice, cfl_number: float) -> float:
        """Returns a time step that is stable at all times, and in which no subset moves by more than half a cell."""
        crossings = float(np.sum(self.speeds[: len(lattice.shape)] / lattice.spacings))
        return min(self._longest, cfl_number / crossings if crossings else np.inf)


def steered_axes(dynamics: Budgeted, states: Lattice) -> np.ndarray:
    """Marks the axes whose rates depend directly on the control, at random states and at time zero."""
    own, rest = dynamics.dynamics, resting(dynamics)

    def steering(state: jax.Array) -> jax.Array:
        costate = (state - states.lo) / states.spacings**2
        one, other = (own(state, own.optimal_control(state, 0.0, side * costate), rest, 0.0) for side in (1, -1))
        return jnp.abs(one - other) + jnp.abs(one - own(state, jnp.asarray(dynamics.idle), rest, 0.0)) > 0

    samples = np.random.default_rng(0).uniform(states.lo, states.hi, (_SAMPLES, len(states.shape)))
    return np.asarray(jax.jit(jax.vmap(steering))(samples).any(0))
