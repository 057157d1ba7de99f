"""Which states of a spacecraft are safe."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.mission.flight import equations_of
from asteroid_reach.spacecraft.physics.propagation import coast


def test_the_kernel_ends_at_the_closed_form_braking_distance(small):
    # With next to no gravity and no spin, stopping from speed v takes v²/2a of room and m v/v_e of propellant.
    kernel, push = ar.viability(dataclasses.replace(small, body=ar.Body(ar.Gravity(1e-3)))), 0.6 / 750.1
    radius, climb = np.array([4000, 6500, 7500]), np.array([2.6, 1.8, 1.5])
    np.testing.assert_allclose(kernel.clearance(radius, climb, 0.0), 8740 - radius - climb**2 / (2 * push), atol=5)
    assert kernel.clearance(6500, 1.5, 0.0) > 0 > kernel.clearance(6500, 1.5, 0.0, propellant=0.01)
    with pytest.raises(ar.InputError, match="propellant"):
        kernel.clearance(5000, 1.0, 0.0, -1.0)


def test_a_fall_that_the_engine_cannot_turn_into_an_orbit_is_doomed_however_long_it_takes():
    dawn = ar.load_scenario("dawn")
    kernel = ar.viability(
        dataclasses.replace(dawn, body=ar.Body(ar.Gravity(dawn.body.gravity.gm)), min_radius=3e5, max_radius=4e7)
    )
    radii = np.array([1e6, 3e6, 3e7])
    assert (kernel.clearance(radii, 0, 0) >= 0).tolist() == [False, False, True]
    assert np.all(kernel.clearance(radii, 0, np.sqrt(dawn.body.gravity.gm / radii), 0) > 0)


def test_hovering_is_safe_only_for_a_limited_time(small):
    # 1 g gives 0.053 m/s, and an orbit that clears the body needs 0.08 m/s.
    at_rest = 5000, 0, -small.body.spin * 5000
    assert ar.viability(small).clearance(*at_rest, 0.002) > 0 > ar.viability(small).clearance(*at_rest, 0.001)
    assert ar.viability(small, horizon=1e4).clearance(*at_rest, 0.001) > 0


@pytest.mark.slow
def test_the_safe_states_of_an_empty_tank_survive_in_the_full_field():
    scenario, random = ar.load_scenario("raise"), np.random.default_rng(0)
    radius, climb, along = random.uniform([1000, -0.1, -0.35], [8740, 0.1, 0.35], (400, 3)).T
    clearance = ar.viability(scenario).clearance(radius, climb, along - scenario.body.spin * radius, 0)
    assert np.sum(clearance >= 0) > 10
    for index in np.argsort(np.where(clearance >= 0, clearance, np.inf))[:6]:
        first = np.array([radius[index], 0, 0, climb[index], along[index], 0, 750])
        assert coast(equations_of(scenario, "local"), first, 1e6, scenario.radii)[0][-1] == 1e6


@pytest.mark.slow
def test_the_values_are_the_clearances_at_the_nodes(small):
    kernel = ar.viability(small, shape=(9, 9, 8, 8))
    radius, climb, along, propellant = np.moveaxis(np.asarray(kernel.grid.states, float), -1, 0)
    clearance = kernel.clearance(radius, climb, along - small.body.spin * radius, propellant)
    assert 0.1 < np.mean(kernel.values <= 0) == pytest.approx(np.mean(clearance >= 0), abs=0.002)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("dawn", {}, "min_radius: .*harmonics that are stronger than the engine"),
        ("raise", {"constraints": (ar.KeepOut((0, 3000, 0), 100),)}, "does not model the keep-out ball"),
        ("raise", {"disturbance": 1e-5}, "horizon: "),
    ],
)
def test_what_is_not_modelled_is_refused(name, changes, message):
    with pytest.raises(ar.InputError, match=message):
        ar.viability(dataclasses.replace(ar.load_scenario(name), **changes))
