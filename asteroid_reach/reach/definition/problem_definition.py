"""A problem as the user defined it, with the measurements of it that both axes need, such as its speeds."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.errors import InputError
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.running_cost import Cases
from asteroid_reach.reach.definition.subsets import TIME_SAMPLES, Subset, TerminalCost
from asteroid_reach.reach.definition.task import Task
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.error_bar import COARSENING, coarser
from asteroid_reach.reach.method.resources import floats_for, require_memory, require_time
from asteroid_reach.reach.numerics.compiling import depends_on
from asteroid_reach.reach.numerics.integrator import speed_profiles
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import resting
from asteroid_reach.reach.price.priced import PRICE_NODES

_SAMPLES = 256
# The speed counts as vanishing at a node if it is below this fraction of the speed at the next one.
_VANISHING = 0.45
# A tube stores extra times early on. The spacing divided by the time is kept below the ratio that the evenly spaced
# times have at the horizon divided by this number.
_EARLY_SHARE = 4.0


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

    return np.asarray(jax.jit(jax.vmap(steering))(_random_states(states)).any(0))


def _random_states(states: Lattice) -> np.ndarray:
    return np.random.default_rng(0).uniform(states.lo, states.hi, (_SAMPLES, len(states.shape)))


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `solve_trade_off` that are plain numbers, strings or flags. `max_cost` may be infinite."""

    max_cost: float
    max_time: float
    cost_nodes: int | None
    time_nodes: int
    scheme: str
    time_axis: str
    progress_bar: bool | None
    axis: str = "budget"
    forward: bool = False

    @property
    def reversed_at(self) -> float:
        """The time at which the reversed dynamics of a forward sweep begin, or zero for a backward sweep."""
        return self.max_time if self.forward else 0.0


@dataclasses.dataclass(frozen=True, eq=False)
class ProblemDefinition(abc.ABC):
    """A problem that was given to `solve_trade_off`. `states` is its grid, without a budget axis or a price axis.

    For `solve_forward`, `target` is the start. The dynamics and the obstacle are as the user gave them.
    """

    target: Subset
    obstacle: Subset | None
    dynamics: Budgeted
    states: Lattice
    options: Options
    terminal_cost: TerminalCost | None = None

    @abc.abstractmethod
    def refined(self, solved: Any, start: np.ndarray, tolerance: float) -> Any:
        """Implements `ValueFunction.refined`, given the existing solution."""

    @property
    def has_cost(self) -> bool:
        """Whether there is any cost. If there is none, the problem is that of the least time alone."""
        return self.dynamics.cost_rate.is_given or self.terminal_cost is not None

    @functools.cached_property
    def target_distance(self) -> Distance:
        """The signed distance to the target."""
        return Distance(self.target, self.states)

    @functools.cached_property
    def obstacle_distance(self) -> Distance | None:
        """The signed distance into the obstacle, if there is one."""
        return Distance(self.obstacle, self.states) if self.obstacle else None

    @functools.cached_property
    def bounds(self) -> SpeedBounds:
        """The greatest speeds. The last of them is the greatest running cost."""
        subsets = self.target_distance, self.obstacle_distance
        return SpeedBounds.of(self.dynamics, self.states.extended(0.0, 1.0, 2), self.options.max_time, *subsets)

    @functools.cached_property
    def drift(self) -> float:
        """The mean speed under the idle control as a fraction of the greatest speed, both in widths of the grid."""
        own, idle, rest = self.dynamics.dynamics, self.dynamics.idle, resting(self.dynamics)
        samples = _random_states(self.states)
        rates = jax.jit(jax.vmap(lambda state: own(state, idle, rest, 0.0)))(samples)
        mean, greatest = np.array([np.nanmean(np.abs(rates), 0), self.bounds.speeds[:-1]]) @ (1 / np.ptp(samples, 0))
        return float(mean / (greatest or 1.0))

    @functools.cached_property
    def moves_for_free(self) -> bool:
        """Whether one part of the control costs almost nothing, and moves the state along several axes at once."""
        may = self.dynamics.cost_rate.is_given and len(self.dynamics.idle) > 1
        return may and Cases(self.dynamics, self.states, self.options.max_time).have_free_motion()

    @property
    def times(self) -> np.ndarray:
        """The evenly spaced final times."""
        return np.linspace(0.0, self.options.max_time, self.options.time_nodes)

    @property
    def last_nodes(self) -> int:
        """The number of nodes on the extra axis, if it is the price axis or the user has chosen it."""
        return (self.options.cost_nodes or PRICE_NODES) if self.has_cost else 1

    @property
    def coarse_states(self) -> Lattice:
        """The coarse grid, from which the error bar comes."""
        return dataclasses.replace(self.states, shape=tuple(map(coarser, self.states.shape)))

    @property
    def greatest_cost(self) -> float:
        """The most that a route on the grid can cost, or 1 if that is zero."""
        return float(self.bounds.speeds[-1] * self.options.max_time + self.terminal_costs(self.states).max()) or 1.0

    @functools.cached_property
    def task(self) -> Task:
        """The problem in the form that polishing and verification need."""
        states, obstacle = self.states, self.obstacle_distance
        return Task(
            self.dynamics,
            self.target_distance.level,
            obstacle.level if obstacle else None,
            # With no limit on the cost, the budget is one that no route can spend, even if it strays from the grid.
            self.options.max_cost if np.isfinite(self.options.max_cost) else 10 * self.greatest_cost,
            states.spacings,
            self.cell_time(states),
            float(self.bounds.speeds[-1]) or self.greatest_cost / self.options.max_time,
            self.terminal_cost.at if self.terminal_cost else None,
        )

    def cell_time(self, states: Lattice) -> float:
        """Returns the time in which the fastest state crosses one cell of `states`."""
        return float(1 / max(np.max(self.bounds.speeds[:-1] / states.spacings), 1 / self.options.max_time))

    def steps(self, states: Lattice, times: np.ndarray, last_speed: Any) -> Any:
        """Estimates the time steps of a solve. `last_speed` is along the extra axis, in cells per unit of time."""
        solved_time = times.sum() if self.bounds.timed and not self.options.forward else times[-1]
        return solved_time * (np.sum(self.bounds.speeds[:-1] / states.spacings) + last_speed)

    @property
    def greatest_rate(self) -> float | None:
        """The greatest cost that can be spent in a unit of time, or None if a cost is paid on arrival too."""
        return None if self.terminal_cost else float(self.bounds.speeds[-1])

    def terminal_costs(self, states: Lattice) -> np.ndarray:
        """Returns the terminal cost, as an array that broadcasts to `states`."""
        return self.terminal_cost.on(states) if self.terminal_cost else np.zeros((1,) * len(states.shape))

    def tube_times(self, too_far_apart: Callable[[np.ndarray], Any]) -> np.ndarray:
        """Returns the times that a tube stores: the evenly spaced ones, and extra ones early on.

        The horizon is often a generous guess, so the front may lie within the first few of the evenly spaced times. An
        interval is also halved for as long as `too_far_apart(times)` marks it. Halving never makes an interval shorter
        than the time to cross a cell.
        """
        times, shortest = self.times, self.cell_time(self.states)
        share = min(_EARLY_SHARE * times[1] / times[-1], 0.5)
        # If the final time is a grid axis, the stored times must stay evenly spaced.
        while self.options.time_axis == "swept":
            lengths = np.diff(times)
            halved = (lengths > 2 * shortest) & ((lengths > share * times[1:]) | too_far_apart(times))
            if not halved.any():
                break
            times = np.union1d(times, (times[:-1] + lengths / 2)[halved])
        return times

    def require_resources(self, last_nodes: int, times: np.ndarray, hosts: int | None, last_speed: float = 0.0) -> None:
        """Raises `InputError` if a solve cannot fit in memory, or would not end. It warns of one that takes minutes.

        Args:
            last_nodes: The number of nodes on the budget axis or the price axis.
            times: The stored times.
            hosts: The number of processes that share a solve into a store, or None for a solve in memory.
            last_speed: The greatest speed along that axis, in cells per unit of time.
        """
        states = self.states
        require_memory_for(states, last_nodes, len(times), hosts, self.options.time_axis == "static")
        steps = self.steps(states, times, last_speed)
        work = 3 * steps * states.size * last_nodes * (len(states.shape) + (last_speed > 0))
        require_time("max_time", self.steps(states, times[-1:], last_speed), work / (hosts or 1))


def require_memory_for(states: Lattice, last_nodes: int, times: int, hosts: int | None, static: bool = False) -> None:
    """Raises `InputError` unless a solve and its coarse copy fit in memory."""
    shape, share = (*states.shape, last_nodes), 1 / (hosts or 1) + COARSENING ** len(states.shape)
    remedy = "reduce cost_nodes" if hosts else "reduce time_nodes or cost_nodes, or give a store"
    require_memory("grid", share * floats_for(shape, times, bool(hosts), static), shape, remedy)
