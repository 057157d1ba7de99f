"""A target that moves along an orbit."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from asteroid_reach.files.bundled import DATA
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.mission.scenario import target_set
from asteroid_reach.spacecraft.physics.frames import from_elements, mean_anomaly, true_anomaly
from asteroid_reach.spacecraft.search.presolve import problem_for

GM = 446_300.0


def coasted(scenario, time):
    """The target's inertial state, by numerical integration."""
    gm = scenario.body.gravity.gm

    def rates(_, state):
        return np.append(state[3:], -gm * state[:3] / np.linalg.norm(state[:3]) ** 3)

    return solve_ivp(rates, (0, time), from_elements(gm, scenario.target.vector), "DOP853", rtol=1e-13).y[:, -1]


def meets(flight):
    tolerance = flight.scenario.tolerance
    offset = flight.inertial[-1] - coasted(flight.scenario, flight.duration)
    return np.linalg.norm(offset / np.repeat([tolerance.position, tolerance.velocity], 3)) <= 1


def at_eros(target, thrust, **options):
    return ar.Scenario(
        body=ar.Body(ar.Gravity(GM), 18_972),
        spacecraft=ar.Spacecraft(450, 50, thrust, 3000),
        start=ar.Orbit(semi_major_axis=4e4, inclination=0.5),
        target=ar.Orbit(**{"semi_major_axis": 4e4, "inclination": 0.5} | target),
        tolerance=ar.RendezvousTolerance(position=20, velocity=0.002),
        **options,
    )


@pytest.fixture(scope="module")
def venus():
    return ar.solve(ar.load_scenario("earth-venus"))


@given(st.floats(0, 0.999), st.floats(-40, 40))
def test_keplers_equation_is_solved_on_every_turn(eccentricity, anomaly):
    assert true_anomaly(eccentricity, mean_anomaly(eccentricity, anomaly)) == pytest.approx(anomaly, abs=1e-7)


def test_the_target_follows_its_orbit():
    scenario = ar.load_scenario("earth-dionysus")
    np.testing.assert_allclose(target_set(scenario).states_at(3e8), coasted(scenario, 3e8), rtol=1e-8)


@pytest.mark.slow
def test_a_rendezvous_gives_a_front_and_shows_sigma_only_where_the_phase_costs_little(venus):
    assert len(venus.flights) == 2 and all(map(meets, venus.flights))
    assert venus.cheapest().propellant == pytest.approx(209.43, rel=2e-3)
    assert venus.sigma.least_cost(venus.deadlines[0]) == pytest.approx(209.43, rel=0.05)
    assert venus.fastest.duration < 490 * 86_400  # With one turn fewer, the fastest flight takes 639 days.
    assert venus.sigma.time[0] == venus.cheapest().duration and "ignores the target's position" in venus.warnings[0]
    with pytest.raises(ar.InputError, match="shown only from"):
        venus.solution.least_time()
    with pytest.raises(ar.InputError, match="another start"):
        venus.solution.sigma(dataclasses.replace(venus.scenario.start, true_anomaly=1.0))
    with pytest.raises(ar.InputError, match="cannot fly a rendezvous"):
        ar.monte_carlo(venus.solution, venus.deadlines[0])


@pytest.mark.slow
def test_its_figures_show_the_targets_path(venus):
    flight = venus.cheapest()
    lines = {line.get_label(): np.transpose(line.get_data_3d()) for line in ar.plots.transfer(flight).lines}
    np.testing.assert_allclose(lines["target's path"][-1], lines["transfer"][-1], atol=1e-4)
    np.testing.assert_allclose(lines["target at the start"][0] * 1.495978707e11, coasted(flight.scenario, 0)[:3])
    plt.close("all")


def test_a_stored_result_keeps_the_moving_target(root):
    front = ar.load_front(root / "tests/data/version-3/result")
    assert front.scenario.tolerance == ar.load_scenario("earth-venus").tolerance
    assert all(meets(flight) and flight.target_distance <= 1 for flight in front.flights)
    solution = ar.open_store(root / "tests/data/version-3/store")
    assert solution.sigma().least_cost(front.deadlines[0]) == pytest.approx(209.43, rel=0.05)


@pytest.mark.slow
def test_catching_up_on_the_same_orbit_costs_about_two_impulses():
    period, laps, ahead = 2 * np.pi * np.sqrt(4e4**3 / GM), 5, 1.0
    front = ar.solve(at_eros({"true_anomaly": ahead}, 0.004, times=[(laps + 0.2) * period]))
    impulses = 2 * np.sqrt(GM / 4e4) * ahead / (3 * 2 * np.pi * laps)
    assert all(map(meets, front.flights))
    assert front.cheapest().delta_v == pytest.approx(impulses, rel=0.06)
    assert front.sigma.least_cost(front.deadlines[0]) == pytest.approx(front.cheapest().propellant, rel=0.15)


@pytest.mark.slow
def test_a_strong_engine_meets_a_target_in_another_plane():
    target = {"semi_major_axis": 4.5e4, "inclination": 0.6, "true_anomaly": 0.3}
    front = ar.solve(at_eros(target, 5.0, times=[7200]))
    assert len(front.flights) == 2 and all(map(meets, front.flights))


@pytest.mark.slow
def test_a_deadline_before_the_first_window_names_the_least_time():
    with pytest.raises(ar.NoTransferError, match="there is not enough time: the fastest transfer takes 48[0-4]"):
        ar.solve(dataclasses.replace(ar.load_scenario("earth-venus"), times=(400 * 86_400,)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('true_anomaly = "325.437040849 deg"', "", "target.true_anomaly: missing"),
        ('velocity = "0.1 m/s"', "", "target.tolerance.velocity: missing"),
        ('velocity = "0.1 m/s"', 'velocity = "0 m/s"', "target.tolerance.velocity"),
        ('velocity = "0.1 m/s"', 'velocity = "0.1 m/s"\neccentricity = 0.1', "target.tolerance.eccentricity: they"),
    ],
)
def test_a_rendezvous_that_is_stated_in_part_is_refused(old, new, message, tmp_path):
    text = (DATA / "scenarios/earth-mars.toml").read_text("utf-8")
    assert old in text
    (tmp_path / "mars.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(ar.InputError, match=message):
        ar.load_scenario(tmp_path / "mars.toml")


@pytest.mark.slow
def test_a_weak_engine_meets_a_target_that_precesses():
    coefficients = np.zeros((2, 3, 3))
    coefficients[0, 0, 0], coefficients[0, 2, 0] = 1, -0.03
    scenario = ar.Scenario(
        body=ar.Body(ar.Gravity.from_unnormalised(6e10, 4.7e5, coefficients)),
        spacecraft=ar.Spacecraft(800, 30, 1.0, 20_000),
        start=ar.Orbit(semi_major_axis=8.5e5, inclination=0.6),
        target=ar.Orbit(semi_major_axis=9e5, inclination=0.6, true_anomaly=0.7),
        tolerance=ar.RendezvousTolerance(position=200, velocity=0.05),
    )
    problem, deadline = problem_for(scenario), 4 * scenario.orbital_period
    flight = verify(problem.optimised(problem.cold_start(deadline), deadline), deadline)
    assert flight.verified
    real = fly(dataclasses.replace(scenario, start=scenario.target), flight.time[[0, -1]], np.zeros((1, 3)))
    assert np.linalg.norm(flight.inertial[-1, :3] - real.inertial[-1, :3]) <= 200
