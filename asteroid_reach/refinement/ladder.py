"""Flights at enough deadlines to split a long front into short bands."""

import dataclasses
import itertools
import math

import numpy as np

from asteroid_reach.mission.flight import one_tolerance
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.survey import Survey, cheapest_by

# Within a band, neither the deadline nor the propellant changes by more than this factor.
_SPAN = 3.2
# No band is split whose deadlines lie within this factor: its cost is falling to nothing.
_NARROWEST = 1.3


@dataclasses.dataclass(frozen=True, eq=False)
class Rung:
    """The deadlines from `begin` to `end` in s, and the flights that are known for them."""

    begin: float
    end: float
    flights: tuple[Iterate, ...]


def ladder(refiner: Refiner, survey: Survey) -> tuple[Survey, list[Rung]]:
    """Returns the survey with more flights, and bands from its least time to its last deadline."""
    first, last = survey.fastest.duration, survey.deadlines[-1]
    known = {first: survey.fastest} | {time: flight for time, flight in survey.cheapest.items() if time > first}
    slight = one_tolerance(refiner.scenario)  # Less is too little to resolve.

    def cheapest(deadline: float) -> Iterate:
        in_time = [flight for time, flight in known.items() if time <= deadline and flight.feasible]
        return min(in_time, key=lambda flight: flight.propellant)

    def fits(begin: float, end: float) -> bool:
        saving = cheapest(begin).propellant / max(cheapest(end).propellant, slight)
        return end <= _SPAN * begin and (saving <= _SPAN or end <= _NARROWEST * begin)

    while gaps := [gap for gap in itertools.pairwise(sorted({*known, last})) if not fits(*gap)]:
        begin, end = gaps[0]
        parts = max(2, math.ceil(math.log(end / begin) / math.log(_SPAN)))
        for time in np.geomspace(begin, end, parts + 1)[1:-1].tolist():
            known[time] = cheapest_by(refiner, time, cheapest(time))

    rungs, begin = list[Rung](), first
    while not rungs or begin < last:
        end = max((time for time in {*known, last} if time > begin and fits(begin, time)), default=last)
        flights = {cheapest(time) for time in (begin, *known) if begin <= time <= end}
        rungs.append(Rung(begin, end, tuple(sorted(flights, key=lambda flight: flight.duration))))
        begin = end
    del known[first]
    return dataclasses.replace(survey, cheapest=survey.cheapest | known), rungs
