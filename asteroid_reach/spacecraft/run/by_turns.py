"""Finds the locally optimal flight for each number of turns around the body."""

import math

from asteroid_reach.errors import InputError, checked, positive
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.spacecraft.flights.edelbaum import estimate
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario import MAX_ORBITS, Scenario, require_within_orbits, why_no_spiral
from asteroid_reach.spacecraft.search.diagnosis import too_many_orbits
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem, local_optima, on_finer_mesh

# The search extends this many turns to either side of the best number.
_REACH = 2


@checked
def flights_by_turns(scenario: Scenario, deadline: float | None = None) -> tuple[Flight, ...]:
    """Returns the locally optimal flight for each number of turns near the best number.

    A turn is one revolution around the body. A transfer between two orbits has a separate local optimum for each number
    of turns. This function finds them by direct optimisation, without a value function.

    Args:
        scenario: A transfer from one orbit to another.
        deadline: The latest time of arrival, in s. Each flight is the cheapest that was found for this deadline, or the
            fastest if there is no deadline.

    Returns:
        The verified flights, with the fewest turns first. A number of turns for which no flight was found is left out.
        A spiral of more than 14 turns to an orbit gives only one flight, because its local optima hardly differ.

    Raises:
        InputError: If the transfer does not go from one orbit to another, or the deadline is over 500 orbits.
        NoTransferError: If even the fastest flight would take over 500 orbits.
    """
    if reason := why_no_spiral(scenario):
        raise InputError(
            f"scenario: flights_by_turns needs a transfer between two orbits, but {reason}. Use solve instead."
        )
    if deadline is not None:
        require_within_orbits(scenario, "deadline", positive("deadline", deadline), MAX_ORBITS)
    if math.isinf(least_time := estimate(scenario).least_time):
        raise too_many_orbits(scenario)
    problem = OrbitalProblem(scenario)
    guess = problem.cold_start(deadline or least_time)
    iterates = (on_finer_mesh(problem, each, deadline) for each in local_optima(problem, guess, deadline, _REACH))
    flights = (verify(iterate, deadline) for iterate in iterates if iterate.affordable)
    return tuple(sorted((flight for flight in flights if flight.verified), key=lambda flight: flight.turns))
