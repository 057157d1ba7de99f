"""Canonical units are accepted, and a length in the wrong unit is still caught."""

from pathlib import Path

import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings

CANONICAL = Path(__file__).with_name("canonical.toml")
HEAVY, OTHER_GM = ("dry_mass = 0.5", "dry_mass = 750"), ("gm = 1", "gm = 4.9")


@pytest.fixture
def load(scenario_file):
    return lambda *replacements: ar.load_scenario(scenario_file(*replacements, text=CANONICAL.read_text("utf-8")))


@pytest.mark.slow
def test_the_two_burn_orbit_raise_has_its_published_cost():
    flights = ar.flights_by_turns(ar.load_scenario(CANONICAL), 11.5)
    assert min(flight.delta_v for flight in flights) == pytest.approx(0.3995, rel=2e-3)


@pytest.mark.parametrize(
    "change",
    [
        ('"1.5 m/s"', "1.5"), ('"none"', "6.28"), ('"none"', "2000"), ("gm = 1", "gm = 39.478"),
        ("gm = 1", "gm = 2.959e-4"), ("gm = 1", 'gm = "1 m^3/s^2"'), ("dry_mass = 0.5", "dry_mass = 1"),
    ],
)  # fmt: skip
def test_a_normalised_problem_gets_no_warning(load, change):
    assert scenario_warnings(load(change)) == []


@pytest.mark.parametrize("change", [HEAVY, OTHER_GM])
def test_a_half_normalised_problem_is_accepted_with_the_hint_about_kilometres(load, change):
    (warning,) = scenario_warnings(load(change))
    assert "canonical units" in warning and "write kilometres as" in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([HEAVY, OTHER_GM], "start.radius: 1 m is inside any real body.*kilometres"),
        ([HEAVY, ('"none"', '"4 h"')], "start.radius: 1 m is inside any real body.*kilometres"),
        ([HEAVY, ("gm = 1", 'gm = 1\nsemi_major_axis = "1 au"')], "start.radius: 1 m is inside any real body"),
        ([('"1.5 m/s"', "30"), ("radius = 1", "radius = 1000"), ("radius = 3", "radius = 3000")], '"30 km/s"'),
        ([('"none"', "4.07"), ("radius = 1", "radius = 1000"), ("radius = 3", "radius = 3000")], '"4.07 h"'),
    ],
)
def test_a_real_problem_keeps_its_checks_on_units(load, changes, message):
    with pytest.raises(ar.InputError, match=message):
        load(*changes)
