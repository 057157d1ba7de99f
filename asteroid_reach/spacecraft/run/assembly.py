"""Finds the front of a start from a solution, whose policy supplies the guesses."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import checked
from asteroid_reach.reach.audit import Audit
from asteroid_reach.reach.front import Front
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM
from asteroid_reach.spacecraft.flights.multi_start import MultiStart
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.mission.cautions import cautions
from asteroid_reach.spacecraft.mission.ends import End
from asteroid_reach.spacecraft.mission.flight import stay
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.run.flight_audit import audit_by, with_sigma
from asteroid_reach.spacecraft.run.solution import Solution

# A progress callback receives the name of the stage, the number of parts that are done, and the total number.
Progress = Callable[[str, int, int], None]

# A flight that costs more than Σ by this fraction may be in a poor local optimum.
_SHORTFALL = 0.01


@checked
def front_of(solution: Solution, start: End | None = None, deadlines: tuple[float, ...] = ()) -> Front:
    """Returns the front for another start or other deadlines, without solving the Hamilton-Jacobi equation again.

    The flights are reconstructed from the existing value function, and are then polished and verified.

    Args:
        solution: The solved scenario, from `Front.solution`, `solve_to_store` or `open_store`.
        start: A `State` or an `Orbit` within `solution.region`. It defaults to the scenario's start.
        deadlines: The latest times of arrival, in s. They default to the deadlines of the original solve.

    Raises:
        InputError: If the start is outside `solution.region`, or a deadline lies beyond `solution.horizon`.
        NoTransferError: If no verified flight is found.
    """
    scenario = solution._from(start)
    sigma = solution._estimates([scenario.start])[0]
    deadlines = tuple(sorted(set(deadlines))) or solution._plan.deadlines
    for deadline in deadlines:
        solution.band(deadline)  # Raises InputError if the deadline was not solved for.
    if front := already_there(scenario):
        return front
    front = _flown_from(solution, scenario, sigma, deadlines)
    audit = audit_by(front, sigma, solution._plan)
    return dataclasses.replace(with_sigma(front, solution._plan, sigma, audit), _solution=solution)


def audit_of(solution: Solution) -> Audit:
    """Compares Σ with new flights from the scenario's own start."""
    sigma, plan = solution._estimates([None])[0], solution._plan
    return audit_by(_flown_from(solution, solution.scenario, sigma, plan.deadlines), sigma, plan)


def _flown_from(solution: Solution, scenario: Scenario, sigma: Sigma, deadlines: tuple[float, ...]) -> Front:
    search = MultiStart(problem_for(scenario), deadlines, solution._plan.direct_until)
    add_reconstructions(search, solution, sigma)
    return search.flights()


def already_there(scenario: Scenario) -> Front | None:
    """If the start is in the target, returns a front with one flight of zero time and cost. Otherwise returns None."""
    if (flight := stay(scenario)) is None:
        return None
    warnings = (*cautions(scenario), "The start is already in the target, so nothing was solved.")
    return Front((flight,), Sigma(np.zeros(1), np.zeros(1)), scenario.times, warnings=warnings)


def add_reconstructions(
    search: MultiStart, solution: Solution, sigma: Sigma, report: Progress = lambda *_: None
) -> dict[float | None, str]:
    """Polishes the reconstruction for each deadline, and adds it to `search`.

    Returns, for each deadline, whether it "won", "tied" or "lost" against the best earlier flight, or "failed" to reach
    the target. The key None stands for the fastest flight.
    """
    rivals = {key: search.winner(key) for key in search.iterates}
    outcomes = {}
    guesses = functools.partial(solution._guesses, search.problem, sigma, others=search.deadlines)
    for key, entry in search.add_guesses(guesses, functools.partial(report, "refine")).items():
        if (rival := rivals[key]) is None:
            outcomes[key] = "won" if entry.feasible else "failed"
        else:
            theirs, ours = (flight.cost if key else flight.duration for flight in (rival, entry))
            margin, excess = SAME_OPTIMUM * theirs, ours - theirs
            beaten = "lost" if excess > margin else "won" if excess < -margin else "tied"
            outcomes[key] = beaten if entry.feasible else "failed"
    direct = {key: fate for key, fate in outcomes.items() if not search.is_spiral(key)}
    improved = any(rivals[key] and fate == "won" for key, fate in direct.items())
    in_doubt = improved or any(_falls_short(search, sigma, key) for key in direct)
    if in_doubt or "won" in direct.values() or not any(rivals.values()):
        search.add_neighbours(in_doubt)
    search.add_blind_spirals()
    return outcomes


def _falls_short(search: MultiStart, sigma: Sigma, key: float | None) -> bool:
    """Returns whether the best flight for `key` is clearly worse than Σ predicts."""
    if (winner := search.winner(key)) is None:
        return False
    flown, promised = (winner.cost, sigma.least_cost(key)) if key else (winner.duration, sigma.utopian_point[1])
    return bool(flown > (1 + _SHORTFALL) * promised)
