"""The starts that a solve covers."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.grids.band import Band, box_corners
from asteroid_reach.mission.ends import End, Orbit, State, body_states, units_of
from asteroid_reach.mission.scenario import Scenario, is_planar, starts_in_target, target_set
from asteroid_reach.names import ELEMENTS
from asteroid_reach.physics.motion import LATITUDE, NORMAL, RADIUS
from asteroid_reach.refinement.guesses import blind_guess, slowed
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.ladder import Rung
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.survey import Survey

Ranges = dict[str, tuple[float, float]]

# A range of an orbit's angles is an arc, and not a side of a box. It is sampled this often, in rad.
_ARC = math.pi / 4


def corners(scenario: Scenario) -> list[End]:
    """Returns the start, then the corners of the region of starts."""
    samples = (
        np.linspace(low, high, 1 + (math.ceil((high - low) / _ARC) if name in ELEMENTS[3:] else 1)).tolist()
        for name, (low, high) in scenario.region.items()
    )
    ends = itertools.product(*samples) if scenario.region else ()
    changes = (dict[str, Any](zip(scenario.region, end, strict=True)) for end in ends)
    return [scenario.start, *(dataclasses.replace(scenario.start, **change) for change in changes)]


def near_start(scenario: Scenario, tolerances: float) -> Ranges:
    """Returns (low, high) by name: the allowed starts within `tolerances` of the scenario's, and in its plane."""
    start, target = scenario.start, target_set(scenario)
    length, speed = target.radius_tolerance, target.speed_tolerance
    angle = length / start.vector[0]
    if isinstance(start, Orbit):
        widths = tolerances * np.array([length, angle, 0.0, 0.0, 0.0, 0.05])
    else:
        own = scenario.semi_axes if isinstance(scenario.target, State) else [length, np.inf, 0.0, speed, speed, 0.0]
        widths = tolerances * np.minimum(own, [np.inf, 0.05, 0.05, np.inf, np.inf, np.inf])
        widths[[LATITUDE, NORMAL]] *= not is_planar(scenario)
    lo, hi = start.vector - widths, start.vector + widths
    if isinstance(start, Orbit):
        lo[1], hi[1] = max(lo[1], 0.0), min(hi[1], (1 + start.eccentricity) / 2)
        radii = body_states(scenario.body, start, box_corners(lo, hi))[:, RADIUS]
        if tolerances and not scenario.radii[0] <= radii.min() <= radii.max() <= scenario.radii[1]:
            return near_start(scenario, tolerances / 2 if tolerances > 0.1 else 0.0)
    else:
        for index, limits in ((RADIUS, scenario.radii), (LATITUDE, (-np.pi / 2, np.pi / 2))):
            lo[index], hi[index] = np.clip([lo[index], hi[index]], *limits)
    return {name: (float(low), float(high)) for name, low, high in zip(units_of(start), lo, hi, strict=True)}


def corner_flights(scenario: Scenario, survey: Survey) -> list[Iterate]:
    """Returns the fastest and the cheapest flight from each corner of the region of starts."""
    flights, horizon = [], survey.deadlines[-1]
    for refiner in _corner_refiners(scenario):
        fastest = refiner.refine(survey.fastest.schedule, None)
        if not fastest.feasible:
            fastest = refiner.refine(blind_guess(refiner, horizon), None)
        if fastest.feasible and (fastest.duration < horizon or not (scenario.times or scenario.max_time)):
            flights.append(fastest)
        if fastest.feasible and fastest.duration < horizon:
            flights.append(refiner.refine(slowed(fastest.schedule, horizon), horizon))
    return [flight for flight in flights if flight.feasible]


def with_corner_flights(scenario: Scenario, rungs: Sequence[Rung]) -> list[Rung]:
    """Returns `rungs` with the flights from each corner of the region, for the deadlines at both their ends."""
    ends = [(None, rungs[0].flights[0]), *((rung.end, rung.flights[-1]) for rung in rungs)]
    found = []
    for deadline, nominal in ends:
        flights = (refiner.refine(nominal.schedule, deadline) for refiner in _corner_refiners(scenario))
        found.append([flight for flight in flights if flight.feasible])
    return [
        dataclasses.replace(rung, flights=(*rung.flights, *before, *after))
        for rung, (before, after) in zip(rungs, itertools.pairwise(found), strict=True)
    ]


def _corner_refiners(scenario: Scenario) -> list[Refiner]:
    outside = (start for start in corners(scenario)[1:] if not starts_in_target(scenario, start))
    return [Refiner(dataclasses.replace(scenario, start=start)) for start in outside]


def covered(scenario: Scenario, bands: Sequence[Band]) -> Ranges:
    """Returns the region, and where that is silent as much of a tolerance round the start as stays off every edge."""
    choices = [near_start(scenario, share) | dict(scenario.region) for share in (1.0, 0.5, 0.25, 0.1, 0.0)]
    held = (ranges for ranges in choices if all(_holds(band, scenario, ranges) for band in bands))
    ranges = next(held, choices[-1])
    ignored = set.intersection(*(band.ignored(scenario) for band in bands))
    return {name: span for name, span in ranges.items() if name not in ignored}


def _holds(band: Band, scenario: Scenario, ranges: Ranges) -> bool:
    lo, hi = np.transpose([ranges[name] for name in units_of(scenario.start)])
    starts = band.locate(scenario, band.view(scenario).starts(box_corners(lo, hi)))
    lattice, count = band.lattice, starts.shape[1]
    low, high = (lattice.lo + lattice.spacings)[:count], (lattice.hi - lattice.spacings)[:count]
    return bool(np.all(((starts >= low) & (starts <= high)) | lattice.periodic[:count]))
