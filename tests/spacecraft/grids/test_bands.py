"""A front from the least time to half a turn, with a chemical engine and tolerances far below a cell."""

import dataclasses

import jax
import numpy as np
import pytest
import xarray

import asteroid_reach as ar
from asteroid_reach.reach.method.front import comparison

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scenario(root):
    hohmann = ar.load_scenario(root / "benchmarks/scenarios/hohmann.toml")
    return dataclasses.replace(hohmann, times=(7200, 14400, 43200), solver=ar.SolverOptions(accuracy="low"))


@pytest.fixture(scope="module")
def banded(scenario):
    return ar.solve(scenario)


def test_sigma_follows_the_reference_across_the_bands(banded, reference):
    costs = dict(reference("hohmann")["front"])
    assert len(banded.details["earlier_bands"]) >= 2
    for time, level, flown in comparison(banded):
        assert flown == pytest.approx(costs[time], rel=0.005)
        assert level == pytest.approx(costs[time], rel=0.15)
        assert abs(level - flown) <= banded.sigma.cost_error(time)


@pytest.mark.parametrize(("deadline", "axis"), [(7200, "radius"), (43200, "circular_speed")])
def test_each_kind_of_band_steers_to_within_its_cells(banded, deadline, axis):
    solution, budget = banded.solution.band(deadline), banded.sigma.least_cost(deadline)
    assert {axis, "log_price"} < set(solution.axes)
    flight = banded.solution.reconstruct((budget, deadline))
    assert abs(flight.spherical[-1, 0] - 35_000) < 0.15 * 15_000
    assert flight.propellant == pytest.approx(budget, rel=0.3)
    control = jax.jit(solution.value_function.policy)(solution.state(budget), flight.duration)
    assert control[:2] @ flight.thrust[0, :2] > 0.9 * control[2] ** 2 > 0
    flown = ar.monte_carlo(banded.solution, deadline, flights=1)
    assert flown.target_distance[0] < 0.15 * banded.scenario.target_distance(banded.scenario.start.vector)
    assert banded.solution.transfer(deadline).propellant == pytest.approx(banded.cheapest(deadline).propellant, 0.005)


def test_a_store_holds_every_band(scenario, banded, tmp_path):
    ar.solve_to_store(scenario, tmp_path)
    solution = ar.open_store(tmp_path)
    start = dataclasses.replace(scenario.start, radius=50_300)
    for deadline in scenario.times:
        flown = solution.transfer(deadline, start).propellant
        assert solution.sigma(start).least_cost(deadline) == pytest.approx(flown, rel=0.15)
    assert np.isfinite(solution.sigma().error).all()
    first, last = (xarray.open_zarr(tmp_path, group=group, chunks=None)["value"] for group in ("band-1", None))
    assert (first.dims[1], last.dims[1], last.dims[-1]) == ("radius", "circular_speed", "log_price")


def test_a_front_that_mixes_short_flights_with_spirals(scenario, reference):
    late, costs = 25 * scenario.orbital_period, dict(reference("hohmann")["front"])
    front = ar.solve(dataclasses.replace(scenario, times=(14400, late)))
    assert front.solution.axes[0] == "mean_speed" and front.solution.band(14400).axes[0] != "mean_speed"
    for deadline, cost in ((14400, costs[14400]), (late, costs[43200])):
        assert front.cheapest(deadline).propellant == pytest.approx(cost, rel=0.02)
        assert front.sigma.least_cost(deadline) == pytest.approx(cost, rel=0.15)
    # Σ is infinite before its least time. The budget must then be capped by that deadline's band, not the last one's.
    solution, last = front.solution, front.solution._plan.bands[-1]
    bands = (*solution._plan.bands[:-1], dataclasses.replace(last, max_cost=2 * last.max_cost))
    wider = ar.Solution(
        solution.scenario, dataclasses.replace(solution._plan, bands=bands), list(solution._functions.values())
    )
    with pytest.raises(ar.NoTransferError, match="there is not enough time"):
        wider.transfer(0.5 * front.fastest.duration)
