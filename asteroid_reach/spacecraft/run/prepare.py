"""Runs the survey that precedes the solve, and works out what the grids must cover."""

import contextlib
import dataclasses
import math

from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.spacecraft.flights.diagnosis import diagnose, no_spiral
from asteroid_reach.spacecraft.flights.guesses import problem_for
from asteroid_reach.spacecraft.flights.survey import choose_deadlines, find_fastest, survey
from asteroid_reach.spacecraft.grids.corners import corner_flights
from asteroid_reach.spacecraft.grids.request import Request
from asteroid_reach.spacecraft.mission.scenario import MAX_ORBITS, Scenario, starts_in_target, target_set
from asteroid_reach.spacecraft.mission.start_region import near_start
from asteroid_reach.spacecraft.physics.elements import ECCENTRICITY
from asteroid_reach.spacecraft.physics.gravity import varies_with_longitude
from asteroid_reach.spacecraft.spiral.edelbaum import estimate, spiral_from
from asteroid_reach.spacecraft.spiral.orbital import OrbitalProblem

# A spiral is rejected without a solve if its estimated least time exceeds this multiple of its last deadline.
_HOPELESS = 1.5
# Without a [front] table, the last deadline of a spiral is this many times its least time.
_USUAL_HORIZON = 2.0


def prepare(scenario: Scenario, stored: bool = False) -> Request:
    """Surveys the deadlines that do not need a spiral, and returns what the grids must cover.

    Args:
        scenario: The transfer problem.
        stored: Whether the values will be written to a store. The grid then covers two tolerances around the start in
            each coordinate that the scenario's region does not list.
    """
    scenario = _with_store_region(scenario) if stored else scenario
    if math.isinf(switch := spiral_from(scenario)):
        return _surveyed(scenario, stored)
    request = Request(scenario, (), None, [], stored)
    if switch:
        with contextlib.suppress(NoTransferError):
            times = (*(time for time in scenario.times if time < switch), switch)
            request = _surveyed(dataclasses.replace(scenario, times=times, max_time=None), stored)
    longest, asked = MAX_ORBITS * scenario.orbital_period, max(scenario.times, default=scenario.max_time)
    if not request.survey and request.least_time > _HOPELESS * _most_overestimate(scenario) * (asked or longest):
        raise no_spiral(scenario, asked or longest)
    if not request.survey and target_set(scenario).moves:  # The estimate ignores the target's phase.
        fastest = find_fastest(OrbitalProblem(scenario))
        request = dataclasses.replace(request, fastest=fastest if fastest.feasible else None)
    deadlines = choose_deadlines(
        scenario, request.least_time, asked or min(_USUAL_HORIZON * request.least_time, longest)
    )
    return dataclasses.replace(request, scenario=scenario, deadlines=deadlines, spirals=True)


def _most_overestimate(scenario: Scenario) -> float:
    """Returns the greatest factor by which the estimated least time may be too long.

    It is the circular speed divided by the speed at apoapsis, where changes to the orbit cost less.
    """
    eccentricity = estimate(scenario).ends[:, ECCENTRICITY].max()
    return math.sqrt((1 + eccentricity) / (1 - eccentricity))


def _surveyed(scenario: Scenario, stored: bool) -> Request:
    """Does the work of `prepare` for a scenario in which no flight is treated as a spiral."""
    found = survey(problem_for(scenario))
    flights = [flight for flight in found.flights if flight.affordable]
    if flights or stored:
        flights += corner_flights(scenario, found)
    if not flights:
        raise diagnose(scenario, found.deadlines[-1], found.cheapest[max(found.cheapest)])
    slowest = max(flight.duration for flight in flights)
    if not scenario.times and scenario.max_time is None and slowest > found.deadlines[-1]:
        found = dataclasses.replace(found, deadlines=choose_deadlines(scenario, found.fastest.duration, 1.3 * slowest))
    return Request(scenario, found.deadlines, found, flights, stored)


def _with_store_region(scenario: Scenario) -> Scenario:
    if starts_in_target(scenario):
        raise InputError(
            "start: it is in the target, so there is no transfer from which to size the store's grid. "
            "Give a typical start outside the target. The ranges under [region] may still overlap the target."
        )
    around = {name: span for name, span in near_start(scenario, 2.0).items() if span[0] < span[1]}
    if not varies_with_longitude(scenario.body.gravity) and not target_set(scenario).is_rendezvous:
        around.pop("longitude", None)
    return dataclasses.replace(scenario, region=around | dict(scenario.region))
