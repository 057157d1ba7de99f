"""Chooses the plane from which a grid measures its mean elements.

Around a point mass any plane can be used. If the orbit of the start or of the target serves as the equator, the node
needs no axis.

The target's plane is used, unless the start is circular and the target fixes the periapsis. For a rendezvous on an
eccentric orbit the node is left free, which can only lower a Σ that is already a lower estimate.
"""

import dataclasses
import functools
import math

import numpy as np

from asteroid_reach.names import ELEMENTS
from asteroid_reach.spacecraft.mission.ends import Orbit, OrbitTolerance, with_vector
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.elements import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    NODE,
    NOUGHT,
    PERIAPSIS,
    from_elements,
    invariants,
    line_of_nodes,
    to_elements,
)
from asteroid_reach.spacecraft.physics.frames import plane_through, rotated
from asteroid_reach.spacecraft.physics.gravity import Gravity
from asteroid_reach.spacecraft.spiral.edelbaum import estimate

Plane = tuple[tuple[float, ...], ...]

# The body is treated as a point mass if the nodes and the apsides precess by less than this angle, in rad.
_NO_PRECESSION = 0.02


def plane_for(scenario: Scenario, horizon: float) -> Plane | None:
    """Returns the inertial axes of the reference plane as rows, or None for the body's equator."""
    target, guess = target_set(scenario).as_orbit(), estimate(scenario)
    precesses = np.abs(guess.precession).max() * horizon > _NO_PRECESSION
    binds_plane = target.binds(INCLINATION) and (target.binds(NODE) or target.is_equatorial)
    if precesses or not (target_set(scenario).moves or (target_set(scenario).any_phase and binds_plane)):
        return None
    # The transfer must be symmetric under rotation about the pole. A constraint on the periapsis of an orbit in the
    # reference plane would break that symmetry.
    start_is_round, target_is_round = guess.ends[:, ECCENTRICITY] < guess.slight_eccentricity
    if target_is_round or not target.binds(PERIAPSIS):
        equator = guess.ends[1]
    elif target_set(scenario).moves:
        return _across_both(scenario)
    elif start_is_round and not {"inclination", "node", "eccentricity"} & set(scenario.region):
        equator = guess.ends[0]
    else:
        return None
    return _as_plane(plane_through(from_elements(target.gm, equator)[None], target.gm))


def _across_both(scenario: Scenario) -> Plane:
    """Returns the plane in which both orbits are nearly polar and share a line of nodes.

    A grid on this plane leaves the node unconstrained. That can only lower Σ, which for a rendezvous is a lower
    estimate in any case.
    """
    first = inertial_start(scenario)
    normals = invariants(scenario.body.gravity.gm, np.array([first, target_set(scenario).arrivals(first)[0]]))[2]
    line = line_of_nodes(normals, first[:3])
    midway = np.cross(line, normals[0] - normals[1]) + NOUGHT * normals[0]
    midway /= np.linalg.norm(midway)
    return _as_plane(np.array([line, -midway, np.cross(midway, line)]))


def _as_plane(axes: np.ndarray) -> Plane:
    return tuple(map(tuple, axes.tolist()))


@functools.lru_cache(8)
def in_plane(scenario: Scenario, plane: Plane | None) -> Scenario:
    """Returns the transfer from the scenario's own start, expressed relative to a `plane` that `plane_for` chose."""
    if plane is None:
        return scenario
    target, guess = target_set(scenario).as_orbit(), estimate(scenario)
    ends = np.array([inertial_start(scenario), from_elements(target.gm, guess.ends[1])])
    first, last = to_elements(target.gm, seen_from(plane, ends))
    last[ANOMALY], last[ECCENTRICITY] = 0.0, guess.ends[1, ECCENTRICITY]
    size, eccentricity, inclination, node, periapsis, _ = target.semi_axes
    if target.binds(NODE):
        inclination = min(inclination, node * math.sin(target.centre[INCLINATION]))
    if last[ECCENTRICITY] < guess.slight_eccentricity:
        periapsis = math.inf
    widths = dict(zip(ELEMENTS, (size, eccentricity, inclination, math.inf, periapsis, math.inf), strict=True))
    return dataclasses.replace(
        scenario,
        body=Body(Gravity(target.gm)),
        start=with_vector(Orbit(semi_major_axis=1.0), first),
        target=with_vector(Orbit(semi_major_axis=1.0), last),
        tolerance=OrbitTolerance(**{name: width for name, width in widths.items() if math.isfinite(width)}),
        min_radius=scenario.radii[0],
        max_radius=scenario.radii[1] if math.isfinite(scenario.radii[1]) else None,
        region={},
    )


def seen_from(plane: Plane | None, inertial: np.ndarray) -> np.ndarray:
    """Returns the positions and velocities `inertial[..., 6]` along the axes of `plane`."""
    return inertial if plane is None else rotated(inertial, np.transpose(plane))
