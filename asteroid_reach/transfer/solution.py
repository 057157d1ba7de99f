"""A solved scenario, which answers for any start that it covers."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.grids.band import Band
from asteroid_reach.grids.plan import Plan
from asteroid_reach.mission.cautions import cautions
from asteroid_reach.mission.ends import End, restated, units_of
from asteroid_reach.mission.flight import Flight, fly, stay
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.names import ELEMENTS
from asteroid_reach.optimiser.control_problem import Guess
from asteroid_reach.optimiser.refiner import first_feasible, refine, verify
from asteroid_reach.pareto.estimate import with_error, with_timing_error
from asteroid_reach.pareto.price_problem import joined
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.pareto.value_function import ValueFunction, samples_of, within
from asteroid_reach.physics.motion import wrapped
from asteroid_reach.physics.units import range_with_unit, with_unit
from asteroid_reach.refinement.guesses import blind_guess, problem_for
from asteroid_reach.refinement.multi_start import verified_flight
from asteroid_reach.refinement.orbital import OrbitalProblem
from asteroid_reach.refinement.spacecraft_problem import SpacecraftProblem
from asteroid_reach.refinement.turn_search import optimise

_MAX_UNLOADINGS = 12
_ANGLES = ("longitude", *ELEMENTS[3:])


@numeric
class Solution:
    """A scenario's value function, in the scenario's own terms. `Front.solution` and `open_store` give one.

    Every `start` is a `State` or an `Orbit`, and defaults to the scenario's. A long front is solved in bands of
    deadlines, each on its own grid. Then `value_function`, `axes` and `state` are the last band's, and `band` gives the
    others.

    Attributes:
        scenario: What was solved.
        value_function: The grid, values, dynamics, settings and policy, as plain hj_reachability objects.
        warnings: What to know before trusting it. A store's include what its check against flights found.
    """

    def __init__(
        self, scenario: Scenario, plan: Plan, slices: Sequence[Sequence[Any]], findings: Sequence[str] = ()
    ) -> None:
        self.scenario, self._plan, self._slices = scenario, plan, dict(zip(plan.grids, slices, strict=True))
        self.warnings = (*cautions(scenario, plan.deadlines[-1]), *plan.cautions(scenario), *findings)
        problems = {band: band.problem(scenario) for band in plan.grids}
        self._functions = {band: ValueFunction(problems[band], self._slices[band]) for band in plan.grids}
        last = plan.bands[-1]
        coarse = self._functions[plan.coarse[-1]] if plan.coarse else None
        self.value_function = ValueFunction(problems[last], self._slices[last], coarse)

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the grid's axes."""
        return self._plan.bands[-1].axes

    @property
    def region(self) -> dict[str, tuple[float, float]]:
        """(low, high) by coordinate or element: the starts that it answers for. One that is absent is free."""
        return dict(self._plan.covered)

    @property
    def horizon(self) -> float:
        """The latest deadline that it answers for, in s."""
        return self._plan.bands[-1].times[-1]

    def band(self, deadline: float) -> "Solution":
        """Returns the solution up to the end of the band that `deadline` falls in, whose policy is the one to fly."""
        if not 0 < deadline <= self.horizon * (1 + 1e-9):
            raise InputError(
                f"deadline: {with_unit(deadline, 's')} was not solved for. "
                f"Give one above 0, up to {with_unit(self.horizon, 's')}."
            )
        whole = self._plan
        count = whole.bands.index(whole.band(deadline)) + 1
        if count == len(whole.bands):
            return self
        end = whole.bands[count - 1].times[-1]
        deadlines = (*(time for time in whole.deadlines if time < end), end)
        plan = dataclasses.replace(whole, bands=whole.bands[:count], coarse=whole.coarse[:count], deadlines=deadlines)
        earlier = Solution(self.scenario, plan, [self._slices[band] for band in plan.grids])
        earlier.warnings = tuple(dict.fromkeys((*self.warnings, *earlier.warnings)))
        return earlier

    def state(self, propellant: float, start: End | None = None) -> np.ndarray:
        """Returns the grid state of `start` with `propellant` kg to spend, as `value_function.policy` takes it."""
        return self.value_function.state(self._located(self._plan.bands[-1], self._vector(start)), propellant)

    def sigma(self, start: End | None = None) -> Sigma:
        """Returns Σ, with the propellant used in kg as its cost."""
        return self.sigmas([start or self.scenario.start])[0]

    def sigmas(self, starts: Iterable[End]) -> list[Sigma]:
        """Returns Σ for each of `starts`, in one pass over the values."""
        vectors = np.reshape([self._vector(start) for start in starts], (-1, 6))
        sigmas = list(self._sigmas(self._plan.bands, vectors))
        if self._plan.coarse:
            sigmas = list(map(with_error, sigmas, self._sigmas(self._plan.coarse, vectors)))
        delay = self._plan.bands[-1].timing_error(self.scenario)
        return [with_timing_error(sigma, delay, self._plan.direct_until) for sigma in sigmas]

    def least_propellant(self, deadline: float | None = None, **coordinates: Any) -> np.ndarray:
        """Maps starts to the least propellant in kg that arrives by `deadline`, from Σ; infinity where none does.

        Args:
            deadline: In s; the horizon by default.
            **coordinates: Arrays that broadcast together, by the names that the scenario's start has. The others are
                that start's.
        """
        latest = within("deadline", deadline, self.horizon)
        return self._map(coordinates, lambda sigma: sigma.least_cost(latest))

    def least_time(self, propellant: float | None = None, **coordinates: Any) -> np.ndarray:
        """Maps starts to the least time in s on at most `propellant` kg, like `least_propellant`."""
        budget = within("budget", None if propellant is None else min(propellant, self._max_cost), self._max_cost)
        return self._map(coordinates, lambda sigma: sigma.least_time(budget))

    def reconstruct(self, z: tuple[float, float], start: End | None = None) -> Flight:
        """Returns the paper's trajectory for z = (propellant in kg, time in s), unrefined.

        Its thrust comes from feedback on the value function and is then flown in the full field. It ends near the
        target, and not always inside: see its `faults`.
        """
        scenario, final_time = self._from(start), self._bare_sigma(start).final_time(z)
        band = self._plan.band(final_time)
        located = self._located(band, scenario.start.vector)
        return band.fly(self._functions[band], scenario, located, (z[0], final_time))

    def transfer(self, deadline: float | None = None, start: End | None = None) -> Flight:
        """Returns the cheapest verified flight that arrives by `deadline` in s, or with no deadline the fastest.

        Raises:
            NoTransferError: If none is found.
        """
        if deadline is not None:
            self.band(deadline)  # Refuses one that was not solved for.
        sigma, problem = self._bare_sigma(start), problem_for(self._from(start))
        if flight := stay(problem.scenario):
            return flight
        longest = min(deadline or self.horizon, self._plan.direct_until or math.inf)
        blind = (Guess(problem, blind_guess(problem, duration)) for duration in [longest])
        guesses = itertools.chain(self._guesses(problem, sigma, deadline), blind)
        return verified_flight([first_feasible(optimise(*guess, deadline) for guess in guesses)], deadline)

    def least_load(self, deadline: float, start: End | None = None) -> Flight:
        """Returns a verified flight by `deadline` whose `scenario.spacecraft.propellant` is the least that will do.

        A lighter spacecraft burns less, so the tank is emptied to what the last flight used until that gains nothing.
        If coasting arrives, that flight is returned with the load as it was.
        """
        flight = self.transfer(deadline, start)
        if not flight.propellant:
            return flight
        flight = _emptied(flight)
        for _ in range(_MAX_UNLOADINGS):
            problem = (OrbitalProblem if flight.duration > self._plan.direct_until else problem_for)(flight.scenario)
            iterate = refine(problem, problem.schedule_of(flight), deadline)
            if iterate.cost > flight.propellant * (1 - 1e-4):
                break
            if (lighter := verify(iterate, deadline)).verified:
                flight = _emptied(lighter)
        return flight

    @property
    def _max_cost(self) -> float:
        return self._plan.bands[-1].max_cost

    def _from(self, start: End | None) -> Scenario:
        if start is None:
            return self.scenario
        return dataclasses.replace(self.scenario, start=restated(self.scenario.body, start, self.scenario.start))

    def _vector(self, start: End | None) -> np.ndarray:
        return restated(self.scenario.body, start or self.scenario.start, self.scenario.start).vector

    def _located(self, band: Band, starts: np.ndarray) -> np.ndarray:
        return band.locate(self.scenario, band.frame(self.scenario).starts(self._covered(starts)))

    def _bare_sigma(self, start: End | None) -> Sigma:
        """Returns Σ without the second pass that its error takes."""
        return next(self._sigmas(self._plan.bands, self._vector(start)))

    def _sigmas(self, bands: Sequence[Band], starts: np.ndarray) -> Iterator[Sigma]:
        by_band = [samples_of(self._functions[band], self._located(band, starts)) for band in bands]
        return (joined(parts).sigma() for parts in zip(*by_band, strict=True))

    def _map(self, coordinates: dict[str, Any], question: Callable[[Sigma], float]) -> np.ndarray:
        names = units_of(self.scenario.start)
        for name in coordinates.keys() - set(names):
            raise InputError(f"{name}: no such coordinate. Use one of {', '.join(names)}.")
        columns = np.broadcast_arrays(*(coordinates.get(name, getattr(self.scenario.start, name)) for name in names))
        answers = [question(sigma) for sigma in self._sigmas(self._plan.bands, np.stack(columns, -1))]
        return np.reshape(answers, columns[0].shape)

    def _covered(self, starts: np.ndarray) -> np.ndarray:
        """Returns `starts[..., 6]` with each angle on the region's turn, refusing any start that is not covered."""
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
                    f"{range_with_unit(low, high, unit)}. Solve again with a wider {name} under [region]."
                )
        return starts

    def _guesses(self, problem: SpacecraftProblem, sigma: Sigma, deadline: float | None) -> Iterator[Guess]:
        """Reconstructs the flight for `deadline`, or the fastest. Σ is an estimate, so a time beyond it is tried."""
        time = deadline or min(sigma.utopian_point[1], self.horizon) or self.horizon
        for share in self._plan.band(time).time_shares(self.scenario):
            aim = time * share if deadline else min(time / share, self.horizon)
            budget = sigma.least_cost(aim)
            final_time = (sigma.final_time((budget, aim)) if math.isfinite(budget) else aim) or aim
            band = self._plan.band(final_time)
            located = self._located(band, problem.scenario.start.vector)
            yield band.guess(self._functions[band], problem, located, (budget, final_time))


def _emptied(flight: Flight) -> Flight:
    """Returns the same path for the spacecraft that carries only what it burns, by scaling the thrust with the mass."""
    craft = flight.scenario.spacecraft
    scale = craft.dry_mass / (craft.wet_mass - flight.propellant * (1 + 1e-6))
    lighter = dataclasses.replace(craft, propellant=scale * craft.wet_mass - craft.dry_mass)
    scenario = dataclasses.replace(flight.scenario, spacecraft=lighter)
    emptied = fly(scenario, flight.time, scale * flight.thrust[:-1], flight.frame)
    return emptied if emptied.verified else flight
