"""Flights of many turns, from the value function on mean elements."""

import dataclasses
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.method.front import comparison
from asteroid_reach.spacecraft.grids.mean_band import MeanBand
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.run.planner import planned, prepare
from asteroid_reach.spacecraft.search.presolve import problem_for

GM, DAY = 1.7288e10, 86_400
LOW, HIGH = np.sqrt(GM / 5e5), np.sqrt(GM / 15e5)


@pytest.fixture(scope="module")
def scenario():
    return ar.Scenario(
        body=ar.Body(ar.Gravity(GM), 19_231),
        spacecraft=ar.Spacecraft(900, 60, 0.2, 30_000),
        start=ar.Orbit(semi_major_axis=5e5, inclination=np.pi),
        target=ar.Orbit(semi_major_axis=15e5, inclination=np.pi),
        tolerance=ar.OrbitTolerance(semi_major_axis=3e3, eccentricity=0.002, inclination=0.01),
        times=(6 * DAY, 25 * DAY),
        solver=ar.SolverOptions(accuracy="low"),
    )


@pytest.fixture(scope="module")
def spirals(scenario):
    return ar.solve(scenario)


def test_the_front_runs_from_edelbaums_spiral_to_hohmanns_transfer(spirals):
    hohmann = LOW * (np.sqrt(1.5) - 1) + HIGH * (1 - np.sqrt(0.5))
    assert 1.06 * hohmann < LOW - HIGH
    assert spirals.fastest.delta_v == pytest.approx(LOW - HIGH, rel=0.015)
    assert spirals.cheapest().delta_v == pytest.approx(hohmann, rel=0.015)
    assert spirals.sigma.utopian_point[1] == pytest.approx(spirals.fastest.duration, rel=0.04)
    for _, level, flown in comparison(spirals):
        assert level == pytest.approx(flown, rel=0.03)
    assert spirals.solution.axes == ("mean_speed", "eccentricity_x", "log_price")


def test_a_disturbed_spiral_does_not_repeat_the_guess_of_an_earlier_deadline(spirals, monkeypatch):
    solution, deadline = spirals.solution, spirals.deadlines[-1]
    flat = SimpleNamespace(least_cost=lambda _: 1.0, final_time=lambda _: 0.7 * deadline)
    monkeypatch.setattr(MeanBand, "guess", lambda self, function, problem, start, z: z[1] / deadline)

    def first_guess(shares, earlier):
        monkeypatch.setattr(MeanBand, "time_shares", lambda *_: shares)
        return next(solution._guesses(problem_for(spirals.scenario), flat, deadline, [earlier * deadline, deadline]))

    assert first_guess((1.0, 0.9), earlier=0.8) == 1
    assert first_guess((1.0, 0.9), earlier=0.6) == first_guess((1.0,), earlier=0.8) == pytest.approx(0.7)


def test_the_feedback_law_alone_comes_close(spirals):
    budget = spirals.sigma.least_cost(6 * DAY)
    flight = spirals.solution.reconstruct((budget, 6 * DAY))
    assert flight.elements[-1, 0] == pytest.approx(15e5, rel=0.1)
    assert flight.propellant == pytest.approx(budget, rel=0.08)


@pytest.mark.slow
def test_monte_carlo_flies_the_policy_on_mean_elements_into_the_target(spirals):
    flown = ar.monte_carlo(spirals.solution, 6 * DAY, margin=0.1, bound=2e-6, flights=20)
    assert flown.share >= 0.95 and np.ptp(flown.propellant) > 0
    assert np.all(flown.propellant > 0.97 * spirals.cheapest(6 * DAY).propellant)
    assert ar.monte_carlo(spirals.solution, 6 * DAY, margin=0.1, bound=2e-4, flights=5).share < 0.5


def test_a_result_keeps_the_orbits_frame(spirals, tmp_path):
    ar.save_front(spirals, tmp_path)
    assert "thrust_r_n,thrust_t_n,thrust_h_n" in (tmp_path / "trajectories/001.csv").read_text()
    assert (tmp_path / "front.csv").read_text().split()[1].endswith(str(spirals.fastest.delta_v))
    flight = ar.load_front(tmp_path).fastest
    assert fly(flight.scenario, flight.time, flight.thrust[:-1], flight.frame).verified


def test_a_spiral_is_drawn_smoothly_among_the_stars_with_its_coasts(spirals):
    flight = spirals.cheapest()
    lines = {line.get_label(): line.get_xydata() for line in ar.plots.transfer(flight).lines}
    path = np.fmax(lines["burn"], lines["coast"])  # Each is NaN where only the other is drawn.
    np.testing.assert_allclose(path[-1], flight.inertial[-1, :2] / 1e3)
    headings = np.unwrap(np.angle(np.diff(path @ [1, 1j])))
    assert np.abs(np.diff(headings)).max() < 0.1
    burning, coasting = (np.isfinite(lines[name][:, 0]) for name in ("burn", "coast"))
    assert 0.05 < burning.mean() < 0.6 and np.mean(burning & coasting) < 0.05
    turning = {line.get_label(): line.get_xydata() for line in ar.plots.transfer(flight, frame="body").lines}
    np.testing.assert_allclose(np.fmax(turning["burn"], turning["coast"])[-1], flight.position[-1, :2] / 1e3)
    sizes = ar.plots.history(flight)[1]
    assert "semi-major axis" in sizes.get_ylabel()
    assert "coast" in sizes.get_legend_handles_labels()[1]
    plt.close("all")


@pytest.mark.slow
def test_a_store_answers_for_other_orbits(scenario, tmp_path):
    region = {"semi_major_axis": (4.8e5, 6e5)}
    ar.solve_to_store(dataclasses.replace(scenario, times=(6 * DAY,), region=region), tmp_path)
    solution = ar.open_store(tmp_path)
    start = dataclasses.replace(scenario.start, semi_major_axis=5.8e5, node=1.0, true_anomaly=2.0)
    flight = solution.transfer(6 * DAY, start)
    assert solution.least_propellant(semi_major_axis=5.8e5) == pytest.approx(flight.propellant, rel=0.03)
    state = ar.State.circular(scenario.body, 5.8e5, "retrograde", longitude=0.3)
    assert solution.sigma(state).least_cost(6 * DAY) == pytest.approx(flight.propellant, rel=0.03)
    with pytest.raises(ar.InputError, match="start.inclination.*outside the region"):
        solution.sigma(dataclasses.replace(start, inclination=2.0))


@pytest.mark.slow
def test_a_tilt_in_an_oblate_field_meets_edelbaums_bound(scenario):
    vesta = ar.load_body("vesta").gravity
    oblate = ar.Body(ar.Gravity(GM, vesta.radius, vesta.coefficients[:, :3, :3] * [1, 0, 0]))
    start, target = ar.Orbit(semi_major_axis=9e5, inclination=1.0), ar.Orbit(semi_major_axis=7e5, inclination=1.3)
    tolerance = dataclasses.replace(scenario.tolerance, eccentricity=0.02, inclination=0.002)
    tilted = dataclasses.replace(
        scenario, body=oblate, start=start, target=target, tolerance=tolerance, times=(5 * DAY,)
    )
    front = ar.solve(tilted)
    edelbaum = abs(np.sqrt(GM / 9e5) - np.sqrt(GM / 7e5) * np.exp(0.5j * np.pi * 0.3))
    assert 0.94 * edelbaum < front.fastest.delta_v < edelbaum
    assert front.sigma.least_cost(5 * DAY) == pytest.approx(front.cheapest().propellant, rel=0.03)
    ax = ar.plots.transfer(front.fastest)
    assert np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1) == pytest.approx(np.ptp(ax.get_xlim()))
    plt.close("all")


@pytest.mark.parametrize(
    ("start", "bound", "axes"),
    [
        ({}, {}, ()),
        ({"inclination": 1.2}, {}, ("inclination",)),
        ({"eccentricity": 0.3}, {}, ("eccentricity_x",)),
        ({"eccentricity": 0.3, "inclination": 1.2}, {}, ("eccentricity_x", "eccentricity_y", "inclination")),
        ({}, {"node": 0.01}, ("inclination", "node")),
    ],
)
def test_the_axes_are_those_that_the_target_needs(start, bound, axes):
    dawn = ar.load_scenario("dawn")
    scenario = dataclasses.replace(
        dawn,
        start=dataclasses.replace(dawn.start, **{"inclination": 1.0} | start),
        target=dataclasses.replace(dawn.target, inclination=1.0),
        tolerance=dataclasses.replace(dawn.tolerance, **bound),
    )
    plan = planned(prepare(scenario))
    assert plan.bands[0].axes == ("mean_speed", *axes, "log_price")
    assert "resonance" in plan.warnings(scenario)[0]


@pytest.mark.slow
def test_a_spiral_that_cannot_arrive_says_what_binds(scenario):
    with pytest.raises(ar.NoTransferError, match="there is not enough time.*about 4.3[89] days"):
        ar.solve(dataclasses.replace(scenario, times=(DAY,)))
    with pytest.raises(ar.NoTransferError, match="there is not enough propellant"):
        ar.solve(dataclasses.replace(scenario, spacecraft=ar.Spacecraft(958, 2, 0.2, 30_000), times=(6 * DAY,)))
    hover = ar.State(radius=5e5, tangential_velocity=0, frame="inertial")
    with pytest.raises(ar.InputError, match="20 orbits.*may last up to 500"):
        dataclasses.replace(scenario, start=hover)
    with pytest.raises(ar.InputError, match="limit of 500 orbits"):
        dataclasses.replace(scenario, times=(100 * DAY,))
