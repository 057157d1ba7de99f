"""Elements, the mean dynamics and sunlight, against closed forms."""

import dataclasses

import hj_reachability as hj
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import asteroid_reach as ar
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.physics.frames import from_elements, short_period_size, to_elements
from asteroid_reach.spacecraft.spiral.orbital import from_equinoctial, to_equinoctial

GM, RADIUS, J2 = 1.7e10, 265e3, 0.002
OBLATE = ar.Body(ar.Gravity.from_unnormalised(GM, RADIUS, [[[1, 0, 0], [0, 0, 0], [-J2, 0, 0]], np.zeros((3, 3))]), 2e4)
CRAFT = ar.Spacecraft(900, 60, 0.06, 30_000)
ALL_AXES = ("mean_speed", "eccentricity_x", "eccentricity_y", "inclination", "node", "budget")
ANGLES = st.floats(0, 6.28)


def scenario_from(body, start, **options):
    tolerance = ar.OrbitTolerance(semi_major_axis=1.0)
    return ar.Scenario(**{"spacecraft": CRAFT} | options, body=body, start=start, target=start, tolerance=tolerance)


def coasted(scenario, turns):
    times = np.linspace(0, turns * scenario.orbital_period, 24 * turns + 1)
    return fly(scenario, times, np.zeros((len(times) - 1, 3)))


@given(st.sampled_from([0, 0.3, 0.9]), st.sampled_from([0, 1, np.pi / 2, 3, np.pi]), ANGLES, ANGLES, ANGLES)
def test_elements_are_the_three_turns_of_a_conic(eccentricity, inclination, node, periapsis, anomaly):
    state = from_elements(GM, [7e5, eccentricity, inclination, node, periapsis, anomaly])
    radius = 7e5 * (1 - eccentricity**2) / (1 + eccentricity * np.cos(anomaly))
    turn = Rotation.from_euler("ZXZ", [node, inclination, periapsis + anomaly])
    np.testing.assert_allclose(state[:3], turn.apply([radius, 0, 0]), atol=1e-6)
    assert state[3:] @ state[3:] == pytest.approx(GM * (2 / radius - 1 / 7e5))
    np.testing.assert_allclose(from_elements(GM, to_elements(GM, state)), state, atol=1e-6)
    if inclination < np.pi:
        np.testing.assert_allclose(from_equinoctial(GM, to_equinoctial(GM, state)), state, atol=1e-5)


@pytest.mark.slow
def test_the_node_and_the_periapsis_precess_at_the_closed_form_rates():
    start = ar.Orbit(semi_major_axis=6e5, eccentricity=0.2, inclination=0.7, node=1.0, periapsis_argument=2.0)
    flight, speed = coasted(scenario_from(OBLATE, start), 20), np.sqrt(GM / 6e5)
    rate = 1.5 * J2 * (RADIUS / (6e5 * 0.96)) ** 2 * speed / 6e5
    node, apse = -rate * np.cos(0.7), rate * (2 - 2.5 * np.sin(0.7) ** 2)
    assert np.polyfit(flight.time, flight.elements[:, 3:5], 1)[0] == pytest.approx([node, apse], rel=0.01)
    mean = ar.AveragedDynamics(OBLATE, CRAFT, ALL_AXES).open_loop_dynamics(np.array([speed, 0.2, 0, 0.7, 1, 0]), 0.0)
    assert np.array(mean) == pytest.approx([0, 0, 0.2 * apse, 0, node, 0], rel=1e-4, abs=0)
    sizes = flight.elements[:, 0]
    assert np.ptp(sizes - short_period_size(J2 * RADIUS**2, flight.elements)) < 0.01 * np.ptp(sizes)


def test_sunlight_makes_a_circular_orbit_eccentric_at_the_closed_form_rate():
    craft, sun = dataclasses.replace(CRAFT, area=0.6, reflectivity=1.4), ar.Sun(1.495978707e11, longitude=0.7)
    start = ar.Orbit(semi_major_axis=1000.0)
    flight = coasted(scenario_from(ar.Body(ar.Gravity(4.89), 15_000), start, spacecraft=craft, sun=sun), 6)
    push = 1361 / 299792458 * 1.4 * 0.6 / 960
    growth = np.sin(1.5 * push / np.sqrt(4.89 / 1000) * flight.time[24::24])
    np.testing.assert_allclose(flight.elements[24::24, 1], growth, rtol=0.02)
    assert flight.elements[-1, 4] == pytest.approx(0.7 + np.pi / 2, abs=0.05)


@pytest.mark.slow
def test_the_mean_rates_are_those_of_one_flown_turn():
    body, craft = ar.Body(ar.Gravity(GM)), dataclasses.replace(CRAFT, max_thrust=1e-3)
    start = ar.Orbit(semi_major_axis=7e5, eccentricity=0.3, inclination=1.0, node=0.5, periapsis_argument=0.8)
    scenario = dataclasses.replace(
        scenario_from(body, start, spacecraft=craft), start=dataclasses.replace(start, true_anomaly=-0.8)
    )
    dynamics, costate = ar.AveragedDynamics(body, craft, ALL_AXES), np.array([1, 90, -60, 150, 200, -70.0])

    def on_axes(elements):
        size, eccentricity, inclination, node, apse, _ = elements
        return np.array(
            [np.sqrt(GM / size), eccentricity * np.cos(apse), eccentricity * np.sin(apse), inclination, node]
        )

    state = np.append(on_axes(start.vector), 60.0)
    control, disturbance = dynamics.optimal_control_and_disturbance(state, 0.0, costate)
    rates = np.array(dynamics(state, control, disturbance, 0.0))
    assert dynamics.hamiltonian(state, 0.0, 0.0, costate) == pytest.approx(costate @ rates, rel=1e-4)
    program = np.array(control, float).reshape(24, 4)
    assert 0 < np.count_nonzero(program[:, 3]) < 24

    half = (np.linspace(0, 2 * np.pi, 25) - 0.8) / 2
    eccentric = 2 * np.arctan2(np.sqrt(0.7) * np.sin(half), np.sqrt(1.3) * np.cos(half))
    times = (eccentric - 0.3 * np.sin(eccentric)) * scenario.orbital_period / (2 * np.pi)
    flight = fly(scenario, times - times[0], program[:, :3], "orbit")
    flown = np.append(on_axes(flight.elements[-1]) - state[:-1], -flight.propellant) / flight.duration
    np.testing.assert_allclose(rates, flown, rtol=0.02)


@pytest.mark.slow
def test_the_stock_solver_finds_edelbaums_least_time(make_grid):
    craft = ar.Spacecraft(1000, 1, 0.1, 1e6)
    dynamics, grid = ar.AveragedDynamics(OBLATE, craft), make_grid([120, -0.1, 0], [210, 0.4, 1], (46, 51, 4))
    speed, inclination = grid.states[..., 0], grid.states[..., 1]
    # Edelbaum's Δv is a distance in the polar coordinates (speed, πi/2). His yaw is constant on each half turn.
    edelbaum = np.abs(speed * np.exp(0.5j * np.pi * inclination) - 190)
    settings = hj.SolverSettings.with_accuracy("medium", hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    values = hj.step(settings, dynamics, grid, 0.0, jax.numpy.asarray(edelbaum - 10), -4e5, progress_bar=False)
    edge = (np.abs(values) < 1) & (inclination >= 0) & (speed < 180)
    gained = np.asarray((edelbaum - 10 - values) / 40)[edge]
    assert len(gained) > 40
    assert 0.98 < gained.min() < 1.01 and gained.max() < 1.07


def test_mean_axes_that_make_no_state_are_refused():
    with pytest.raises(ar.InputError, match="node only with inclination"):
        ar.AveragedDynamics(OBLATE, CRAFT, ("mean_speed", "node", "budget"))
