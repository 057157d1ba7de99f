"""The warnings about real orbits, against first-order theory for an oblate body."""

import re

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.quantities import to_si
from asteroid_reach.spacecraft.mission.cautions import brief_arrivals, cautions
from asteroid_reach.spacecraft.mission.flight import stay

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


def test_a_moving_target_that_a_real_spacecraft_would_leave_has_a_warning():
    pull = 1.5 * J2 * GM * RADIUS**2 / SIZE**4
    scenario = polar(ar.RendezvousTolerance(position=2, velocity=1))
    (warning,) = cautions(scenario, 300)
    assert to_si(re.search(r"would be (\S+ m) ", warning)[1], "m", "miss") == pytest.approx(pull * 300**2 / 2, rel=0.02)
    assert cautions(scenario, 0.9 * np.sqrt(2 * 2 / pull)) == []
    assert cautions(polar(scenario.tolerance, j2=0), 300) == []


@pytest.mark.slow
def test_a_slow_drift_is_followed_beyond_the_first_orbits():
    scenario = polar(ar.RendezvousTolerance(position=1000, velocity=1), j2=1e-5)
    assert cautions(scenario, 20 * scenario.orbital_period) == []
    assert len(cautions(scenario, 100 * scenario.orbital_period)) == 1
