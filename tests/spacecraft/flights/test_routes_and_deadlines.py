"""The default end of a front, the best route of a strong engine, and an engine that is too weak to land."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.flights.guesses import two_burn_guesses
from asteroid_reach.spacecraft.run.planner import prepare
from asteroid_reach.spacecraft.search.diagnosis import require_strong_enough
from asteroid_reach.spacecraft.search.presolve import problem_for

EARTH, CRAFT = ar.Body(ar.Gravity(3.9860044e14)), ar.Spacecraft(400, 600, 5e3, 320 * 9.80665)


@pytest.mark.slow
def test_the_default_front_ends_where_doubling_the_deadline_saves_little(automatic):
    request = prepare(dataclasses.replace(automatic, times=()))
    costs = [flight.cost for _, flight in sorted(request.presolve.cheapest.items())]
    assert len(costs) > 2 and costs[-1] > 0.9 * costs[-2] and np.all(np.diff(np.log(costs[:-1])) < np.log(0.9))
    assert np.ptp(np.diff(np.log(request.deadlines))) < 1e-9


def test_the_guess_between_two_circles_is_hohmanns():
    ends = {"start": ar.Orbit(semi_major_axis=7e6), "target": ar.Orbit(semi_major_axis=1.2e7)}
    tolerance = ar.OrbitTolerance(semi_major_axis=1e3, eccentricity=1e-4)
    problem = problem_for(ar.Scenario(body=EARTH, spacecraft=CRAFT, tolerance=tolerance, **ends))
    (guess,) = two_burn_guesses(problem, 1e4, np.inf)
    speeds, shares = np.sqrt(EARTH.gravity.gm / np.array([7e6, 1.2e7])), np.sqrt([24 / 19, 14 / 19])
    burnt = -1000 * np.expm1(-speeds @ np.abs(shares - 1) / CRAFT.exhaust_velocity)
    assert np.linalg.norm(guess.controls, axis=1) @ guess.widths * problem.max_rate == pytest.approx(burnt, rel=2e-3)
    assert two_burn_guesses(problem, 1e4, burnt) == []


@pytest.mark.slow
def test_a_strong_engine_finds_the_best_two_burns_between_ellipses():
    tilt, slight = np.radians(64.3), np.radians(0.1)
    scenario = ar.Scenario(
        body=EARTH,
        spacecraft=CRAFT,
        start=ar.Orbit(
            semi_major_axis=10678137, eccentricity=0.346502, inclination=tilt, periapsis_argument=np.radians(310)
        ),
        target=ar.Orbit(
            semi_major_axis=26278137, eccentricity=0.72684, inclination=tilt, periapsis_argument=np.radians(270)
        ),
        tolerance=ar.OrbitTolerance(
            semi_major_axis=3e4, eccentricity=1e-3, inclination=slight, node=slight, periapsis_argument=slight
        ),
        min_radius=6578e3,
        times=(27000,),
    )
    assert ar.solve(scenario).cheapest().delta_v < 1495  # The next local optimum needs 1523 m/s.


def with_thrust(thrust, **changes):
    landing = ar.load_scenario("landing")
    return dataclasses.replace(
        landing, spacecraft=dataclasses.replace(landing.spacecraft, max_thrust=thrust), **changes
    )


@pytest.mark.parametrize(("thrust", "times", "cause"), [(0.05, (), "constraint"), (0.3, (1000,), "time")])
def test_an_engine_that_is_too_weak_to_land_is_refused_without_a_search(thrust, times, cause):
    with pytest.raises(ar.NoTransferError, match="too weak") as caught:
        require_strong_enough(with_thrust(thrust, times=times))
    assert caught.value.cause == cause


@pytest.mark.slow
def test_the_proof_of_weakness_admits_the_fastest_landing():
    fastest = problem_for(with_thrust(1.0)).fastest()
    assert fastest.feasible
    require_strong_enough(with_thrust(1.0, times=(fastest.duration,)))
