"""The survey: a few quick direct optimisations that size the grid, and show why a transfer is impossible if it is."""

import dataclasses

import numpy as np

from asteroid_reach.background import Background
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import best
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.flights.guesses import (
    arrives_at_one_place,
    blind_guess,
    centred,
    is_only_optimum,
    rough_duration,
    slowed,
)
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.spiral.edelbaum import estimate, may_stop
from asteroid_reach.spacecraft.spiral.turn_search import optimise

# The search for the fastest flight tries guesses whose durations are these multiples of `rough_duration`.
_FIRST_TRIES = (1.3, 2.5, 0.6, 5.0, 10.0, 25.0)
# A flight that stops tries these first. With an engine of 0.4 to 0.7 times gravity, the usual ones often all fail.
_STOPPING_TRIES = (1.0, 0.85, 0.7)
# If the scenario has no [front] table, the horizon grows by the factor `_GROWTH` until a step saves less than
# `_KNEE_SAVING` of the fastest flight's propellant.
_GROWTH, _KNEE_SAVING, _MAX_GROWTHS = 1.4, 0.12, 6
# The survey optimises flights for at most this many deadlines. The other deadlines lie between them.
_VISITED = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """The flights that the survey found.

    Attributes:
        fastest: The fastest flight, or the nearest miss if no flight arrives.
        cheapest: The cheapest flight for each deadline that was tried. These flights ignore the limit on propellant.
        deadlines: All the deadlines of the front, in s.
    """

    fastest: Iterate
    cheapest: dict[float, Iterate]
    deadlines: tuple[float, ...]

    @property
    def flights(self) -> list[Iterate]:
        """The feasible flights that arrive by the last deadline."""
        found = (self.fastest, *self.cheapest.values())
        return [flight for flight in found if flight.feasible and flight.duration <= self.deadlines[-1]]


def survey(problem: SpacecraftProblem) -> Survey:
    """Finds the fastest flight, chooses deadlines if the scenario has none, and optimises flights for a few of them."""
    scenario = problem.scenario
    compile_model(problem)
    fastest = find_fastest(problem)
    cheapest: dict[float, Iterate] = {}

    def visit(deadline: float) -> Iterate:
        earlier = [flight for time, flight in sorted(cheapest.items()) if time < deadline and flight.feasible]
        cheapest[deadline] = cheapest_by(problem, deadline, earlier[-1] if earlier else fastest)
        return cheapest[deadline]

    horizon = scenario.times[-1] if scenario.times else scenario.max_time
    if horizon is None:
        horizon, cost = fastest.duration, fastest.cost
        for _ in range(_MAX_GROWTHS if fastest.feasible else 1):
            horizon = min(horizon * _GROWTH, problem.max_time)
            saving, cost = cost - visit(horizon).cost, cheapest[horizon].cost
            if saving < _KNEE_SAVING * fastest.cost and horizon > 1.5 * fastest.duration:
                break
    first = min(fastest.duration, horizon) if fastest.feasible else horizon / 2
    deadlines = choose_deadlines(scenario, first, horizon)
    if not cheapest:
        open_ones = [time for time in deadlines if time > first] or [horizon]
        for index in np.unique(np.linspace(len(open_ones) - 1, 0, _VISITED).astype(int)):
            visit(open_ones[index])
    return Survey(fastest, cheapest, deadlines)


def cheapest_by(problem: SpacecraftProblem, deadline: float, earlier: Iterate) -> Iterate:
    """Returns the cheapest flight found for `deadline`.

    It polishes the `earlier` flight, slowed to last until `deadline`. It also tries `blind_guess` if that could lead to
    a better optimum, and `centred` for a flight that may stop.
    """
    continued = optimise(problem, slowed(earlier, deadline), deadline)
    if is_only_optimum(continued) and continued.cost <= earlier.cost:
        return continued
    guesses = [blind_guess(problem, deadline)]
    # Stopping costs less higher up, but the optimiser finds that only if there is time to climb before the burn.
    # One turn on each side is enough. More would start it on several low loops in place of a single high one.
    duration = min(deadline, 2 * problem.scenario.orbital_period)
    if may_stop(problem.scenario) and earlier.duration < duration:
        guesses.append(centred(earlier, duration))
    return best((continued, *(optimise(problem, guess, deadline) for guess in guesses)), deadline)


def choose_deadlines(scenario: Scenario, least_time: float, horizon: float) -> tuple[float, ...]:
    """Returns the scenario's own deadlines, if it has any.

    Otherwise it returns `scenario.points` deadlines in geometric progression, after `least_time` and up to `horizon`.
    """
    between = np.geomspace(min(least_time, horizon), horizon, scenario.points + 1)[1:-1]
    return scenario.times or (*sorted({float(time) for time in between if time < horizon}), horizon)


def find_fastest(problem: SpacecraftProblem) -> Iterate:
    """Tries guesses until a few flights arrive, and returns the fastest, or the nearest miss if none arrives."""
    scenario, found = problem.scenario, []
    if not isinstance(problem, DirectProblem):
        return optimise(problem, blind_guess(problem, min(estimate(scenario).least_time, problem.max_time)), None)
    wanted = 3 if problem.target.is_orbit else 4 if arrives_at_one_place(problem) else 2
    longest, rough = problem.max_time, rough_duration(problem)
    factors = (*_STOPPING_TRIES, *_FIRST_TRIES) if may_stop(scenario) else _FIRST_TRIES
    for duration in dict.fromkeys(min(factor * rough, longest) for factor in factors):
        found.append(optimise(problem, blind_guess(problem, duration), None))
        if sum(flight.feasible for flight in found) == wanted:
            break
    return best(found, None)


def compile_model(problem: SpacecraftProblem) -> None:
    """Compiles the model's `shoot` and `linearise` in parallel."""
    coast = np.zeros((1, 4)), np.ones(1), 1.0
    linearising = (problem.model.linearise(states, *coast) for states in [problem.start[None]])
    with Background([linearising]) as background:
        problem.model.shoot(problem.start, *coast)
        background.wait()
