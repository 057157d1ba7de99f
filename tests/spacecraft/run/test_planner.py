import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.grids import budget_band
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Requirements
from asteroid_reach.spacecraft.run import planner
from asteroid_reach.spacecraft.run.planner import planned, prepare, sigma_gap


def plan_of(scenario):
    return planned(prepare(scenario))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("raise", set()),
        ("cold-gas", {"final_mass"}),
        ("close", {"longitude"}),
        ("plane-change", {"latitude", "normal_velocity"}),
    ],
)
def test_axes_follow_from_the_scenario(name, extra):
    scenario = ar.load_scenario(name)
    plan = plan_of(scenario)
    (band,) = plan.bands
    names = {name.removeprefix("inertial_") for name in band.axes}
    assert names == {"radius", "radial_velocity", "tangential_velocity", "budget"} | extra
    assert not plan.widened(scenario)


@pytest.mark.slow
def test_accuracy_buys_nodes(automatic):
    sizes = [
        plan_of(dataclasses.replace(automatic, solver=ar.SolverOptions(accuracy=a))).bands[0].lattice.size
        for a in ("low", "medium", "high")
    ]
    assert sizes[0] < sizes[1] < sizes[2]


@pytest.mark.slow
def test_the_automatic_horizon_passes_the_knee(small):
    front = ar.solve(dataclasses.replace(small, times=(), points=5))
    times, costs = np.array([(flight.duration, flight.propellant) for flight in front.flights]).T
    slopes = np.diff(costs) / np.diff(times)
    assert len(times) == 6
    assert slopes[0] < 5 * slopes[-1] < 0


def test_a_grid_beyond_memory_is_refused_before_it_is_allocated(small, monkeypatch):
    monkeypatch.setattr("asteroid_reach.reach.method.resources.available_memory", lambda: 8e9)
    nodes = {"radius": 400, "radial_velocity": 400, "tangential_velocity": 100, "budget": 64}
    with pytest.raises(ar.InputError, match=r"solver.nodes.* needs about \d+"):
        ar.solve(dataclasses.replace(small, solver=ar.SolverOptions(nodes=nodes)))


@pytest.mark.slow
def test_a_box_that_flights_press_on_is_widened(small, monkeypatch):
    def with_only_the_slowest_flight(scenario, deadlines, presolve, flights, stored):
        return Requirements(scenario, deadlines, presolve, flights[-1:], stored)

    monkeypatch.setattr("asteroid_reach.spacecraft.run.planner.Requirements", with_only_the_slowest_flight)
    front = ar.solve(small)
    assert front.details["solves"] == 2
    assert front.details["grid"]["radial_velocity"]["high"] > front.fastest.spherical[:, 3].max() + 0.1


@pytest.mark.slow
def test_a_sigma_that_disagrees_is_solved_again_on_a_finer_grid(automatic, monkeypatch):
    scenario = dataclasses.replace(
        automatic, tolerance=ar.Tolerance(radius=120, radial_velocity=0.12, tangential_velocity=0.12)
    )
    monkeypatch.setattr(budget_band, "_FIRST_WORK", {3: 1e8})
    monkeypatch.setitem(RUN_WORK, 3, 2e9)
    monkeypatch.setattr(planner, "_GAP", {"medium": 1.0})
    coarse = ar.solve(scenario)
    monkeypatch.setattr(planner, "_GAP", {"medium": 0.7 * sigma_gap(coarse)})
    fine = ar.solve(scenario)
    assert coarse.details["solves"] == 1 < fine.details["solves"]
    assert fine.solution.value_function.values.size > 2 * coarse.solution.value_function.values.size


@pytest.mark.slow
def test_large_mass_change_has_a_sigma_near_the_reference(reference):
    solver = ar.SolverOptions(nodes={"radius": 26, "radial_velocity": 24, "tangential_velocity": 8, "budget": 24})
    front = ar.solve(dataclasses.replace(ar.load_scenario("cold-gas"), solver=solver))
    times, costs = np.array(reference("cold-gas")["front"]).T
    np.testing.assert_allclose(front.sigma.least_cost(times), costs, rtol=0.1)


@pytest.mark.slow
def test_all_seven_states_and_a_periodic_longitude(small):
    scenario = dataclasses.replace(
        small,
        start=dataclasses.replace(small.start, radius=5700, longitude=-3.0, latitude=0.06),
        target=dataclasses.replace(small.target, longitude=2.6),
        tolerance=ar.Tolerance(
            radius=150, longitude=1.2, latitude=0.04, radial_velocity=0.15, tangential_velocity=0.15
        ),
        times=(1300, 1500),
        solver=ar.SolverOptions(
            bounds={"longitude": (-np.pi, np.pi)},
            nodes={
                "radius": 10,
                "longitude": 8,
                "latitude": 7,
                "radial_velocity": 9,
                "tangential_velocity": 6,
                "normal_velocity": 7,
                "budget": 8,
                "time": 10,
            },
        ),
    )
    front = ar.solve(scenario)
    assert front.solution.value_function.grid.ndim == 7
    assert "longitude" not in front.solution.region
    assert front.solution._bare_sigma(None).utopian_point[1] == pytest.approx(front.fastest.duration, rel=0.15)


@pytest.mark.slow
def test_a_hop_round_a_fast_spinner_is_solved_in_the_inertial_frame():
    body = ar.Body(ar.Gravity(94.0), 3 * 3600)
    scenario = ar.Scenario(
        body=body,
        spacecraft=ar.Spacecraft(500, 0.1, 0.004, 30_000),
        start=ar.State.circular(body, 3000),
        target=ar.State.circular(body, 3900),
        tolerance=ar.Tolerance(radius=90, radial_velocity=0.02, tangential_velocity=0.02),
        times=(21_000, 24_000),
    )
    front = ar.solve(scenario, accuracy="low")
    assert {"inertial_tangential_velocity", "budget"} < set(front.solution.axes)
    assert sigma_gap(front) < 0.15
    assert ar.monte_carlo(front.solution, 24_000, margin=0.3, flights=2).share == 1
