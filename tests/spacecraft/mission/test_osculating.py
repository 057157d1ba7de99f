"""The warnings about real orbits, against first-order theory for an oblate body."""

import re

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.quantities import to_si
from asteroid_reach.spacecraft.mission.flight import fly, stay
from asteroid_reach.spacecraft.mission.scenario import target_set
from asteroid_reach.spacecraft.mission.scenario_warnings import brief_arrivals

GM, RADIUS, J2, SIZE = 6e10, 4.7e5, 0.01, 9e5


def polar(tolerance, j2=J2):
    """A start that is in its target, above the equator."""
    coefficients = np.zeros((2, 3, 3))
    coefficients[0, 0, 0], coefficients[0, 2, 0] = 1, -j2
    gravity = ar.Gravity.from_unnormalised(GM, RADIUS, coefficients) if j2 else ar.Gravity(GM)
    orbit = ar.Orbit(semi_major_axis=SIZE, inclination=np.pi / 2)
    craft = ar.Spacecraft(800, 30, 0.025, 20_000)
    return ar.Scenario(body=ar.Body(gravity), spacecraft=craft, start=orbit, target=orbit, tolerance=tolerance)


def test_an_arrival_at_the_peak_of_the_osculating_size_has_a_warning():
    swing = 1.5 * J2 * RADIUS**2 / SIZE
    (warning,) = brief_arrivals([stay(polar(ar.OrbitTolerance(semi_major_axis=swing / 3)))])
    distance, size = re.search(r"are (\S+) tolerances.* axis of (\S+ km)", warning).groups()
    assert float(distance) == pytest.approx(3, abs=0.1)
    assert SIZE - to_si(size, "m", "size") == pytest.approx(swing, rel=0.03)
    assert brief_arrivals([stay(polar(ar.OrbitTolerance(semi_major_axis=swing)))]) == []


def test_a_moving_target_coasts_in_the_real_field():
    scenario = polar(ar.RendezvousTolerance(position=2, velocity=1))
    real, keplerian = (target_set(each) for each in (scenario, polar(scenario.tolerance, j2=0)))
    pull = 1.5 * J2 * GM * RADIUS**2 / SIZE**4
    assert np.linalg.norm((real.states_at(300) - keplerian.states_at(300))[:3]) == pytest.approx(
        pull * 300**2 / 2, rel=0.02
    )
    # A spacecraft that begins on the target stays on it, over several orbits.
    assert fly(scenario, np.array([0, 3.3 * scenario.orbital_period]), np.zeros((1, 3))).target_distance < 0.01
    assert real.time_at(real.angle_at(5e4)) == pytest.approx(5e4, rel=1e-3)
