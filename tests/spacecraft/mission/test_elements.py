"""Stating a transfer by elements, in the inertial frame, over a pole and in sunlight; and flying it with no grid."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.record import plain, scenario_from
from asteroid_reach.files.scenarios.starts import read_starts
from asteroid_reach.shooting.optimiser import polish, verify
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.mission.ends import restated
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings
from asteroid_reach.spacecraft.run.planner import planned, prepare

TARGET_TILT = 'inclination = "90 deg"\nnode = "0 deg"\n\n[target.tolerance]'
TOLERANCE = ar.Tolerance(radius=20, radial_velocity=0.003, tangential_velocity=0.003)


@pytest.fixture(scope="module")
def sunlit(root):
    return ar.load_scenario(root / "benchmarks/scenarios/sunlit.toml")


@pytest.fixture(scope="module")
def polar(sunlit):
    return dataclasses.replace(sunlit, sun=None)


def flown(scenario, deadline):
    problem = DirectProblem(scenario)
    flight = verify(polish(problem, problem.cold_start(deadline), deadline), deadline)
    assert flight.verified
    return flight


def at_rest(radius, latitude=0.0, **velocities):
    velocities = {"tangential_velocity": 0.0} | velocities
    return ar.State(radius=radius, latitude=np.radians(latitude), frame="inertial", **velocities)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (TARGET_TILT, "[target.tolerance]", "target.tolerance.node.*equatorial orbit is undefined"),
        ('node = "0.5 deg"', 'periapsis_argument = "1 deg"', "tolerance.periapsis_argument.*circular"),
        ('node = "0.5 deg"', 'true_anomaly = "1 deg"', "tolerance.true_anomaly.*whole orbit"),
        ('node = "0.5 deg"', 'radius = "1 m"', "target.tolerance.radius.*mixes"),
        ("eccentricity = 0.135", "eccentricity = 1.2", "start.eccentricity.*no bound orbit"),
        ("eccentricity = 0.135", 'eccentricity = "0.1 m"', "start.eccentricity.*plain number"),
        ("eccentricity = 0.135", "eccentricity = 0.9", "start.semi_major_axis.*below min_radius"),
        ("eccentricity = 0.135", 'radial_velocity = "1 m/s"', "start.radial_velocity.*mixes"),
        ("eccentricity = 0.135", 'frame = "inertial"', "start.frame.*mixes"),
        ('"1850 m"', '"-1850 m"', "start.semi_major_axis.*no bound orbit"),
        ('semi_major_axis = "1850 m"', "", "start.semi_major_axis: missing"),
        ('inclination = "90 deg"', "inclination = 90", "start.inclination.*deg"),
        ('area = "12 m^2"', "", "spacecraft.area: missing"),
        ("reflectivity = 1.4", "reflectivity = 14", "spacecraft.reflectivity"),
        ('"0.95 au"', "0.95", "sun.distance.*au"),
        ("[front]", '[region]\nradius = ["1 km", "2 km"]\n[front]', "region.radius.*mix"),
        ("[front]", "[region]\neccentricity = [0, 1]\n[front]", "region.eccentricity.*no bound orbit"),
        ("[front]", '[solver]\nscheme = "paper"\n[front]', "solver.scheme.*elements"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_orbits_are_refused_by_name(root, tmp_path, old, new, message):
    text = (root / "benchmarks/scenarios/sunlit.toml").read_text()
    assert old in text
    (tmp_path / "bad.toml").write_text(text.replace(old, new, 1))
    with pytest.raises(ar.InputError, match=message):
        ar.load_scenario(tmp_path / "bad.toml")


def test_a_target_binds_only_the_elements_that_its_tolerance_names(polar):
    scenario = dataclasses.replace(polar, tolerance=ar.OrbitTolerance(semi_major_axis=10, inclination=0.01))
    far = ar.Orbit(semi_major_axis=936, eccentricity=0.5, inclination=np.pi / 2 - 0.008, node=2, true_anomaly=1)
    arrival = restated(polar.body, far, ar.State.from_vector(np.ones(6)))
    assert scenario.target_distance(arrival.vector) == pytest.approx(1.0)
    assert polar.target_distance(arrival.vector) > 50


def test_an_inertial_frame_in_a_file(scenario_file):
    scenario = ar.load_scenario(
        scenario_file(
            ('tangential_velocity = "-2.4 m/s"', 'orbit = "prograde"\nframe = "inertial"'),
            ('tangential_velocity = "-2.5 m/s"', 'tangential_velocity = 0\nframe = "inertial"'),
        )
    )
    assert scenario.start.tangential_velocity == pytest.approx(np.sqrt(94.0475613 / 5100))
    assert scenario.target_distance([6147.5, 0, 0, 0, -6147.5 * scenario.body.spin, 0]) == pytest.approx(0.6)
    with pytest.raises(ar.InputError, match="target.frame.*inertial"):
        ar.load_scenario(scenario_file(('"6117.5 m"', '"6117.5 m"\nframe = "stars"')))


def test_a_table_of_starts_by_elements(polar, tmp_path):
    (path := tmp_path / "starts.csv").write_text("Semi-major axis (km),eccentricity,true_anomaly_deg\n1.8,0.1,45\n")
    (start,) = read_starts(path, polar.start, polar.body)
    assert start.vector == pytest.approx([1800, 0.1, np.pi / 2, 0, np.pi / 2, np.pi / 4])
    for text, message in (("eccentricity,radius\n0,900\n", "mix a state"), ("eccentricity\n2\n", "line 2.*bound")):
        path.write_text(text)
        with pytest.raises(ar.InputError, match=message):
            read_starts(path, polar.start, polar.body)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["polar", "sunlit"])
def test_a_polar_flight_meets_the_reference(name, request, reference):
    scenario, case = request.getfixturevalue(name), reference(name)
    flight = flown(scenario, 57_600)
    assert flight.frame == "orbit"
    assert flight.propellant == pytest.approx(dict(case["front"])[57_600], rel=0.003)
    assert flight.delta_v == pytest.approx(case["exhaust"] * np.log(flight.mass[0] / flight.mass[-1]))
    other = request.getfixturevalue("sunlit" if name == "polar" else "polar")
    assert fly(other, flight.time, flight.thrust[:-1], "orbit").target_distance > 5
    assert plain(scenario_from(plain(scenario), 5)) == plain(scenario)


@pytest.mark.slow
def test_a_change_of_plane_costs_its_one_burn(polar):
    start = ar.Orbit(semi_major_axis=1000, inclination=np.radians(80), true_anomaly=-1)
    target = ar.Orbit(semi_major_axis=1000, inclination=np.radians(100))
    tolerance = ar.OrbitTolerance(semi_major_axis=1, eccentricity=1e-3, inclination=1e-4)
    flight = flown(dataclasses.replace(polar, start=start, target=target, tolerance=tolerance), 20_000)
    assert flight.delta_v == pytest.approx(2 * np.sqrt(4.89045 / 1000) * np.sin(np.radians(10)), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "target"),
    [
        (at_rest(1000, 70, normal_velocity=0.07), at_rest(900, 60, normal_velocity=-0.074)),
        (at_rest(1000, 60), at_rest(800, 90)),
        (at_rest(1000, -90), at_rest(900, -70)),
    ],
    ids=["over", "to", "from"],
)
def test_states_at_a_pole_cost_what_they_do_in_the_equator(polar, start, target):
    def in_equator(state):
        speed = abs(state.normal_velocity)
        angle = np.pi - state.latitude if state.normal_velocity < 0 else state.latitude
        return at_rest(state.radius, longitude=angle, tangential_velocity=speed)

    still = dataclasses.replace(
        polar, body=ar.Body(polar.body.gravity), start=start, target=target, tolerance=TOLERANCE
    )
    flight = flown(still, 9000)
    rendezvous = dataclasses.replace(TOLERANCE, longitude=20 / target.radius)
    level = dataclasses.replace(still, start=in_equator(start), target=in_equator(target), tolerance=rendezvous)
    assert flight.frame == "local"
    assert np.abs(flight.spherical[:, 2]).max() > np.radians(88)
    assert flight.propellant == pytest.approx(flown(level, 9000).propellant, rel=0.005)


def test_a_transfer_in_one_plane_is_planned_in_that_plane(polar):
    (*_, band) = planned(prepare(dataclasses.replace(polar, times=(14_400,)))).bands
    assert len(band.axes) == 4
    assert np.abs(band.plane[2]) == pytest.approx([0, 1, 0])


def test_warnings_about_the_sun(sunlit):
    assert not scenario_warnings(sunlit, 86_400)
    assert "it moves by about 32°" in scenario_warnings(sunlit, 30 * 86_400)[0]
    bennu = dataclasses.replace(sunlit, body=ar.load_body("bennu"), sun=None, max_radius=None)
    assert not scenario_warnings(bennu, 3600)
    assert "Sun is left out" in scenario_warnings(bennu, 86_400)[0]
