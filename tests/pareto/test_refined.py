"""`refined` spares the user a second guess at `max_cost` and at the grid."""

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.pareto import fitting
from benchmarks.exact import Point, make_grid

START, GOAL = np.array([-1.0, -0.5]), np.array([0.93, 0.41])
LENGTH = np.linalg.norm(GOAL - START)


def solve(radius=0.4, **options):
    """The least cost is the length of the straight line. The grid is much wider than that needs, and coarse."""
    options = {"running_cost": lambda x, u: jnp.linalg.norm(u), "max_cost": 3.0, "max_time": 3.5} | options
    grid = make_grid([-4, -4], [4, 4], (33, 33))
    return ar.solve_trade_off(Point(), grid, lambda x, t: jnp.linalg.norm(x - GOAL) - radius, time_nodes=9, **options)


@pytest.mark.parametrize("max_cost", [200.0, 0.7])
def test_it_fits_max_cost_and_the_grid_to_the_start(max_cost):
    first, exact = solve(max_cost=max_cost), LENGTH - 0.4
    assert not first.sigma(START).cost_error(3.5) < 0.1 * exact
    better = first.refined(START, tolerance=0.07)
    sigma = better.sigma(START)
    assert abs(sigma.least_cost(3.5) - exact) <= sigma.cost_error(3.5) <= 0.07 * sigma.least_cost(3.5)
    assert exact < better.grid.domain.hi[-1] < 2 * exact
    assert np.all(better.grid.domain.hi[:2] < 3)
    assert better.transfer(START, 3.5).cost == pytest.approx(exact, rel=0.005)
    assert better.refined(START, tolerance=0.07) is better


def test_it_handles_a_target_that_lies_between_the_nodes():
    with pytest.warns(UserWarning, match="target: .*refined"):
        first = solve(radius=0.01)
    assert first.sigma(START).least_cost(3.5) < 0.95 * (LENGTH - 0.01)
    better = first.refined(START, tolerance=0.06)
    assert better.sigma(START).least_cost(3.5) == pytest.approx(LENGTH - 0.01, rel=0.03)
    assert better.transfer(START, 3.5).cost == pytest.approx(LENGTH - 0.01, rel=0.005)


def test_it_says_when_it_falls_short(monkeypatch, root):
    first = solve()
    monkeypatch.setattr(fitting, "_WORK", 1e6)
    with pytest.warns(UserWarning, match="limit of work.*tolerance is 0.1%"):
        assert first.refined(START, tolerance=0.001) is first
    with pytest.warns(UserWarning, match="no route.*max_time"):
        first.refined([-3.9, -3.9])
    with pytest.raises(ar.InputError, match="tolerance: 0 is impossible"):
        first.refined(START, tolerance=0)
    spacecraft = ar.open_store(root / "tests/data/version-1/store")
    with pytest.raises(ar.InputError, match="refined.*accuracy"):
        spacecraft.value_function.refined(spacecraft.state(0.0)[:-1])
