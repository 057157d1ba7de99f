"""Chooses the chart, which is the system of spherical coordinates in which a transfer is polished."""

import math

import numpy as np

from asteroid_reach.spacecraft.mission.scenario import Scenario, has_elements, inertial_start, is_planar, target_set
from asteroid_reach.spacecraft.physics.frames import NOUGHT, Chart, invariants, line_of_nodes, plane_through

# A flight may pass near a pole if one of its ends is above `_HIGH_LATITUDE`. It may also do so if an end's orbit
# reaches that latitude, and its horizontal speed is above `_FAST` times the circular speed.
_HIGH_LATITUDE, _FAST = math.radians(70), 0.2
# Equinoctial elements are well scaled up to this inclination to the chart's equator.
_MAX_INCLINATION = math.radians(110)


def chart_of(scenario: Scenario) -> Chart:
    """Returns the body-fixed chart, or an inertial chart whose equator is the plane of the transfer.

    The inertial chart is for a transfer that leaves the body's equator, if it may pass near a pole or one of its ends
    is given by orbital elements.
    """
    body, first = scenario.body, inertial_start(scenario)
    if is_planar(scenario):
        return Chart(body.spin)
    arrivals = target_set(scenario).arrivals(first, min(scenario.times, default=0.0))
    polar = any(_may_near_pole(state, body.gravity.gm) for state in (first, arrivals[0]))
    if not (polar or has_elements(scenario)):
        return Chart(body.spin)
    # Choose the arrival that lies closest to the plane of the start and goes around the body in the same direction.
    pairs = np.stack(np.broadcast_arrays(first, arrivals), 1)
    radius = np.linalg.norm(pairs[..., :3], axis=-1, keepdims=True)
    vectors = np.concatenate([pairs[..., :3] / radius, pairs[..., 3:] * np.sqrt(radius / body.gravity.gm)], 1)
    momenta = np.cross(vectors[:, :2], vectors[:, 2:])
    misfit = np.linalg.svd(vectors, compute_uv=False)[:, 2] - np.sum(momenta[:, 0] * momenta[:, 1], -1)
    return Chart(body.spin, plane_through(pairs[misfit.argmin()], body.gravity.gm))


def equinoctial_chart(scenario: Scenario) -> Chart:
    """Returns an inertial chart in which neither end's orbit is near an inclination of 180°.

    Equinoctial elements are singular at that inclination. The chart's pole is normally the body's north or south pole,
    about which orbits precess. If the two ends go around the body in opposite directions, the pole lies midway between
    their orbit normals.
    """
    first = inertial_start(scenario)
    ends = np.array([first, target_set(scenario).arrivals(first)[0]])
    _, apses, normals = invariants(scenario.body.gravity.gm, ends)
    side = 1.0 if normals[:, 2].sum() > -1e-6 else -1.0
    if np.min(side * normals[:, 2]) > math.cos(_MAX_INCLINATION):
        return Chart(scenario.body.spin, np.diag([1.0, side, side]))
    # If the orbit is exactly reversed, its plane can rotate about any line in it. The cheapest line passes through an
    # apoapsis.
    apse = max(apses, key=np.linalg.norm)
    hinge = line_of_nodes(normals, apse if np.linalg.norm(apse) > NOUGHT else first[:3])
    pole = np.cross(hinge, normals[0] - normals[1])
    pole /= np.linalg.norm(pole)
    return Chart(scenario.body.spin, np.array([hinge, np.cross(pole, hinge), pole]))


def _may_near_pole(state: np.ndarray, gm: float) -> bool:
    radius, momentum = np.linalg.norm(state[:3]), np.cross(state[:3], state[3:])
    size = np.linalg.norm(momentum)
    leads_there = size > _FAST * math.sqrt(gm * radius) and abs(momentum[2]) < math.cos(_HIGH_LATITUDE) * size
    return bool(leads_there or abs(state[2]) > math.sin(_HIGH_LATITUDE) * radius)
