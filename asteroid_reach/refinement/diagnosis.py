"""Why there is no transfer: propellant, time or a constraint."""

import dataclasses
import math

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.mission.ends import size_of
from asteroid_reach.mission.flight import propellant_for
from asteroid_reach.mission.scenario import MAX_ORBITS, Scenario
from asteroid_reach.optimiser.control_problem import Iterate
from asteroid_reach.physics.units import with_unit
from asteroid_reach.refinement.edelbaum import estimate, spiral_from
from asteroid_reach.refinement.guesses import problem_for
from asteroid_reach.refinement.spacecraft_problem import inertial_states
from asteroid_reach.refinement.survey import find_fastest


def diagnose(scenario: Scenario, deadline: float, cheapest: Iterate | None) -> NoTransferError:
    """Lifts the limits one by one until a flight arrives, and blames the one that had to go.

    Args:
        scenario: The problem.
        deadline: The time by which no flight arrived, in s.
        cheapest: The best attempt at that deadline with any amount of propellant, if one was made.
    """
    craft = scenario.spacecraft
    if cheapest is not None and cheapest.feasible:
        return NoTransferError(
            "propellant",
            f"propellant binds: arriving by {with_unit(deadline, 's')} takes {_mass(cheapest.cost)}, and "
            f"{_mass(craft.propellant)} is on board. Raise spacecraft.propellant, or allow more time.",
        )
    if spiral_from(scenario) == 0:
        return no_spiral(scenario, deadline)
    # The same mass at the start, nearly all of it propellant.
    dry = min(craft.dry_mass, craft.wet_mass / 10)
    tanker = dataclasses.replace(
        scenario, spacecraft=dataclasses.replace(craft, dry_mass=dry, propellant=craft.wet_mass - dry)
    )
    fastest = find_fastest(problem_for(tanker))
    if fastest.feasible and fastest.duration <= deadline:
        return diagnose(scenario, deadline, fastest)
    if fastest.feasible:
        also = f" and {_mass(fastest.cost)}, more than is on board" * (fastest.cost > craft.propellant)
        return too_slow(with_unit(fastest.duration, "s") + also, deadline)
    ends = size_of(scenario.start), size_of(scenario.target)
    unbounded = dataclasses.replace(tanker, min_radius=min(scenario.radii[0], *ends) / 20, max_radius=1000 * max(ends))
    free = find_fastest(problem_for(unbounded))
    # Where even the free flight fails, the nearest miss still shows which limit it could not keep.
    radii = np.linalg.norm(inertial_states(free if free.feasible else fastest)[:, :3], axis=1)
    for name, limit, extreme, broken in (
        ("min_radius", scenario.radii[0], radii.min(), radii.min() < scenario.radii[0]),
        ("max_radius", scenario.radii[1], radii.max(), radii.max() > scenario.radii[1]),
    ):
        if broken and math.isfinite(extreme):
            return NoTransferError(
                "constraint",
                f"a constraint binds: no flight was found that keeps constraints.{name}, {with_unit(limit, 'm')}. "
                "Relax it, change the start, or raise spacecraft.max_thrust.",
            )
    orbits = fastest.problem.max_time / scenario.orbital_period
    return NoTransferError(
        "time",
        f"time binds: no flight was found that arrives, even in {orbits:.0f} orbits. "
        "Raise spacecraft.max_thrust, or widen target.tolerance.",
    )


def _mass(kilograms: float) -> str:
    return with_unit(kilograms, "kg", 4)


def too_slow(least_time: str, deadline: float) -> NoTransferError:
    """Returns the error for a fastest flight that arrives after the `deadline`."""
    return NoTransferError(
        "time",
        f"time binds: the fastest transfer takes {least_time}, and the deadline is {with_unit(deadline, 's')}. "
        "Allow more time in [front], or raise spacecraft.max_thrust.",
    )


def no_spiral(scenario: Scenario, deadline: float) -> NoTransferError:
    """Blames a limit for a spiral that does not arrive, by its closed-form estimate."""
    guess, craft = estimate(scenario), scenario.spacecraft
    if math.isinf(guess.least_time):
        return NoTransferError(
            "time", f"time binds: the transfer would take over {MAX_ORBITS} orbits. Raise spacecraft.max_thrust."
        )
    if guess.least_time > 0.9 * deadline:
        return too_slow(f"about {with_unit(guess.least_time, 's', 3)}", deadline)
    if (needed := propellant_for(craft, guess.delta_v)) > 0.9 * craft.propellant:
        return NoTransferError(
            "propellant",
            f"propellant binds: the transfer takes about {with_unit(needed, 'kg', 3)}, and "
            f"{_mass(craft.propellant)} is on board. Raise spacecraft.propellant.",
        )
    return NoTransferError(
        "constraint",
        "a constraint binds: no spiral was found that keeps the radii and ends in the target. "
        "Relax [constraints], or widen target.tolerance.",
    )
