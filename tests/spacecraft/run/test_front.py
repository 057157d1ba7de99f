import dataclasses

import jax
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.method.front import comparison
from asteroid_reach.shooting.optimiser import polish, verify
from asteroid_reach.spacecraft.flights import loading
from asteroid_reach.spacecraft.mission.flight import fly
from asteroid_reach.spacecraft.run.solve import Interrupted
from asteroid_reach.spacecraft.search.multi_start import MultiStart
from asteroid_reach.spacecraft.search.presolve import problem_for


@pytest.mark.slow
def test_the_front_meets_the_reference(front, reference):
    case = reference("raise")
    assert front.fastest.duration == pytest.approx(case["min_time"], rel=0.002)
    for time, level, flown in comparison(front):
        assert flown == pytest.approx(dict(case["front"])[time], rel=0.002)
        assert level == pytest.approx(dict(case["front"])[time], rel=0.05)
    assert len(front.flights) == 4
    assert all(flight.verified and flight.target_distance <= 1 for flight in front.flights)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_a_deadline_that_is_too_early_is_reported(front):
    assert list(front.failures) == [2000]
    assert "there is not enough time" in front.failures[2000]
    with pytest.raises(ar.NoTransferError, match="there is not enough time"):
        front.cheapest(2000)


@pytest.mark.slow
def test_a_time_beyond_sigma_is_still_tried(front, monkeypatch):
    late = dataclasses.replace(front.sigma, time=front.sigma.time + 200)
    monkeypatch.setattr(front.solution, "_bare_sigma", lambda start: late)
    assert late.least_cost(2200) == np.inf
    assert front.solution.transfer(2200).verified


@pytest.mark.slow
def test_reconstruction_needs_no_polishing_to_come_close(front):
    budget = front.sigma.least_cost(2757)
    flight = front.solution.reconstruct((budget, 2757))
    assert flight.target_distance < 1.6
    assert (flight.duration, flight.propellant) == pytest.approx((2757, budget), rel=0.05)
    assert set(flight.thrust_angles[:, 2].round(6)) == {0, 0.6}


@pytest.mark.slow
def test_thrust_angles_rebuild_the_thrust(front):
    thrust = np.vstack([np.random.default_rng(0).normal(size=(40, 3)), np.eye(3), -np.eye(3)])
    alpha, delta, size = dataclasses.replace(front.fastest, controls=thrust).thrust_angles[: len(thrust)].T
    rebuilt = size * [np.cos(alpha), np.sin(alpha) * np.sin(delta), np.sin(alpha) * np.cos(delta)]
    np.testing.assert_allclose(rebuilt.T, thrust, atol=1e-12)
    assert np.abs(delta).max() <= np.pi / 2


@pytest.mark.slow
def test_verification_names_each_fault(front, small):
    flight, lean = front.cheapest(2757), dataclasses.replace(small.spacecraft, dry_mass=750.09, propellant=0.01)

    def faults(scenario=small, scale=1.0):
        return " ".join(fly(scenario, flight.time, scale * flight.thrust[:-1]).faults)

    assert not faults()
    assert "misses the target" in faults(scale=0.97)
    assert "max_thrust" in faults(scale=1.001)
    assert "on board" in faults(dataclasses.replace(small, spacecraft=lean))
    assert "max_radius" in faults(dataclasses.replace(small, max_radius=6070))
    assert "min_radius" in faults(dataclasses.replace(small, min_radius=5099), scale=-1.0)


@pytest.mark.slow
def test_other_numbers_on_the_same_grid_compile_nothing(front, small):
    compiled = []

    def listen(event, duration, **details):
        compiled.extend([details] if "backend_compile" in event else [])

    other = dataclasses.replace(
        small,
        body=ar.Body(ar.Gravity(120.0), 15_000),
        spacecraft=ar.Spacecraft(700, 0.2, 0.65, 30_000),
        times=(2500, 2900),
    )
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assert ar.solve(other).fastest.duration < 0.95 * front.fastest.duration
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
def test_the_static_axis_on_the_stock_integrator_agrees_with_the_swept_one(small):
    nodes = {"radius": 14, "radial_velocity": 12, "tangential_velocity": 8, "budget": 8, "time": 8}
    swept, static = (
        ar.solve(dataclasses.replace(small, solver=ar.SolverOptions(nodes=nodes, **options))).solution._bare_sigma(None)
        for options in ({}, {"time_axis": "static", "integrator": "stock"})
    )
    times = np.linspace(2500, 3100, 5)
    assert np.isfinite(swept.least_cost(times)).all()
    np.testing.assert_allclose(static.least_cost(times), swept.least_cost(times), rtol=0.02)


@pytest.mark.slow
def test_a_tolerance_far_below_a_cell_still_flies(automatic):
    tight = ar.Tolerance(radius=1.0, radial_velocity=0.001, tangential_velocity=0.001)
    front = ar.solve(dataclasses.replace(automatic, tolerance=tight, times=(2757,)), accuracy="low")
    assert abs(front.cheapest().spherical[-1, 0] - 6117.5) <= 1
    assert front.sigma.least_cost(2757) == pytest.approx(front.cheapest().propellant, rel=0.08)


@pytest.mark.slow
def test_the_papers_grid_says_when_it_widens_the_target(small):
    tight = ar.Tolerance(radius=1.0, radial_velocity=0.001, tangential_velocity=0.001)
    front = ar.solve(dataclasses.replace(small, tolerance=tight))
    assert any("is for a wider target" in warning for warning in front.warnings)


@pytest.mark.slow
def test_sigma_knows_its_error(front):
    for time, level, flown in comparison(front):
        assert abs(level - flown) <= front.sigma.cost_error(time) < 0.5 * flown


@pytest.mark.slow
def test_ctrl_c_during_the_solve_keeps_the_verified_flights(front, small):
    def interrupt(stage, done, total):
        if stage == "solve" and done > 1:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        ar.solve(small, progress=interrupt)
    kept = caught.value.front
    assert [f.propellant for f in kept.flights] == pytest.approx([f.propellant for f in front.flights], rel=2e-3)
    assert all(flight.verified for flight in kept.flights)
    assert not len(kept.sigma.time)


@pytest.mark.slow
def test_nobody_waits_for_a_grid_that_cannot_help():
    scenario = ar.load_scenario("plane-change")
    tight = ar.Tolerance(radius=1.0, longitude=0.01, radial_velocity=0.001, tangential_velocity=0.001)
    target, stages = dataclasses.replace(scenario.target, longitude=-1.2), set()
    scenario = dataclasses.replace(scenario, target=target, tolerance=tight, times=(3100,))
    front = ar.solve(scenario, accuracy="low", progress=lambda stage, *_: stages.add(stage))
    assert front.cheapest().verified
    assert any("No grid can both cover this transfer and resolve it" in warning for warning in front.warnings)
    assert "solve" not in stages


@pytest.mark.slow
def test_a_start_in_the_target_needs_nothing(small):
    front = ar.solve(dataclasses.replace(small, start=small.target))
    assert [(flight.duration, flight.propellant, flight.verified) for flight in front.flights] == [(0, 0, True)]


@pytest.mark.slow
def test_the_least_load_is_burnt_to_the_last(small, reference):
    # With four fifths of the mass propellant, what is loaded matters.
    heavy = dataclasses.replace(small, spacecraft=ar.Spacecraft(150, 600.1, 0.6, 40_000))
    solution = ar.solve(heavy).solution
    flight = solution.least_load(2757)
    assert flight.verified
    assert flight.propellant == pytest.approx(flight.scenario.spacecraft.propellant, rel=1e-3)
    light = ar.solve(dataclasses.replace(small, spacecraft=ar.Spacecraft(150, 0.01, 0.6, 40_000)))
    assert flight.propellant == pytest.approx(light.cheapest(2757).propellant, rel=0.003)
    assert flight.propellant < dict(reference("raise")["front"])[2757] / 5


@pytest.fixture(scope="module")
def sunlit(small):
    """The cheapest flight of a spacecraft with a quarter of its mass in the tank, on which sunlight acts."""
    craft = ar.Spacecraft(750, 250, 0.6, 40_000, area=200)
    problem = problem_for(dataclasses.replace(small, spacecraft=craft, sun=ar.Sun(1.5e11, longitude=1.57)))
    return verify(polish(problem, problem.cold_start(3100), 3100), 3100)


def test_the_least_load_under_sunlight_is_what_a_nearly_empty_spacecraft_burns(sunlit):
    flight = loading.lightest(sunlit, 3100, problem_for)
    craft = dataclasses.replace(sunlit.scenario.spacecraft, propellant=0.1)
    problem = problem_for(dataclasses.replace(sunlit.scenario, spacecraft=craft))
    expected = polish(problem, problem.cold_start(3100), 3100).cost
    assert flight.verified
    assert flight.scenario.spacecraft.propellant == pytest.approx(expected, rel=0.003)
    assert flight.propellant == pytest.approx(flight.scenario.spacecraft.propellant, rel=1e-3)


@pytest.mark.slow
def test_a_least_load_that_fails_verification_is_an_error_and_is_not_tried_again(sunlit, monkeypatch):
    loads, faults = [], ("misses the target",)

    def failing(iterate, deadline):
        loads.append(iterate.problem.scenario.spacecraft.propellant)
        return dataclasses.replace(verify(iterate, deadline), faults=faults)

    monkeypatch.setattr(loading, "verify", failing)
    monkeypatch.setattr(loading, "fly", lambda *_: dataclasses.replace(sunlit, faults=faults))
    with pytest.raises(ar.NoTransferError, match="the least load is about .* g, but .* misses the target"):
        loading.lightest(sunlit, 3100, problem_for)
    assert 0 < len(set(loads)) == len(loads) < 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cause", "changes"),
    [
        ("time", {"times": (1500,)}),
        ("propellant", {"spacecraft": ar.Spacecraft(750, 0.01, 0.6, 40_000)}),
        (
            "constraint",
            {"min_radius": 5000, "start": ar.State(radius=5100, radial_velocity=-0.8, tangential_velocity=-2.4)},
        ),
    ],
)
def test_an_infeasible_transfer_says_what_binds(small, cause, changes):
    with pytest.raises(ar.NoTransferError, match=f"^(there is not enough|a) {cause}") as caught:
        ar.solve(dataclasses.replace(small, **changes))
    assert caught.value.cause == cause


@pytest.mark.slow
def test_a_short_hop_is_polished_once_for_each_deadline(front, monkeypatch):
    polished = []
    monkeypatch.setattr(
        "asteroid_reach.spacecraft.flights.spacecraft_problem.polish",
        lambda *given: polished.append(given[-1]) or polish(*given),
    )
    again = ar.front_of(front.solution, deadlines=(2400, 2757, 3100))
    fastest, *side_by_side = polished
    assert fastest is None
    assert sorted(side_by_side) == [2400, 2757, 3100]
    assert [f.propellant for f in again.flights] == pytest.approx([f.propellant for f in front.flights], rel=2e-3)


@pytest.mark.slow
def test_a_poor_fastest_flight_does_not_hide_the_flights_that_arrive_in_time(small, reference):
    problem, case = problem_for(small), reference("raise")
    search = MultiStart(problem, small.times)
    search.add_fastest(polish(problem, problem.cold_start(6000), 6000))
    front = search.flights()
    assert front.fastest.duration == pytest.approx(case["min_time"], rel=0.002)
    assert list(front.failures) == [2000]
    for time in small.times[1:]:
        assert front.cheapest(time).propellant == pytest.approx(dict(case["front"])[time], rel=0.002)
