"""A solved value function, and the questions that it answers."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.pareto.estimate import with_error
from asteroid_reach.pareto.fitting import refined
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem, as_argument
from asteroid_reach.pareto.reconstruction import eager_feedback, feedback, reconstruct
from asteroid_reach.pareto.side_by_side import solve_all
from asteroid_reach.pareto.sigma import Samples, Sigma
from asteroid_reach.pareto.transfer import transfer, warn_at_edge
from asteroid_reach.pareto.tube_error import Resolution
from asteroid_reach.trajectories.trajectory import Reconstruction, judged, until_arrival

if TYPE_CHECKING:
    from asteroid_reach.pareto.trade_off import TradeOff

# Starts are interpolated in groups that gather about this many values, to bound the memory.
_GATHERED_AT_ONCE = 2**22
_ONLY_ON_THE_GRID = "follows the grid's model of the spacecraft; Solution.reconstruct flies the real one"
_NOT_GIVEN = "pass the dynamics, the running_cost, and a target or obstacle that is a function, to load_value_function"


@numeric
class ValueFunction:
    """The paper's ω for every start, budget and final time on a grid. `solve_trade_off` and `solve` make one.

    A *start* holds the grid's state axes: all but the budget and the static final mass. The values are the scheme's
    level function, which has the sign of ω. A spacecraft's grid may end in `log_price` in place of the budget: see
    "Bands" in docs/method.md. The states of `state`, `policy` and `follow` end in the budget either way.

    `values`, `policy`, `follow` and `reconstruct` are for an arrival at exactly the final time, as in the paper. For
    the result of `solve_trade_off` they are solved on first use, because Σ and `transfer` read the `tube` instead.
    """

    def __init__(
        self,
        problem: Problem,
        slices: Sequence[Any] | None = None,
        coarse: "ValueFunction | None" = None,
        tube: "ValueFunction | None" = None,
        origin: "TradeOff | None" = None,
        resolution: Resolution | None = None,
    ) -> None:
        self._problem, self._coarse, self._given_tube = problem, coarse, tube
        self._origin, self._resolution = origin, resolution
        if slices is not None:
            self._slices = slices

    @property
    def tube(self) -> "ValueFunction":
        """The reach-avoid tube, in which an arrival at any time up to the final time counts.

        Its `policy` is the one to fly against a disturbance. A spacecraft's tube is solved on first use.
        """
        if self._problem.tube:
            return self
        return self._given_tube or self._own_tube

    @property
    def dynamics(self) -> hj.Dynamics:
        """The dynamics that were solved. Their state is the grid's."""
        if self._problem.dynamics is None:
            raise InputError(
                "dynamics: a store does not hold them. Pass dynamics and running_cost to load_value_function."
            )
        return self._problem.dynamics

    @functools.cached_property
    def grid(self) -> hj.Grid:
        """The grid."""
        return self._problem.lattice.grid()

    @functools.cached_property
    def settings(self) -> hj.SolverSettings:
        """Settings with which `hj.solve(settings, dynamics, grid, times, values[0])` gives `values`."""
        return self._problem.settings()

    @property
    def times(self) -> np.ndarray:
        """The toolbox's times: minus the time to go, descending from zero. After `ending_at`, the time itself."""
        return self._problem.final_time - self._problem.times

    @functools.cached_property
    def values(self) -> jax.Array:
        """The values as `[times, *grid.shape]`, all in memory."""
        with jax.ensure_compile_time_eval():
            return jnp.asarray(np.stack(list(self._slices)))

    @property
    def feedback(self) -> Callable[[Any, Any], tuple[jax.Array, jax.Array]]:
        """`feedback(state, time_to_go)`: the optimal control and the worst disturbance at a full grid state."""
        return self._bound(self._law)

    @property
    def policy(self) -> Callable[[Any, Any], jax.Array]:
        """`policy(state, time_to_go)`: the optimal control at a full grid state.

        It can be jitted and vmapped. It is also a pytree: passed as an argument to a jitted function, it keeps the
        values out of the compiled program.
        """
        return self._bound(_CONTROLS[self._law])

    def ending_at(self, final_time: float) -> "ValueFunction":
        """Returns the value function whose `policy` arrives at `final_time`. If nothing depends on time, this one."""
        within("final_time", final_time, self._horizon)
        return self

    def state(self, start: Any, budget: float) -> np.ndarray:
        """Returns the full grid state of `start` with `budget` to spend."""
        return self._problem.state(self._checked(start, single=True)[0], budget)

    def sigma(self, start: Any) -> Sigma:
        """Returns Σ for one start."""
        return self.sigmas(self._checked(start, single=True))[0]

    def sigmas(self, starts: Any) -> list[Sigma]:
        """Returns Σ for each of `starts[count, state axes]`, reading each time slice once."""
        source, sigmas = self._estimator, list(self._bare_sigmas(starts))
        if source._coarse is None:
            return sigmas
        estimate = source._resolution.with_error if source._resolution else with_error
        return list(map(estimate, sigmas, source._coarse._bare_sigmas(starts)))

    def least_cost(self, starts: Any, deadline: float | None = None) -> np.ndarray:
        """Maps `starts[..., state axes]` to the least cost of arriving by `deadline`; infinity where none does."""
        deadline = within("deadline", deadline, self._horizon)
        return self._map(starts, lambda sigma: sigma.least_cost(deadline))

    def least_time(self, starts: Any, budget: float | None = None) -> np.ndarray:
        """Maps `starts[..., state axes]` to the least time of arriving within `budget`; infinity where none does."""
        budget = within("budget", budget, self._problem.max_cost)
        return self._map(starts, lambda sigma: sigma.least_time(budget))

    def reconstruct(self, start: Any, z: tuple[float, float], steps: int = 200) -> Reconstruction:
        """Follows the feedback law from `start` for z = (cost, time), with t_f by argmin and no disturbance."""
        own = next(self._samples(self._checked(start, single=True))).sigma()
        return self.follow(start, z[0], own.final_time(z), steps)

    def follow(self, start: Any, budget: float, final_time: float, steps: int = 200) -> Reconstruction:
        """Follows the feedback law from `start`, with `budget` to spend, for exactly `final_time`.

        A `tube` takes `final_time` as a deadline. It steers for the best time up to then, and stops on arrival.
        """
        if self._problem.tube:
            z = within("budget", budget, self._problem.max_cost), within("final_time", final_time, self._horizon)
            final_time = min(next(self._bare_sigmas(self._checked(start, single=True))).final_time(z) or z[1], z[1])
        path = self._follow(start, budget, final_time, steps)
        if self._origin:
            return judged(self._origin.task, path)
        fault = f"has not been verified: {_NOT_GIVEN}" if self._problem.own_dynamics else _ONLY_ON_THE_GRID
        return dataclasses.replace(path, faults=(fault,))

    def transfer(self, start: Any, deadline: float | None = None) -> Reconstruction:
        """Returns the cheapest verified trajectory that arrives by `deadline`, or with no deadline the fastest.

        It is reconstructed, refined, and flown again by SciPy's integrator, all with no disturbance. It is a local
        optimum near the value function's own answer. A warning names the axis if it touches or leaves the grid.

        Raises:
            NoTransferError: If none is found. The cause `"propellant"` means `max_cost`.
        """
        task = origin_of(self, "transfer", "Solution.transfer").task
        horizon, start = self._horizon, self._checked(start, single=True)[0]
        deadline = None if deadline is None else within("deadline", deadline, horizon)
        path = transfer(task, start, next(self._bare_sigmas(start)), self._estimator._follow, deadline, horizon)
        warn_at_edge(self._problem.lattice, path)
        return path

    def refined(self, start: Any, tolerance: float = 0.02) -> "ValueFunction":
        """Solves again, on ranges and cells that suit `start`, until Σ's relative error is within `tolerance`.

        It fits `max_cost` to the front, narrows the grid to the trajectories from `start`, and then makes the cells
        smaller. The error counts from 1.2 times the least time on, as Σ is nearly vertical before that. A warning says
        if the limit of work, up to two minutes on two cores, comes first.
        """
        origin = origin_of(self, "refined", 'solve(scenario, accuracy="high")')
        return refined(origin, self, self._checked(start, single=True)[0], positive("tolerance", tolerance))

    @property
    def _estimator(self) -> "ValueFunction":
        """What Σ is read from. A spacecraft's is read from the values that it was solved or stored with."""
        return self._given_tube or self

    @functools.cached_property
    def _own_tube(self) -> "ValueFunction":
        coarse = self._coarse.tube if self._coarse else None
        return ValueFunction(dataclasses.replace(self._problem, tube=True), coarse=coarse)

    @functools.cached_property
    def _slices(self) -> Sequence[Any]:
        return solve_all(self._problem, (), self._origin.options.progress_bar if self._origin else None)[0]

    def _bare_sigmas(self, starts: Any) -> Iterator[Sigma]:
        """Yields Σ for each start, without its error."""
        return (samples.sigma() for samples in samples_of(self, starts))

    def _follow(self, start: Any, budget: float, final_time: float, steps: int) -> Reconstruction:
        if steps < 1:
            raise InputError(f"steps: {steps} is impossible. Give 1 or more.")
        final_time = within("final_time", final_time, self._horizon)
        state = self.state(start, within("budget", budget, self._problem.max_cost))
        ending = self.ending_at(final_time)
        path = reconstruct(self.dynamics, ending._problem, ending._slices, state, final_time, steps)
        return until_arrival(self._origin.task, path) if self._problem.tube and self._origin else path

    @property
    def _horizon(self) -> float:
        return float(self._problem.times[-1])

    @property
    def _law(self) -> Callable[..., Any]:
        is_eager = self._problem.tube and self._problem.own_dynamics and not self._problem.final_time
        return eager_feedback if is_eager else feedback

    def _bound(self, law: Callable[..., Any]) -> Any:
        problem = self._problem
        with jax.ensure_compile_time_eval():
            parts = as_argument(self.dynamics), problem.lattice, problem.times, problem.final_time
            numbers = jax.tree.map(jnp.asarray, parts)
        return jax.tree_util.Partial(law, *numbers, self.values)

    def _checked(self, starts: Any, single: bool = False) -> np.ndarray:
        lattice, count = self._problem.lattice, self._problem.state_axes
        starts = np.asarray(starts, float)
        if starts.shape[-1:] != (count,) or (single and starts.size != count):
            raise InputError(f"start: the shape is {starts.shape}. Give {count} numbers a start, one per state axis.")
        starts = starts.reshape(-1, count)
        slack = np.where(lattice.periodic, np.inf, 1e-3 * lattice.spacings)[:count]
        inside = np.isfinite(starts) & (starts >= lattice.lo[:count] - slack) & (starts <= lattice.hi[:count] + slack)
        for row, axis in np.argwhere(~inside)[:1]:
            raise InputError(
                f"start: {starts[row, axis]:g} on axis {axis} is off the grid. "
                f"Give a value from {lattice.lo[axis]:g} to {lattice.hi[axis]:g}, or solve on a wider grid."
            )
        return starts

    def _map(self, starts: Any, question: Callable[[Sigma], float]) -> np.ndarray:
        return np.reshape([question(sigma) for sigma in self._bare_sigmas(starts)], np.shape(starts)[:-1])

    def _samples(self, starts: Any) -> Iterator[Samples]:
        starts, lattice = self._checked(starts), self._problem.lattice
        trailing = math.prod(lattice.shape[self._problem.state_axes :])
        group = max(1, _GATHERED_AT_ONCE // (trailing * 4 ** starts.shape[1]))
        stored = np.empty((len(starts), len(self._slices), trailing), np.float32)

        @functools.lru_cache(1)
        def corners(first: int) -> tuple[np.ndarray, np.ndarray]:
            rows, weights = lattice.corners(starts[first : first + group])
            return rows, weights[:, None, :].astype(np.float32)

        for time, values in enumerate(self._slices):
            flat = np.asarray(values).reshape(-1, trailing)
            for first in range(0, len(starts), group):
                rows, weights = corners(first)
                if self._problem.own_dynamics:
                    found = _limited(lattice, starts[first : first + group], flat[rows.T])
                else:
                    found = (weights @ flat[rows])[:, 0]
                stored[first : first + group, time] = found
        return map(self._problem.samples, stored)


def problem_of(function: ValueFunction) -> Problem:
    """Returns the problem that `function` solves."""
    return function._problem


def origin_of(function: ValueFunction, name: str, spacecraft_remedy: str) -> "TradeOff":
    """Returns the user's problem behind `function`, which the method called `name` needs."""
    if function._origin:
        return function._origin
    if function._problem.own_dynamics:
        raise InputError(f"{name}: it needs the whole problem, so {_NOT_GIVEN}.")
    raise InputError(f"{name}: this grid holds only a model of the spacecraft. Use {spacecraft_remedy}.")


def samples_of(function: ValueFunction, starts: Any) -> Iterator[Samples]:
    """Yields, for each of `starts`, the samples of ω that Σ is read from."""
    return function._estimator._samples(starts)


def parts_of(function: ValueFunction) -> tuple[dict[str, tuple[Any, Any]], Resolution, "TradeOff"]:
    """Returns what `trade_off.assembled` makes `function` from. The exact-time values are solved if they were not."""
    origin, tube = origin_of(function, "solved", "solve_to_store"), function._estimator
    if function._problem.final_time or not (tube._coarse and tube._resolution):
        raise InputError("solved: it is for one final time. Save the value function that `ending_at` was called on.")
    functions = {"tube": tube, "coarse": tube._coarse} | ({} if function is tube else {"": function})
    return {name: (each._problem, each._slices) for name, each in functions.items()}, tube._resolution, origin


def within(name: str, value: float | None, greatest: float) -> float:
    """Returns `value`, or for None the greatest that was solved for. Refuses one beyond that."""
    if value is not None and not 0 <= value <= greatest * (1 + 1e-9):
        raise InputError(f"{name}: {value:g} was not solved for. Give one from 0 to {greatest:g}.")
    return greatest if value is None else value


def _limited(lattice: Lattice, starts: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Interpolates the values `[corners, starts, trailing]` round each start with `Lattice.limited_cubic`."""
    for axis, column in enumerate(starts.T):
        nodes = corners.reshape(min(4, lattice.shape[axis]), -1, *corners.shape[1:])
        corners = lattice.limited_cubic(axis, column[:, None], nodes)
    return corners[0]


def _control(law: Callable[..., Any], *arguments: Any) -> jax.Array:
    return law(*arguments)[0]


# One function for each law, so that a jitted function which takes a policy is compiled once.
_CONTROLS = {law: functools.partial(_control, law) for law in (feedback, eager_feedback)}
