"""Builds a front from the optimiser's candidate flights for each deadline."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import NoTransferError, checked
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma, dominated
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, best
from asteroid_reach.spacecraft.flights.diagnosis import too_slow
from asteroid_reach.spacecraft.flights.multi_start import MultiStart, verified_flight
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.cautions import brief_arrivals, cautions
from asteroid_reach.spacecraft.mission.ends import End
from asteroid_reach.spacecraft.mission.flight import Flight, stay
from asteroid_reach.spacecraft.mission.scenario import Scenario, forces_of, is_landing, is_planar, target_set
from asteroid_reach.spacecraft.physics.units import with_unit
from asteroid_reach.spacecraft.run.audit import Audit, audited
from asteroid_reach.spacecraft.run.front import Front
from asteroid_reach.spacecraft.run.solution import Solution

# A progress callback receives the name of the stage, the number of parts that are done, and the total number.
Progress = Callable[[str, int, int], None]

# A slower flight that saves less than this fraction of the propellant is treated as a duplicate.
_SAME_COST = 2e-4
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
    audit = audited(sigma, solution._plan, front.flights, deadlines)
    return dataclasses.replace(with_sigma(front, solution._plan, sigma, audit), _solution=solution)


def audit_of(solution: Solution) -> Audit:
    """Compares Σ with new flights from the scenario's own start."""
    sigma, plan = solution._estimates([None])[0], solution._plan
    return audited(sigma, plan, _flown_from(solution, solution.scenario, sigma, plan.deadlines).flights, plan.deadlines)


def _flown_from(solution: Solution, scenario: Scenario, sigma: Sigma, deadlines: tuple[float, ...]) -> Front:
    search = MultiStart(problem_for(scenario), deadlines, solution._plan.direct_until)
    add_reconstructions(search, solution, sigma)
    return flown_front(search)


def already_there(scenario: Scenario) -> Front | None:
    """If the start is in the target, returns a front with one flight of zero time and cost. Otherwise returns None."""
    if (flight := stay(scenario)) is None:
        return None
    warnings = (*cautions(scenario), "The start is already in the target, so nothing was solved.")
    return Front(scenario, (flight,), Sigma(np.zeros(1), np.zeros(1)), scenario.times, warnings=warnings)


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


def flown_front(search: MultiStart) -> Front:
    """Verifies the best flight for each deadline, and returns the non-dominated ones as a front without Σ.

    Raises:
        NoTransferError: If there is no verified flight.
    """
    problem, horizon = search.problem, search.deadlines[-1]
    flights, failures = _verified_winners(search)
    if not flights:
        fastest, arrives = best(search.iterates[None], None), any(each.feasible for each in search.iterates[horizon])
        if search.is_spiral(horizon) and fastest.feasible and fastest.duration > horizon and not arrives:
            raise too_slow(with_unit(fastest.duration, "s"), horizon)
        if not search.iterates[horizon]:
            search.add_last_resort()
            flights, failures = _verified_winners(search)
    flights = flights or [verified_flight(search.iterates[horizon], horizon)]
    kept = _non_dominated(flights)
    # A deadline whose own flights fail verification may still be met by the flight for an earlier one.
    failures = {deadline: reason for deadline, reason in failures.items() if deadline < kept[0].duration}
    too_early = (deadline for deadline in search.deadlines if deadline < kept[0].duration)
    failures = {deadline: _why_none(search, deadline, kept[0]) for deadline in too_early} | failures
    scenario = problem.scenario
    warnings = (*cautions(scenario, kept[-1].duration), *_drift_warning(scenario, kept), *brief_arrivals(kept))
    return Front(scenario, kept, NO_SIGMA, search.deadlines, dict(sorted(failures.items())), warnings)


def _verified_winners(search: MultiStart) -> tuple[list[Flight], dict[float, str]]:
    """Returns the best verified flight for each deadline, and the reason for each deadline whose flights all fail."""
    flights, failures = list[Flight](), {}
    for deadline, iterates in search.iterates.items():
        if (winner := search.winner(deadline)) and not any(_outdoes(flight, winner) for flight in flights):
            try:
                flights.append(verified_flight(iterates, deadline))
            except NoTransferError as error:
                failures[deadline or winner.duration] = str(error)
    return flights, failures


def _outdoes(flight: Flight, iterate: Iterate) -> bool:
    """Returns whether `iterate` would add nothing to a front that has `flight`, and so need not be verified."""
    return flight.duration <= iterate.duration and flight.propellant * (1 - _SAME_COST) <= iterate.cost


def with_sigma(front: Front, plan: Plan, sigma: Sigma, audit: Audit) -> Front:
    """Returns `front` with Σ as the `audit` lets it be shown, a description of the grids and the warnings."""
    grids = [band.description() for band in plan.bands]
    details = {"grid": grids[-1], **({"earlier_bands": grids[:-1]} if grids[:-1] else {}), **front.details}
    if not audit.is_withheld:
        details["sigma_error_before_widening_kg"] = audit.with_omissions(sigma).cost_error(front.deadlines).tolist()
    warnings = (*front.warnings, *([] if audit.is_withheld else plan.cautions(front.scenario)), audit.finding)
    return dataclasses.replace(
        front, sigma=audit.applied(sigma), warnings=tuple(filter(None, warnings)), details=details
    )


def _non_dominated(flights: list[Flight]) -> tuple[Flight, ...]:
    times, costs = np.array([(flight.duration, flight.propellant) for flight in flights]).T
    beaten = dominated(times, costs)
    kept: list[Flight] = []
    for flight in (flights[index] for index in np.argsort(times) if not beaten[index]):
        if not kept or flight.propellant < kept[-1].propellant * (1 - _SAME_COST):
            kept.append(flight)
    return tuple(kept)


def _why_none(search: MultiStart, deadline: float, fastest: Flight) -> str:
    if (entries := search.iterates[deadline]) and (attempt := best(entries, deadline)).feasible:
        on_board = with_unit(fastest.scenario.spacecraft.propellant, "kg", 4)
        needed = with_unit(attempt.cost, "kg", 4)
        return f"there is not enough propellant: the transfer takes {needed}, and {on_board} is on board"
    return f"there is not enough time: the fastest transfer takes {with_unit(fastest.duration, 's')}"


def _drift_warning(scenario: Scenario, flights: tuple[Flight, ...]) -> list[str]:
    drift = max(flight.drift for flight in flights)
    # The grid of a landing lies in the plane of its flights, which need not be the equator.
    if not is_planar(scenario) or is_landing(scenario) or drift <= 0.01 * target_set(scenario).radius_tolerance:
        return []
    names = [force.name for force in forces_of(scenario)] + [constraint.name for constraint in scenario.constraints]
    causes = " or the ".join([*names, "gravity field"])
    return [
        f"The {causes} pulls the spacecraft out of the plane of the transfer. "
        "The estimated front (Σ) ignores that motion. The flights are verified in three dimensions, and drift up to "
        f"{with_unit(drift, 'm', 3)} from the plane."
    ]
