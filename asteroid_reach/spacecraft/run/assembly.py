"""Makes a front from a solution: its policy supplies guesses, and the flights then check its Σ."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from asteroid_reach.errors import checked
from asteroid_reach.reach.audit import NEGLIGIBLE_COST, Audit, Shares, audited
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.shooting.optimiser import SAME_OPTIMUM, polish
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.ends import End
from asteroid_reach.spacecraft.mission.flight import Flight, one_tolerance, stay
from asteroid_reach.spacecraft.mission.scenario import Scenario, starts_in_target, target_set
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.spacecraft.search.multi_start import MultiStart
from asteroid_reach.spacecraft.search.presolve import problem_for
from asteroid_reach.spacecraft.spiral.shaping import MANY_TURNS, shape_of
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

# A progress callback receives the name of the stage, the number of parts that are done, and the total number.
Progress = Callable[[str, int, int], None]

# A flight that costs more than Σ by this fraction may be in a poor local optimum.
_SHORTFALL = 0.01
# What the grid's model leaves out is measured on at most this many flights.
_MEASURED = 3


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
    warnings = (*scenario_warnings(scenario), "The start is already in the target, so nothing was solved.")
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
    search.add_cold_spirals()
    search.add_later_spirals()
    return outcomes


def _falls_short(search: MultiStart, sigma: Sigma, key: float | None) -> bool:
    """Returns whether the best flight for `key` is clearly worse than Σ predicts."""
    if (winner := search.winner(key)) is None:
        return False
    flown, promised = (winner.cost, sigma.least_cost(key)) if key else (winner.duration, sigma.utopian_point[1])
    return bool(flown > (1 + _SHORTFALL) * promised)


def audit_by(front: Front[Flight], sigma: Sigma, plan: Plan) -> Audit:
    """Returns what the flights of `front` show about `sigma`, which was read from the grids of `plan`."""
    scenario, first = front.scenario, plan.bands[0]
    # A finer grid cannot make up for an omission, so it is suggested only if there is none.
    omissions = plan.bands[-1].omissions(scenario)
    cause = f"It leaves out the {' and the '.join(omissions)}" if omissions else "A higher accuracy setting improves it"
    compared = functools.partial(
        audited,
        sigma,
        front,
        negligible=negligible_cost(front.fastest),
        max_cost=scenario.spacecraft.propellant,
        advice=lambda: f"{cause}.",
        disturbance="max" if scenario.disturbance else None,
        may_be_late=0 < first.direct_until < first.times[-1],
    )
    if (audit := compared()).is_withheld or not omissions:
        return audit
    return compared(known=Audit(_omitted(plan, front.flights), is_for_one_start=target_set(scenario).moves))


def with_sigma(front: Front, plan: Plan, sigma: Sigma, audit: Audit) -> Front:
    """Returns `front` with Σ as the `audit` lets it be shown, a description of the grids and the warnings."""
    grids = [band.description() for band in plan.bands]
    details = {"grid": grids[-1], **({"earlier_bands": grids[:-1]} if grids[:-1] else {}), **front.details}
    if not audit.is_withheld:
        details["sigma_error_before_widening_kg"] = audit.with_omissions(sigma).cost_error(front.deadlines).tolist()
    warnings = (*front.warnings, *([] if audit.is_withheld else plan.warnings(front.scenario)), audit.warning)
    return dataclasses.replace(
        front, sigma=audit.applied(sigma), warnings=tuple(filter(None, warnings)), details=details
    )


def negligible_cost(fastest: Flight) -> float:
    """Returns the propellant in kg below which a relative gap between Σ and a flight has no meaning."""
    return max(min(NEGLIGIBLE_COST * fastest.propellant, one_tolerance(fastest.scenario)), 1e-300)


def _omitted(plan: Plan, flights: tuple[Flight, ...]) -> Shares:
    """Optimises a few flights again in the grid's model, and returns by how much that changes their cost."""
    scenario, band = flights[0].scenario, plan.bands[-1]
    if starts_in_target(modelled := band.modelled(scenario)):
        return ()
    shares, candidates = [], flights[1:] or flights
    for index in np.unique(np.linspace(len(candidates) - 1, 0, _MEASURED).astype(int)):
        flight = candidates[index]
        deadline = next((time for time in plan.deadlines if time >= flight.duration), flight.duration)
        problem = OrbitalProblem(modelled) if flight.duration > plan.direct_until else problem_for(modelled)
        is_long = isinstance(problem, OrbitalProblem) and flight.turns > MANY_TURNS
        other = (shape_of if is_long else polish)(problem, problem.schedule_of(flight), deadline)  # type: ignore[arg-type]
        if other.feasible:
            shares.append(
                (flight.duration, abs(other.cost - flight.propellant) / max(other.cost, negligible_cost(flights[0])))
            )
    return tuple(shares)
