"""Compares a spacecraft's Σ with its flights, and measures on them what the grid's model leaves out."""

import dataclasses
import functools

import numpy as np

from asteroid_reach.reach.audit import NEGLIGIBLE_COST, Audit, Shares, audited
from asteroid_reach.reach.front import Front
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.flight import Flight, one_tolerance
from asteroid_reach.spacecraft.mission.scenario import starts_in_target, target_set
from asteroid_reach.spacecraft.spiral.shaping import MANY_TURNS, shape_of
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

# What the grid's model leaves out is measured on at most this many flights.
_MEASURED = 3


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
    warnings = (*front.warnings, *([] if audit.is_withheld else plan.cautions(front.scenario)), audit.finding)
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
