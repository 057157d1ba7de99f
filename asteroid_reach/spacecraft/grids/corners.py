"""Finds flights from the corners of a region of starts, and works out which starts a solve covers."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.spacecraft.bands.deadline_ranges import DeadlineRange
from asteroid_reach.spacecraft.flights.guesses import blind_guess, problem_for, slowed
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.flights.survey import Survey
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.mission.ends import units_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, starts_in_target
from asteroid_reach.spacecraft.mission.start_region import Ranges, box_corners, corners, near_start
from asteroid_reach.spacecraft.spiral.turn_search import optimise


def corner_flights(scenario: Scenario, survey: Survey) -> list[Iterate]:
    """Returns the fastest and the cheapest flight from each corner of the region of starts."""
    flights, horizon = [], survey.deadlines[-1]
    for problem in _corner_problems(scenario):
        fastest = polish(problem, survey.fastest.schedule, None)
        if not fastest.feasible:
            fastest = optimise(problem, blind_guess(problem, horizon), None)
        if fastest.feasible and (fastest.duration < horizon or not (scenario.times or scenario.max_time)):
            flights.append(fastest)
        if fastest.feasible and fastest.duration < horizon:
            flights.append(optimise(problem, slowed(fastest, horizon), horizon))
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


def covered(scenario: Scenario, bands: Sequence[Band]) -> Ranges:
    """Returns the ranges of the starts that `bands` cover.

    These are the ranges of the scenario's region. A coordinate that the region does not list gets up to one tolerance
    around the start, reduced until the starts are a cell away from every edge.
    """
    choices = [near_start(scenario, share) | dict(scenario.region) for share in (1.0, 0.5, 0.25, 0.1, 0.0)]
    held = (ranges for ranges in choices if all(_holds(band, scenario, ranges) for band in bands))
    ranges = next(held, choices[-1])
    ignored = set.intersection(*(band.ignored(scenario) for band in bands))
    return {name: span for name, span in ranges.items() if name not in ignored}


def _holds(band: Band, scenario: Scenario, ranges: Ranges) -> bool:
    lo, hi = np.transpose([ranges[name] for name in units_of(scenario.start)])
    starts = band.locate(scenario, band.frame(scenario).starts(box_corners(lo, hi)))
    lattice, count = band.lattice, starts.shape[1]
    low, high = (lattice.lo + lattice.spacings)[:count], (lattice.hi - lattice.spacings)[:count]
    return bool(np.all(((starts >= low) & (starts <= high)) | lattice.periodic[:count]))
