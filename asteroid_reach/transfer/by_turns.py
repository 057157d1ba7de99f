"""The local optimum for each number of turns."""

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.scenario import Scenario, why_no_spiral
from asteroid_reach.optimiser.refiner import verify
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.guesses import blind_guess
from asteroid_reach.refinement.orbital import OrbitalProblem
from asteroid_reach.refinement.turn_search import local_optima, polished

# The search goes this many turns to either side of the best.
_REACH = 2


@numeric
def flights_by_turns(scenario: Scenario, deadline: float | None = None) -> tuple[Flight, ...]:
    """Returns a verified flight for each number of turns near the best one, the fewest turns first.

    Each is the cheapest that was found by `deadline` in s, or with no deadline the fastest. A number of turns that has
    no flight is left out. A spiral of over 14 turns to an orbit has one flight, as its optima hardly differ.

    Raises:
        InputError: If the transfer does not go from one orbit to another.
    """
    if reason := why_no_spiral(scenario):
        raise InputError(f"scenario: turns are counted between two orbits, but {reason}. Use solve.")
    if deadline is not None:
        positive("deadline", deadline)
    problem = OrbitalProblem(scenario)
    guess = blind_guess(problem, min(deadline or estimate(scenario).least_time, problem.max_time))
    iterates = (polished(problem, each, deadline) for each in local_optima(problem, guess, deadline, _REACH))
    flights = (verify(iterate, deadline) for iterate in iterates if iterate.affordable)
    return tuple(sorted((flight for flight in flights if flight.verified), key=lambda flight: flight.turns))
