import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.shooting.control_problem import Schedule
from asteroid_reach.shooting.optimiser import polish, verify
from asteroid_reach.shooting.transcription import apply_change, linearise, simulate
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.search.presolve import presolve
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem


@pytest.mark.slow
@pytest.mark.parametrize("name", ["correction", "cold-gas", "flyby", "close", "plane-change"])
def test_polished_flights_meet_the_references(name, reference):
    problem, case = DirectProblem(ar.load_scenario(name)), reference(name)
    found = presolve(problem)
    assert verify(found.fastest, None).verified
    assert found.fastest.duration == pytest.approx(case["min_time"], rel=0.002)
    for deadline, iterate in found.cheapest.items():
        flight = verify(iterate, deadline)
        assert flight.verified
        assert flight.propellant == pytest.approx(dict(case["front"])[deadline], rel=0.002)
    if name == "flyby":
        assert flight.spherical[:, 0].min() == pytest.approx(1600, abs=2)


def flown(scenario, deadline):
    problem = DirectProblem(scenario)
    flight = verify(polish(problem, problem.cold_start(deadline), deadline), deadline)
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


@pytest.mark.slow
def test_a_field_that_pulls_out_of_the_plane_shows_its_drift():
    flight = flown(dataclasses.replace(ar.load_scenario("close"), body=ar.load_body("castalia")), 7000)
    assert flight.drift > 1


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "length"), [(DirectProblem, 3000.0), (OrbitalProblem, 10.0)])
def test_the_linear_model_is_the_slope_of_the_flight_across_batches(kind, length):
    castalia = ar.load_body("castalia")
    problem, random = kind(dataclasses.replace(ar.load_scenario("close"), body=castalia)), np.random.default_rng(0)
    schedule = Schedule(np.linspace(0.0, length, 41), random.uniform(-0.02, 0.02, (40, 3)))
    push, step = random.uniform(-1, 1, (40, 3)), length / 70
    states = simulate(problem, schedule, None, step).states
    sensitivity = linearise(problem, schedule, states, step)
    levels = np.sum(push * schedule.controls, 1) / np.linalg.norm(schedule.controls, axis=1)
    change = np.append(np.column_stack([push, levels]), 0.3)
    ahead, behind = (
        simulate(problem, apply_change(problem, schedule, side * change, None), None, step).states
        for side in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(sensitivity.span_ends, states[1:], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(sensitivity.moved(change), (ahead - behind) / 2e-6, rtol=1e-3, atol=1e-5)
