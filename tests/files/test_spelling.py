"""A suggestion repairs a slip, and never changes the meaning."""

import re

import pytest

import asteroid_reach as ar
from asteroid_reach.files.scenarios.scenario_tables import Table
from asteroid_reach.files.scenarios.starts import parse_start


def suggested(attempt, *arguments):
    with pytest.raises(ar.InputError) as caught:
        attempt(*arguments)
    return (re.findall("Did you mean '(.*?)'", str(caught.value)) or [None])[0]


def suggested_key(field):
    table, _, key = field.rpartition(".")
    return suggested(Table, {key: 1}, table)


@pytest.mark.parametrize(
    "field",
    [
        "spacecraft.min_thrust", "spacecraft.mass", "spacecraft.wet_mass", "spacecraft.propeller",
        "start.mean_anomaly", "start.eccentric_anomaly", "start.anomaly", "start.semi_minor_axis",
        "start.apoapsis_argument", "start.periapsis", "start.declination", "start.angular_velocity",
        "start.mode", "target.tolerance.altitude", "body.radius", "body.mean_radius",
        "body.orbital_period", "body.scale", "constraints.max_altitude", "constraints.mid_radius", "front.min_time",
        "disturbance.deceleration", "sun.altitude", "solar", "_",
    ],
)  # fmt: skip
def test_a_key_with_another_meaning_gets_no_suggestion(field):
    assert suggested_key(field) is None


@pytest.mark.parametrize(
    ("field", "meant"),
    [
        ("spacecraft.max_thurst", "max_thrust"), ("spacecraft.MaxThrust", "max_thrust"),
        ("spacecraft.propellent", "propellant"), ("spacecraft.dry_masss", "dry_mass"), ("start.attitude", "altitude"),
        ("start.lattitude", "latitude"), ("start.true_anomoly", "true_anomaly"), ("front.time", "times"),
        ("start.semimajor_axis", "semi_major_axis"), ("start.eccentricty", "eccentricity"),
        ("body.normalized", "normalised"), ("constraint", "constraints"), ("target.tolerances", "tolerance"),
    ],
)  # fmt: skip
def test_a_slip_gets_its_key(field, meant):
    assert suggested_key(field) == meant


def test_the_same_holds_for_bodies_scenarios_and_starts(small):
    assert [suggested(ar.load_body, name) for name in ("Eris", "Benu")] == [None, "bennu"]
    names = ("gto-20n", "earth-moon", "leo-meo", "cold_gas")
    assert [suggested(ar.load_scenario, name) for name in names] == [None, None, None, "cold-gas"]
    changes = ("altitude=1", "mean_anomaly=1", "Raduis=1")
    assert [suggested(parse_start, [each], small.start, small.body) for each in changes] == [None, None, "radius"]
