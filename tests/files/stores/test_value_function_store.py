"""A user's value function comes back from disk as it was, or says why it cannot."""

import json
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import asteroid_reach as ar
from asteroid_reach.reach.method.sigma import greatest_rate_of
from benchmarks.exact import make_grid
from benchmarks.systems import Affine

GRID, START = make_grid([-1.5], [0.5], (21,)), [-1.0]
SLIDER = Affine(lambda xp, x, u, t: [u[0]])


def cost(state, control):
    return jnp.abs(control)


def solve(target=None, **options):
    target = abs(GRID.states[:, 0]) - 0.25 if target is None else target
    options = {
        "running_cost": cost,
        "axis": "budget",
        "max_cost": 1.5,
        "max_time": 1.5,
        "time_nodes": 4,
        "cost_nodes": 16,
    } | options
    return ar.solve_trade_off(SLIDER, GRID, target, **options)


@pytest.fixture(scope="module")
def solved():
    return solve(obstacle=np.asarray(GRID.states[:, 0] < -1.25))


@pytest.fixture(scope="module")
def saved(solved, tmp_path_factory):
    ar.save_value_function(solved, path := tmp_path_factory.mktemp("saved") / "store")
    return path


def assert_same_answers(loaded, solved):
    for name in ("time", "cost", "error"):
        np.testing.assert_array_equal(getattr(loaded.sigma(START), name), getattr(solved.sigma(START), name))
    assert greatest_rate_of(loaded.sigma(START)) == greatest_rate_of(solved.sigma(START))
    np.testing.assert_array_equal(loaded.values, solved.values)
    np.testing.assert_array_equal(loaded.tube.values, solved.tube.values)
    np.testing.assert_array_equal(loaded.times, solved.times)


def test_the_path_alone_gives_sigma_and_the_values(solved, saved):
    loaded = ar.load_value_function(saved)
    assert_same_answers(loaded, solved)
    assert greatest_rate_of(loaded.sigma(START)) == 1
    stored = xarray.open_zarr(saved, group="tube", chunks=None)["value"]
    assert stored.dims == ("time_to_go", "state_0", "budget")
    np.testing.assert_array_equal(stored, solved.tube.values)
    for steering in (lambda: loaded.policy, lambda: loaded.follow(START, 1.0, 1.0), lambda: loaded.transfer(START)):
        with pytest.raises(ar.InputError, match="running_cost.*load_value_function"):
            steering()


@pytest.mark.slow
def test_with_the_dynamics_it_steers(solved, saved):
    loaded, state = ar.load_value_function(saved, SLIDER, cost), solved.state(START, 0.9)
    assert loaded.tube.policy(state, 0.9) == solved.tube.policy(state, 0.9) == 1
    assert loaded.transfer(START, 1.2).cost == solved.transfer(START, 1.2).cost == pytest.approx(0.75, rel=0.005)
    assert ar.monte_carlo(loaded, 1.2, start=START, flights=2).share == 1


def test_other_functions_are_refused(saved):
    faster = Affine(lambda xp, x, u, t: [1.1 * u[0]])
    for given, name in (((faster, cost), "dynamics"), ((SLIDER, lambda x, u: u**2), "running_cost")):
        with pytest.raises(ar.InputError, match=f"{name}: it differs"):
            ar.load_value_function(saved, *given)
    with pytest.raises(ar.InputError, match="Pass both"):
        ar.load_value_function(saved, SLIDER)


@pytest.mark.slow
def test_a_moving_target_is_given_again_to_verify(tmp_path):
    def target(state, time):
        return jnp.abs(state[0] + 0.3 * time) - 0.25

    ar.save_value_function(solved := solve(target), tmp_path)
    assert_same_answers(steering := ar.load_value_function(tmp_path, SLIDER, cost), solved)
    path = steering.follow(START, 1.0, 1.0)
    np.testing.assert_array_equal(path.states, solved.follow(START, 1.0, 1.0).states)
    assert "target, start or obstacle that is a function" in path.faults[0]
    assert ar.load_value_function(tmp_path, SLIDER, cost, target=target).transfer(START, 1.5).verified
    with pytest.raises(ar.InputError, match="target: it differs"):
        ar.load_value_function(tmp_path, SLIDER, cost, target=lambda x, t: jnp.abs(x[0]) - 0.25)
    with pytest.raises(ar.InputError, match="one final time"):
        ar.save_value_function(solved.ending_at(1.0), tmp_path)


def test_saving_again_replaces_only_its_own_files(solved, saved, tmp_path, root):
    path = shutil.copytree(saved, tmp_path / "store")
    (path / "tube/notes.txt").write_text("mine")
    ar.save_value_function(solved.tube, path)
    assert (path / "tube/notes.txt").read_text() == "mine" and not (path / "value").exists()
    assert_same_answers(ar.load_value_function(path), solved.tube)
    spacecraft = shutil.copytree(root / "tests/data/version-1/store", tmp_path / "spacecraft")
    with pytest.raises(ar.InputError, match="holds the value function of a scenario"):
        ar.save_value_function(solved, spacecraft)
    with pytest.raises(ar.InputError, match="solve_to_store"):
        ar.save_value_function(ar.open_store(spacecraft).value_function, path)


@pytest.mark.slow
def test_the_exact_time_values_can_be_left_out(solved, saved, tmp_path, monkeypatch):
    unused = solve(obstacle=np.asarray(GRID.states[:, 0] < -1.25))
    with monkeypatch.context() as patch:
        patch.setattr("asteroid_reach.reach.value_function.solve_all", lambda *_: pytest.fail("they were solved"))
        for _ in range(2):
            ar.save_value_function(unused, tmp_path, exact_time=False)
    assert (saved / "value").exists() and not (tmp_path / "value").exists()
    bare = ar.load_value_function(tmp_path)
    np.testing.assert_array_equal(bare.sigma(START).error, solved.sigma(START).error)
    with pytest.raises(ar.InputError, match="values: the store does not hold the exact-time values"):
        _ = bare.values
    assert_same_answers(ar.load_value_function(tmp_path, SLIDER, cost), solved)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: shutil.rmtree(path / "tube/value/c/2"), "damaged.*slice 2 is missing"),
        (lambda path: (path / "coarse/target/c/0/0/0").write_bytes(b"0" * 64), "damaged"),
        (lambda path: edit(path / "zarr.json", lambda d: d["attributes"]["grids"].pop("coarse")), "damaged"),
        (lambda path: edit(path / "zarr.json", lambda d: d["attributes"].update(format_version=6)), "Upgrade"),
        (lambda path: edit(path / "value/zarr.json", lambda d: d["codecs"].append({"name": "pickle"})), "codecs"),
        (lambda path: (path / "zarr.json").unlink(), "not a store"),
    ],
)
def test_damage_gets_a_clear_message(saved, tmp_path, damage, message):
    damage(path := shutil.copytree(saved, tmp_path / "store"))
    with pytest.raises(ar.InputError, match=message):
        ar.load_value_function(path)


def test_a_store_of_the_first_format_still_opens_and_steers(root):
    loaded = ar.load_value_function(root / "tests/data/trade-off-1", SLIDER, cost)
    assert loaded.sigma(START).least_cost(1.5) == pytest.approx(0.75, rel=0.05)
    assert loaded.transfer(START, 1.2).verified


@pytest.mark.slow
@pytest.mark.parametrize(
    "costs",
    [{"running_cost": cost, "terminal_cost": lambda x: x[0] ** 2}, {"running_cost": None}],
    ids=["price", "time"],
)
def test_the_price_axis_and_the_least_time_come_back_whole(costs, tmp_path):
    solved = solve(
        axis="price", max_cost=None, cost_nodes=None, obstacle=np.asarray(GRID.states[:, 0] < -1.25), **costs
    )
    for _ in range(2):  # The second save replaces the first.
        ar.save_value_function(solved, tmp_path)
    assert_same_answers(ar.load_value_function(tmp_path), solved)
    loaded = ar.load_value_function(tmp_path, SLIDER, **costs)
    assert loaded.transfer(START, 1.2).cost == solved.transfer(START, 1.2).cost
    assert loaded.policy(solved.state(START, 1.0), 1.0) == 1
    with pytest.raises(ar.InputError, match="terminal_cost: it differs"):
        ar.load_value_function(tmp_path, SLIDER, **costs | {"terminal_cost": lambda x: 1 + x[0] ** 2})


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [lambda xp, x, u, t: [u[0] * (1 + 0.1 * t + (t > 1.3))], lambda xp, x, u, t: [u[0] * xp.nan]],
    ids=["late", "nan"],
)
def test_dynamics_that_differ_only_late_or_are_not_finite_are_refused(rates, tmp_path):
    original = Affine(lambda xp, x, u, t: [u[0] * (1 + 0.1 * t)])
    target = abs(GRID.states[:, 0]) - 0.25
    ar.save_value_function(ar.solve_trade_off(original, GRID, target, max_time=1.5, time_nodes=4), tmp_path)
    assert ar.load_value_function(tmp_path, original).transfer(START).verified
    with pytest.raises(ar.InputError, match="dynamics: it differs"):
        ar.load_value_function(tmp_path, Affine(rates))
