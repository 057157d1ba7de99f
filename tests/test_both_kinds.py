"""A front of own dynamics and a spacecraft's front are one class, and the same functions take both."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks.exact import DoubleIntegrator, make_grid

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cart():
    grid = make_grid([-1.4, -0.4], [0.4, 1.3], (32, 32))
    solved = ar.solve_trade_off(
        DoubleIntegrator(),
        grid,
        jnp.linalg.norm(grid.states, axis=-1) - 0.15,
        running_cost=lambda x, u: jnp.abs(u[0]),
        terminal_cost=lambda x: 0.1 + 0 * x[0],
        max_time=3.5,
    )
    return solved.front([-1.0, 0.0], [2.5, 3.5])


@pytest.fixture(params=["own", "spacecraft"])
def either(request, root):
    own = request.param == "own"
    return request.getfixturevalue("cart") if own else ar.load_front(root / "tests/data/version-4/result")


def test_every_trajectory_has_the_same_fields(either):
    assert isinstance(either, ar.Front)
    for path in either.trajectories:
        assert isinstance(path, ar.Reconstruction) and path.verified
        assert len(path.times) == len(path.states) == len(path.controls) + 1
        assert path.cost == pytest.approx(path.states[0, -1] - path.states[-1, -1] + path.terminal_cost)


def test_a_front_comes_back_from_its_folder(either, tmp_path):
    ar.save_front(either, tmp_path)
    loaded = ar.load_front(tmp_path)
    assert (loaded.deadlines, loaded.warnings) == (either.deadlines, either.warnings)
    for name in ("time", "cost", "error"):
        np.testing.assert_allclose(getattr(loaded.sigma, name), getattr(either.sigma, name), rtol=1e-8)
    for again, path in zip(loaded.trajectories, either.trajectories, strict=True):
        assert again.verified and again.cost == pytest.approx(path.cost)
        for name in ("times", "states", "controls"):
            np.testing.assert_allclose(getattr(again, name), getattr(path, name), rtol=1e-7, atol=1e-9)


def test_every_plot_takes_it(either):
    assert len(ar.plots.front(either).lines[-1].get_xdata()) == len(either.trajectories)
    assert ar.plots.transfer(either.fastest).has_data()
    assert all(ax.has_data() for ax in np.ravel(ar.plots.history(either.fastest)))
    assert ar.plots.explore(either) is not None
    assert ar.plots.animate_flight(either.fastest, frames=3).to_jshtml().count("data:image/png") == 3
    plt.close("all")


def test_monte_carlo_takes_a_front_of_own_dynamics(cart):
    assert ar.monte_carlo(cart, 3.0, flights=4, margin=0.3).share == 1
    assert ar.monte_carlo(cart, 3.0, flights=4, margin=0).budget == pytest.approx(cart.sigma.least_cost(3.0))
