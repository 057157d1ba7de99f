"""Transfers between orbits with no value function: the search over turns, against published optima."""

import dataclasses
import re
import threading

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.background import Background
from asteroid_reach.files.quantities import to_si
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.spacecraft.flights.edelbaum import estimate
from asteroid_reach.spacecraft.search.diagnosis import no_spiral
from asteroid_reach.spacecraft.search.presolve import problem_for
from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN, even, split_where_coarse, with_turns
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

GM, DAY = 446_300.0, 86_400


def between(start, target, thrust, **options):
    return ar.Scenario(
        body=ar.Body(ar.Gravity(GM), 18_972),
        spacecraft=ar.Spacecraft(490, 10, thrust, 19_613.3),
        start=ar.Orbit(**{"semi_major_axis": 5e4} | start),
        target=ar.Orbit(**{"semi_major_axis": 4e4} | target),
        tolerance=ar.OrbitTolerance(semi_major_axis=400, eccentricity=0.012, inclination=0.01),
        **{"min_radius": 2e4, "max_radius": 4e5} | options,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "hours", "turns"), [("gto-60n", 14.7964, 1.05), ("gto-10n", 84.58, 4.5)])
def test_the_least_time_to_the_geostationary_orbit_is_the_published_one(name, hours, turns):
    problem = problem_for(ar.load_scenario(name))
    flight = verify(problem.fastest(), None)
    assert isinstance(problem, OrbitalProblem) and flight.verified
    assert flight.duration / 3600 == pytest.approx(hours, rel=1e-3)
    assert flight.turns == pytest.approx(turns, abs=0.1)


@pytest.mark.slow
def test_the_search_leaves_a_guess_with_the_wrong_number_of_turns():
    problem = OrbitalProblem(ar.load_scenario("gto-10n"))
    assert problem.optimised(problem.cold_start(330_000), 459_000).cost == pytest.approx(121.58, rel=2e-3)


@pytest.mark.slow
def test_each_number_of_turns_to_venus_has_its_published_cost():
    scenario = ar.load_scenario("earth-venus")
    flights = ar.flights_by_turns(scenario, scenario.times[0])
    published = {2: 463.7, 3: 209.43, 4: 240.3, 5: 493.5}
    assert {int(flight.turns): flight.propellant for flight in flights} == pytest.approx(published, rel=5e-3)


@pytest.mark.slow
def test_a_long_spiral_from_a_plain_coast_takes_edelbaums_time():
    scenario = ar.load_scenario("leo-geo")
    flight = verify(OrbitalProblem(scenario).fastest(), None)
    assert flight.verified
    assert flight.duration == pytest.approx(14.42 * DAY, rel=5e-3)


@pytest.mark.slow
def test_a_weak_engine_turns_an_orbit_right_over():
    scenario = between({}, {"inclination": np.pi}, 0.005)
    problem = OrbitalProblem(scenario)
    flight = verify(problem.optimised(problem.cold_start(5 * DAY), 14 * DAY), 14 * DAY)
    assert flight.verified and flight.drift > 1e4
    assert flight.elements[-1, 2] > np.pi - 0.01
    assert flight.delta_v < estimate(scenario).speeds.sum()  # Edelbaum's way, by infinity.


@pytest.mark.parametrize(
    ("start", "target", "limits", "named"),
    [
        ({"eccentricity": 0.9, "true_anomaly": np.pi}, {}, {"min_radius": 4e3}, "start's orbit has an eccentricity"),
        ({"eccentricity": 0.7, "true_anomaly": np.pi}, {}, {}, "start's periapsis, 15 km, is below"),
        ({}, {"eccentricity": 0.4}, {"max_radius": 5.2e4}, "target's apoapsis, 56 km, is above"),
    ],
)
def test_a_refusal_names_the_limit_that_was_passed(start, target, limits, named):
    with pytest.raises(ar.InputError, match=named):
        between(start, target, 1e-4, max_time=100 * DAY, **limits)
    with pytest.raises(ar.InputError, match=named):
        ar.flights_by_turns(between(start, target, 1e-4, **limits))


def test_a_deadline_beyond_the_limit_on_orbits_is_refused():
    with pytest.raises(ar.InputError, match="deadline: .* is over the limit of 500 orbits. Give less than"):
        ar.flights_by_turns(between({}, {}, 0.005), 1e9)


@pytest.mark.parametrize("function", [ar.solve, ar.flights_by_turns])
@pytest.mark.parametrize("deadlines", [(), (DAY,)])
def test_a_transfer_that_is_over_the_limit_on_orbits_blames_that_limit(function, deadlines):
    scenario = between({}, {}, 1e-6, times=deadlines)
    seconds = 500 * (np.sqrt(GM / 4e4) - np.sqrt(GM / 5e4)) / 1e-6
    with pytest.raises(ar.NoTransferError, match="^the solver's limit of 500 orbits") as caught:
        function(scenario)
    orbits, thrust = re.search(r"([\d,]+) orbits\. .*max_thrust to (.*)\.", str(caught.value)).groups()
    assert float(orbits.replace(",", "")) == pytest.approx(seconds / scenario.orbital_period, rel=1e-3)
    assert estimate(between({}, {}, to_si(thrust, "N", "thrust"))).least_time < 500 * scenario.orbital_period


def test_the_limit_is_blamed_for_a_failed_spiral_only_if_a_later_deadline_cannot_help():
    period = between({}, {}, 1.0).orbital_period
    scenario = between({}, {}, 500 * (np.sqrt(GM / 4e4) - np.sqrt(GM / 5e4)) / (480 * period))
    assert "limit of 500 orbits" in str(no_spiral(scenario, 500 * period))
    assert "Allow more time" in str(no_spiral(scenario, 100 * period))


@pytest.mark.parametrize("added", [-3, 0, 7])
def test_adding_turns_keeps_the_mean_thrust_of_each_phase(added):
    throttle = np.random.default_rng(0).uniform(-0.5, 0.5, (5 * PER_TURN + 7, 3))
    longer = with_turns(even(throttle), added).controls
    assert len(longer) == len(throttle) + added * PER_TURN
    for phase in range(PER_TURN):
        np.testing.assert_allclose(longer[phase::PER_TURN].mean(0), throttle[phase::PER_TURN].mean(0))


def test_a_finer_mesh_splits_only_where_the_thrust_changes():
    schedule = even(np.repeat([[0, 0, 0], [0, 1.0, 0]], 10, axis=0))
    finer = split_where_coarse(schedule, schedule.widths, 8)
    np.testing.assert_allclose(finer.widths / schedule.widths[0], [1] * 9 + [0.2] * 10 + [1] * 9)
    np.testing.assert_allclose(finer.on(schedule.edges).controls, schedule.controls, atol=1e-12)


def test_a_short_hop_between_orbits_keeps_its_own_coordinates():
    scenario = between({}, {}, 5.0)
    weak = dataclasses.replace(scenario, spacecraft=dataclasses.replace(scenario.spacecraft, max_thrust=0.005))
    assert [problem_for(each).runs_on_time for each in (scenario, weak)] == [True, False]


def test_a_search_in_the_background_stops_when_its_context_is_left():
    """This is what lets Ctrl-C end a run promptly while spirals are being polished."""
    problem, started, found = OrbitalProblem(ar.load_scenario("gto-10n")), threading.Event(), []

    def search():
        started.set()
        found.append(problem.optimised(problem.cold_start(330_000), 459_000))
        yield

    with Background([search()]):
        started.wait()
    assert not found
