"""Flights to a site and around the body, and their grids."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from asteroid_reach.cli import main, report
from asteroid_reach.files.bundled import DATA
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.spacecraft.flights.landing import kepler_arcs, routes
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.mission.scenario import constraints_of, uses_polyhedron
from asteroid_reach.spacecraft.physics.frames import from_elements
from asteroid_reach.spacecraft.physics.propagation import face_integrals
from asteroid_reach.spacecraft.run.solve import Job, why_no_sigma
from asteroid_reach.spacecraft.search.presolve import presolve, problem_for

TEXT = (DATA / "scenarios" / "landing.toml").read_text("utf-8")
SITE = 'altitude = "20 m"\nlatitude = "0 deg"\nlongitude = "25 deg"\ntangential_velocity = "0 m/s"'
START = '["1500 m", "1000 m", "0 m"]'


@pytest.fixture
def edited(scenario_file):
    return lambda *replacements: ar.load_scenario(scenario_file(*replacements, text=TEXT))


@pytest.fixture(scope="module")
def descent():
    return ar.solve(dataclasses.replace(ar.load_scenario("landing"), times=(1200, 1500)), accuracy="low")


def flown_again(flight):
    """Returns many positions of `flight` and its last velocity, from equations in the frame of the body."""
    body, craft = flight.scenario.body, flight.scenario.spacecraft
    field, spin = face_integrals(body.shape, body.gravity.gm), np.array([0, 0, body.spin])

    def rates(_, state, thrust):
        turning = -2 * np.cross(spin, state[3:6]) - np.cross(spin, np.cross(spin, state[:3]))
        pull = field.acceleration(state[:3]) + turning + thrust / state[6]
        return [*state[3:6], *pull, -np.linalg.norm(thrust) / craft.exhaust_velocity]

    states = [np.array([*flight.position[0], *flight.velocity[0], craft.wet_mass])]
    for begin, end, thrust in zip(flight.time, flight.time[1:], flight.thrust, strict=False):
        times = np.linspace(begin, end, 6)[1:]
        options = {"t_eval": times, "args": (thrust,), "rtol": 1e-8, "first_step": end - begin}
        states += list(solve_ivp(rates, (begin, end), states[-1], **options).y.T)
    return np.array(states)[:, :3], states[-1][3:6]


def test_a_descent_keeps_to_its_cone_and_stops_at_the_site(descent):
    flight, cone = descent.cheapest(), constraints_of(descent.scenario)[0]
    positions, velocity = flown_again(flight)
    assert flight.frame == "body"
    assert np.hypot(np.linalg.norm(positions[-1] - cone.site) / 3, np.linalg.norm(velocity) / 0.01) < 1
    rays = positions - cone.apex
    assert np.min(rays @ cone.axis / np.linalg.norm(rays, axis=1)) > np.cos(np.radians(45))
    assert any("polyhedron of 2,000 faces" in warning for warning in descent.warnings)


def test_sigma_of_a_descent_is_close_to_its_flights(descent):
    assert descent.solution.axes[:2] == ("position_along", "position_across")
    for deadline in descent.deadlines:
        assert -0.03 < descent.sigma.least_cost(deadline) / descent.cheapest(deadline).propellant - 1 < 0.15
    assert {each["outcome"] for each in descent.details["reconstructions"]} <= {"tied", "won"}


def test_the_obstacle_of_the_grid_is_the_surface(descent):
    scenario, band = dataclasses.replace(descent.scenario, approach=None), descent.solution._plan.bands[-1]
    obstacle = band.problem(scenario).subsets()[1].squeeze()
    altitudes = scenario.body.shape.altitude(band._positions(scenario))
    assert (obstacle > 0).any()
    np.testing.assert_array_equal(obstacle > 0, altitudes < scenario.min_altitude)


def test_the_policy_steers_to_within_a_few_cells(descent):
    flight = descent.solution.reconstruct((1.1 * descent.sigma.least_cost(1500), 1500))
    cell = descent.solution._plan.bands[-1].lattice.spacings[0]
    assert np.linalg.norm(flight.position[-1] - descent.cheapest().position[-1]) < 2 * cell


def test_a_landing_is_saved_with_its_shape(descent, tmp_path):
    ar.save_front(descent, tmp_path)
    loaded = ar.load_front(tmp_path)
    assert "thrust_x_n,thrust_y_n,thrust_z_n" in next(tmp_path.glob("trajectories/*.csv")).read_text()
    assert loaded.scenario.approach == descent.scenario.approach
    np.testing.assert_allclose(loaded.cheapest().altitude, descent.cheapest().altitude, rtol=1e-6)


def test_a_landing_is_exported_as_an_ephemeris(descent, tmp_path):
    ar.save_front(descent, tmp_path)
    assert main(["export", str(tmp_path), "--epoch", "2031-05-17T12:00:00"]) == 0
    last = (tmp_path / "trajectories" / "001.oem").read_text().split()[-6:]
    np.testing.assert_allclose(1000 * np.array(last, float), descent.fastest.inertial[-1], atol=1e-2)


@pytest.mark.slow
def test_a_store_of_a_landing_answers_for_another_start(descent, tmp_path):
    scenario = dataclasses.replace(descent.scenario, solver=ar.SolverOptions(accuracy="low"))
    ar.solve_to_store(scenario, tmp_path / "store")
    opened, start = ar.open_store(tmp_path / "store"), dataclasses.replace(scenario.start, radius=1805.0)
    flight = opened.transfer(1500, start)
    assert flight.verified
    assert opened.sigma(start).least_cost(1500) == pytest.approx(flight.propellant, rel=0.15)


def test_the_policy_of_a_landing_is_simulated(descent):
    flown = ar.monte_carlo(descent.solution, 1500, flights=4)
    np.testing.assert_allclose(flown.propellant, descent.cheapest().propellant, rtol=0.3)


def test_the_figures_show_a_site_a_cone_and_the_altitude(descent):
    labels = {text.get_text() for text in ar.plots.transfer(descent.fastest).get_legend().get_texts()}
    assert {"site", "approach cone", "Castalia"} <= labels
    assert not labels & {"target orbit", "least allowed radius"}
    assert ar.plots.history(descent.fastest)[1].get_ylabel() == "altitude (km)"


@pytest.mark.slow
def test_a_flight_to_the_far_side_goes_round_the_body_and_a_ball(edited):
    ball = '[[constraints.keep_out]]\nposition = [0, 0, 500]\nradius = "250 m"\n[front]'
    scenario = edited(
        (START, "[0, -900, 100]"),
        (SITE, "position = [0, 520, 0]\nvelocity = [0, 0, 0]"),
        ('[target.approach]\nhalf_angle = "45 deg"', ""),
        ("[front]", ball),
    )
    problem = problem_for(scenario)
    flight = verify(problem.optimised(problem.cold_start(2000.0), 2000.0), 2000.0)
    positions, _ = flown_again(flight)
    assert flight.verified
    assert 10 <= scenario.body.shape.altitude(positions).min() < 11
    assert np.linalg.norm(positions - [0, 0, 500], axis=1).min() >= 250
    between_places_in_the_equator = dataclasses.replace(flight, scenario=ar.load_scenario("landing"))
    assert ar.plots.transfer(between_places_in_the_equator).name == "3d"


def test_a_site_at_the_pole_works_and_says_why_it_has_no_sigma(edited):
    scenario = edited(
        (START, "[500, 0, 1300]"),
        ('["-0.1 m/s", "0.1 m/s", "0 m/s"]', "[0.6, 0.5, 0]"),
        ('"0 deg"\nlongitude = "25 deg"', '"90 deg"'),
        ('"45 deg"', '"80 deg"'),
        ('"1200 s", "1500 s", "1900 s", ', ""),
    )
    steps = []
    found = presolve(problem_for(scenario), lambda *step: steps.append(step))
    assert steps == [(1, 2)]
    flight = verify(found.cheapest[2400], 2400)
    assert flight.verified
    assert np.hypot(*flight.position[-1, :2]) < 3
    assert 'accuracy = "high"' in why_no_sigma(scenario)


def test_high_accuracy_plans_six_states_for_flights_that_leave_every_plane(edited, monkeypatch):
    monkeypatch.setattr("asteroid_reach.spacecraft.grids.landing_band._OMITTED", 0.0)
    monkeypatch.setattr("asteroid_reach.spacecraft.grids.plan.available_memory", lambda: 64e9)
    scenario = dataclasses.replace(edited(), times=(1100,))
    assert Job(scenario, lambda *_: None).plan is None
    plan = Job(dataclasses.replace(scenario, solver=ar.SolverOptions(accuracy="high")), lambda *_: None).plan
    assert len(plan.bands[0].axes) == 7


def test_a_flight_through_the_body_between_two_rows_is_not_verified(edited):
    scenario = edited(
        (START, "[0, -900, 0]"),
        ('["-0.1 m/s", "0.1 m/s", "0 m/s"]', "[0, 100, 0]"),
        ('[target.approach]\nhalf_angle = "45 deg"', ""),
        ('"10 m"', '"0 m"\nmin_radius = "0.1 m"'),
    )
    flight = fly(scenario, np.array([0.0, 18.0]), np.zeros((1, 3)), "body")
    assert flight.altitude.min() > 300
    assert any("body" in fault for fault in flight.faults)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (START, "[0, 0, 200]", r"start: it lies \d+.* m under the surface of Castalia"),
        ('"20 m"', '"-20 m"', r"target: it lies 1\d.* m under the surface"),
        ('"20 m"', '"2 m"', "target: it is .* inside the layer below constraints.min_altitude"),
        (START, "[-1500, 0, 0]", "start: it is .* inside the space outside the approach cone"),
        (START, "[1500, 1000]", "start.position"),
        (START, START + '\nradius = "2 km"', "start.radius: it mixes"),
        ('"45 deg"', "45", "target.approach.half_angle"),
        ('"45 deg"', '"45 deg"\ndirection = [0, 0, 0]', "target.approach.direction: it is zero"),
        ('"10 m"', '"-1 m"', "constraints.min_altitude"),
        ('"3 m"', '"3 m"\nradius = "3 m"', "target.tolerance.radius: the tolerance of a site"),
        ('"castalia"', '"bennu"', "target.altitude: .* Give a mesh as body.shape"),
        ("[front]", "[[constraints.keep_out]]\nposition = [0, 0, 0]\n[front]", "constraints.keep_out.radius"),
        ("[front]", '[solver]\nscheme = "paper"\n[front]', "solver.scheme: the paper's grid"),
    ],
)
def test_a_bad_landing_is_refused(edited, old, new, message):
    with pytest.raises(ar.InputError, match=message):
        edited((old, new))


def test_diverging_harmonics_are_named_as_the_cause(edited):
    scenario = edited(
        ('"castalia"', '"castalia"\ndegree = 16'),
        ('"0 deg"\nlongitude = "25 deg"', '"90 deg"'),
        (START, "[0, 0, 1300]"),
    )
    assert not uses_polyhedron(scenario)
    with pytest.raises(ar.InputError, match="harmonics diverge at the target.*Remove body.degree"):
        ar.solve(scenario)
    shapeless = dataclasses.replace(scenario.body, shape=None, harmonics_only=False)
    with pytest.raises(ar.InputError, match="Give a mesh as body.shape"):
        ar.solve(dataclasses.replace(scenario, body=shapeless, min_altitude=None, min_radius=280.0))


def test_a_scenario_outside_the_enclosing_sphere_ignores_the_shape():
    scenario = ar.load_scenario("raise")
    assert scenario.body.shape is not None
    assert not uses_polyhedron(scenario) and not constraints_of(scenario)


@pytest.mark.slow
def test_check_names_the_polyhedron_and_the_impact(edited, capsys):
    report.scenario(edited((START, "[800, 400, 0]"), ('"0.1 m/s"', '"-0.1 m/s"'), ('"45 deg"', '"90 deg"')))
    printed = capsys.readouterr().out
    assert "polyhedron of 2,000 faces" in printed
    assert "10 m over the surface" in printed
    assert "hits the surface after" in printed


def test_routes_go_round_what_is_in_the_way():
    def depth(positions):
        return 1 - np.linalg.norm(positions, axis=-1)

    around = routes(np.array([-2.0, 0, 0]), np.array([2.0, 0, 0]), depth, 1.0)
    assert len(around) > 1
    assert depth(around).max() < 0.1
    assert len(routes(np.array([-2.0, 2, 0]), np.array([2.0, 2, 0]), depth, 1.0)) == 1


@pytest.mark.parametrize("anomaly", [1.0, 3.0, 5.0])
def test_a_kepler_arc_is_the_orbit_through_both_places(anomaly):
    eccentric = np.linspace(0.3, anomaly, 20)
    true = 2 * np.arctan2(np.sqrt(1.4) * np.sin(eccentric / 2), np.sqrt(0.6) * np.cos(eccentric / 2))
    orbit = from_elements(1.0, np.array([[1.0, 0.4, 0.5, 0.2, 0.1, angle] for angle in true]))[:, :3]
    times = eccentric - 0.4 * np.sin(eccentric)
    arcs = kepler_arcs(1.0, orbit[0], orbit[-1], times - times[0])
    assert min(np.abs(arc - orbit).max() for arc in arcs) < 0.02
