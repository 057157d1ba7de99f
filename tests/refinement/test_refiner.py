import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.physics.frames import Chart
from asteroid_reach.refinement.guesses import blind_guess
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.shooting import Model
from asteroid_reach.refinement.survey import survey


@pytest.mark.parametrize("name", ["correction", "cold-gas", "flyby", "close", "plane-change"])
def test_refined_flights_meet_the_references(name, reference):
    refiner, case = Refiner(ar.load_scenario(name)), reference(name)
    found = survey(refiner)
    assert refiner.verify(found.fastest, None).verified
    assert found.fastest.duration == pytest.approx(case["min_time"], rel=0.002)
    for deadline, iterate in found.cheapest.items():
        flight = refiner.verify(iterate, deadline)
        assert flight.verified
        assert flight.propellant == pytest.approx(dict(case["front"])[deadline], rel=0.002)
    if name == "flyby":
        assert flight.spherical[:, 0].min() == pytest.approx(1600, abs=2)


def flown(scenario, deadline):
    refiner = Refiner(scenario)
    flight = refiner.verify(refiner.refine(blind_guess(refiner, deadline), deadline), deadline)
    assert flight.verified
    return flight


@pytest.mark.parametrize(
    ("radii", "sense", "period"), [((2000, 3000), "prograde", np.inf), ((3000, 2000), "retrograde", 2e4)]
)
def test_strong_thrust_and_ample_time_give_hohmanns_transfer(radii, sense, period):
    body = ar.Body(ar.Gravity(94.0), period)
    scenario = ar.Scenario(
        body=body, spacecraft=ar.Spacecraft(100, 0.1, 0.05, 30_000),
        start=ar.State.circular(body, radii[0], sense), target=ar.State.circular(body, radii[1], sense),
        tolerance=ar.Tolerance(radius=0.2, radial_velocity=2e-5, tangential_velocity=2e-5),
    )  # fmt: skip
    axis = np.mean(radii)
    delta_v = sum(abs(np.sqrt(94 * (2 / r - 1 / axis)) - np.sqrt(94 / r)) for r in radii)
    flight = flown(scenario, 1.1 * np.pi * np.sqrt(axis**3 / 94))
    assert flight.propellant == pytest.approx(100.1 * delta_v / 30_000, rel=0.003)


def test_a_rendezvous_arrives_at_its_longitude(small):
    free = flown(small, 2757)
    longitude = free.spherical[-1, 1] + 0.05
    target, tolerance = (
        dataclasses.replace(small.target, longitude=longitude + 2 * np.pi),
        dataclasses.replace(small.tolerance, longitude=0.01),
    )
    bound = flown(dataclasses.replace(small, target=target, tolerance=tolerance), 2757)
    assert bound.spherical[-1, 1] == pytest.approx(longitude, abs=0.01)
    assert bound.propellant > free.propellant


def test_a_field_that_pulls_out_of_the_plane_shows_its_drift():
    flight = flown(dataclasses.replace(ar.load_scenario("close"), body=ar.load_body("castalia")), 7000)
    assert flight.drift > 1


def test_the_linear_model_is_the_slope_of_the_flight_across_chunks(small):
    model = Model(
        dataclasses.replace(small, body=ar.load_body("castalia")), ar.load_body("castalia").gravity, Chart(4e-4)
    )
    random, times = np.random.default_rng(0), np.linspace(0.0, 3000.0, 41)
    schedule = ThrustSchedule(times, random.uniform(-0.5, 0.5, (40, 3)))
    push, stretch = random.uniform(-1, 1, (40, 3)), 0.3
    states = model.shoot(schedule, 40.0)
    predicted, derivatives = model.linearise(schedule, states, 40.0)
    ahead, behind = (
        model.shoot(ThrustSchedule(times * (1 + side * stretch), schedule.throttle + side * push), 40.0)
        for side in (1e-4, -1e-4)
    )
    change = np.append(np.column_stack([push, np.sum(push * schedule.throttle, 1) / schedule.levels]), stretch)
    np.testing.assert_allclose(predicted, states, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(derivatives @ change, (ahead - behind) / 2e-4, rtol=1e-4, atol=1e-8)
