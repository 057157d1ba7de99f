"""Splits a long front into short ranges of deadlines, one for each band, by optimising flights at more deadlines."""

import dataclasses
import itertools
import math

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.flights.survey import Survey, cheapest_by
from asteroid_reach.spacecraft.mission.flight import one_tolerance

# Within a band, neither the deadline nor the propellant changes by more than this factor.
_SPAN = 3.2
# A band is not split if its deadlines lie within this factor of each other. A cost that falls steeply over so short a
# range is falling to zero.
_NARROWEST = 1.3


@dataclasses.dataclass(frozen=True, eq=False)
class DeadlineRange:
    """The deadlines from `begin` to `end`, in s, and the flights that have been found for them."""

    begin: float
    end: float
    flights: tuple[Iterate, ...]


def split_front(problem: SpacecraftProblem, survey: Survey) -> tuple[Survey, list[DeadlineRange]]:
    """Returns the survey with the extra flights added, and ranges that cover its least time to its last deadline."""
    first, last = survey.fastest.duration, survey.deadlines[-1]
    known = {first: survey.fastest} | {time: flight for time, flight in survey.cheapest.items() if time > first}
    slight = one_tolerance(problem.scenario)  # A smaller amount of propellant than this cannot be resolved.

    def cheapest(deadline: float) -> Iterate:
        in_time = [flight for time, flight in known.items() if time <= deadline and flight.feasible]
        return min(in_time, key=lambda flight: flight.cost)

    def fits(begin: float, end: float) -> bool:
        saving = cheapest(begin).cost / max(cheapest(end).cost, slight)
        return end <= _SPAN * begin and (saving <= _SPAN or end <= _NARROWEST * begin)

    while gaps := [gap for gap in itertools.pairwise(sorted({*known, last})) if not fits(*gap)]:
        begin, end = gaps[0]
        parts = max(2, math.ceil(math.log(end / begin) / math.log(_SPAN)))
        for time in np.geomspace(begin, end, parts + 1)[1:-1].tolist():
            known[time] = cheapest_by(problem, time, cheapest(time))

    ranges, begin = list[DeadlineRange](), first
    while not ranges or begin < last:
        end = max((time for time in {*known, last} if time > begin and fits(begin, time)), default=last)
        flights = {cheapest(time) for time in (begin, *known) if begin <= time <= end}
        ranges.append(DeadlineRange(begin, end, tuple(sorted(flights, key=lambda flight: flight.duration))))
        begin = end
    del known[first]
    return dataclasses.replace(survey, cheapest=survey.cheapest | known), ranges
