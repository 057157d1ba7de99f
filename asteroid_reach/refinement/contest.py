"""Refinement is local, so flights from several guesses compete for each deadline."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from asteroid_reach.errors import NoTransferError
from asteroid_reach.mission.flight import Flight
from asteroid_reach.refinement.diagnosis import diagnose
from asteroid_reach.refinement.guesses import blind_guess, is_only_optimum, slowed
from asteroid_reach.refinement.iterate import Iterate, best
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.survey import Survey
from asteroid_reach.refinement.turns import TurnSchedule

# Two flights whose objectives lie within this share are the same optimum, found twice.
SAME_OPTIMUM = 1e-3


class Contest:
    """The iterates for each of `deadlines`, and under the key None those for the fastest flight.

    Deadlines beyond `direct_until` are for spirals, which have no guess but the value function's.
    """

    def __init__(self, refiner: Refiner, deadlines: tuple[float, ...], direct_until: float = math.inf) -> None:
        self.refiner, self.deadlines, self.direct_until = refiner, deadlines, direct_until
        self.entries: dict[float | None, list[Iterate]] = {key: [] for key in (None, *deadlines)}
        self._guessed: set[float | None] = set()
        self._tried: set[tuple[float | None, Iterate]] = set()

    def winner(self, key: float | None) -> Iterate | None:
        """Returns the best entry if it arrives, by the last deadline and on the propellant that is on board."""
        found = best(self.entries[key], key) if self.entries[key] else None
        if found is None or not found.feasible or found.duration > self.deadlines[-1]:
            return None
        return found if found.propellant <= self.refiner.scenario.spacecraft.propellant else None

    def add_survey(self, survey: Survey) -> None:
        """Enters the survey's flights, each for the first deadline that it meets."""
        self.entries[None].append(survey.fastest)
        for time, flight in survey.cheapest.items():
            self.entries[next(deadline for deadline in self.deadlines if deadline >= time)].append(flight)

    def add_guesses(self, guesses: Callable[[float | None], Iterable[ThrustSchedule]]) -> dict[float | None, Iterate]:
        """Refines and enters `guesses(key)` for each key, until one arrives. Returns the last entry for each."""
        entered = {}
        for key in itertools.chain([None], self._hopeful()):
            # A spiral is dear, and a second grid gives much the same guess.
            if not (self.is_spiral(key) and key in self._guessed and self.winner(key)):
                entered[key] = first_to_arrive(self._enter(key, guess) for guess in guesses(key))
        self._guessed |= entered.keys()
        return entered

    def is_spiral(self, key: float | None) -> bool:
        """Tells whether `key` lies beyond the direct flights."""
        return not self.direct_until or (key or 0.0) > self.direct_until

    def add_neighbours(self, in_doubt: bool = False) -> None:
        """Tries each winner for the next deadline, and then for the one before.

        A winner that seems the only optimum is left alone, unless something has put the winners `in_doubt`.
        """
        if self.is_spiral(None):
            return
        direct = [time for time in self._hopeful() if not self.is_spiral(time)]
        previous = best(self.entries[None], None)
        for deadline in direct:
            if self._is_worth_trying(deadline, previous, in_doubt):
                arrives = previous.feasible
                self._enter(
                    deadline, slowed(previous.schedule, deadline) if arrives else blind_guess(self.refiner, deadline)
                )
            if previous.feasible and previous.duration <= deadline:
                self.entries[deadline].append(previous)
            previous = best(self.entries[deadline], deadline)
        following = None
        for key in reversed([None, *direct]):
            if following is not None and self._is_worth_trying(key, following, in_doubt):
                self._enter(key, following.schedule)
            if (found := best(self.entries[key], key)).feasible and not isinstance(found.schedule, TurnSchedule):
                following = found

    def _is_worth_trying(self, key: float | None, neighbour: Iterate, in_doubt: bool) -> bool:
        """Tells whether to refine `neighbour` for `key`, and says so at most once."""
        winner = self.winner(key)
        settled = not in_doubt and winner is not None and is_only_optimum(self.refiner.scenario, winner)
        if settled or (key, neighbour) in self._tried:
            return False
        self._tried.add((key, neighbour))
        return True

    def _hopeful(self) -> Iterator[float]:
        """Yields the deadlines that are not plainly too early."""
        fastest = best(self.entries[None], None)
        for time in self.deadlines:
            if not fastest.feasible or time > (1.0 if self.is_spiral(time) else 0.9) * fastest.duration:
                yield time

    def _enter(self, key: float | None, guess: ThrustSchedule) -> Iterate:
        self.entries[key].append(iterate := self.refiner.refine(guess, key))
        return iterate


def first_to_arrive(iterates: Iterable[Iterate]) -> Iterate:
    """Returns the first that is feasible, and refines no more; or else the nearest miss."""
    misses = []
    for iterate in iterates:
        if iterate.feasible:
            return iterate
        misses.append(iterate)
    return best(misses, None)


def verified(refiner: Refiner, iterates: Sequence[Iterate], deadline: float | None) -> Flight:
    """Flies `iterates`, best first, and returns the first valid flight. Raises `NoTransferError` with the reason."""
    scenario, left, faults = refiner.scenario, list(iterates), None
    while left and (iterate := best(left, deadline)).feasible and iterate.propellant <= scenario.spacecraft.propellant:
        if (flight := refiner.verify(iterate, deadline)).verified:
            return flight
        faults = faults or flight.faults
        left.remove(iterate)
    if faults:
        raise NoTransferError("numerics", f"the refined flight {' and '.join(faults)}. Widen target.tolerance.")
    raise diagnose(scenario, deadline or float("inf"), best(iterates, deadline))
