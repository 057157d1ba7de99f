"""A solved value function, from which fronts, policies and trajectories are read."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked, one_of, positive, warn
from asteroid_reach.reach.audit import NEGLIGIBLE_COST, audited
from asteroid_reach.reach.definition.problem_definition import ProblemDefinition
from asteroid_reach.reach.method.at_starts import at_starts, checked_starts, samples_at
from asteroid_reach.reach.method.error_bar import with_error
from asteroid_reach.reach.method.front import Front, Reconstruction
from asteroid_reach.reach.method.problem import Problem, as_argument
from asteroid_reach.reach.method.reconstruction import eager_feedback, feedback, reconstruct
from asteroid_reach.reach.method.sigma import Samples, Sigma
from asteroid_reach.reach.method.solvers import solve_all
from asteroid_reach.reach.numerics.players import is_disturbed
from asteroid_reach.reach.price.inspection import Inspection
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.shooting.task_search import TaskSearch
from asteroid_reach.shooting.verification import edge_warnings, judged, until_arrival

# To limit the memory, a map is read in groups of this many starts.
_STARTS_AT_ONCE = 2**13
# A grid is too coarse for a start if the error bar is nowhere below this fraction of the cost.
_TOO_WIDE = 0.3
_ONLY_ON_THE_GRID = "follows the grid's simplified model of the spacecraft (Solution.reconstruct uses the full model)"
_NOT_GIVEN = (
    "pass the dynamics, any running_cost or terminal_cost, and any target, start or obstacle that is a function "
    "to load_value_function"
)


@checked
class ValueFunction:
    """The solution of a Hamilton-Jacobi equation for every start, budget and final time on a grid.

    You do not construct one yourself. `solve_trade_off` and `load_value_function` return one, and for a spacecraft it
    is `Solution.value_function`. The value function, which the paper calls ω, is at most zero wherever the target can
    be reached on the given budget in the given time. Use `sigma` for the estimated Pareto front from a start,
    `transfer` for a verified trajectory, and `policy` for the feedback law.

    The methods take two kinds of state. A *start* has one number for each state axis of the grid, which is every axis
    except the budget and a spacecraft's final mass. A *full state* has one number for every axis, and ends in the
    budget, which is the cost that may still be spent. The method `state` builds a full state from a start. The
    grid may have the price axis in place of the budget axis, or for the least time alone neither. A full state ends in
    the budget in those cases too.

    A result of `solve_trade_off` without the budget axis is its own `tube`, which allows an arrival before the final
    time. Otherwise `values`, `policy`, `follow` and `reconstruct` use the exact-time values, for which the state must
    be in the target at exactly the final time, as in the paper. For a result of `solve_trade_off`, the front and
    `transfer` are computed from the tube, so the exact-time values are solved only when they are first used.

    Times and costs are in the units of the dynamics and the running cost. For a spacecraft they are s and kg of
    propellant.
    """

    def __init__(
        self,
        problem: Problem,
        slices: Sequence[Any] | None = None,
        coarse: "ValueFunction | None" = None,
        tube: "ValueFunction | None" = None,
        definition: ProblemDefinition | None = None,
    ) -> None:
        self._problem, self._coarse, self._given_tube, self._definition = problem, coarse, tube, definition
        if slices is not None:
            self._slices = slices

    @property
    def tube(self) -> "ValueFunction":
        """The value function of the reach-avoid tube, in which an arrival at or before the final time counts.

        Use the tube's `policy` when there is a disturbance.

        Raises:
            InputError: For a spacecraft's value function, which is for an arrival at an exact time.
        """
        if not self._estimator._problem.tube:
            raise InputError("tube: a spacecraft has none. Use this value function's policy, with `Sigma.final_time`.")
        return self._estimator

    @property
    def dynamics(self) -> hj.Dynamics:
        """The dynamics that were solved. Their state has one entry for each axis of `grid`.

        Raises:
            InputError: If the value function was loaded from a store without its dynamics.
        """
        if self._problem.dynamics is None:
            raise InputError(
                "dynamics: a store does not contain the dynamics. "
                "Pass dynamics and running_cost to load_value_function."
            )
        return self._problem.dynamics

    @functools.cached_property
    def grid(self) -> hj.Grid:
        """The `hj.Grid` of the values. If there is a cost, its last axis is the budget or the price."""
        return self._problem.lattice.grid()

    @functools.cached_property
    def settings(self) -> hj.SolverSettings:
        """The solver settings with which `hj.solve(settings, dynamics, grid, times, values[0])` reproduces `values`.

        If the problem depends on time, this is true only for the result of `ending_at`.
        """
        with jax.ensure_compile_time_eval():
            return self._problem.rules()(True)

    @property
    def times(self) -> np.ndarray:
        """The times at which `values` are stored, in the convention of `hj.solve`.

        They are minus the time to go, so they descend from zero. If the problem depends on time, the result of
        `ending_at` has the actual times instead, which descend from the final time to zero.
        """
        return self._problem.final_time - self._problem.times

    @functools.cached_property
    def values(self) -> jax.Array:
        """The stored values, with shape `[times, *grid.shape]`. Reading this property loads them all into memory.

        On a grid with a budget axis they have the sign of ω, but the numerical scheme may have transformed their size.
        On a price axis they are W, which "The price axis" in the manual defines.
        If the problem depends on time, they are the values at time zero for each final time.
        """
        with jax.ensure_compile_time_eval():
            return jnp.asarray(np.stack(list(self._slices)))

    @property
    def feedback(self) -> Callable[[Any, Any], tuple[jax.Array, jax.Array]]:
        """A function `feedback(state, time_to_go)` that returns the optimal control and the worst disturbance.

        It takes a full state, and can be used in the same ways as `policy`.
        """
        return self._bound(_FEEDBACKS[self._law])

    @property
    def policy(self) -> Callable[[Any, Any], jax.Array]:
        """A function `policy(state, time_to_go)` that returns the optimal control at a full state.

        The function works with `jax.jit` and `jax.vmap`. It is also a pytree, so you can pass it as an argument to a
        jitted function, which keeps the values out of the compiled program.

        Raises:
            InputError: If the problem depends on time. Use `ending_at(final_time).policy` in that case.
        """
        return self._bound(_CONTROLS[self._law])

    def ending_at(self, final_time: float) -> "ValueFunction":
        """Returns the value function whose `policy` arrives at `final_time`.

        If the problem depends on time, each final time has its own policy, and this method solves once more to find it.
        Otherwise one policy serves every final time, and the method returns this same object.
        """
        within("final_time", final_time, self._horizon)
        return self

    def state(self, start: Any, budget: float) -> np.ndarray:
        """Returns the full state, as `policy` takes it, for `start` with `budget` left to spend."""
        return self._problem.state(self._checked(start, single=True)[0], budget)

    def sigma(self, start: Any) -> Sigma:
        """Returns Σ, the Pareto front as the value function estimates it, for one start.

        Args:
            start: One number for each state axis. It must lie on the grid, but need not be a node.

        Returns:
            The front, with an error bar if a coarse grid was solved too. It is empty if the target is out of reach.

        Raises:
            InputError: If `start` has the wrong shape, lies off the grid, or lies where the grid cannot resolve it.
        """
        start = self._checked(start, single=True)[0]
        if not (sigma := self.sigmas(start)[0]):
            self._estimator._problem.require_resolved(start)
        for message in self._too_coarse(sigma):
            warn(message)
        return sigma

    def sigmas(self, starts: Any) -> list[Sigma]:
        """Returns the estimated front Σ for each of `starts`, which has shape `[count, state axes]`.

        This is faster than calling `sigma` for each start, because every stored time slice is read only once.
        """
        coarse, sigmas = self._estimator._coarse, self._bare_sigmas(starts)
        return list(map(with_error, sigmas, coarse._bare_sigmas(starts)) if coarse else sigmas)

    def least_cost(self, starts: Any, deadline: float | None = None) -> np.ndarray:
        """Returns the estimated least cost of arriving by `deadline`, for each of `starts`.

        Args:
            starts: An array of shape `[..., state axes]`.
            deadline: The latest time of arrival. The default is the longest final time that was solved for.

        Returns:
            An array of shape `[...]`. It is infinite for the starts that cannot arrive in time.
        """
        deadline = within("deadline", deadline, self._horizon)
        return self._map(starts, self._estimator._problem.least_costs, deadline)

    def least_time(self, starts: Any, budget: float | None = None) -> np.ndarray:
        """Returns the estimated least time of arriving within `budget`, for each of `starts`.

        Args:
            starts: An array of shape `[..., state axes]`.
            budget: The most that may be spent. The default is `max_cost`, or no limit if there is none.

        Returns:
            An array of shape `[...]`. It is infinite for the starts that cannot arrive within the budget.
        """
        budget = within("budget", budget, self._problem.max_cost)
        return self._map(starts, self._estimator._problem.least_times, budget)

    def reconstruct(self, start: Any, z: tuple[float, float], steps: int = 200) -> Reconstruction:
        """Follows the policy from `start` to meet a pair of bounds on the cost and the time, as in the paper.

        This method chooses the final time as `Sigma.final_time` does, and then calls `follow`.

        Args:
            start: One number for each state axis.
            z: The bounds `(cost, time)`, usually a point on the estimated front.
            steps: The number of equal time steps. The control is constant during each.

        Returns:
            The unpolished trajectory, with no disturbance. Its `faults` say whether it misses the target or violates a
            constraint.
        """
        own = next(self._samples(self._checked(start, single=True))).sigma()
        return self.follow(start, z[0], own.final_time(z), steps)

    def follow(self, start: Any, budget: float, final_time: float, steps: int = 200) -> Reconstruction:
        """Follows the policy from `start` for exactly `final_time`, with no disturbance.

        A `tube` treats `final_time` as a deadline instead. It steers for the best time of arrival up to that deadline,
        and stops when it arrives.

        Args:
            start: One number for each state axis.
            budget: The cost that may be spent.
            final_time: The duration of the trajectory.
            steps: The number of equal time steps. The control is constant during each.

        Returns:
            The unpolished trajectory. Its `faults` say whether it misses the target or violates a constraint. A
            spacecraft's trajectory is never marked as verified, because the grid uses a simplified model.
        """
        if self._problem.tube:
            z = within("budget", budget, self._problem.max_cost), within("final_time", final_time, self._horizon)
            final_time = min(next(self._bare_sigmas(self._checked(start, single=True))).final_time(z) or z[1], z[1])
        path = self._follow(start, budget, final_time, steps)
        if self._definition:
            return judged(
                self._definition.task, until_arrival(self._definition.task, path) if self._problem.tube else path
            )
        fault = f"has not been verified: {_NOT_GIVEN}" if self._problem.own_dynamics else _ONLY_ON_THE_GRID
        return dataclasses.replace(path, faults=(fault,))

    def transfer(self, start: Any, deadline: float | None = None, arrive: str = "by") -> Reconstruction:
        """Returns the cheapest verified trajectory that arrives by `deadline`, or the fastest if there is no deadline.

        The trajectory is reconstructed from the policy, polished by the direct optimiser, and verified with SciPy's
        integrator, all with no disturbance. Cold starts and late arrivals are polished too, and the result is the best
        of these local optima. A warning says if it touches or leaves the grid, or if it contradicts Σ beyond the error
        bar.

        This method needs a result of `solve_trade_off`. For a spacecraft, use `Solution.transfer`.

        Args:
            start: One number for each state axis.
            deadline: The latest time of arrival, at most `max_time`. Without one, the result is the fastest trajectory
                that costs at most `max_cost`.
            arrive: `"by"` allows an earlier arrival. With `"at"`, the state is in the target at exactly the deadline.
                That never costs less than an arrival by the deadline.

        Raises:
            NoTransferError: If no verified trajectory is found. Its `cause` is `"propellant"` if `max_cost` is too low.
            InputError: If `start` or `deadline` is outside the range that was solved for.
        """
        self._definition_for("transfer", "Solution.transfer")
        deadline = None if deadline is None else within("deadline", deadline, self._horizon)
        if one_of("arrive", arrive, ("by", "at")) == "at" and deadline is None:
            raise InputError('deadline: arrive="at" needs the time of arrival. Give a deadline.')
        sigma, search = self._search(start)
        path = search.verified(deadline) if arrive == "by" or deadline is None else search.at_exact_time(deadline)
        # Σ allows an earlier arrival, so it may well be cheaper than an arrival at an exact time.
        if arrive == "by" or path.cost < sigma.least_cost(deadline):
            least_time = None if deadline is None else min(path.duration, sigma.utopian_point[1])
            self._audited(sigma, Front((path,), deadlines=(deadline or path.duration,)), least_time)
        else:
            for message in edge_warnings(self._problem.lattice, [path]):
                warn(message)
        return path

    def front(self, start: Any, deadlines: Iterable[float] | None = None) -> Front[Reconstruction]:
        """Returns the verified trajectories that make up the Pareto front from `start`, together with Σ.

        Each trajectory is found as in `transfer`. The result's `warnings` are also issued as Python warnings. This
        method needs a result of `solve_trade_off`.

        Args:
            start: One number for each state axis.
            deadlines: The latest times of arrival, each at most `max_time`. The default is up to eight times that cover
                the falling part of Σ. The fastest trajectory is always sought as well.

        Raises:
            NoTransferError: If no verified trajectory is found at all.
            InputError: If `start` or a deadline is outside the range that was solved for.
        """
        listed: list[float] | None = None if self._definition_for("front", "front_of").has_cost else []
        if deadlines is not None:
            listed = sorted({within("deadlines", float(each), self._horizon) for each in deadlines})
        sigma, search = self._search(start)
        return self._audited(sigma, search.whole_front(listed))

    def refined(self, start: Any, tolerance: float = 0.02) -> "ValueFunction":
        """Solves again on a grid that suits `start`, until the error bar of the estimated front is within `tolerance`.

        The method narrows the grid to the trajectories from `start`, and then makes the cells smaller. On the budget
        axis it also fits `max_cost` to the front. Its work is limited, to at most about two minutes on two cores. If it
        reaches that limit before it meets the tolerance, it warns and returns its last result. It needs a result of
        `solve_trade_off`.

        Args:
            start: One number for each state axis.
            tolerance: The greatest acceptable error, as a fraction of the cost. It applies from 1.2 times the least
                time onward, because the front is nearly vertical before that.

        Returns:
            The value function on the last grid that was solved. Other starts may lie off that grid.
        """
        definition = self._definition_for("refined", 'solve(scenario, accuracy="high")')
        return definition.refined(self, self._checked(start, single=True)[0], positive("tolerance", tolerance))

    @property
    def _estimator(self) -> "ValueFunction":
        """The value function that Σ is read from: the tube for a user's dynamics, and `self` for a spacecraft."""
        return self._given_tube or self

    @functools.cached_property
    def _advice(self) -> str:
        """What to do about a Σ that is not accurate enough."""
        if isinstance(problem := self._estimator._problem, PriceProblem):
            return Inspection.of(problem, self._estimator._slices).advice(self._estimator._slices)
        return 'For a better Σ, refine the grid, or use axis="price".'

    def _search(self, start: Any) -> tuple[Sigma, TaskSearch]:
        """Returns Σ for `start`, and the search for its trajectories."""
        start, task = self._checked(start, single=True)[0], self._definition_for("front", "front_of").task
        sigma = self.sigmas(start)[0]
        return sigma, TaskSearch(task, start, sigma, functools.partial(self._estimator._follow, start), self._horizon)

    def _too_coarse(self, sigma: Sigma) -> list[str]:
        """Returns a warning if the error bar of a user's `sigma` on the price axis is wide everywhere."""
        is_priced = isinstance(self._problem, PriceProblem) and self._problem.own_dynamics
        if not (
            is_priced and sigma and np.all((sigma.cost > 0) & (sigma.cost_error(sigma.time) > _TOO_WIDE * sigma.cost))
        ):
            return []
        return [
            f"grid: it is too coarse for this {'target' if self._problem.forward else 'start'}, so the error bar is "
            f"over {_TOO_WIDE:.0%} of the cost. {self._advice}"
        ]

    def _audited(self, sigma: Sigma, front: Front, least_time: float | None = None) -> Front:
        """Returns `front` with Σ as its trajectories let it be shown, and issues its warnings."""
        definition = self._definition_for("front", "front_of")
        audit = audited(
            sigma,
            front,
            negligible=NEGLIGIBLE_COST * sigma.cost[:1].max(initial=front.fastest.cost),
            max_cost=definition.task.max_cost,
            advice=lambda: self._advice,
            disturbance=definition.dynamics.disturbance_mode if is_disturbed(definition.dynamics) else None,
            least_time=least_time,
        )
        messages = [
            f"deadline: no trajectory arrives by {time:.6g}, because {why}" for time, why in front.failures.items()
        ]
        messages += edge_warnings(self._problem.lattice, front.trajectories)
        messages += [f"sigma: {audit.warning}"] if audit.warning else self._too_coarse(sigma)
        for message in messages:
            warn(message)
        return dataclasses.replace(front, sigma=audit.applied(sigma), warnings=tuple(messages), _solution=self)

    def _definition_for(self, name: str, spacecraft_remedy: str) -> ProblemDefinition:
        """Returns the user's problem, or raises an error that says why `name` cannot be used."""
        if self._definition:
            return self._definition
        if self._problem.own_dynamics:
            raise InputError(f"{name}: it needs parts of the problem that a store does not contain, so {_NOT_GIVEN}.")
        raise InputError(f"{name}: this grid uses only a simplified model of the spacecraft. Use {spacecraft_remedy}.")

    @functools.cached_property
    def _slices(self) -> Sequence[Any]:
        if self._problem.dynamics is None:
            raise InputError(
                "values: the store does not hold the exact-time values. Use those of the `tube`, or pass dynamics and "
                "running_cost to load_value_function so that they can be solved."
            )
        return solve_all(self._problem, (), self._definition.options.progress_bar if self._definition else None)[0]

    def _bare_sigmas(self, starts: Any) -> Iterator[Sigma]:
        """Yields Σ for each start, without an error bar."""
        return (samples.sigma() for samples in self._estimator._samples(starts))

    def _follow(self, start: Any, budget: float, final_time: float, steps: int) -> Reconstruction:
        if steps < 1:
            raise InputError(f"steps: {steps} is too few. Give 1 or more.")
        final_time = within("final_time", final_time, self._horizon)
        state = self.state(start, within("budget", budget, self._problem.max_cost))
        if not np.isfinite(state[-1]):
            raise InputError("budget: it must be finite. Give a little more than the cost that Σ estimates.")
        ending = self.ending_at(final_time)
        return reconstruct(self.dynamics, ending._problem, ending._slices, state, final_time, steps)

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
            parts = problem.lattice, problem.times, problem.final_time, problem.surroundings()
            numbers = jax.tree.map(jnp.asarray, (as_argument(self.dynamics), *parts))
        return jax.tree_util.Partial(law, *numbers, self.values)

    def _checked(self, starts: Any, single: bool = False) -> np.ndarray:
        return checked_starts(self._problem, starts, single)

    def _map(self, starts: Any, question: Callable[[np.ndarray, float], np.ndarray], limit: float) -> np.ndarray:
        """Returns `question(stored, limit)` for the values at `starts`, in the shape of `starts`."""
        flat, source = self._checked(starts), self._estimator
        # A store is read from disk, so all its starts are interpolated in one pass.
        size = _STARTS_AT_ONCE if self._problem.own_dynamics else max(len(flat), 1)
        answers = [question(source._stored(flat[first : first + size]), limit) for first in range(0, len(flat), size)]
        return np.concatenate([*answers, np.empty(0)]).reshape(np.shape(starts)[:-1])

    def _stored(self, starts: Any) -> np.ndarray:
        return at_starts(self._problem, self._slices, self._checked(starts))

    def _samples(self, starts: Any) -> Iterator[Samples]:
        return samples_at(self._problem, self._slices, starts)


def within(name: str, value: float | None, greatest: float) -> float:
    """Returns `value`, or `greatest` if it is None. Raises `InputError` unless it lies between 0 and `greatest`."""
    if value is not None and not 0 <= value <= greatest * (1 + 1e-9):
        raise InputError(f"{name}: {value:g} is outside the solved range. Give a value from 0 to {greatest:g}.")
    return greatest if value is None else value


def _control(law: Callable[..., Any], *arguments: Any) -> jax.Array:
    return law(*arguments)[0]


# Each feedback law has one fixed wrapper, so that a jitted function that takes a policy is compiled only once.
# The wrappers are jitted themselves, because a call from plain Python would otherwise take seconds.
_FEEDBACKS = {law: jax.jit(law) for law in (feedback, eager_feedback)}
_CONTROLS = {law: jax.jit(functools.partial(_control, law)) for law in (feedback, eager_feedback)}
