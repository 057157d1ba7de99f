"""A solved scenario, which answers queries for any start in its region."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.names import ELEMENTS
from asteroid_reach.reach.audit import UNCHECKED, Audit
from asteroid_reach.reach.method.error_bar import with_error, with_timing_error
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.reach.price.reading import joined
from asteroid_reach.reach.value_function import ValueFunction, within
from asteroid_reach.shooting.optimiser import first_feasible
from asteroid_reach.spacecraft.flights.loading import lightest
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.ends import End, restated, units_of
from asteroid_reach.spacecraft.mission.flight import Flight, stay
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings
from asteroid_reach.spacecraft.physics.frames import wrapped
from asteroid_reach.spacecraft.search.multi_start import MultiStart
from asteroid_reach.spacecraft.search.presolve import problem_for
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem
from asteroid_reach.units import range_with_unit, with_unit

_ANGLES = ("longitude", *ELEMENTS[3:])


@checked
class Solution:
    """The value functions of one scenario, which answer queries for other starts and deadlines without a new solve.

    Get one from `Front.solution`, `solve_to_store` or `open_store`. Some methods read their answer from Σ, the Pareto
    front as the value function estimates it. These are `sigma`, `sigmas`, `least_propellant` and `least_time`.
    `transfer` and `least_load` go on to polish and verify a flight.

    Every `start` argument is a `State` or an `Orbit`, and defaults to the scenario's start. A start outside `region`,
    or a deadline beyond `horizon`, raises `InputError`. So does a question to Σ if the flights from the scenario's own
    start are more than 15% away from it. Otherwise its error bar allows, at every start, for what those flights showed.

    A long front is split into bands of deadlines, each with its own grid. In that case `value_function`, `axes` and
    `state` refer to the last band. Use `band` to reach the others.

    Attributes:
        scenario: The scenario that was solved.
        value_function: The `ValueFunction`, which gives the grid, the values, the dynamics, the settings and the policy
            as plain hj_reachability objects.
        warnings: Messages about the limits of this solution. Read them before you rely on it. They include any
            disagreement that was found when Σ was checked against flights.
    """

    def __init__(
        self, scenario: Scenario, plan: Plan, functions: Sequence[ValueFunction], audit: Audit = UNCHECKED
    ) -> None:
        self.scenario, self._plan, self._audit = scenario, plan, audit
        self._functions, self.value_function = (
            dict(zip(plan.bands, functions, strict=False)),
            functions[len(plan.bands) - 1],
        )
        self.warnings = (*scenario_warnings(scenario, plan.deadlines[-1]), *plan.warnings(scenario))
        self.warnings += (audit.warning,) * bool(audit.warning)

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes of the grid of `value_function`, in order."""
        return self._plan.bands[-1].axes

    @property
    def region(self) -> dict[str, tuple[float, float]]:
        """The range of starts that this solution covers.

        It maps the name of each coordinate or orbital element to (low, high), in SI units. A coordinate or element that
        is not listed may have any value.
        """
        return dict(self._plan.covered)

    @property
    def horizon(self) -> float:
        """The latest deadline that this solution covers, in s."""
        return self._plan.bands[-1].times[-1]

    def band(self, deadline: float) -> "Solution":
        """Returns this solution cut off at the end of the band that contains `deadline`.

        The `value_function` of the result is that of this band, so its policy is the one to use for this deadline.

        Args:
            deadline: The latest time of arrival, in s.

        Raises:
            InputError: If the deadline is not positive, or lies beyond `horizon`.
        """
        if not 0 < deadline <= self.horizon * (1 + 1e-9):
            raise InputError(
                f"deadline: {with_unit(deadline, 's')} was not solved for. "
                f"Give a deadline above 0 and no later than {with_unit(self.horizon, 's')}."
            )
        whole = self._plan
        count = whole.bands.index(whole.band(deadline)) + 1
        if count == len(whole.bands):
            return self
        end = whole.bands[count - 1].times[-1]
        deadlines = (*(time for time in whole.deadlines if time < end), end)
        plan = dataclasses.replace(whole, bands=whole.bands[:count], coarse=whole.coarse[:count], deadlines=deadlines)
        earlier = Solution(self.scenario, plan, list(self._functions.values()), self._audit)
        earlier.warnings = tuple(dict.fromkeys((*self.warnings, *earlier.warnings)))
        return earlier

    def state(self, propellant: float, start: End | None = None) -> np.ndarray:
        """Converts a start to a state on the grid, in the form that `value_function.policy` takes.

        Args:
            propellant: The propellant that may be spent, in kg.
            start: The start. It defaults to the scenario's.

        Returns:
            A vector with one entry for each of `axes`. The last entry is the budget, even if the grid has a price axis
            in its place.
        """
        return self.value_function.state(self._located(self._plan.bands[-1], self._vector(start)), propellant)

    def sigma(self, start: End | None = None) -> Sigma:
        """Returns Σ, the estimated front, for `start`. Its cost is the propellant used in kg, and its time is in s."""
        return self.sigmas([start or self.scenario.start])[0]

    def sigmas(self, starts: Iterable[End]) -> list[Sigma]:
        """Returns Σ, the estimated front, for each of `starts`.

        This reads the values only once, so it is faster than calling `sigma` for each start.
        """
        starts = list(starts)
        self._require_sigma(np.reshape([self._vector(start) for start in starts], (-1, 6)))
        return [self._audit.applied(sigma) for sigma in self._estimates(starts)]

    def least_propellant(self, deadline: float | None = None, **coordinates: Any) -> np.ndarray:
        """Estimates from Σ the least propellant that reaches the target by `deadline`, for an array of starts.

        Args:
            deadline: The latest time of arrival, in s. It defaults to `horizon`.
            **coordinates: The starts, as arrays in SI units that broadcast together. The names are the coordinates or
                elements of the scenario's start, as in `radius=np.linspace(5050, 5400, 8)`. Any that you omit keep the
                value that they have in that start.

        Returns:
            The propellant in kg, with the broadcast shape of the arrays. It is infinite where the target cannot be
            reached in time.

        Raises:
            InputError: If a name is unknown, a start is outside `region`, or the deadline lies beyond `horizon`.
        """
        latest = within("deadline", deadline, self.horizon)
        return self._map(coordinates, lambda sigma: sigma.least_cost(latest), latest)

    def least_time(self, propellant: float | None = None, **coordinates: Any) -> np.ndarray:
        """Estimates from Σ the least time in which the target can be reached, for an array of starts.

        Args:
            propellant: The most propellant that may be spent, in kg. It defaults to the greatest amount that was solved
                for, and is capped at that amount.
            **coordinates: The starts, as for `least_propellant`.

        Returns:
            The time in s, with the broadcast shape of the arrays. It is infinite where the target cannot be reached
            within `horizon`.
        """
        budget = within("propellant", None if propellant is None else min(propellant, self._max_cost), self._max_cost)
        return self._map(coordinates, lambda sigma: sigma.least_time(budget), 0.0)

    def reconstruct(self, z: tuple[float, float], start: End | None = None) -> Flight:
        """Returns the flight that the policy produces, without polishing. This is the paper's reconstruction.

        The thrust comes from feedback on the value function, and is then integrated in the full gravity field. The
        flight ends near the target, but not always inside it, so check its `faults`. For a verified flight, use
        `transfer`.

        Args:
            z: The bounds on the two objectives, as (propellant in kg, time in s). This is usually a point on Σ.
            start: The start. It defaults to the scenario's.
        """
        scenario, final_time = self._from(start), self._bare_sigma(start).final_time(z)
        band = self._plan.band(final_time)
        located = self._located(band, scenario.start.vector)
        return band.fly(self._functions[band], scenario, located, (z[0], final_time))

    def transfer(self, deadline: float | None = None, start: End | None = None) -> Flight:
        """Returns the cheapest verified flight that arrives by `deadline`, or the fastest if there is no deadline.

        The value function gives the initial guess, which the direct optimiser then polishes.

        Args:
            deadline: The latest time of arrival, in s.
            start: The start. It defaults to the scenario's.

        Raises:
            InputError: If the start is outside `region`, or the deadline lies beyond `horizon`.
            NoTransferError: If no verified flight is found.
        """
        if deadline is not None:
            self.band(deadline)  # Raises InputError if the deadline was not solved for.
        sigma, problem = self._bare_sigma(start), problem_for(self._from(start))
        if flight := stay(problem.scenario):
            return flight
        longest = min(deadline or self.horizon, self._plan.direct_until or math.inf)
        cold = (Guess(problem, problem.cold_start(duration)) for duration in [longest])
        guesses = itertools.chain(self._guesses(problem, sigma, deadline), cold)
        search = MultiStart(problem, (deadline or math.inf,))
        search.iterates[deadline] = [first_feasible(problem.optimised(guess, deadline) for problem, guess in guesses)]
        return search.verified(deadline)

    def least_load(self, deadline: float, start: End | None = None) -> Flight:
        """Finds the least propellant that the spacecraft must carry to arrive by `deadline`.

        A lighter spacecraft burns less. The load is therefore reduced to what the last flight used and the flight is
        optimised again, until that saves nothing more.

        Args:
            deadline: The latest time of arrival, in s.
            start: The start. It defaults to the scenario's.

        Returns:
            A verified flight, whose `scenario.spacecraft.propellant` is the least load, in kg. If coasting alone
            reaches the target, that flight is returned with the load unchanged.

        Raises:
            NoTransferError: If no verified flight is found.
        """
        flight = self.transfer(deadline, start)
        if not flight.propellant:
            return flight
        return lightest(flight, deadline, OrbitalProblem if flight.duration > self._plan.direct_until else problem_for)

    @property
    def _max_cost(self) -> float:
        return self._plan.bands[-1].max_cost

    def _with(self, audit: Audit) -> "Solution":
        """Returns a copy whose Σ is shown as the `audit` decides."""
        return Solution(self.scenario, self._plan, list(self._functions.values()), audit)

    def _estimates(self, starts: Sequence[End | None]) -> list[Sigma]:
        """Returns Σ with the error bar of its grids, before any comparison with flights."""
        vectors = np.reshape([self._vector(start) for start in starts], (-1, 6))
        sigmas = self._sigmas(vectors)
        if self._plan.coarse:
            sigmas = map(with_error, sigmas, self._sigmas(vectors, coarse=True))
        delay = self._plan.bands[-1].timing_error(self.scenario)
        return [with_timing_error(sigma, delay, self._plan.direct_until) for sigma in sigmas]

    def _require_sigma(self, starts: np.ndarray, time: float = math.inf) -> None:
        self._audit.require_shown(time)
        if self._audit.is_for_one_start and np.any(starts != self.scenario.start.vector):
            raise InputError(
                "start: the estimated front (Σ) ignores the target's position along its orbit, and only flights show "
                "what that costs from another start. Use front_of, or query with --start or --fly."
            )

    def _from(self, start: End | None) -> Scenario:
        if start is None:
            return self.scenario
        return dataclasses.replace(self.scenario, start=restated(self.scenario.body, start, self.scenario.start))

    def _vector(self, start: End | None) -> np.ndarray:
        return restated(self.scenario.body, start or self.scenario.start, self.scenario.start).vector

    def _located(self, band: Band, starts: np.ndarray) -> np.ndarray:
        return band.locate(self.scenario, band.frame(self.scenario).starts(self._covered(starts)))

    def _bare_sigma(self, start: End | None) -> Sigma:
        """Returns Σ without its error bar, which would need a second pass over the coarse grids."""
        return next(self._sigmas(self._vector(start)))

    def _sigmas(self, starts: np.ndarray, coarse: bool = False) -> Iterator[Sigma]:
        functions = {band: (each._coarse or each) if coarse else each for band, each in self._functions.items()}
        by_band = [
            band.samples(function, self.scenario, self._located(band, starts)) for band, function in functions.items()
        ]
        return (joined(parts).sigma() for parts in zip(*by_band, strict=True))

    def _map(self, coordinates: dict[str, Any], question: Callable[[Sigma], float], since: float) -> np.ndarray:
        """Answers a `question` that reads Σ from the time `since` on, for each start."""
        names = units_of(self.scenario.start)
        for name in coordinates.keys() - set(names):
            raise InputError(f"{name}: the start has no such coordinate. Use one of {', '.join(names)}.")
        columns = np.broadcast_arrays(*(coordinates.get(name, getattr(self.scenario.start, name)) for name in names))
        self._require_sigma(np.stack(columns, -1), since)
        answers = [question(sigma) for sigma in self._sigmas(np.stack(columns, -1))]
        return np.reshape(answers, columns[0].shape)

    def _covered(self, starts: np.ndarray) -> np.ndarray:
        """Returns `starts[..., 6]` with each angle wrapped to the region, and rejects any start outside the region."""
        starts = np.array(starts, float)
        for index, (name, unit) in enumerate(units_of(self.scenario.start).items()):
            low, high = self._plan.covered.get(name, (-math.pi, math.pi))
            if name in _ANGLES:
                starts[..., index] = (low + high) / 2 + wrapped(starts[..., index] - (low + high) / 2)
            column, slack = starts[..., index].ravel(), 1e-9 * max(high - low, 1e-3)
            for row in np.flatnonzero(~((column >= low - slack) & (column <= high + slack)))[:1]:
                which = f" of start {row + 1}" * (len(column) > 1)
                raise InputError(
                    f"start.{name}{which}: {with_unit(column[row], unit)} is outside the region that was solved, "
                    f"{range_with_unit(low, high, unit)}. Solve again with a wider range of {name} under [region]."
                )
        return starts

    def _guesses(
        self, problem: SpacecraftProblem, sigma: Sigma, deadline: float | None, others: Sequence[float] = ()
    ) -> Iterator[Guess]:
        """Yields the policy's guesses for `deadline`, or for the fastest flight if it is None.

        Σ is only an estimate, so a guess is made even for a time at which Σ finds no transfer. `others` are the
        deadlines that get guesses of their own.
        """
        time = deadline or min(sigma.utopian_point[1], self.horizon) or self.horizon
        shares = self._plan.band(time).time_shares(self.scenario)
        earlier = max((other for other in others if deadline and other < deadline), default=0.0)
        for share in shares:
            aim = time * share if deadline else min(time / share, self.horizon)
            budget = sigma.least_cost(aim)
            final_time = (sigma.final_time((budget, aim)) if math.isfinite(budget) else aim) or aim
            # Where Σ is flat, an earlier deadline has the same guess. In a field that disturbs a spiral, a different
            # guess may fare better.
            if len(shares) > 1 and final_time <= earlier:
                final_time = aim
            band = self._plan.band(final_time)
            located = self._located(band, problem.scenario.start.vector)
            yield band.guess(self._functions[band], problem, located, (budget, final_time))


def paired(problems: Sequence[Problem], slices: Sequence[Any], bands: int) -> list[ValueFunction]:
    """Returns the value function of each of that many `bands`, from the solves in the order of `Plan.grids`."""
    solves = list(zip(problems, slices, strict=True))
    coarse: list[Any] = [ValueFunction(*each) for each in solves[:-bands]]
    return [ValueFunction(*each, other) for each, other in zip(solves[-bands:], coarse or [None] * bands, strict=True)]
