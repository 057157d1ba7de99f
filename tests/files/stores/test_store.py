import contextlib
import dataclasses
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray

import asteroid_reach as ar


@pytest.fixture(scope="module")
def tiny(root):
    return root / "tests/data/version-1/tiny.toml"


@pytest.fixture(scope="module")
def store(tiny, tmp_path_factory):
    """A store that was solved into the working folder, where the user saved files during the planning."""
    path = tmp_path_factory.mktemp("store")

    def save_files(stage, done, total):
        if (stage, done) == ("survey", 0):
            (path / "mine").mkdir()
            for name in ("notes.txt", "mine/zarr.json"):
                (path / name).write_text("mine")

    with contextlib.chdir(path):
        ar.solve_to_store(ar.load_scenario(tiny), ".", progress=save_files)
    return path


@pytest.fixture
def kept(tiny, tmp_path):
    return Path(shutil.copytree(tiny.parent / "store", tmp_path / "kept"))


def values(path):
    return xarray.open_zarr(path, chunks=None)["value"].to_numpy()


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


@pytest.mark.slow
def test_xarray_opens_it_with_names_and_units(store):
    value = xarray.open_zarr(store, chunks=None)["value"]
    assert value.dims == ("time_to_go", "radius", "radial_velocity", "tangential_velocity", "budget")
    assert [value[name].units for name in value.dims] == ["s", "m", "m/s", "m/s", "kg"]
    arrival = value.sel(time_to_go=0, radial_velocity=0, tangential_velocity=-2.5, budget=0.02, method="nearest")
    assert arrival.idxmin() == pytest.approx(6117.5, abs=80)


@pytest.mark.slow
def test_files_that_appear_during_the_planning_are_kept(store):
    assert [(store / name).read_text() for name in ("notes.txt", "mine/zarr.json")] == ["mine", "mine"]
    assert not list(store.glob(".asteroid-reach"))


def test_a_version_1_store_still_answers(kept):
    solution = ar.open_store(kept)
    np.testing.assert_array_equal(solution.value_function.values, values(kept))
    assert solution.transfer(2757).propellant == pytest.approx(0.01691, rel=0.002)
    # The release that wrote it gives these.
    sigma, other = solution.sigma(), dataclasses.replace(solution.scenario.start, radius=5150, radial_velocity=0.05)
    times = [2400, 2757, 3100]
    np.testing.assert_allclose(sigma.least_cost(times), [0.018822153, 0.016510529, 0.013111126], rtol=1e-5)
    np.testing.assert_allclose(solution.sigma(other).least_cost(times), [0.016009836, 0.013523368, 0.011080312], 1e-5)
    assert (sigma.utopian_point[1], sigma.theta((0.018, 2757))) == pytest.approx((2205.1066, -0.2997126), rel=1e-4)
    assert solution.value_function.policy(solution.state(0.018), 2757) == pytest.approx([0.58789, 0.11993, 0.6], 1e-3)
    assert solution.reconstruct((0.018, 2757)).propellant == pytest.approx(0.0213125, rel=0.01)
    assert sigma.error is None


@pytest.mark.slow
def test_a_version_2_store_still_answers(root):
    solution = ar.open_store(root / "tests/data/version-2/store")
    # The release that wrote it gives 1.701 and 0.952 kg, one from each band, and warns that this is up to 23% too low.
    flown = [solution.transfer(deadline).propellant for deadline in (3600, 7200)]
    np.testing.assert_allclose(solution.sigma().least_cost([3600, 7200]), flown, rtol=0.07)
    assert "disagree by up to 23%" in solution.warnings[0]
    assert solution.band(3600).horizon < solution.horizon
    assert solution.band(3600).warnings == solution.warnings


def test_a_version_3_store_still_answers(root):
    sigma = ar.open_store(root / "tests/data/version-3/store").sigma()
    # The release that wrote it gives these.
    times = [45_480_000, 65_940_000, 86_400_000]
    np.testing.assert_allclose(sigma.least_cost(times), [207.72606254, 206.55308075, 205.98078142], rtol=0.04)
    assert sigma.time[0] == pytest.approx(25_020_000, rel=0.04) and np.isfinite(sigma.cost_error(times)).all()


@pytest.mark.slow
def test_a_new_store_records_its_scheme_and_its_edges(store):
    header = json.loads((store / "zarr.json").read_text())["attributes"]
    assert header["format_version"] == 5 and set(header["grids"]) == {"", "coarse-1"}
    assert header["grids"][""]["scheme"]["upwind"] and header["grids"][""]["lattice"]["edges"][-1][0] == "wall"


def test_an_unfinished_store_of_an_earlier_release_is_refused_and_left_alone(tiny, kept):
    before = values(kept)
    edit(kept / "zarr.json", lambda d: d["attributes"].update(slices_done=5))
    with pytest.raises(ar.InputError, match="an earlier release began"):
        ar.solve_to_store(ar.load_scenario(tiny), kept)
    np.testing.assert_array_equal(values(kept), before)


@pytest.mark.slow
def test_a_store_checks_itself_against_flights(tiny, store, tmp_path, monkeypatch):
    assert np.isfinite(ar.open_store(store).sigma().cost_error(2757))
    assert not any("not shown" in warning for warning in ar.open_store(store).warnings)
    monkeypatch.setattr("asteroid_reach.reach.audit._TOO_FAR", 1e-6)
    ar.solve_to_store(ar.load_scenario(tiny), tmp_path)
    assert sum("not shown" in warning for warning in ar.open_store(tmp_path).warnings) == 1


@pytest.mark.slow
def test_new_starts_are_answered_without_solving(small, tmp_path):
    solution = ar.solve_to_store(dataclasses.replace(small, region={"radius": (5050, 5400)}), tmp_path)
    starts = [dataclasses.replace(small.start, radius=radius, longitude=2.0) for radius in (5050, 5250, 5400)]
    estimates = [sigma.least_cost(2757) for sigma in solution.sigmas(starts)]
    np.testing.assert_allclose(estimates, [solution.transfer(2757, start).propellant for start in starts], rtol=0.07)
    np.testing.assert_allclose(
        solution.least_propellant(2757, radius=np.array([5050, 5250, 5400])), estimates, rtol=1e-6
    )
    assert solution.least_time(radius=5400) == pytest.approx(
        ar.front_of(solution, starts[2]).fastest.duration, rel=0.02
    )
    with pytest.raises(ar.InputError, match="^propellant"):
        solution.least_time(-1.0)
    for change, name in (
        ({"radius": 5401}, "radius"),
        ({"latitude": 0.1}, "latitude"),
        ({"radial_velocity": np.nan}, "radial_velocity"),
    ):
        with pytest.raises(ar.InputError, match=f"start.{name} of start 4.*outside the region"):
            solution.sigmas([*starts, dataclasses.replace(small.start, **change)])


@pytest.mark.slow
def test_a_killed_solve_resumes_to_the_same_values(tiny, store, tmp_path):
    script = (
        "import os, sys, asteroid_reach as ar\n"
        "def kill(stage, done, total): stage == 'solve' and done > 400 and os._exit(9)\n"
        "ar.solve_to_store(ar.load_scenario(sys.argv[1]), sys.argv[2], progress=kill)"
    )
    assert subprocess.run([sys.executable, "-c", script, tiny, tmp_path]).returncode == 9
    with pytest.raises(ar.InputError, match=r"unfinished, with \d+ of 16"):
        ar.open_store(tmp_path)
    reported = []
    ar.solve_to_store(ar.load_scenario(tiny), tmp_path, progress=lambda stage, done, total: reported.append(done))
    assert len(reported) == 4 and reported[-1] == 1000
    np.testing.assert_array_equal(values(tmp_path), values(store))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: shutil.rmtree(path / "value/c/3"), "damaged.*slice 3 is missing"),
        (
            lambda path: (chunk := path / "value/c/3/0/0/0/0").write_bytes(b"1234" + chunk.read_bytes()[4:]),
            "damaged.*checksum",
        ),
        (lambda path: (path / "zarr.json").write_text("{"), "damaged"),
        (lambda path: (path / "zarr.json").unlink(), "not a store"),
        (lambda path: edit(path / "zarr.json", lambda d: d["attributes"].pop("plan")), "damaged"),
        (
            lambda path: edit(path / "zarr.json", lambda d: d["attributes"].update(format_version=6)),
            "version 5.*Upgrade",
        ),
        (
            lambda path: edit(path / "value/zarr.json", lambda d: d["codecs"].append({"name": "numcodecs.pickle"})),
            "codecs",
        ),
    ],
)
def test_a_damaged_or_newer_store_gets_a_clear_message(kept, damage, message):
    damage(kept)
    with pytest.raises(ar.InputError, match=message):
        ar.open_store(kept).sigma()


def test_other_data_is_never_overwritten(kept, small, tmp_path):
    with pytest.raises(ar.InputError, match="another scenario"):
        ar.solve_to_store(small, kept)
    with pytest.raises(ar.InputError, match="not a store"):
        ar.solve_to_store(small, tmp_path)


def test_a_start_in_the_target_cannot_size_a_store(small, tmp_path):
    with pytest.raises(ar.InputError, match="start: it is in the target"):
        ar.solve_to_store(dataclasses.replace(small, start=small.target), tmp_path / "store")
    assert not list(tmp_path.iterdir())


def solve_command(tiny, path, *options, devices=1):
    command = [sys.executable, "-m", "asteroid_reach", "solve", tiny, "--out", path, *map(str, options)]
    return subprocess.Popen(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)})


def assert_split_and_equal(path, store):
    assert json.loads((path / "value/zarr.json").read_text())["chunk_grid"]["configuration"]["chunk_shape"][1] == 9
    np.testing.assert_allclose(values(path), values(store), rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_two_devices_give_the_single_device_values(tiny, store, tmp_path):
    assert solve_command(tiny, tmp_path, devices=2).wait(300) == 0
    assert_split_and_equal(tmp_path, store)


@pytest.mark.slow
def test_two_processes_give_the_single_device_values(tiny, store, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", f"127.0.0.1:{free.getsockname()[1]}")
        options = "--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", 2, "--process-id"
    processes = [solve_command(tiny, tmp_path / "store", *options, index) for index in range(2)]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_split_and_equal(tmp_path / "store", store)


@pytest.mark.slow
def test_xarray_notices_a_damaged_coordinate(store, tmp_path):
    shutil.copytree(store, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("mine", "notes.txt"))
    coordinates = xarray.open_zarr(tmp_path, chunks=None, consolidated=False).coords
    assert len(coordinates) == 5
    for name in coordinates:
        whole = (chunk := tmp_path / name / "c/0").read_bytes()
        chunk.write_bytes(whole[:20] + bytes([whole[20] ^ 1]) + whole[21:])
        with pytest.raises(ValueError, match="checksum"):
            xarray.open_zarr(tmp_path, chunks=None, consolidated=False)
        chunk.write_bytes(whole)
