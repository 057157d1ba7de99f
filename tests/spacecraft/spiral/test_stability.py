"""A table of thrust against time can amplify a delay exponentially, on a long and eccentric spiral."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN, TURN, apsidal_rows, even, growth_exponent
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

GM, SIZE, MASS = 446_300.0, 5e4, 500.0
PERIOD = TURN * np.sqrt(SIZE**3 / GM)


def turning_the_periapsis(degrees, thrust):
    return ar.Scenario(
        body=ar.Body(ar.Gravity(GM)),
        spacecraft=ar.Spacecraft(MASS - 10, 10, thrust, 20_000),
        start=ar.Orbit(semi_major_axis=SIZE, eccentricity=0.6),
        target=ar.Orbit(semi_major_axis=SIZE, eccentricity=0.6, periapsis_argument=np.radians(degrees)),
        tolerance=ar.OrbitTolerance(semi_major_axis=100, eccentricity=0.002, periapsis_argument=0.004),
        min_radius=5e3,
    )


def along_the_apsides(turns, sign):
    """Returns the iterate that thrusts along the eccentricity vector, or against it, and its table of thrust."""
    problem, controls = OrbitalProblem(turning_the_periapsis(90, 4e-4)), np.zeros((turns * PER_TURN, 3))
    for _ in range(3):  # The periapsis turns under the thrust, so aim again.
        _, f, g, _, _, longitude = simulate(problem, even(controls), None).states[:-1, :6].T
        anomaly = longitude + np.pi / PER_TURN - np.arctan2(g, f)
        controls = sign * np.column_stack([np.cos(anomaly), -np.sin(anomaly), 0 * anomaly])
    iterate = simulate(problem, even(controls), None)
    return iterate, iterate.in_time.edges, 4e-4 * controls


def growth_of_a_delay(scenario, times, thrusts, delay=1e-3):
    on_time, late = (fly(scenario, np.append(0, times[1:] + each), thrusts, "orbit") for each in (0, delay))
    return np.linalg.norm(late.position[-1] - on_time.position[-1]) / np.linalg.norm(on_time.velocity[-1]) / delay


@pytest.mark.slow
def test_the_predicted_growth_of_a_delay_is_that_of_a_real_flight():
    for sign, is_unstable in ((-1, True), (1, False)):
        iterate, times, thrusts = along_the_apsides(16, sign)
        predicted = growth_exponent(GM, iterate.states, thrusts / MASS)
        measured = np.log(2 * growth_of_a_delay(iterate.problem.scenario, times, thrusts))
        assert iterate.problem.is_unstable(iterate) == is_unstable
        assert measured == pytest.approx(predicted, rel=0.1) if is_unstable else predicted == 0 and measured < 2


@pytest.mark.slow
def test_a_flight_that_arrives_only_with_one_integrators_errors_is_not_verified():
    iterate, times, thrusts = along_the_apsides(22, -1)
    size, *_ = fly(iterate.problem.scenario, times, thrusts, "orbit").elements[-1]
    at_its_own_arrival = {"target": ar.Orbit(semi_major_axis=size), "tolerance": ar.OrbitTolerance(semi_major_axis=0.1)}
    flight = fly(dataclasses.replace(iterate.problem.scenario, **at_its_own_arrival), times, thrusts, "orbit")
    assert flight.target_distance < 1e-6
    assert not flight.verified and "when integrated more accurately" in flight.faults[0]


@pytest.mark.slow
def test_a_flight_that_loses_its_angular_momentum_is_given_up():
    scenario, braking = turning_the_periapsis(90, 1.0), np.array([[0.0, -1.0, 0.0]])
    assert fly(scenario, np.array([0.0, 4000.0]), braking, "orbit").faults == ("cannot be integrated to its end",)


@pytest.mark.slow
def test_the_optimiser_gives_an_unstable_spiral_a_table_that_can_be_flown():
    problem = OrbitalProblem(turning_the_periapsis(45, 3e-4))
    iterate = problem.optimised(problem.cold_start(20 * PERIOD), None)
    flight = verify(iterate, None)
    assert iterate.problem.stabilised and flight.verified
    assert growth_of_a_delay(problem.scenario, flight.time, flight.thrust[:-1]) < 100


def test_a_flown_spiral_has_the_same_stability_as_the_modelled_one():
    iterate = along_the_apsides(3, 1)[0]
    flown = iterate.problem.flown_states(iterate, iterate.problem.fly(iterate))
    np.testing.assert_allclose(apsidal_rows(flown).toarray(), apsidal_rows(iterate.states).toarray(), atol=1e-3)
