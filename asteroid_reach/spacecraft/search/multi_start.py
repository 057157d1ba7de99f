"""The search for a spacecraft's flights, from the policy's guesses, from neighbouring deadlines and from a coast."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator

from asteroid_reach.background import Background
from asteroid_reach.errors import NoTransferError
from asteroid_reach.reach.method.front import Front
from asteroid_reach.shooting.control_problem import Iterate, Schedule
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, best, first_feasible
from asteroid_reach.shooting.search import Search
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.flights.edelbaum import estimate, may_stop
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.scenario_warnings import brief_arrivals, drifting, scenario_warnings
from asteroid_reach.spacecraft.search.diagnosis import diagnose, too_slow
from asteroid_reach.spacecraft.search.presolve import Presolve
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem
from asteroid_reach.units import with_unit

_Guesses = Callable[[float | None], Iterable[Guess]]
_Report = Callable[[int, int], None]


class MultiStart(Search):
    """Deadlines beyond `direct_until` are solved as spirals, whose guesses come from any value function."""

    def __init__(
        self, problem: SpacecraftProblem, deadlines: tuple[float, ...], direct_until: float = math.inf
    ) -> None:
        super().__init__(deadlines, deadlines[-1])
        self.problem, self.direct_until = problem, direct_until
        self._guessed: set[float | None] = set()
        self._settled: set[float | None] = set()  # These keys need no search that starts from a coast.
        self._cut_short: set[float] = set()  # The problem's `shortcuts` have been tried for these deadlines.
        self._tried: set[tuple[float | None, Iterate]] = set()

    def why_none(self, key: float | None) -> NoTransferError:
        return diagnose(self.problem.scenario, key or math.inf, best(self.iterates[key], key))

    def flights(self) -> Front[Flight]:
        """Verifies the best flight for each deadline, and returns a front without Σ.

        Raises:
            NoTransferError: If there is no verified flight.
        """
        horizon = self.horizon
        if not any(map(self.winner, self.iterates)):
            fastest, arrives = best(self.iterates[None], None), any(each.feasible for each in self.iterates[horizon])
            if self.is_spiral(horizon) and fastest.feasible and fastest.duration > horizon and not arrives:
                raise too_slow(with_unit(fastest.duration, "s"), horizon)
            if not self.iterates[horizon]:
                self._add_last_resort()
        front = self.front([key for key in self.iterates if self.winner(key)] or [horizon])
        scenario, flights = self.problem.scenario, front.flights
        warnings = (*scenario_warnings(scenario, flights[-1].duration), *drifting(flights), *brief_arrivals(flights))
        return dataclasses.replace(front, warnings=warnings)

    def add_presolve(self, presolve: Presolve) -> None:
        """Adds the presolve's flights. Each goes to the earliest deadline at or after the one that it was found for."""
        self.add_fastest(presolve.fastest)
        self._tried.update(presolve.origins.items())
        self._cut_short.update(presolve.cheapest)
        for time, flight in presolve.cheapest.items():
            self.iterates[next(deadline for deadline in self.deadlines if deadline >= time)].append(flight)

    def add_guesses(self, guesses: _Guesses, report: _Report) -> dict[float | None, Iterate]:
        """For each key, polishes and adds the guesses in `guesses(key)` until one is feasible.

        Args:
            guesses: Returns the guesses for a key.
            report: Called with the work that is done and its total after each deadline.

        Returns:
            For each key that was tried, the feasible iterate, or else the one with the least violation.
        """

        def is_wanted(key: float | None) -> bool:
            # Polishing a spiral is expensive, so skip it if an earlier grid already produced a valid flight.
            return not (self.is_spiral(key) and key in self._guessed and self.winner(key))

        added = self._add_for_each(is_wanted, guesses, report)
        self._guessed |= added.keys()
        return added

    def add_cold_spirals(self) -> None:
        """Searches from a coast for each spiral that has no feasible iterate from its own guesses, once per key."""
        scenario = self.problem.scenario

        def guesses(key: float | None) -> list[Guess]:
            problem, fastest = OrbitalProblem(scenario), self.winner(None)
            if key and fastest and not fastest.problem.runs_on_time:
                return [Guess(problem, fastest.problem.slowed(fastest, key))]
            return [Guess(problem, problem.cold_start(key or estimate(scenario).least_time))]

        added = self._add_for_each(lambda key: self.is_spiral(key) and key not in self._settled, guesses)
        self._settled |= added.keys()
        self._add_stopping_flight()

    def add_later_spirals(self) -> None:
        """Tries a spiral again from the next deadline's, if that is cheaper and the previous deadline's is as cheap."""
        for keys in zip((None, *self.deadlines), self.deadlines, self.deadlines[1:], strict=False):
            earlier, own, later = map(self.winner, keys)
            is_stuck = earlier and own and later and later.cost < (1 - SAME_OPTIMUM) * earlier.cost <= own.cost
            if is_stuck and later and self.is_spiral(keys[1]) and self._is_worth_trying(keys[1], later, True):
                self._add(keys[1], later.problem, later.schedule)

    def _add_stopping_flight(self) -> None:
        """Searches once for a fastest flight that stops to reverse its orbit, which no spiral can do."""
        scenario, tried = self.problem.scenario, any(each.problem.runs_on_time for each in self.iterates[None])
        if may_stop(scenario) and not tried:
            self.add_fastest(DirectProblem(scenario).replace(max_time=self.deadlines[-1]).fastest())

    def add_fastest(self, fastest: Iterate) -> None:
        """Adds the result of a search for the fastest flight."""
        self.iterates[None].append(fastest)
        self._settled.add(None)

    def _add_last_resort(self) -> None:
        """Tries the last deadline from a cold start, although the fastest flight so far arrives after it.

        If that arrives, the fastest flight was only a local optimum, so it and the other deadlines are tried again.
        """
        horizon = self.deadlines[-1]
        if (attempt := self._add(horizon, self.problem, self.problem.cold_start(horizon))).affordable:
            self._add(None, self.problem, attempt.schedule)
            self.add_neighbours()

    def is_spiral(self, key: float | None) -> bool:
        """Returns whether the flight for `key` is solved as a spiral."""
        return not self.direct_until or (key or 0.0) > self.direct_until

    def add_neighbours(self, in_doubt: bool = False) -> None:
        """Uses the best flight for each deadline as a guess for the next deadline, and then for the previous one.

        A deadline is skipped if its best flight appears to be the only local optimum, unless `in_doubt` is true.
        """
        if self.is_spiral(None):
            return
        direct = [time for time in self._plausible_deadlines() if not self.is_spiral(time)]
        previous = best(self.iterates[None], None)
        for deadline in direct:
            if self._is_worth_trying(deadline, previous, in_doubt):
                guess = (
                    previous.problem.slowed(previous, deadline)
                    if previous.feasible
                    else self.problem.cold_start(deadline)
                )
                self._add(deadline, self.problem, guess)
            if previous.feasible and previous.duration <= deadline:
                self.iterates[deadline].append(previous)
            if deadline not in self._cut_short:
                self._cut_short.add(deadline)
                for guess in self.problem.shortcuts(best(self.iterates[deadline], deadline), deadline):
                    self._add(deadline, self.problem, guess)
            previous = best(self.iterates[deadline], deadline)
        following = None
        for key in reversed([None, *direct]):
            if following is not None and self._is_worth_trying(key, following, in_doubt):
                self._add(key, self.problem, following.schedule)
            if (found := best(self.iterates[key], key)).feasible:
                following = found

    def _is_worth_trying(self, key: float | None, neighbour: Iterate, in_doubt: bool) -> bool:
        """Returns whether to polish `neighbour` for `key`. It returns true at most once for each such pair."""
        winner = self.winner(key)
        settled = not in_doubt and winner is not None and winner.problem.is_only_optimum(winner)
        if settled or (key, neighbour) in self._tried:
            return False
        self._tried.add((key, neighbour))
        return True

    def _plausible_deadlines(self) -> Iterator[float]:
        """Yields the deadlines, except those that are clearly earlier than the least time."""
        fastest = best(self.iterates[None], None)
        for time in self.deadlines:
            # A rendezvous is possible only in certain windows of time, and the search for the fastest flight can miss
            # an early one.
            if (
                not fastest.feasible
                or self.problem.target.moves
                or time > (1.0 if self.is_spiral(time) else 0.9) * fastest.duration
            ):
                yield time

    def _add_for_each(
        self, is_wanted: Callable[[float | None], bool], guesses: _Guesses, report: _Report = lambda *_: None
    ) -> dict[float | None, Iterate]:
        """Polishes the guesses for the fastest flight, and then those for the deadlines side by side."""
        added = dict[float | None, Iterate]()
        if is_wanted(None):
            added[None] = first_feasible(self._add(None, *guess) for guess in guesses(None))
        by_deadline = {time: iter(guesses(time)) for time in self._plausible_deadlines() if is_wanted(time)}
        added.update(self._add_side_by_side(by_deadline, report).items())
        return {key: added[key] for key in self.iterates if key in added}

    def _add_side_by_side(self, guesses: dict[float, Iterator[Guess]], report: _Report) -> dict[float, Iterate]:
        """Polishes one guess for each deadline, and then the next guess for each that has no feasible iterate yet."""

        def polished(key: float, guess: Guess) -> Iterator[tuple[float, Iterate]]:
            yield key, self._add(key, *guess)

        # The latest deadlines take the longest, so they start first.
        added, waiting = dict[float, Iterate](), sorted(guesses, reverse=True)
        # The guesses are made here, because only one thread may use a value function that spans devices.
        while jobs := [polished(key, guess) for key in waiting if (guess := next(guesses[key], None))]:
            with Background(jobs) as running:
                for key, iterate in running:
                    added[key] = best([added.get(key, iterate), iterate], key)
                    report(len(added), len(guesses) + 1)
            waiting = [key for key in waiting if not added[key].feasible]
        return added

    def _add(self, key: float | None, problem: SpacecraftProblem, guess: Schedule) -> Iterate:
        self.iterates[key].append(iterate := problem.optimised(guess, key))
        if iterate.feasible:
            self._settled.add(key)
        return iterate
