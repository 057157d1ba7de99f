"""Finds the cheapest route of two impulses between two orbits, as a guess for a strong engine.

Such routes have several local optima, and a guess that spreads the thrust over the flight leads to any of them. Three
numbers fix a route: where it leaves the first orbit, where it meets the second, and how steeply it climbs on leaving.
They are scanned, and the best route is then refined.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.spacecraft.flights.spacecraft_problem import SpacecraftProblem
from asteroid_reach.spacecraft.mission.flight import propellant_for
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, is_landing, target_set
from asteroid_reach.spacecraft.physics.elements import (
    ANOMALY,
    ECCENTRICITY,
    SIZE,
    from_elements,
    mean_anomaly,
    to_elements,
)
from asteroid_reach.spacecraft.physics.frames import held_frame

# The scan covers a turn of each orbit. The meshes differ, so that no arc is exactly half a turn, which has no plane.
# The third number changes the slope of the first orbit by its sinh times `_LEAST_CLIMB`.
_SCAN = np.linspace(0, 2 * np.pi, 60, endpoint=False), np.linspace(0.01, 6.24, 73), np.linspace(-7, 7, 41)
_LEAST_CLIMB = 3e-3
# Each refinement tries these multiples of the last spacing around the best route, and then halves that spacing.
_AROUND, _REFINEMENTS = np.linspace(-2, 2, 5), 6
# Impulses are a poor model if the burns would last more than this share of the flight.
_MOST_DUTY = 0.25
# A route is worth polishing if it promises to save this share of the propellant.
_SAVING = 0.005


class _Routes(NamedTuple):
    """For each route, the times `[..., 2]` of its burns, the inertial states `[..., 2, 6]` on the two orbits there, the
    impulses `[..., 2, 3]` in m/s, and their sum, which is infinite if the route is not allowed.
    """

    times: np.ndarray
    states: np.ndarray
    impulses: np.ndarray
    delta_v: np.ndarray


def two_burn_guesses(problem: SpacecraftProblem, deadline: float, cost: float) -> list[Schedule]:
    """Returns the best route that arrives by `deadline`, if it should need less than `cost` kg."""
    scenario, craft, target = problem.scenario, problem.scenario.spacecraft, problem.target
    is_bound = to_elements(target.gm, inertial_start(scenario))[ECCENTRICITY] < 1
    if target.moves or target.is_rendezvous or is_landing(scenario) or not is_bound:
        return []
    if (route := _best_route(scenario, deadline)) is None:
        return []
    sizes = np.linalg.norm(route.impulses, axis=1)
    burnt = propellant_for(craft, np.cumsum(sizes))
    durations = np.diff(burnt, prepend=0.0) / problem.max_rate
    if not burnt[-1] < (1 - _SAVING) * cost or durations.sum() > _MOST_DUTY * np.diff(route.times)[0]:
        return []
    directions = np.einsum("nij,nj->ni", held_frame(problem.frame, route.states), route.impulses) / sizes[:, None]
    begins = np.maximum(route.times - durations / 2, 0.0)
    edges = np.append(0.0, np.column_stack([begins, begins + durations]))
    controls = problem.controls.inside(np.insert(directions, [0, 1], 0.0, axis=0))
    return [Schedule(edges, controls).part(np.diff(edges) > 0)]


def _best_route(scenario: Scenario, deadline: float) -> _Routes | None:
    acceleration = scenario.spacecraft.max_thrust / scenario.spacecraft.wet_mass
    axes, routes, spacings = list(_SCAN), _scanned(scenario), np.array([each[1] - each[0] for each in _SCAN])
    for refinement in range(_REFINEMENTS + 1):
        ends = routes.times[..., 1] + np.linalg.norm(routes.impulses[..., 1, :], axis=-1) / acceleration / 2
        costs = np.where(ends <= deadline, routes.delta_v, np.inf)
        index = np.unravel_index(costs.argmin(), costs.shape)
        if np.isinf(costs[index]):
            return None
        if refinement < _REFINEMENTS:
            spacings = spacings / 2
            axes = [axis[at] + step * _AROUND for axis, at, step in zip(axes, index, spacings, strict=True)]
            routes = _routes(scenario, *axes)
    return _Routes(*(field[index] for field in routes))


@functools.lru_cache(1)
def _scanned(scenario: Scenario) -> _Routes:
    return _routes(scenario, *_SCAN)


@np.errstate(all="ignore")
def _routes(scenario: Scenario, waits: np.ndarray, places: np.ndarray, climbs: np.ndarray) -> _Routes:
    """Returns the route for each combination of an angle to wait, a place on the target's orbit and a climb."""
    gm, first, (least, greatest) = scenario.body.gravity.gm, inertial_start(scenario), scenario.radii
    start, arrivals = to_elements(gm, first), target_set(scenario).arrivals(first)
    round_the_target = CubicSpline(
        np.linspace(0, 2 * np.pi, len(arrivals) + 1), np.vstack([arrivals, arrivals[0]]), bc_type="periodic"
    )
    leaving = from_elements(gm, start + np.outer(waits, np.arange(6) == ANOMALY))[:, None, None]
    states = np.stack(np.broadcast_arrays(leaving, round_the_target(places)[:, None]), -2)
    radii = np.linalg.norm(states[..., :3], axis=-1, keepdims=True)
    up, momentum = states[..., :3] / radii, np.cross(first[:3], first[3:])
    normal = np.cross(up[..., 0, :], up[..., 1, :])
    sin = np.linalg.norm(normal, axis=-1) * np.sign(normal @ momentum)
    cos, ahead = np.sum(up[..., 0, :] * up[..., 1, :], -1), np.cross((normal / sin[..., None])[..., None, :], up)
    # Along a conic, 1/ρ = 1/p + (1/ρ₁ − 1/p) cos φ + s sin φ, where φ is the swept angle and s the slope on leaving.
    near, far = 1 / radii[..., 0, 0], 1 / radii[..., 1, 0]
    own_slope = -np.sum(leaving[..., 3:] * up[..., 0, :], -1) / np.linalg.norm(momentum)
    slope = own_slope - near * _LEAST_CLIMB * np.sinh(climbs)
    parameter = (1 - cos) / (far - near * cos - slope * sin)
    slopes = np.stack([slope + 0 * parameter, slope * cos - (near - 1 / parameter) * sin], -1)
    velocities = np.sqrt(gm * parameter)[..., None, None] * (ahead / radii - slopes[..., None] * up)
    impulses = (velocities - states[..., 3:]) * [[1], [-1]]

    def coast(size: np.ndarray, eccentricity: np.ndarray, anomaly: np.ndarray, angle: np.ndarray) -> np.ndarray:
        """Returns the time of an arc of an ellipse, or NaN if it passes an apsis beyond the radius limits."""
        dives = (anomaly % (2 * np.pi) + angle > 2 * np.pi) & (size * (1 - eccentricity) < least)
        soars = ((anomaly + np.pi) % (2 * np.pi) + angle > 2 * np.pi) & (size * (1 + eccentricity) > greatest)
        swept = mean_anomaly(eccentricity, anomaly + angle) - mean_anomaly(eccentricity, anomaly)
        return np.where(dives | soars | (angle < 0), np.nan, swept * np.sqrt(size**3 / gm))

    apse = parameter * near - 1 - 1j * parameter * slope
    flown = coast(parameter / (1 - abs(apse) ** 2), abs(apse), np.angle(apse), np.arctan2(sin, cos) % (2 * np.pi))
    waited = coast(start[SIZE], start[ECCENTRICITY], start[ANOMALY], waits)[:, None, None]
    times = np.stack(np.broadcast_arrays(waited, waited + flown), -1)
    delta_v = np.linalg.norm(impulses, axis=-1).sum(-1)
    is_allowed = np.isfinite(delta_v + times[..., 1]) & np.all((radii >= least) & (radii <= greatest), (-1, -2))
    return _Routes(
        times, np.broadcast_to(states, (*delta_v.shape, 2, 6)), impulses, np.where(is_allowed, delta_v, np.inf)
    )
