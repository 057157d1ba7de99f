"""What comes before the solve: the survey, and a planner that knows its flights."""

import contextlib
import dataclasses
import math

import numpy as np

from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.grids.planner import Planner
from asteroid_reach.grids.region import corner_flights, near_start
from asteroid_reach.grids.spiral_planner import SpiralPlanner
from asteroid_reach.mission.ends import State
from asteroid_reach.mission.scenario import MAX_ORBITS, Scenario, starts_in_target, target_set, with_accuracy
from asteroid_reach.physics.gravity import varies_with_longitude
from asteroid_reach.physics.motion import MASS, RADIUS
from asteroid_reach.refinement.diagnosis import diagnose, no_spiral
from asteroid_reach.refinement.edelbaum import estimate, spiral_from
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.survey import choose_deadlines, survey

# A spiral whose estimated least time is this many times its last deadline is refused without a solve.
_HOPELESS = 1.5


def prepare(scenario: Scenario, stored: bool = False, search: bool = False) -> Planner | SpiralPlanner:
    """Surveys the scenario, or as much of it as is no spiral.

    Args:
        scenario: The problem.
        stored: Whether the slices will go to disk. The grid then covers two tolerances round the start, where the
            scenario's region is silent.
        search: Whether, if the survey finds nothing, a coarse grid should look for what a local method can miss.
    """
    scenario = _with_store_region(scenario) if stored else scenario
    if math.isinf(switch := spiral_from(scenario)):
        return surveyed(scenario, stored, search and isinstance(scenario.target, State))
    short = None
    if switch:
        with contextlib.suppress(NoTransferError):
            times = (*(time for time in scenario.times if time < switch), switch)
            short = surveyed(dataclasses.replace(scenario, times=times, max_time=None), stored, search=False)
    last = max(scenario.times, default=scenario.max_time or MAX_ORBITS * scenario.orbital_period)
    if not short and estimate(scenario).least_time > _HOPELESS * last:
        raise no_spiral(scenario, last)
    return SpiralPlanner(scenario, short, stored)


def surveyed(scenario: Scenario, stored: bool = False, search: bool = False) -> Planner:
    """Does what `prepare` does, with no flight taken as a spiral."""
    found = survey(Refiner(scenario))
    affordable = [flight for flight in found.flights if flight.propellant <= scenario.spacecraft.propellant]
    if not affordable and not stored:
        error = diagnose(scenario, found.deadlines[-1], found.cheapest[max(found.cheapest)])
        # With a flight in hand that is only too slow or too dear, the cause is plain.
        if not search or found.fastest.feasible or found.flights or error.cause != "constraint":
            raise error
        return Planner(with_accuracy(scenario, "low"), found, [_clipped(found.fastest, scenario)])
    flights = affordable + corner_flights(scenario, found)
    if not flights:
        raise diagnose(scenario, found.deadlines[-1], found.cheapest[max(found.cheapest)])
    slowest = max(flight.duration for flight in flights)
    if not scenario.times and scenario.max_time is None and slowest > found.deadlines[-1]:
        found = dataclasses.replace(found, deadlines=choose_deadlines(scenario, found.fastest.duration, 1.3 * slowest))
    return Planner(scenario, found, flights, stored)


def _with_store_region(scenario: Scenario) -> Scenario:
    if starts_in_target(scenario):
        raise InputError(
            "start: it is in the target, so it cannot size a store's grid. "
            "Give a typical start outside the target; [region] may still reach into it."
        )
    around = {name: span for name, span in near_start(scenario, 2.0).items() if span[0] < span[1]}
    if not varies_with_longitude(scenario.body.gravity) and not target_set(scenario).is_rendezvous:
        around.pop("longitude", None)
    return dataclasses.replace(scenario, region=around | dict(scenario.region))


def _clipped(miss: Iterate, scenario: Scenario) -> Iterate:
    """Returns the part of a failed flight that keeps the radii, as one that burns all on board: a box to search in."""
    radius = miss.states[:, RADIUS]
    kept = np.logical_and.accumulate((radius >= scenario.radii[0]) & (radius <= scenario.radii[1]))
    states = miss.states[np.append(0, np.flatnonzero(kept))]
    states[-1, MASS] = scenario.spacecraft.dry_mass
    return dataclasses.replace(miss, states=states)
