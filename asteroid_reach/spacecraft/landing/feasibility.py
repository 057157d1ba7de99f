"""Proves quickly that an engine is too weak for a landing, which the optimiser would take minutes to give up on.

Whatever its thrust, a flight stays within a distance R of the coast from the same state, where R″ = a + λR. Here a is
the engine's acceleration and λ bounds the gradient of gravity. The coast is followed forward from the start, and
backward from the site.
"""

import functools
import math

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.errors import NoTransferError
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    constraints_of,
    forces_of,
    inertial_start,
    target_set,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.frames import turned
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations
from asteroid_reach.spacecraft.physics.shape import volume
from asteroid_reach.spacecraft.physics.surface import Shape
from asteroid_reach.units import with_unit

_SAMPLES = 400
_REMEDY = "Increase spacecraft.max_thrust"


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
