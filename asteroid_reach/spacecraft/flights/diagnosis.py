"""Finds out why there is no transfer: too little propellant, too little time, or a constraint."""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states
from asteroid_reach.spacecraft.flights.survey import problem_for
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import propellant_for
from asteroid_reach.spacecraft.mission.scenario import MAX_ORBITS, Scenario, constraints_of, why_no_spiral
from asteroid_reach.spacecraft.spiral.edelbaum import estimate, spiral_from
from asteroid_reach.units import with_unit

# A spiral's estimate is rough, so a limit is blamed once the estimate exceeds this fraction of it.
_NEAR = 0.9


def diagnose(
    scenario: Scenario, deadline: float, cheapest: Iterate | None, fastest: Iterate | None = None
) -> NoTransferError:
    """Returns an error that names the limit which prevents the transfer.

    It relaxes the limits one at a time until a flight arrives, and reports the limit that had to be relaxed.

    Args:
        scenario: The transfer problem.
        deadline: The time by which no flight arrived, in s.
        cheapest: The best attempt at that deadline with unlimited propellant, or None if there was no such attempt.
        fastest: The best attempt at the least time, if it is known.
    """
    craft = scenario.spacecraft
    if cheapest is not None and cheapest.feasible:
        return NoTransferError(
            "propellant",
            f"there is not enough propellant: arriving by {with_unit(deadline, 's')} needs {_mass(cheapest.cost)}, "
            f"but only {_mass(craft.propellant)} is on board. Increase spacecraft.propellant, or allow more time.",
        )
    if spiral_from(scenario) == 0:
        return no_spiral(scenario, deadline)
    # Try a spacecraft that has the same initial mass, but is nearly all propellant.
    dry = min(craft.dry_mass, craft.wet_mass / 10)
    tanker = dataclasses.replace(
        scenario, spacecraft=dataclasses.replace(craft, dry_mass=dry, propellant=craft.wet_mass - dry)
    )
    if fastest is None or fastest.feasible or fastest.cost > _NEAR * craft.propellant:  # Otherwise more would not help.
        fastest = problem_for(tanker).fastest()
    if fastest.feasible and fastest.duration <= deadline:
        return diagnose(scenario, deadline, fastest)
    if fastest.feasible:
        also = f" and needs {_mass(fastest.cost)} (more than is on board)" * (fastest.cost > craft.propellant)
        return too_slow(with_unit(fastest.duration, "s") + also, deadline)
    if (constraints := constraints_of(scenario)) and problem_for(tanker).replace(constraints=()).fastest().feasible:
        return NoTransferError(
            "constraint",
            "a constraint cannot be met: no flight was found that respects the "
            f"{' and the '.join(each.name for each in constraints)}. Relax it, or move the target.",
        )
    ends = size_of(scenario.start), size_of(scenario.target)
    unbounded = dataclasses.replace(tanker, min_radius=min(scenario.radii[0], *ends) / 20, max_radius=1000 * max(ends))
    free = problem_for(unbounded).fastest()
    # If no flight arrives even with the radius limits relaxed, the nearest miss still shows which limit it violated.
    radii = np.linalg.norm(inertial_states(free if free.feasible else fastest)[:, :3], axis=1)
    for name, limit, extreme, broken in (
        ("min_radius", scenario.radii[0], radii.min(), radii.min() < scenario.radii[0]),
        ("max_radius", scenario.radii[1], radii.max(), radii.max() > scenario.radii[1]),
    ):
        if broken and math.isfinite(extreme):
            return NoTransferError(
                "constraint",
                f"a constraint cannot be met: no flight was found that respects constraints.{name} "
                f"({with_unit(limit, 'm')}). Relax that limit, change the start, or increase spacecraft.max_thrust.",
            )
    orbits, obstacle = fastest.problem.max_time / scenario.orbital_period, why_no_spiral(scenario)
    unless = f" A spiral between two orbits may last up to {MAX_ORBITS}, but {obstacle}." if obstacle else ""
    return NoTransferError(
        "time",
        f"no flight was found that reaches the target within the solver's limit of {orbits:.0f} orbits. "
        f"Increase spacecraft.max_thrust, or widen target.tolerance.{unless}",
    )


def _mass(kilograms: float) -> str:
    return with_unit(kilograms, "kg", 4)


def too_slow(least_time: str, deadline: float) -> NoTransferError:
    """Returns the error for a transfer whose fastest flight arrives after `deadline`."""
    return NoTransferError(
        "time",
        f"there is not enough time: the fastest transfer takes {least_time}, but the deadline is "
        f"{with_unit(deadline, 's')}. Allow more time in [front], or increase spacecraft.max_thrust.",
    )


def too_many_orbits(scenario: Scenario) -> NoTransferError:
    """Returns the error for a spiral that is longer than the solver allows, however late its deadline is."""
    craft, period = scenario.spacecraft, scenario.orbital_period
    needed = propellant_for(craft, estimate(scenario).delta_v)
    impulse = needed * craft.exhaust_velocity
    duration, enough = impulse / craft.max_thrust, impulse / (_NEAR * MAX_ORBITS * period)
    also = f" It also needs about {with_unit(needed, 'kg', 3)} of propellant, which is more than is on board."
    return NoTransferError(
        "time",
        f"the solver's limit of {MAX_ORBITS} orbits is too short: the transfer would take about "
        f"{with_unit(duration, 's', 3)}, or {duration / period:,.0f} orbits. Split it into shorter transfers, or "
        f"increase spacecraft.max_thrust to {with_unit(enough, 'N', 2)}.{also * bool(needed > craft.propellant)}",
    )


def no_spiral(scenario: Scenario, deadline: float) -> NoTransferError:
    """Returns the error for a spiral that does not arrive. The closed-form estimate decides which limit it names."""
    guess, craft = estimate(scenario), scenario.spacecraft
    longest = MAX_ORBITS * scenario.orbital_period
    if guess.least_time > longest or _NEAR * longest < guess.least_time <= deadline:
        return too_many_orbits(scenario)
    if guess.least_time > _NEAR * deadline:
        return too_slow(f"about {with_unit(guess.least_time, 's', 3)}", deadline)
    if (needed := propellant_for(craft, guess.delta_v)) > _NEAR * craft.propellant:
        return NoTransferError(
            "propellant",
            f"there is not enough propellant: the transfer needs about {with_unit(needed, 'kg', 3)}, and "
            f"{_mass(craft.propellant)} is on board. Increase spacecraft.propellant.",
        )
    return NoTransferError(
        "constraint",
        "a constraint cannot be met: no spiral was found that stays within the radius limits and ends in the target. "
        "Relax the limits in [constraints], or widen target.tolerance.",
    )
