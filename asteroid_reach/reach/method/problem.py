"""A Hamilton-Jacobi problem as the solvers and `ValueFunction` see it, and its numerical scheme."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import one_of
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.derivatives import Weno5, limited_fifth_order, minmod_second_order
from asteroid_reach.reach.numerics.integrator import fused_runge_kutta
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.upwind import upwind_dissipation

SCHEMES = ("accurate", "paper")
TIME_AXES = ("swept", "static")
MESH_AXIS = "grid"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scheme:
    """A form of level function, together with the numerical flux, WENO ε and CFL number that suit it.

    Attributes:
        epsilon: The ε of `Weno5`.
        cfl_number: The Courant-Friedrichs-Lewy number, which scales the time step.
        squared: Whether a signed distance ω is replaced by ((ω + 1)² − 1)/2, which removes the kink at the target's
            centre. The zero level set does not change. Nor does the Hamilton-Jacobi equation, because the Hamiltonian
            is homogeneous in the costate.
        upwind: Whether to use the upwind flux instead of Lax-Friedrichs.
        guarded: Whether `Weno5` is guarded.
        limited: Whether to use `limited_fifth_order` in place of `Weno5`. It has no ε.
        minmod: Whether the limited scheme is `minmod_second_order` instead.
    """

    epsilon: float
    cfl_number: float = 1.2
    squared: bool = dataclasses.field(default=True, metadata={"static": True})
    upwind: bool = dataclasses.field(default=True, metadata={"static": True})
    guarded: bool = dataclasses.field(default=False, metadata={"static": True})
    limited: bool = dataclasses.field(default=False, metadata={"static": True})
    minmod: bool = dataclasses.field(default=False, metadata={"static": True})

    def level(self, distance: Any, xp: Any = np) -> Any:
        """Maps a signed distance, which is −1 at the centre of the target, to the level function."""
        return (xp.square(xp.maximum(distance, -1.0) + 1) - 1) / 2 if self.squared else distance

    def settings(self, obstacle: Any, fused: bool = True, target: Any = None) -> hj.SolverSettings:
        """Returns settings that apply `reach_avoid` after each step. `obstacle` and `target` are level functions."""
        lax_friedrichs = hj.artificial_dissipation.global_lax_friedrichs
        limited = minmod_second_order if self.minmod else limited_fifth_order
        settings = hj.SolverSettings(
            upwind_scheme=limited if self.limited else Weno5(self.epsilon, guarded=self.guarded),
            artificial_dissipation_scheme=upwind_dissipation if self.upwind else lax_friedrichs,
            value_postprocessor=lambda time, values: reach_avoid(values, obstacle, target),
            CFL_number=self.cfl_number,
        )
        return settings.replace(time_integrator=fused_runge_kutta) if fused else settings


def reach_avoid(values: jax.Array, obstacle: Any, target: Any = None) -> jax.Array:
    """Returns max(min(values, target), obstacle), the update of a reach-avoid tube.

    Without a `target`, it is the update for an arrival at exactly the final time.
    """
    return jnp.maximum(values if target is None else jnp.minimum(values, target), obstacle)


PAPER_SCHEME = Scheme(1e-6, cfl_number=0.75, squared=False, upwind=False)


def scheme_named(name: str, cell: float, cfl_number: float = Scheme.cfl_number) -> Scheme:
    """Returns the scheme called `name`. `cell` is the size of a grid cell, divided by the target's half-width."""
    if one_of("scheme", name, SCHEMES) == "paper":
        return PAPER_SCHEME
    # WENO's smoothness indicators scale as cell⁴ in the smooth bowl around the target, and as cell² at a kink. With ε
    # near cell⁴, the bowl gets nearly linear weights, and kinks are detected more clearly as the grid is refined. With
    # a fixed ε they are detected less clearly, and the control exploits the undershoots beside them. A target that is
    # less than a cell wide is itself a kink, so `cell` is capped at 1.
    return Scheme(2.0 * min(cell, 1.0) ** 4, cfl_number)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Problem(abc.ABC):
    """A trade-off between a cost and the final time, on a grid whose last axis is a budget or a price.

    Attributes:
        dynamics: The dynamics, whose state has one entry for each axis of the grid.
        lattice: The grid.
        times: The times to go at which the values are stored, ascending from zero.
        scheme: The numerical scheme.
        max_cost: The greatest cost of interest.
        final_time: The time that is passed to the dynamics when the time to go is zero.
        tube: Whether an arrival at or before the final time counts. Otherwise it must be at exactly that time.
        forward: Whether the dynamics are reversed, and the target is the start. The values at each of the `times` are
            then those of an arrival at exactly that time, and `final_time` is the last of them.
        time_axis: How the final time is treated. It is one of `TIME_AXES`.
        own_dynamics: Whether the problem comes from `solve_trade_off`. Its values may then rise very steeply at an
            obstacle.
        fused: Whether to use the fused integrator instead of the stock one.
        longest_step: If anything depends on time, a limit on the time step that keeps the solve stable and resolves the
            motion of the target and the obstacle. Otherwise None.
        greatest_rate: The greatest cost that can be spent in a unit of time, or None if it is not known.
        meaning: A description of the values, for a store's metadata.
    """

    dynamics: hj.Dynamics
    lattice: Lattice
    times: np.ndarray
    scheme: Scheme
    max_cost: float
    final_time: float = 0.0
    tube: bool = False
    forward: bool = False
    time_axis: str = "swept"
    own_dynamics: bool = False
    fused: bool = True
    longest_step: float | None = None
    greatest_rate: float | None = None
    meaning: ClassVar[str]

    @abc.abstractmethod
    def levels(self) -> tuple[np.ndarray, ...]:
        """Returns the target's level function, then the lower bounds on the value. Each broadcasts to the grid."""

    @abc.abstractmethod
    def samples(self, stored: np.ndarray) -> Sequence[Samples]:
        """Returns ω over final times and costs for each start, from the values `[starts, times, the other axes]`."""

    @abc.abstractmethod
    def omega(self, along_last: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """Returns ω at `count` states, from their `budgets[count]` and their values `along_last[count, last axis]`."""

    @abc.abstractmethod
    def subsets(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the ν and g that the grid uses, each broadcastable to the grid."""

    @property
    def depends_on_time(self) -> bool:
        """Whether the dynamics, the cost, the target or the obstacle depend on time."""
        return self.longest_step is not None

    @property
    def has_separate_final_times(self) -> bool:
        """Whether each stored time is a final time that needs a solve of its own.

        If anything depends on time, one sweep cannot cover every final time, so that is an axis with no dynamics, as in
        the paper. Its nodes do not interact. Solving each for its own duration halves the work.
        """
        return self.depends_on_time and not self.final_time

    def ending_at(self, final_time: float) -> Self:
        """Returns the problem for a single final time, whose values a policy needs if the problem depends on time."""
        return dataclasses.replace(self, times=self.times * (final_time / self.times[-1]), final_time=final_time)

    @property
    def cost_scale(self) -> float:
        """A finite cost that covers the routes of interest, for the axes of figures."""
        return self.max_cost

    def least_costs(self, stored: np.ndarray, deadline: float) -> np.ndarray:
        """Returns Σ's cost at `deadline` for each start, from the values `[starts, times, the other axes]`."""
        return np.array([each.sigma().least_cost(deadline) for each in self.samples(stored)])

    def least_times(self, stored: np.ndarray, budget: float) -> np.ndarray:
        """Returns Σ's time at `budget` for each start, from the values `[starts, times, the other axes]`."""
        return np.array([each.sigma().least_time(budget) for each in self.samples(stored)])

    def surroundings(self) -> Any:
        """Returns a pytree of what the policy needs to know about the target and the obstacle, or None."""
        return None

    def forbidden(self, time: float) -> np.ndarray | None:
        """Returns the depth in the obstacle at `time`, in cells, if the values do not forbid a start there."""
        return None

    def corrected(self, stored: np.ndarray, starts: np.ndarray, read: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Returns the values `stored[starts, times, the other axes]`, corrected where interpolation is not enough.

        `read` interpolates the values at other starts.
        """
        return stored

    def require_resolved(self, start: np.ndarray) -> None:  # noqa: B027
        """Raises `InputError` if the values cannot tell whether the target is within reach of `start`."""

    @property
    def state_axes(self) -> int:
        """The number of entries in a start."""
        return len(self.lattice.shape) - 1

    @property
    def cells(self) -> float:
        """The length of the diagonal of the state axes, in cells."""
        return float(np.linalg.norm(self.lattice.shape[: self.state_axes]))

    def state(self, start: np.ndarray, budget: float) -> np.ndarray:
        """Returns the full state, as the feedback law takes it, for a start and a budget."""
        return np.append(start, budget)

    def rules(self) -> Callable[[bool], hj.SolverSettings]:
        """Returns a pytree that builds the settings, given whether the integrator is fused. Its numbers are traced."""
        levels = self.levels()
        return jax.tree_util.Partial(_reach_avoid_settings, self.scheme, levels[0] if self.tube else None, levels[1:])

    def sharding(self, devices: Sequence[Any]) -> jax.sharding.Sharding:
        """Splits the first axis evenly over as many of `devices` as possible.

        Each device needs at least three nodes, which is the half-width of the WENO stencil.
        """
        nodes = self.lattice.shape[0]
        count = max((n for n in range(1, min(len(devices), nodes // 3) + 1) if nodes % n == 0), default=1)
        if count == 1:
            return jax.device_put(0, devices[0]).sharding
        return jax.NamedSharding(jax.sharding.Mesh(np.array(devices[:count]), MESH_AXIS), jax.P(MESH_AXIS))

    def terminal_values(self, sharding: jax.sharding.Sharding) -> jax.Array:
        """Returns the maximum of the `levels` at each node. The part for each device is built separately."""
        parts = [np.broadcast_to(level, self.lattice.shape) for level in self.levels()]
        return jax.make_array_from_callback(
            self.lattice.shape,
            sharding,
            lambda index: functools.reduce(np.maximum, (part[index] for part in parts)),
        )


def _reach_avoid_settings(scheme: Scheme, target: Any, floors: Any, fused: bool) -> hj.SolverSettings:
    return scheme.settings(functools.reduce(jnp.maximum, floors), fused, target)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    dynamics: hj.Dynamics


def as_argument(dynamics: hj.Dynamics) -> Any:
    """Wraps `dynamics` as an argument of a jitted function. It is traced if it is a pytree, and static otherwise."""
    is_opaque = any(isinstance(leaf, hj.Dynamics) for leaf in jax.tree.leaves(dynamics))
    return _Static(dynamics) if is_opaque else dynamics


def from_argument(argument: Any) -> hj.Dynamics:
    """Undoes `as_argument`."""
    return argument.dynamics if isinstance(argument, _Static) else argument
