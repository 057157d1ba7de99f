"""What each release stored still opens, and gives the answers that the release itself gave.

A result folder holds Σ itself. A store holds values, from which Σ is read in today's way, and so may move by 4%.
"""

import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks.exact import DoubleIntegrator, make_grid

DATA = Path(__file__).parent / "data"


def assert_as_released(sigma, folder, name):
    answers = json.loads((DATA / folder / "answers.json").read_text())[name]
    np.testing.assert_allclose(sigma.least_cost(answers["deadlines"]), answers["cost"], rtol=0.04)
    assert np.isfinite(sigma.cost_error(answers["deadlines"])).all()
    assert sigma.time[0] == pytest.approx(answers["least_time"], rel=0.04, abs=sigma.time_error)


def test_a_result_of_version_4():
    front = ar.load_front(DATA / "version-4/result")
    answers = json.loads((DATA / "version-4/answers.json").read_text())["result"]
    np.testing.assert_allclose(front.sigma.least_cost(answers["deadlines"]), answers["cost"], rtol=1e-5)
    np.testing.assert_allclose(front.sigma.cost_error(answers["deadlines"]), answers["error"], rtol=1e-4)
    assert front.sigma.time[0] == pytest.approx(answers["least_time"], rel=1e-5)
    assert [flight.propellant for flight in front.flights] == pytest.approx(answers["propellants"])
    assert all(flight.verified for flight in front.flights)


@pytest.mark.parametrize("name", ["hop", "bands", "landing", "spiral"])
def test_a_store_of_version_4(name):
    assert_as_released(ar.open_store(DATA / "version-4" / name).sigma(), "version-4", name)


@pytest.mark.parametrize("name", ["price", "budget", "least-time", "timed"])
def test_a_value_function_of_version_3(name):
    assert_as_released(ar.load_value_function(DATA / "trade-off-3" / name).sigma([-1, 0]), "trade-off-3", name)


CART = {
    "running_cost": lambda x, u: u[0] ** 2,
    "target": lambda x, t: jnp.linalg.norm(x) - 0.25,
    "obstacle": lambda x, t: x[1] - 0.6,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "functions"),
    [
        ("price", CART),
        ("budget", CART),
        ("least-time", {}),
        ("timed", CART | {"running_cost": lambda x, u, t: (1 + t / 4) * u[0] ** 2}),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_value_function_of_version_3_steers_and_can_be_saved_again(name, functions, tmp_path):
    loaded = ar.load_value_function(DATA / "trade-off-3" / name, DoubleIntegrator(), **functions)
    assert loaded.transfer([-1, 0], 3).verified
    ar.save_value_function(loaded, tmp_path)
    assert_as_released(
        ar.load_value_function(tmp_path, DoubleIntegrator(), **functions).sigma([-1, 0]), "trade-off-3", name
    )


@pytest.mark.slow
def test_a_value_function_of_version_3_is_not_used_for_dynamics_that_its_samples_cannot_tell_apart():
    class Coasting(DoubleIntegrator):
        def optimal_control_and_disturbance(self, state, time, grad_value):
            return jnp.zeros(1), jnp.zeros(1)

    with pytest.raises(ar.InputError, match="dynamics, running_cost: it differs"):
        ar.load_value_function(DATA / "trade-off-3/budget", Coasting(), lambda x, u: u[0] ** 2)


@pytest.mark.slow
def test_the_call_that_filled_a_store_of_version_3_still_opens_it(tmp_path):
    grid, store = (
        make_grid([-1.4, -0.5], [0.5, 1.3], (20, 19)),
        shutil.copytree(DATA / "trade-off-3/least-time", tmp_path / "store"),
    )
    target, obstacle = np.linalg.norm(grid.states, axis=-1) - 0.25, np.asarray(grid.states[..., 1] > 0.65)
    solved = ar.solve_trade_off(
        DoubleIntegrator(), grid, target, obstacle=obstacle, max_time=4, time_nodes=9, store=store
    )
    assert_as_released(solved.sigma([-1, 0]), "trade-off-3", "least-time")
