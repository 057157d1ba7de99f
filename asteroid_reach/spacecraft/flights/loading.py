"""Finds the least propellant that a spacecraft must carry for a transfer."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.shooting.optimiser import polish, verify
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.flight import Flight, fly, one_tolerance
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.units import with_unit

_MAX_UNLOADINGS = 12
# The search ends when the load changes by less than this fraction.
_SETTLED = 1e-4
# A load exceeds what is burnt by this fraction, so that rounding cannot empty the tank. It is never less than this
# fraction of the propellant for one tolerance of speed, because a spacecraft must carry some.
_SPARE = 1e-6


def lightest(flight: Flight, deadline: float, problem_of: Callable[[Scenario], SpacecraftProblem]) -> Flight:
    """Returns the verified flight with the least load, by alternately emptying `flight`'s tank and optimising it.

    Raises:
        NoTransferError: If no flight that burns its whole load passes verification.
    """
    found = []
    for _ in range(_MAX_UNLOADINGS):
        guess = _emptied(flight)
        if (flown := fly(guess.scenario, guess.time, guess.thrust[:-1], guess.frame)).verified:
            found.append(flown)
        if math.isclose(_load(guess), _load(flight), rel_tol=_SETTLED):
            if flight.verified:
                found.append(flight)
            break
        problem = problem_of(guess.scenario)
        iterate = polish(problem, problem.schedule_of(guess), deadline)
        if not iterate.feasible and not found:
            iterate = problem.optimised(problem.cold_start(deadline), deadline)
        if not iterate.feasible:
            break
        flight = verify(iterate, deadline)
    if not found:
        raise NoTransferError(
            "numerics",
            f"the least load is about {with_unit(_load(guess), 'kg', 3)}, but the flight with that load "
            f"{' and '.join(flown.faults)}. Widen target.tolerance, or set spacecraft.propellant nearer to that load.",
        )
    return min(found, key=_load)


def _load(flight: Flight) -> float:
    return flight.scenario.spacecraft.propellant


def _emptied(flight: Flight) -> Flight:
    """Returns the same path for a spacecraft that carries only what it burns, by scaling the thrust with the mass.

    It is only a guess, because the force of sunlight does not scale, and the engine's thrust cannot grow.
    """
    craft = flight.scenario.spacecraft
    burnt = max(flight.propellant * (1 + _SPARE), _SPARE * one_tolerance(flight.scenario))
    scale = craft.dry_mass / (craft.wet_mass - burnt)
    scenario = dataclasses.replace(flight.scenario, spacecraft=dataclasses.replace(craft, propellant=scale * burnt))
    states = np.column_stack([flight.position, flight.velocity, scale * flight.mass])
    return dataclasses.replace(flight, scenario=scenario, states=states, controls=min(scale, 1) * flight.controls)
