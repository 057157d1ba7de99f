"""Finds out why there is no transfer: too little propellant, too little time, or a constraint.

Whatever its thrust, a flight stays within a distance R of the coast from the same state, where R″ = a + λR. Here a is
the engine's acceleration and λ bounds the gradient of gravity. The coast is followed forward from the start, and
backward from the site.
"""

import dataclasses
import functools
import math

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.errors import NoTransferError
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.edelbaum import estimate, spiral_from
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import propellant_for
from asteroid_reach.spacecraft.mission.scenario import (
    MAX_ORBITS,
    Scenario,
    constraints_of,
    forces_of,
    inertial_start,
    target_set,
    uses_polyhedron,
    why_no_spiral,
)
from asteroid_reach.spacecraft.physics.frames import turned
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations
from asteroid_reach.spacecraft.physics.shape import volume
from asteroid_reach.spacecraft.physics.surface import Shape
from asteroid_reach.spacecraft.search.presolve import problem_for
from asteroid_reach.units import with_unit

# A spiral's estimate is rough, so a limit is blamed once the estimate exceeds this fraction of it.
_NEAR = 0.9
_SAMPLES = 400
_REMEDY = "Increase spacecraft.max_thrust"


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


def require_strong_enough(scenario: Scenario) -> None:
    """Raises `NoTransferError` if no thrust can take the spacecraft to a site on the body. Other targets pass."""
    target, start = target_set(scenario), inertial_start(scenario)
    if not target.is_site or target.place is None or scenario.forces:  # A user's force has no known bound.
        return
    deadline = max(scenario.times, default=scenario.max_time or math.inf)
    span, craft = min(deadline, scenario.orbital_period), scenario.spacecraft
    push = with_unit(craft.max_thrust / craft.wet_mass, "m/s²", 3)
    slack = target.radius_tolerance, target.speed_tolerance + scenario.body.spin * target.radius_tolerance
    if _first_end(scenario, target.arrivals(start)[0], slack, -span, start[:3], 0.0) == "forbidden":
        raise NoTransferError(
            "constraint",
            f"the engine is too weak to land: its {push} cannot slow the fall to the site enough. {_REMEDY}, or allow "
            "a faster arrival.",
        )
    end = _first_end(scenario, start, (0.0, 0.0), span, target.place, target.radius_tolerance)
    if end == "forbidden":
        raise NoTransferError(
            "constraint",
            f"the engine is too weak to land: its {push} cannot keep the spacecraft within the constraints until it "
            f"reaches the site. {_REMEDY}, or change the start.",
        )
    if end == "time" and span == deadline:
        raise NoTransferError(
            "time",
            f"there is not enough time: the engine's {push} is too weak to reach the site by "
            f"{with_unit(deadline, 's')}. {_REMEDY}, or allow more time in [front].",
        )


def _first_end(
    scenario: Scenario, first: np.ndarray, slack: tuple[float, float], span: float, goal: np.ndarray, width: float
) -> str:
    """Returns what first happens to all the flights that begin within `slack` of the inertial state `first`.

    That is "goal" if one might come within `width` of that body-fixed position, "forbidden" if all break a constraint
    at once, and "time" if `span` passes. A negative span runs backward.
    """
    body, craft, sense = scenario.body, scenario.spacecraft, math.copysign(1.0, span)
    equations = CartesianEquations(body, craft.exhaust_velocity, polyhedron=uses_polyhedron(scenario))
    mass = max(craft.dry_mass, craft.wet_mass - abs(span) * craft.max_thrust / craft.exhaust_velocity)
    # Going backward, the mass on arrival is not known.
    mass, farthest = mass if sense > 0 else craft.dry_mass, 2 * max(np.linalg.norm(first[:3]), np.linalg.norm(goal))
    push = craft.max_thrust / mass + sum(force.strength(float(farthest), mass) for force in forces_of(scenario))

    def rates(time: float, state: np.ndarray) -> np.ndarray:
        width, widening = state[6:]
        gradient = _greatest_gradient(scenario, float(np.linalg.norm(state[:3])) - width)
        coasting = equations.rates((0.0, 0.0, 0.0), time, np.append(state[:6], 1.0))[:6]
        return np.append(coasting, [sense * widening, sense * (push + gradient * width)])

    def is_deep(_: float, state: np.ndarray) -> float:
        return float(np.linalg.norm(state[:3])) - scenario.radii[0] / 2

    is_deep.terminal = True  # type: ignore[attr-defined]
    path = solve_ivp(
        rates, (0.0, span), np.append(first, slack), events=is_deep, dense_output=True, rtol=1e-7, atol=1e-9
    )
    times = np.linspace(0.0, path.t[-1], _SAMPLES)
    states = path.sol(times).T
    positions, widths = turned(states[:, :3], -body.spin * times), states[:, 6]
    # The goal may be met between two samples.
    margins = np.linalg.norm(np.gradient(positions, axis=0), axis=1) + np.gradient(widths)
    might_meet = np.linalg.norm(positions - goal, axis=1) <= widths + width + margins
    # A user's constraint may move, and the time of arrival is not known.
    fixed = (each.depth(positions, times) for each in constraints_of(scenario) if each not in scenario.constraints)
    is_forbidden = functools.reduce(np.maximum, fixed, scenario.radii[0] - np.linalg.norm(positions, axis=1)) > widths
    if not (ended := might_meet | is_forbidden).any():
        return "goal" if path.status else "time"
    return "goal" if might_meet[ended.argmax()] else "forbidden"


def _greatest_gradient(scenario: Scenario, radius: float) -> float:
    """Returns a bound on the gradient of gravity at and beyond `radius`, in 1/s²."""
    gm, shape = scenario.body.gravity.gm, scenario.body.shape
    if shape is None:  # Harmonics may add as much again.
        return (4 if scenario.body.gravity.degree else 2) * gm / max(radius, scenario.radii[0] / 2) ** 3
    # At the surface it is at most about 4πG times the density.
    return min(4 * math.pi * gm / _volume_of(shape), 2 * gm / max(radius - shape.radius, 1e-9 * shape.radius) ** 3)


@functools.lru_cache(1)
def _volume_of(shape: Shape) -> float:
    return volume(shape.vertices[shape.faces])
