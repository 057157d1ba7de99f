from types import SimpleNamespace

from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess
from asteroid_reach.spacecraft.search.multi_start import MultiStart


def test_a_spirals_next_guess_is_made_only_if_the_last_one_fails():
    def optimised(attempt, key):
        feasible = attempt == {None: 0, 10.0: 0, 20.0: 1, 30.0: None}[key]
        return SimpleNamespace(feasible=feasible, violation=abs(attempt - 1), duration=5.0, cost=1.0, attempt=attempt)

    problem, made = SimpleNamespace(optimised=optimised, target=SimpleNamespace(moves=False)), []

    def guesses(key):
        for attempt in range(3):
            made.append(key)
            yield Guess(problem, attempt)

    added = MultiStart(problem, (10.0, 20.0, 30.0), direct_until=0.0).add_guesses(guesses, lambda *_: None)
    assert [made.count(key) for key in added] == [1, 1, 2, 3]
    assert [iterate.attempt for iterate in added.values()] == [0, 0, 1, 1]
