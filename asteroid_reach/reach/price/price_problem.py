"""The problem with a price axis in place of the budget axis, which allows a target that is thinner than a cell.

For each price K the value is W = min (cost/K + d²/2 + penalty). Here d is the distance in cells from the final state to
the *eroded target*, which lies `erosion` cells inside its boundary, and the module `priced` charges for the obstacle.
The module `reading` reads the least cost from these values.

The maximum over the prices mixes routes. If any time of arrival were allowed, it would mix a cheap route that just
misses the target early with an expensive one that arrives late, and promise a cost that neither delivers. The values at
a stored time therefore count only the arrivals in a short *window* before that time. The minimum over the windows is
taken after the maximum over the prices. A problem that is not a `tube` counts only an arrival at exactly each time.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.at_starts import after_departure, is_beside
from asteroid_reach.reach.method.problem import Problem, Scheme
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.integrator import with_longest_step
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.price.price_policy import OpenSpace, Surroundings
from asteroid_reach.reach.price.priced import Penalised, Penalty
from asteroid_reach.reach.price.reading import RESOLVED, Curve, Reading

# On a user's axes, diffusion may displace a route by the first number of cells. The second is for a route beside an
# obstacle that the control cannot steer round directly, where the scheme smears a kink.
_DIFFUSED, _SMEARED = 0.4, 1.0


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PriceProblem(Problem):
    """A problem whose last axis holds ln K. If there is no cost at all, that axis is left out.

    The arrays below broadcast to the grid.

    Attributes:
        target: Returns the signed distance to the target in cells. It is slow to compute, and Σ does not need it.
        obstacle: The signed distance into the obstacle. Without a `penalty` it is only drawn.
        penalty: What a route pays for entering the obstacle, unless the dynamics charge for that themselves.
        terminal_cost: The cost that is paid on arrival.
        erosion: How many cells the target's boundary lies outside the eroded target.
        window: The length of the window of arrival.
        priced: Whether the grid has the price axis.
        slow_places: The axis and the coordinate of each place where the speed along that axis vanishes.
        capped: Whether the values are kept below the greatest terminal value, which a free coast never exceeds. Beside
            an edge that every route crosses they would otherwise form a cliff, at whose foot Σ is far too low.
        reported: Takes the times of arrival and their least costs in the dynamics, and returns those of the real
            system, if that differs.
    """

    target: Callable[[], Field]
    obstacle: Field
    penalty: Penalty | None = None
    terminal_cost: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    erosion: float = 0.0
    window: float = 0.0
    priced: bool = True
    slow_places: tuple[tuple[int, float], ...] = ()
    capped: bool = False
    reported: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    meaning = "least cost divided by the price, plus half the squared miss of the eroded target in cells"

    @property
    def state_axes(self) -> int:
        return len(self.lattice.shape) - self.priced

    @property
    def prices(self) -> np.ndarray | None:
        """The price K at each node of the price axis, or None if there is no such axis."""
        return np.exp(self.lattice.coordinates(-1)) if self.priced else None

    @property
    def cost_scale(self) -> float:
        return (
            min(self.max_cost, float(np.exp(self.lattice.hi[-1])) if self.priced else 1.0)
            if self.tube
            else self.max_cost
        )

    def ending_at(self, final_time: float) -> Self:
        # A policy must be free to arrive at any time, so the window covers them all.
        return dataclasses.replace(super().ending_at(final_time), window=final_time)

    def levels(self) -> tuple[np.ndarray, ...]:
        return np.asarray(self.rules().on_arrival(self.final_time, np), np.float32), np.zeros(1, np.float32)

    def rules(self) -> "_Rules":
        terminal = self.terminal_cost / self.prices if self.priced and self.terminal_cost.any() else np.zeros(1)
        fields = self.target(), self.obstacle if self.penalty else None, self.penalty
        ceiling = (self.target().values.max() + self.erosion) ** 2 / 2 if self.capped else None
        # The window is made slightly longer, so that rounding cannot close it just before a stored time.
        opens = self.final_time - 1.001 * self.window if self.tube else None
        return _Rules(self.scheme, *fields, terminal, self.erosion, opens, ceiling, self.longest_step, self.priced)

    def reading(self, stored: np.ndarray) -> Reading:
        """Returns the reading of the values `stored[starts, times, prices]`."""
        max_cost = np.inf if self.reported else self.max_cost
        return Reading(stored, self.times, self.prices, self.erosion, max_cost, self.forward and self.own_dynamics)

    def samples(self, stored: np.ndarray) -> Sequence[Samples]:
        curves, diffused = [], _SMEARED if self.penalty and not self.penalty.steered else _DIFFUSED * self.own_dynamics
        for times, table, sooner in self.reading(stored.astype(float)).tables():
            least = self.reported(times, table[0]) if self.reported else table[0]
            # The worth of a cell and the duality gap keep their share of the cost.
            scale = np.divide(least, table[0], out=np.ones_like(least), where=np.isfinite(least) & (table[0] > 0))
            rows = np.vstack([least, scale * table[1:], np.full(len(times), self.cells)])
            curves.append(Curve(times, self.max_cost, rows, sooner, diffused, greatest_rate=self.greatest_rate))
        return curves

    def least_costs(self, stored: np.ndarray, deadline: float) -> np.ndarray:
        return super().least_costs(stored, deadline) if self.reported else self.reading(stored).least_costs(deadline)

    def least_times(self, stored: np.ndarray, budget: float) -> np.ndarray:
        return super().least_times(stored, budget) if self.reported else self.reading(stored).least_times(budget)

    def surroundings(self) -> Surroundings | OpenSpace:
        if not self.tube:
            return OpenSpace()
        obstacle = self.obstacle if self.penalty else None
        return Surroundings(max(self.erosion, RESOLVED), obstacle, None if self.priced else self.state_axes)

    def forbidden(self, time: float) -> np.ndarray | None:
        # The penalty is small just inside the obstacle, so the values alone would let a route start there.
        return self.obstacle.at(np.float64(time), np) if self.penalty and self.obstacle.values.max() > 0 else None

    def corrected(self, stored: np.ndarray, starts: np.ndarray, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if self._can_depart and (slow := is_beside(self.slow_places, self.lattice, starts)).any():
            stored[slow] = np.fmin(stored[slow], after_departure(self, starts[slow], read))
        return stored

    def require_resolved(self, start: np.ndarray) -> None:
        lattice = self.lattice
        for axis, place in () if self._can_depart else self.slow_places:
            at_an_edge = min(place - lattice.lo[axis], lattice.hi[axis] - place) < lattice.spacings[axis] / 2
            if at_an_edge and is_beside([(axis, place)], lattice, start):
                remedy = "Pass the dynamics and the running cost to load_value_function."
                if self.depends_on_time:
                    remedy = "Give that axis more nodes, or use a coordinate such as its root or its logarithm."
                raise InputError(
                    f"start: the speed along axis {axis} vanishes at {place:g}, and this close to there the grid "
                    f"cannot tell whether the target is within reach. {remedy}"
                )

    @property
    def _can_depart(self) -> bool:
        """A departure needs the dynamics, and the values at the time when it ends."""
        return self.dynamics is not None and not self.depends_on_time

    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """Returns how many cells from the target the best route on each budget ends. It is negative inside."""
        worth = np.zeros(1) if self.prices is None else 1 / self.prices
        halved_square = np.max(along_last - budgets[:, None] * worth, axis=1)
        return np.sqrt(2 * np.maximum(halved_square, 0.0)) - self.reading(along_last).distance

    def least_miss(self, stored: np.ndarray, budgets: np.ndarray, time_to_go: float) -> np.ndarray:
        """Returns the least `omega` over the windows up to `time_to_go`, from `stored[starts, times, prices]`."""
        last = self.reading(stored).values_at(np.full((len(stored), 1), time_to_go))
        # After `ending_at`, a shorter time to go is a later start, and not an earlier arrival.
        earlier = stored[:, : 0 if self.final_time else np.searchsorted(self.times, time_to_go)]
        return np.min([self.omega(each, budgets) for each in np.hstack([earlier, last]).swapaxes(0, 1)], axis=0)

    def subsets(self) -> tuple[np.ndarray, np.ndarray]:
        # A target with no inside may be thinner than a cell, so it is shown half a cell wider.
        return self.target().values[0] - 0.5 * (not self.tube), self.obstacle.values[0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class _Rules:
    """The numbers from which the solver's settings are built. The window of arrival begins at the time `opens`."""

    scheme: Scheme
    target: Field
    obstacle: Field | None
    penalty: Penalty | None
    terminal: Any
    erosion: Any
    opens: Any
    ceiling: Any
    longest_step: Any
    priced: bool = dataclasses.field(metadata={"static": True})

    def on_arrival(self, time: Any, xp: Any = jnp) -> Any:
        """Returns the value of stopping at `time`. The part of the target that lies in the obstacle does not count."""
        miss = self.target.at(time, xp)
        return self._bowl(xp.maximum(miss, self.obstacle.at(time, xp)) if self.obstacle else miss, xp) + self.terminal

    def _bowl(self, distance: Any, xp: Any = jnp) -> Any:
        return xp.maximum(distance + self.erosion, 0) ** 2 / 2

    def __call__(self, fused: bool) -> hj.SolverSettings:
        def postprocessor(time: Any, values: jax.Array) -> jax.Array:
            if self.opens is not None:
                values = jnp.where(time >= self.opens, jnp.minimum(values, self.on_arrival(time)), values)
            # With no cost in the value, the obstacle can be a lower bound on it, as in any reach-avoid problem.
            floor = self._bowl(self.obstacle.at(time)) if self.obstacle and not self.priced else 0
            return jnp.clip(values, floor, self.ceiling)

        settings = self.scheme.settings(None, fused)
        integrator = functools.partial(self._penalised, settings.time_integrator)
        limited = integrator if self.longest_step is None else with_longest_step(integrator, self.longest_step)
        return settings.replace(time_integrator=limited, value_postprocessor=postprocessor)

    def _penalised(self, integrator: Any, settings: Any, dynamics: Any, grid: Any, time: Any, *others: Any) -> Any:
        """Takes a step of `integrator` backward from `time`, with the obstacle's penalty."""
        if self.penalty:
            span = time - (0.0 if self.longest_step is None else self.longest_step), time
            erosion = jnp.maximum(self.erosion, RESOLVED) if self.priced else None
            dynamics = Penalised(dynamics, grid, self.penalty, erosion, span)
        return integrator(settings, dynamics, grid, time, *others)
