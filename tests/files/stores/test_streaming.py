"""A solve into a store gives the answers of a solve in memory, however it is interrupted or split."""

import json
import os
import socket
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import asteroid_reach as ar
from asteroid_reach.files.stores import zarr_arrays
from benchmarks.exact import make_grid
from benchmarks.systems import Affine
from tests.conftest import ROOT

START = [-1.0]
SLIDER = Affine(lambda xp, x, u, t: [u[0]])
KINDS = {
    "price": {},
    "budget": {"axis": "budget", "max_cost": 1.5, "cost_nodes": 16},
    "moving": {
        "axis": "budget",
        "max_cost": 1.5,
        "cost_nodes": 16,
        "target": lambda x, t: jnp.abs(x[0] + 0.3 * t) - 0.25,
    },
}


def cost(state, control):
    return jnp.abs(control)


def solve(dynamics=SLIDER, nodes=22, **options):
    given = {"target": lambda x, t: jnp.abs(x[0]) - 0.25, "running_cost": cost, "max_time": 1.5, "time_nodes": 6}
    return ar.solve_trade_off(dynamics, make_grid([-1.5], [0.6], (nodes,)), **given | options)


def assert_same_sigma(found, expected):
    for name in ("time", "cost", "error"):
        np.testing.assert_allclose(getattr(found.sigma(START), name), getattr(expected.sigma(START), name), atol=1e-4)


@pytest.fixture(scope="module")
def in_memory():
    return solve()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_answers_of_a_solve_in_memory(kind, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    stored, expected = solve(store=tmp_path, **KINDS[kind]), solve(**KINDS[kind])
    assert len(expected.sigma(START).time)
    assert_same_sigma(stored, expected)
    assert_same_sigma(ar.load_value_function(tmp_path), expected)
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path, group="tube", chunks=None)["value"], expected.tube.values)
    np.testing.assert_array_equal(stored.values, expected.values)
    np.testing.assert_array_equal(stored.follow(START, 1.0, 1.2).states, expected.follow(START, 1.0, 1.2).states)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_interrupted_solve_resumes_at_its_last_slice(in_memory, tmp_path, monkeypatch):
    begun, time_slices = [], zarr_arrays.time_slices

    def interrupted(problem, sharding, done, last):
        is_tube = problem.lattice.shape[0] == 22
        begun.extend([done] * is_tube)
        for index, values in enumerate(time_slices(problem, sharding, done, last)):
            if is_tube and not done and index == 3:
                raise KeyboardInterrupt
            yield values

    monkeypatch.setattr(zarr_arrays, "time_slices", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(store=tmp_path)
    with pytest.raises(ar.InputError, match="is unfinished. Solve again"):
        ar.load_value_function(tmp_path)
    for _ in range(2):  # The second call finds the store finished.
        np.testing.assert_array_equal(solve(store=tmp_path, progress_bar=False).values, in_memory.values)
    assert begun == [0, 3]


@pytest.mark.slow
def test_another_problem_is_refused_and_the_store_is_kept(in_memory, tmp_path):
    solve(store=tmp_path)
    others = [
        {"dynamics": Affine(lambda xp, x, u, t: [1.1 * u[0]])},
        {"nodes": 24},
        {"max_time": 1.4},
        {"obstacle": lambda x, t: -1.3 - x[0]},
        {"terminal_cost": lambda x: x[0] ** 2},
    ]
    for other in others:
        with pytest.raises(ar.InputError, match="holds another problem"):
            solve(store=tmp_path, **other)
    assert_same_sigma(ar.load_value_function(tmp_path), in_memory)


@pytest.mark.slow
def test_dynamics_that_are_singular_on_the_coarse_grid_still_give_a_store(tmp_path):
    singular = Affine(lambda xp, x, u, t: [u[0] + xp.where(abs(x[0] + 1.36) < 0.01, xp.nan, 0.0)])
    with pytest.warns(UserWarning, match="not finite at some nodes of the coarse grid"):
        solve(singular, store=tmp_path, axis="budget", max_cost=1.5, cost_nodes=16)
    sigma = ar.load_value_function(tmp_path).sigma(START)
    assert sigma.cost_error(1.5) == sigma.least_cost(1.5) == pytest.approx(0.75, rel=0.05)


def test_a_store_that_cannot_be_written_is_refused_before_the_solve(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ar.InputError, match="store: cannot write to"):
        solve(store=tmp_path / "file/store")
    with pytest.raises(ar.InputError, match="store: .* a path"):
        solve(store=3)
    with pytest.raises(ar.InputError, match="time_axis: a store"):
        solve(store=tmp_path, time_axis="static", max_cost=1.5)


def run(script, *arguments, **variables):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, env=os.environ | variables)


SOLVE = "import sys; from tests.files.stores.test_streaming import *; solve(store=sys.argv[1], **KINDS[sys.argv[2]])"


def assert_split_and_equal(path, expected):
    chunks = json.loads((path / "tube/value/zarr.json").read_text())["chunk_grid"]["configuration"]["chunk_shape"]
    assert chunks[1] == 11
    assert_same_sigma(ar.load_value_function(path), expected)


@pytest.mark.slow
def test_two_devices_give_the_sigma_of_one(tmp_path):
    assert run(SOLVE, tmp_path, "moving", JAX_NUM_CPU_DEVICES="2").wait(300) == 0
    assert_split_and_equal(tmp_path, solve(**KINDS["moving"]))


@pytest.mark.slow
def test_two_processes_give_the_sigma_of_one(in_memory, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    join = f"import jax, sys; jax.distributed.initialize({address!r}, 2, int(sys.argv[3]))\n"
    processes = [run(join + SOLVE, tmp_path, "price", index, JAX_COORDINATOR_BIND_ADDRESS=address) for index in (0, 1)]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_split_and_equal(tmp_path, in_memory)
