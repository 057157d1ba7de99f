"""Large changes of plane, in which the angular momentum passes close to zero."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.shooting.optimiser import verify
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.search.multi_start import MultiStart
from asteroid_reach.spacecraft.search.presolve import cheapest_by, problem_for

pytestmark = pytest.mark.slow


GM, RADIUS, MASS, HOUR = 4.9, 1500.0, 505.0, 3600.0
SPEED, WEIGHT = np.sqrt(GM / RADIUS), MASS * GM / RADIUS**2


def turning(degrees, thrust):
    return ar.Scenario(
        body=ar.Body(ar.Gravity(GM), 4.3 * HOUR),
        spacecraft=ar.Spacecraft(MASS - 5, 5.0, thrust, 30_000),
        start=ar.Orbit(semi_major_axis=RADIUS),
        target=ar.Orbit(semi_major_axis=RADIUS, inclination=np.radians(degrees)),
        tolerance=ar.OrbitTolerance(semi_major_axis=20, eccentricity=0.02, inclination=np.radians(1)),
    )


def straight_burn(degrees, thrust):
    """Returns the time that full thrust takes to turn the velocity, if gravity is ignored."""
    return 2 * SPEED * np.sin(np.radians(degrees) / 2) * MASS / thrust


def fastest_flight(scenario):
    flight = verify(problem_for(scenario).fastest(), None)
    assert flight.verified
    return flight


@pytest.mark.parametrize("degrees", [90, 170, 180])
@pytest.mark.parametrize("thrust", [5e-3, 50e-3])
def test_a_strong_engine_turns_the_velocity_in_one_straight_burn(degrees, thrust):
    flight = fastest_flight(turning(degrees, thrust))
    assert flight.duration == pytest.approx(straight_burn(degrees, thrust), rel=0.015)


@pytest.mark.parametrize(("degrees", "share_of_weight"), [(170, 0.9), (180, 0.9), (180, 0.5)])
def test_an_engine_weaker_than_gravity_loses_little_by_stopping(degrees, share_of_weight):
    thrust = share_of_weight * WEIGHT
    flight = fastest_flight(turning(degrees, thrust))
    assert flight.duration < 1.12 * straight_burn(degrees, thrust)


def test_a_spiral_of_about_one_turn_is_beaten_by_a_flight_that_stops():
    thrust = 0.37 * WEIGHT
    deadline = 1.1 * straight_burn(180, thrust)
    search = MultiStart(problem_for(turning(180, thrust)), (deadline,), direct_until=0.0)
    search.add_cold_spirals()
    assert search.flights().fastest.duration < deadline


def test_each_later_deadline_lets_a_reversal_stop_higher_and_cost_less():
    scenario = turning(180, 5e-3)
    problem, period = problem_for(scenario), scenario.orbital_period
    fastest = problem.fastest()
    deadlines = [0.6 * period, period, 2 * period]
    flights = [verify(cheapest_by(problem, deadline, fastest), deadline) for deadline in deadlines]
    assert all(flight.verified for flight in flights)
    assert np.all(np.diff([fastest.cost, *(flight.propellant for flight in flights)]) < 0)
    # Three impulses enter an ellipse of twice the period, reverse it at its apoapsis, and leave it again.
    axis = RADIUS * 2 ** (2 / 3)
    low, high = np.sqrt(GM * (2 / np.array([RADIUS, 2 * axis - RADIUS]) - 1 / axis))
    assert flights[-1].delta_v < 2 * (low - SPEED) + 2 * high


def test_a_deadline_that_an_earlier_flight_meets_is_not_a_failure(monkeypatch):
    problem, deadline = problem_for(turning(180, 5e-3)), 30 * HOUR
    search, fastest, fly = MultiStart(problem, (deadline,)), problem.fastest(), DirectProblem.fly
    search.add_fastest(fastest)
    search.iterates[deadline].append(cheapest_by(problem, deadline, fastest))

    def spoiled(self, iterate):
        flight = fly(self, iterate)
        return flight if iterate is fastest else dataclasses.replace(flight, faults=("misses the target",))

    monkeypatch.setattr(DirectProblem, "fly", spoiled)
    front = search.flights()
    assert [flight.duration for flight in front.flights] == pytest.approx([fastest.duration])
    assert not front.failures
