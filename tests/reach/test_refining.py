"""`refined` spares the user a second guess at `max_cost` and at the grid."""

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach import trade_off
from benchmarks.exact import Point, make_grid

pytestmark = pytest.mark.slow


START, GOAL = np.array([-1.0, -0.5]), np.array([0.93, 0.41])
LENGTH, DEADLINE = np.linalg.norm(GOAL - START), 2.2
WIDE = make_grid([-4, -4], [4, 4], (33, 33))


def solve(radius=0.4, grid=WIDE, goal=GOAL, **options):
    """The least cost is the length of the straight line. `WIDE` is much wider than that needs, and coarse."""
    options = {
        "running_cost": lambda x, u: jnp.linalg.norm(u),
        "axis": "budget",
        "max_cost": 3.0,
        "max_time": DEADLINE,
    } | options
    return ar.solve_trade_off(Point(), grid, lambda x, t: jnp.linalg.norm(x - goal) - radius, time_nodes=9, **options)


@pytest.mark.parametrize("max_cost", [200.0, 0.7])
def test_it_fits_max_cost_and_the_grid_to_the_start(max_cost):
    first, exact = solve(max_cost=max_cost), LENGTH - 0.4
    assert not first.sigma(START).cost_error(DEADLINE) < 0.1 * exact
    better = first.refined(START, tolerance=0.07)
    sigma = better.sigma(START)
    assert abs(sigma.least_cost(DEADLINE) - exact) <= sigma.cost_error(DEADLINE) <= 0.07 * sigma.least_cost(DEADLINE)
    assert exact < better.grid.domain.hi[-1] < 2 * exact
    assert np.all(better.grid.domain.hi[:2] < 3)
    assert better.transfer(START, DEADLINE).cost == pytest.approx(exact, rel=0.005)
    assert better.refined(START, tolerance=0.07) is better


def test_it_handles_a_target_that_lies_between_the_nodes():
    start, goal = np.array([-1.0, -0.1]), np.array([0.93, 0.11])
    exact = np.linalg.norm(goal - start) - 0.01
    with pytest.warns(UserWarning, match="target: .*refined"):
        first = solve(0.01, make_grid([-1.5, -0.75], [1.5, 0.75], (13, 7)), goal, max_time=2.4)
    assert first.sigma(start).least_cost(2.4) < 0.95 * exact
    better = first.refined(start, tolerance=0.06)
    assert better.sigma(start).least_cost(2.4) == pytest.approx(exact, rel=0.03)
    assert better.transfer(start, 2.4).cost == pytest.approx(exact, rel=0.005)


def test_it_says_when_it_falls_short(monkeypatch, root):
    first = solve()
    monkeypatch.setattr(trade_off, "_WORK", 1e6)
    with pytest.warns(UserWarning, match="limit of work.*tolerance is 0.1%"):
        assert first.refined(START, tolerance=0.001) is first
    with pytest.warns(UserWarning, match="no route.*max_time"):
        first.refined([-3.9, -3.9])
    with pytest.raises(ar.InputError, match="tolerance: 0 is impossible"):
        first.refined(START, tolerance=0)
    spacecraft = ar.open_store(root / "tests/data/version-1/store")
    with pytest.raises(ar.InputError, match="refined.*accuracy"):
        spacecraft.value_function.refined(spacecraft.state(0.0)[:-1])
