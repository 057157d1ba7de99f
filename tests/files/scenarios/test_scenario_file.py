import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asteroid_reach as ar
from asteroid_reach.files.bundled import scenario_names
from asteroid_reach.files.quantities import to_si
from asteroid_reach.files.record import plain, scenario_from
from asteroid_reach.units import with_unit

GM = 'gm = "94.0475613 m^3/s^2"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_thrust", "max_thurst", "spacecraft.max_thurst.*Did you mean 'max_thrust'"),
        ("[front]", "[fornt]", "fornt.*Did you mean 'front'"),
        ('dry_mass = "750 kg"', "", "spacecraft.dry_mass: missing"),
        ('"0.6 N"', '"0.6 kg"', "spacecraft.max_thrust.*wrong dimension"),
        ('"0.6 N"', '"0.6 Newtonz"', "spacecraft.max_thrust.*unknown"),
        ('"0.6 N"', '"0,6 N"', "spacecraft.max_thrust.*decimal point"),
        ('"0.6 N"', '"9**9**9 N"', "spacecraft.max_thrust.*not a quantity"),
        ('"0.6 N"', "nan", "spacecraft.max_thrust.*not finite"),
        ('"0.6 N"', '"1e999 N"', "spacecraft.max_thrust.*not finite"),
        ('"0.6 N"', "true", "spacecraft.max_thrust.*not a quantity"),
        ('"0.6 N"', "0.6 N", "not valid TOML.*quotes"),
        ('"750 kg"', '"-750 kg"', "spacecraft.dry_mass.*above zero"),
        ('"40000 m/s"', "40", 'spacecraft.exhaust_velocity.*"40 km/s"'),
        ('"40000 m/s"', '"40 km/s"\nisp = "4000 s"', "exhaust_velocity and isp conflict"),
        ('"4.07 h"', "4.07", 'body.rotation_period.*"4.07 h"'),
        ('"4.07 h"', '"4.07"', 'body.rotation_period.*"4.07 h"'),
        ('"40000 m/s"', '" 40 "', "spacecraft.exhaust_velocity.*km/s"),
        ('"750 kg"', '"0.75 mt"', "spacecraft.dry_mass.*1 kg. Write t "),
        ('"750 kg"', '"0.75 MT"', "spacecraft.dry_mass.*Write t "),
        ('"0.1 kg"', '"100 gr"', "spacecraft.propellant.*grain. Write g "),
        ('"0.6 N"', '"600 mn"', "spacecraft.max_thrust.*unknown"),
        (
            GM,
            GM + '\nreference_radius = "1 km"',
            "body.reference_radius: this key cannot be used together with body.gm",
        ),
        ('"4.07 h"', '"0 h"', 'body.rotation_period.*"none"'),
        ('"5100 m"', "5.1", "start.radius.*below min_radius.*bare number is in metres"),
        ('"5100 m"', '"9 km"', "start.radius.*above max_radius"),
        ('"5100 m"', '"5100 m"\nlatitude = 5.5', "start.latitude.*deg"),
        ('"5100 m"', '"5100 m"\nlatitude = "5 percent"', "start.latitude.*wrong dimension"),
        ('tangential_velocity = "-2.4 m/s"', 'orbit = "sideways"', "start.orbit.*prograde"),
        ('"6117.5 m"', '"6117.5 m"\nlongitude = "1 rad"', "target.tolerance.longitude"),
        ('"50 m"', "0", "target.tolerance.radius"),
        ('"8740 m"', "8.74", "constraints.max_radius.*metres"),
        ('"2000 s"', '"-1 s"', "front.times"),
        ('"2000 s"', '"5 year"', "front.times.*20 orbits"),
        ('times = ["2000 s", "2400 s", "2757 s", "3100 s"]', "points = 100000", "front.points.*500"),
        ("radius = 26", "radius = 2.5", "solver.nodes.radius"),
        ("[solver]", '[solver]\nscheme = "fast"', "solver.scheme.*accurate"),
        ("[solver]", '[region]\nradius = ["6 km", "5 km"]\n[solver]', "region.radius"),
        ("[solver]", "[disturbance]\nacceleration = 1\n[solver]", "disturbance.acceleration"),
        (GM, 'name = "castallia"', "body.name.*Did you mean 'castalia'"),
        (GM, GM + "\nmass = 1e12", "gm and mass conflict"),
        (GM, 'gravity = "absent.gfc"', "body.gravity.*missing"),
        ("[body]", "#" * 2**20 + "\n[body]", "limit of 1 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_names_the_field_and_the_remedy(scenario_file, old, new, message):
    with pytest.raises(ar.InputError, match=message):
        ar.load_scenario(scenario_file((old, new)))


@pytest.mark.parametrize(
    ("old", "stated", "bare", "field"),
    [
        ('"5100 m"', '"5.1 m"', "5.1", "start.radius"),
        ('"5100 m"', '"9 km"', '"9000"', "start.radius"),
        ('"6117.5 m"', '"6.1 m"', "6.1", "target.radius"),
        ('"8740 m"', '"8.74 m"', "8.74", "constraints.max_radius"),
        ('"8740 m"', '"2 km"', "2000", "constraints.max_radius"),
        ('"5100 m"', '"5100 m"\nlatitude = "100 deg"', '"5100 m"\nlatitude = 5.5', "start.latitude"),
        ('"8740 m"', '8740\n[region]\nradius = ["5 m", "6 km"]', "8740\n[region]\nradius = [5, 6]", "region.radius"),
        ("[front]", '[sun]\ndistance = "1 km"\n[front]', "[sun]\ndistance = 1.1\n[front]", "sun.distance"),
    ],
)
def test_only_a_bare_number_gets_the_hint_about_units(scenario_file, old, stated, bare, field):
    with pytest.raises(ar.InputError, match=f"{field} has no unit. A bare number is in"):
        ar.load_scenario(scenario_file((old, bare)))
    with pytest.raises(ar.InputError) as caught:
        ar.load_scenario(scenario_file((old, stated), ('"750 kg"', "750")))
    assert "bare" not in str(caught.value)


def test_a_start_beyond_the_sphere_of_influence_is_told_how_to_allow_it(root, tmp_path):
    text, path = (root / "benchmarks/scenarios/descent.toml").read_text(), tmp_path / "hover.toml"
    path.write_text(text.replace('"1 km"', '"20 km"'))
    with pytest.raises(ar.InputError, match="20 km is above.*default max_radius is .*sphere of influence") as caught:
        ar.load_scenario(path)
    assert "bare" not in str(caught.value)
    advice = re.search('max_radius = ".*"', str(caught.value))[0]
    path.write_text(f"{path.read_text()}[constraints]\n{advice}")
    assert ar.load_scenario(path).radii == (313, 25_000)


def test_kilometres_as_bare_numbers_throughout_are_caught(scenario_file):
    with pytest.raises(ar.InputError, match="start.radius.*inside any real body.*km"):
        ar.load_scenario(
            scenario_file(('"5100 m"', "5.1"), ('"6117.5 m"', "6.1"), ('"1000 m"', "1"), ('"8740 m"', "8.74"))
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_way_of_saving_gives_the_same_scenario(scenario_file, encoding):
    path = scenario_file(
        ("[body]", "# Größe\n[body]"),
        ("m^3/s^2", "m³/s²"),
        ('"0.6 N"', '"600000 µN"\n'),
        ('"5100 m"', '"5100 m"\nlongitude = "9°"'),
    )
    clean = ar.load_scenario(path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert plain(ar.load_scenario(path)) == plain(clean)
    assert (clean.spacecraft.max_thrust, clean.start.longitude) == pytest.approx((0.6, math.pi / 20))


def test_orbits_and_engines_as_people_give_them(scenario_file):
    scenario = ar.load_scenario(
        scenario_file(
            ('tangential_velocity = "-2.5 m/s"', 'orbit = "prograde"'),
            ('exhaust_velocity = "40000 m/s"', 'isp = "3000 s"'),
        )
    )
    assert scenario.target.tangential_velocity == pytest.approx(-2.5, abs=0.001)  # The paper's target is circular.
    assert scenario.spacecraft.exhaust_velocity == pytest.approx(29419.95)
    assert ar.load_scenario(scenario_file(('"4.07 h"', '"none"'))).body.spin == 0


@pytest.mark.parametrize("name", scenario_names())
def test_built_in_scenarios_survive_their_record(name):
    record = plain(ar.load_scenario(name))
    assert plain(scenario_from(record, 5)) == record


@pytest.mark.parametrize(
    ("name", "density", "outlined", "reach"),
    [
        # How far the model behind the outline reaches, and how far the best model does. presets.toml has the sources.
        ("castalia", 2100, 881.12, 881.12),
        ("itokawa", 1950, 312.08, 312.08),
        ("eros", 2670, 17_684.8, 17_684.8),
        ("bennu", 1190, 282.4, 290),
        ("vesta", 3456, 286_300, 292_970),
        ("ceres", 2162, 482_600, 487_100),
    ],
)
def test_presets_are_consistent(name, density, outlined, reach):
    body = ar.load_body(name)
    rim = (body.outline**2).sum(1) ** 0.5
    assert rim.max() == pytest.approx(outlined, rel=0.03)
    assert rim.max() <= reach <= body.enclosing_radius < 1.005 * reach
    # The mass at the known density makes a ball between the outline's nearest and farthest points, roughly.
    assert 0.8 * rim.min() < (3 * body.gravity.gm / (4 * math.pi * 6.6743e-11 * density)) ** (1 / 3) < rim.max()


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2 AU", "m", 2.991957414e11), ("2 Au", "m", 2.991957414e11), ("2 KM", "m", 2e3), ("2 Mm", "m", 2e6),
        ("2 g/cm3", "kg/m^3", 2e3), ("2 G/CC", "kg/m^3", 2e3), ("2 kg m-3", "kg/m^3", 2), ("2 kg.m⁻³", "kg/m^3", 2),
        ("2 m3/s2", "m^3/s^2", 2), ("2 km³/s²", "m^3/s^2", 2e9), ("2 km**3 s^(-2)", "m^3/s^2", 2e9),
        ("2 KM/S", "m/s", 2e3), ("2 kms-1", "m/s", 2e3), ("2 mm/s2", "m/s^2", 2e-3), ("2m2", "m^2", 2),
        ("2 Hrs", "s", 7200), ("2 H", "s", 7200), ("2 min.", "s", 120), ("2 t", "kg", 2e3), ("2 Mt", "kg", 2e9),
        ("2 metric tons", "kg", 2e3), ("2 Kg", "kg", 2), ("2 mN", "N", 2e-3), ("180º", "rad", math.pi),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error::UserWarning")
def test_units_as_people_type_them(text, unit, value):
    assert to_si(text, unit, "field") == pytest.approx(value)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1.2e6, "s", "13.8889 days"), (57_600, "s", "16 h"), (2757, "s", "2757 s"), (0.0414183, "kg", "41.4183 g"),
        (0, "kg", "0 kg"), (-2e-3, "m/s", "-2 mm/s"), (5e6, "m", "5000 km"), (math.pi, "rad", "180 deg"),
        (2.991957414e11, "m", "2 au"), (2e-5, "m/s²", "20 µm/s²"), (0.1, "", "0.1"),
    ],
)  # fmt: skip
def test_a_quantity_on_the_screen_can_be_typed_into_a_scenario(value, unit, text):
    assert with_unit(value, unit) == text
    assert to_si(text, unit, "field") == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("ton", ["1 ton", "2 tons", "2 Tons", "1 kiloton"])
def test_a_ton_is_refused_with_both_readings(ton):
    with pytest.raises(ar.InputError, match="dry_mass: .*1000 kg.*907.18 kg"):
        to_si(ton, "kg", "dry_mass")
    assert to_si("2 short_ton", "kg", "dry_mass") == pytest.approx(1814.37)


@pytest.mark.parametrize("angle", [25, -25.5, "25", 5])
def test_a_bare_angle_that_looks_like_degrees_is_refused(angle):
    with pytest.raises(ar.InputError, match="longitude: .*deg.*rad"):
        to_si(angle, "rad", "longitude")
    assert [to_si(each, "rad", "longitude") for each in (0, 1, 2.5, "25 rad")] == [0, 1, 2.5, 25]


def test_itokawa_has_the_volume_that_hayabusa_measured():
    shape = ar.load_body("itokawa").shape
    assert np.linalg.det(shape.vertices[shape.faces]).sum() / 6 == pytest.approx(1.779e7, rel=2e-3)


@pytest.mark.parametrize("name", ["castalia", "itokawa", "eros", "bennu", "vesta", "ceres"])
def test_a_field_alone_admits_no_start_inside_the_rock(name):
    real, craft = ar.load_body(name), ar.Spacecraft(500, 5, 1, 2000)
    field = real.gravity
    if real.shape:  # A published field usually refers to the mean radius.
        mean = np.cbrt(np.linalg.det(real.shape.vertices[real.shape.faces]).sum() / 8 / np.pi)
        field = ar.Gravity(
            field.gm, mean, field.coefficients * (field.radius / mean) ** np.arange(field.degree + 1)[:, None]
        )

    def from_radius(share):
        start, target = (ar.State.circular(real, each * real.enclosing_radius) for each in (share, 4))
        wide = ar.Tolerance(radius=10, radial_velocity=1, tangential_velocity=1)
        return ar.Scenario(body=ar.Body(field), spacecraft=craft, start=start, target=target, tolerance=wide)

    with pytest.raises(ar.InputError, match="reference radius.*body.enclosing_radius"):
        from_radius(0.995)
    assert real.enclosing_radius < from_radius(2.5).radii[0]


@given(st.text("0123456789.,eE+- kmsN^*/()°µ_", max_size=14))
def test_any_text_is_a_finite_quantity_or_a_clear_error(text):
    try:
        assert math.isfinite(to_si(text, "m/s", "field"))
    except ar.InputError as error:
        assert str(error).startswith("field: ")
