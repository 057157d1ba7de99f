"""The presolve: quick direct optimisations that size the grids, and show why a transfer is impossible if it is."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from asteroid_reach.background import Background
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import best, polish
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.flights.edelbaum import follows_orbits
from asteroid_reach.spacecraft.flights.landing import LandingProblem
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.flight import one_tolerance
from asteroid_reach.spacecraft.mission.scenario import Scenario, is_landing, starts_in_target
from asteroid_reach.spacecraft.mission.start_region import corners
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

# If the scenario has no [front] table, the last deadline doubles until that saves less than `_SAVING` of the
# propellant. The progress that is reported allows for `_DOUBLINGS`.
_SAVING, _DOUBLINGS = 0.1, 10
# The presolve optimises flights for at most this many deadlines. The other deadlines lie between them.
_VISITED = 4
# Within a band, neither the deadline nor the propellant changes by more than this factor.
_SPAN = 3.2
# A band is not split if its deadlines lie within this factor of each other. A cost that falls steeply over so short a
# range is falling to zero.
_NARROWEST = 1.3


@dataclasses.dataclass(frozen=True, eq=False)
class Presolve:
    """The flights that the presolve found.

    Attributes:
        fastest: The fastest flight, or the nearest miss if no flight arrives.
        cheapest: The cheapest flight for each deadline that was tried. These flights ignore the limit on propellant.
        deadlines: All the deadlines of the front, in s.
        origins: For some of the deadlines in `cheapest`, the earlier flight that was polished as a guess.
    """

    fastest: Iterate
    cheapest: dict[float, Iterate]
    deadlines: tuple[float, ...]
    origins: dict[float, Iterate] = dataclasses.field(default_factory=dict)

    @property
    def flights(self) -> list[Iterate]:
        """The feasible flights that arrive by the last deadline."""
        found = (self.fastest, *self.cheapest.values())
        return [flight for flight in found if flight.feasible and flight.duration <= self.deadlines[-1]]


def problem_for(scenario: Scenario) -> SpacecraftProblem:
    """Returns the problem of the regime that suits the scenario's fastest flights."""
    if is_landing(scenario):
        return LandingProblem(scenario)
    return OrbitalProblem(scenario) if follows_orbits(scenario) else DirectProblem(scenario)


def presolve(problem: SpacecraftProblem, report: Callable[[int, int], None] = lambda *_: None) -> Presolve:
    """Finds the fastest flight, chooses deadlines if the scenario has none, and optimises flights for a few of them.

    `report` receives the number of flights that are done, and the greatest number that there may be.
    """
    scenario = problem.scenario
    most = min(len(scenario.times) or scenario.points, _VISITED) if scenario.times or scenario.max_time else _DOUBLINGS
    compile_model(problem)
    fastest = problem.fastest()
    cheapest, origins = dict[float, Iterate](), dict[float, Iterate]()

    def visit(deadline: float) -> Iterate:
        report(min(1 + len(cheapest), most), 1 + most)
        earlier = [flight for time, flight in sorted(cheapest.items()) if time < deadline and flight.feasible]
        origins[deadline] = earlier[-1] if earlier else fastest
        cheapest[deadline] = cheapest_by(problem, deadline, origins[deadline])
        return cheapest[deadline]

    horizon = scenario.times[-1] if scenario.times else scenario.max_time
    if horizon is None:
        horizon = last_deadline(fastest, problem.max_time, visit)
    first = min(fastest.duration, horizon) if fastest.feasible else horizon / 2
    deadlines = choose_deadlines(scenario, first, horizon)
    if not cheapest:
        open_ones = [time for time in deadlines if time > first] or [horizon]
        for index in np.unique(np.linspace(len(open_ones) - 1, 0, _VISITED).astype(int)):
            visit(open_ones[index])
    return Presolve(fastest, cheapest, deadlines, origins)


def last_deadline(fastest: Iterate, latest: float, cheapest: Callable[[float], Iterate]) -> float:
    """Returns the default end of a front. `cheapest(deadline)` is called for each doubling of the least time."""
    deadline, cost = fastest.duration, fastest.cost
    negligible = _SAVING * one_tolerance(fastest.problem.scenario)
    while True:
        deadline = min(2 * deadline, latest)
        found = cheapest(deadline)
        if not (fastest.feasible and found.feasible and deadline < latest):
            return deadline
        if found.cost > (1 - _SAVING) * cost or found.cost < negligible:
            return deadline
        cost = found.cost


def cheapest_by(problem: SpacecraftProblem, deadline: float, earlier: Iterate) -> Iterate:
    """Returns the cheapest flight found for `deadline`.

    It polishes the `earlier` flight, slowed to last until `deadline`, and other guesses if they could do better.
    """

    def rivals() -> Iterator[Iterate]:
        for guess in problem.other_guesses(earlier, deadline):
            yield problem.optimised(guess, deadline)

    # If the earlier flight could have rivals, so can a longer one. They are then polished on another core meanwhile.
    expects_rivals = not earlier.problem.is_only_optimum(earlier)
    with Background([rivals()] if expects_rivals else []) as meanwhile:
        continued = problem.optimised(earlier.problem.slowed(earlier, deadline), deadline)
        if continued.problem.is_only_optimum(continued) and continued.cost <= earlier.cost:
            return continued
        found = best((continued, *(meanwhile if expects_rivals else rivals())), deadline)
    return best(
        [found, *(problem.optimised(guess, deadline) for guess in problem.shortcuts(found, deadline))], deadline
    )


def choose_deadlines(scenario: Scenario, least_time: float, horizon: float) -> tuple[float, ...]:
    """Returns the scenario's own deadlines, if it has any.

    Otherwise it returns `scenario.points` deadlines in geometric progression, after `least_time` and up to `horizon`.
    """
    between = np.geomspace(min(least_time, horizon), horizon, scenario.points + 1)[1:-1]
    return scenario.times or (*sorted({float(time) for time in between if time < horizon}), horizon)


def compile_model(problem: SpacecraftProblem) -> None:
    """Compiles the model's `shoot` and `linearise` in parallel."""
    coast = np.zeros((1, 4)), np.ones(1), 1.0
    linearising = (problem.model.linearise(states, *coast) for states in [problem.start[None]])
    with Background([linearising]) as background:
        problem.model.shoot(problem.start, *coast)
        background.wait()


@dataclasses.dataclass(frozen=True, eq=False)
class DeadlineRange:
    """The deadlines from `begin` to `end`, in s, and the flights that have been found for them."""

    begin: float
    end: float
    flights: tuple[Iterate, ...]


def split_front(
    problem: SpacecraftProblem | None, presolve: Presolve, span: float = _SPAN
) -> tuple[Presolve, list[DeadlineRange]]:
    """Returns the presolve with the extra flights added, and ranges that cover its least time to its last deadline.

    Without a `problem`, each extra flight is of the same kind as the one before it.
    """
    first, last = presolve.fastest.duration, presolve.deadlines[-1]
    known = {first: presolve.fastest} | {time: flight for time, flight in presolve.cheapest.items() if time > first}
    slight = one_tolerance(
        presolve.fastest.problem.scenario
    )  # A smaller amount of propellant than this cannot be resolved.

    def cheapest(deadline: float) -> Iterate:
        in_time = [flight for time, flight in known.items() if time <= deadline and flight.feasible]
        return min(in_time, key=lambda flight: flight.cost)

    def fits(begin: float, end: float) -> bool:
        saving = cheapest(begin).cost / max(cheapest(end).cost, slight)
        return end <= span * begin and (saving <= span or end <= _NARROWEST * begin)

    while gaps := [gap for gap in itertools.pairwise(sorted({*known, last})) if not fits(*gap)]:
        begin, end = gaps[0]
        parts = max(2, math.ceil(math.log(end / begin) / math.log(span)))
        for time in np.geomspace(begin, end, parts + 1)[1:-1].tolist():
            known[time] = cheapest_by(problem or cheapest(time).problem, time, cheapest(time))

    ranges, begin = list[DeadlineRange](), first
    while not ranges or begin < last:
        end = max((time for time in {*known, last} if time > begin and fits(begin, time)), default=last)
        flights = {cheapest(time) for time in (begin, *known) if begin <= time <= end}
        ranges.append(DeadlineRange(begin, end, tuple(sorted(flights, key=lambda flight: flight.duration))))
        begin = end
    del known[first]
    return dataclasses.replace(presolve, cheapest=presolve.cheapest | known), ranges


def corner_flights(scenario: Scenario, presolve: Presolve) -> list[Iterate]:
    """Returns the fastest and the cheapest flight from each corner of the region of starts."""
    flights, horizon = [], presolve.deadlines[-1]
    for problem in _corner_problems(scenario):
        fastest = polish(problem, presolve.fastest.schedule, None)
        if not fastest.feasible:
            fastest = problem.optimised(problem.cold_start(horizon), None)
        if fastest.feasible and (fastest.duration < horizon or not (scenario.times or scenario.max_time)):
            flights.append(fastest)
        if fastest.feasible and fastest.duration < horizon:
            flights.append(problem.optimised(fastest.problem.slowed(fastest, horizon), horizon))
    return [flight for flight in flights if flight.feasible]


def with_corner_flights(scenario: Scenario, spans: Sequence[DeadlineRange]) -> list[DeadlineRange]:
    """Adds to each of `spans` the flights from every corner of the region, for its first and last deadline."""
    ends = [(None, spans[0].flights[0]), *((span.end, span.flights[-1]) for span in spans)]
    found = []
    for deadline, nominal in ends:
        flights = (polish(problem, nominal.schedule, deadline) for problem in _corner_problems(scenario))
        found.append([flight for flight in flights if flight.feasible])
    return [
        dataclasses.replace(span, flights=(*span.flights, *before, *after))
        for span, (before, after) in zip(spans, itertools.pairwise(found), strict=True)
    ]


def _corner_problems(scenario: Scenario) -> list[SpacecraftProblem]:
    # The guesses come from the scenario's own start, so the corners must use the same coordinates.
    kind: Any = type(problem_for(scenario))
    outside = (start for start in corners(scenario)[1:] if not starts_in_target(scenario, start))
    return [kind(dataclasses.replace(scenario, start=start)) for start in outside]
