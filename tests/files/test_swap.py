"""Nothing of the user's is lost, whichever file operation fails while a result or a store is written."""

import contextlib
import copy
import dataclasses
import errno
import gc
import itertools
import json
import os
import shutil
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray

import asteroid_reach as ar
from asteroid_reach import stored_scenario
from asteroid_reach.cli import main
from asteroid_reach.files import swap
from asteroid_reach.files.results.folder import add_files, claimed
from asteroid_reach.files.stores.store import Store
from benchmarks.systems import Affine
from tests.conftest import ROOT

VERSION_1 = ROOT / "tests/data/version-1"
OPERATIONS = {"open", "os.rename", "os.mkdir", "os.remove", "os.rmdir", "os.listdir", "os.scandir"}
USERS_FILES = ("notes.txt", "mine/zarr.json", "trajectories/mine.csv", "value/notes.txt", "value/c/0/notes.txt")


class Faults:
    """Makes file operations fail through Python's audit events, whichever library or thread asks for them."""

    def __init__(self):
        self.folder = None
        sys.addaudithook(self.audit)

    def audit(self, event, arguments):
        if self.folder and event in OPERATIONS and self.is_inside(arguments[0]):
            number = next(self.count)
            if number == self.first or (self.lasting and number > self.first):
                self.struck = True
                raise copy.copy(self.error)

    def is_inside(self, path):
        # `shutil.rmtree` names its files relative to an open folder.
        return not isinstance(path, int) and (not os.path.isabs(path) or str(path).startswith(self.folder))

    @contextlib.contextmanager
    def at(self, first, folder, error, lasting):
        self.count, self.first, self.error, self.lasting, self.struck = itertools.count(), first, error, lasting, False
        self.folder = str(folder)
        try:
            yield
        finally:
            self.folder = None


@pytest.fixture(scope="module")
def faults():
    yield Faults()
    # Interrupted writes leave open files and coroutines behind. Their warnings must not reach another module's tests.
    with warnings.catch_warnings(action="ignore"):
        gc.collect()


@pytest.fixture(scope="module")
def front():
    whole = ar.load_front(VERSION_1 / "result")
    return dataclasses.replace(whole, trajectories=whole.flights[:1])


@pytest.fixture(scope="module")
def create():
    """Writes a store with no slices yet, as a solve does before it begins."""
    solution = ar.open_store(VERSION_1 / "store")
    return lambda folder: stored_scenario._create(folder, solution.scenario, solution._plan, 1)


@pytest.fixture(scope="module")
def value_function():
    dynamics = Affine(lambda xp, x, u, t: [u[0]])
    return ar.load_value_function(ROOT / "tests/data/trade-off-1", dynamics, lambda x, u: abs(u))


def recover(folder):
    with swap.reserved(folder):
        pass


def contents(folder):
    """Returns each file's bytes, and None for each folder. Working folders are left out."""
    found = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != ".asteroid-reach"]
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        found |= {prefix + name: None for name in folders}
        found |= {prefix + name: Path(parent, name).read_bytes() for name in names}
    return found


def files(entries):
    return {name: data for name, data in entries.items() if data is not None}


def with_users_files(folder, earlier=None, names=USERS_FILES):
    if earlier:
        # One slice of a store is enough, and each further one would add ten operations.
        shutil.copytree(VERSION_1 / earlier, folder, ignore=shutil.ignore_patterns("[1-7]"))
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return folder


def fail_at_every_operation(faults, folder, write, index, error, lasting):
    """Checks each outcome of `write(folder)`, and returns how many there were.

    A `lasting` fault also defeats the clean-up, so it leaves what a killed process would leave.
    """
    template = shutil.copytree(folder, folder.with_name("template"))
    before = contents(folder)
    write(folder)
    now = contents(folder)
    after = files(now)
    assert after != files(before)
    for first in itertools.count():
        if now != before:
            shutil.rmtree(folder)
            shutil.copytree(template, folder)
        identity, has_failed = folder.stat().st_ino, True
        with faults.at(first, folder, error, lasting), contextlib.suppress(ar.InputError, type(error)):
            write(folder)
            has_failed = False
        assert folder.stat().st_ino == identity
        now = contents(folder)
        assert all(now[name] == b"mine" for name in USERS_FILES)
        if index in now:  # Whatever can be opened is one whole result.
            assert files(now) == after or now.items() >= before.items()
        recover(folder)
        now = contents(folder)
        assert files(now) == after or (has_failed and now == before)
        if not faults.struck:
            assert not has_failed
            return first


FULL_DISK = OSError(errno.ENOSPC, "No space left on device")
FAULTS = {"once": (FULL_DISK, False), "lasting": (FULL_DISK, True), "ctrl-c": (KeyboardInterrupt(), False)}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("earlier", [None, "result"])
def test_a_result_is_written_whole_or_not_at_all(faults, front, tmp_path, earlier, fault):
    folder = with_users_files(tmp_path / "out", earlier)
    count = fail_at_every_operation(faults, folder, lambda to: ar.save_front(front, to), "summary.json", *FAULTS[fault])
    assert count > 20
    assert len(ar.load_front(folder).flights) == 1


@pytest.mark.parametrize("fault", FAULTS)
def test_the_numbers_stay_readable_while_a_figure_is_added(faults, tmp_path, fault):
    def add(folder):
        try:
            add_files(folder, {"front.png": lambda path: path.write_text("figure")})
        finally:
            assert (folder / "summary.json").is_file()

    folder = with_users_files(tmp_path / "out", "result")
    assert fail_at_every_operation(faults, folder, add, "summary.json", *FAULTS[fault]) > 10


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "fault"), [(None, "once"), ("store", "lasting")])
def test_a_store_is_written_whole_or_not_at_all(faults, create, tmp_path, monkeypatch, earlier, fault):
    monkeypatch.setattr("asteroid_reach.files.stores.store.versions", dict)  # Looking them up takes long.
    folder = with_users_files(tmp_path / "out", earlier)
    assert fail_at_every_operation(faults, folder, create, "zarr.json", *FAULTS[fault]) > 50
    assert {name for name in contents(folder) if name.startswith("value/c/")} == {"value/c/0", "value/c/0/notes.txt"}


@pytest.mark.slow
def test_a_solve_resumes_after_a_failure_while_it_writes_a_slice(faults, tmp_path):
    folder, scenario = tmp_path / "out", ar.load_scenario(VERSION_1 / "tiny.toml")
    expected = ar.solve_to_store(scenario, folder).value_function.values[7]
    unfinished = json.loads((with_users_files(folder) / "zarr.json").read_text())
    unfinished["attributes"]["slices_done"] = 7
    for first in itertools.count():
        (folder / "zarr.json").write_text(json.dumps(unfinished))
        shutil.rmtree(folder / "value/c/7")
        with faults.at(first, folder, *FAULTS["once"]), contextlib.suppress(ar.InputError):
            ar.solve_to_store(scenario, folder)
        solution = ar.solve_to_store(scenario, folder)
        np.testing.assert_allclose(solution.value_function.values[7], expected, rtol=1e-4, atol=1e-3)
        assert all((folder / name).read_text() == "mine" for name in USERS_FILES)
        if not faults.struck:
            break
    assert first > 20


@pytest.mark.slow
def test_finishing_a_store_reads_none_of_the_users_subfolders(faults, create, tmp_path):
    create(folder := tmp_path / "out")
    opened = Store(with_users_files(folder))
    fail_at_every_operation(faults, folder, lambda _: opened.finish({"warning": "a"}), "zarr.json", *FAULTS["once"])
    assert json.loads((folder / "zarr.json").read_text())["attributes"]["outcome"]["warning"] == "a"
    assert list(xarray.open_zarr(folder, chunks=None, consolidated=True)) == ["value"]


def test_a_better_solve_removes_every_band_of_the_earlier_one(create, tmp_path):
    banded = shutil.copytree(ROOT / "tests/data/version-2/store", tmp_path / "banded")
    with_users_files(banded, names=["band-1/notes.txt"])
    create(banded)
    create(tmp_path / "fresh")
    assert contents(banded).keys() - contents(tmp_path / "fresh").keys() == {"band-1", "band-1/notes.txt"}


@pytest.mark.parametrize("name", ["zarr.json", "value/zarr.json", "radius", "budget/c/0/mine"])
def test_a_file_that_appears_in_the_place_of_a_stores_own_is_kept(create, tmp_path, name):
    before = contents(with_users_files(tmp_path, names=[name]))
    with pytest.raises((OSError, ar.InputError), match="would be overwritten|damaged"):
        create(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", [".", "a::b", "case [01]"])
def test_a_store_goes_in_the_folder_that_is_named(create, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    create(Path(name))
    assert Store(Path(name)).header["solves"] == 1
    assert Path.cwd() == tmp_path
    assert (tmp_path / name / "value/zarr.json").is_file()


def kill_during_the_swap(monkeypatch, write, moves):
    """Leaves what a process leaves if it is killed after that many of the new files were moved in."""
    replace, count = Path.replace, itertools.count()

    def failing(source, destination):
        if "ready" in source.parts and next(count) >= moves:
            raise FULL_DISK
        return replace(source, destination)

    with monkeypatch.context() as patch, pytest.raises(ar.InputError, match="No space"):
        patch.setattr(Path, "replace", failing)
        write()


@pytest.mark.parametrize(("earlier", "moves"), [(None, 1), (None, 3), ("result", 0), ("result", 2)])
def test_export_finds_the_result_of_a_killed_run(front, tmp_path, monkeypatch, earlier, moves):
    folder = with_users_files(tmp_path / "out", earlier)
    kill_during_the_swap(monkeypatch, lambda: ar.save_front(front, folder), moves)
    assert not (folder / "summary.json").exists()
    assert main(["export", str(folder), "--epoch", "2031-05-17"]) == 0
    assert len(list(folder.glob("trajectories/*.oem"))) == 1
    assert not list(folder.glob(".asteroid-reach"))


@pytest.mark.slow
@pytest.mark.parametrize("is_first", [True, False])
def test_a_value_function_is_loaded_after_a_killed_save(value_function, tmp_path, monkeypatch, is_first):
    if not is_first:
        shutil.copytree(ROOT / "tests/data/trade-off-1", tmp_path, dirs_exist_ok=True)
    kill_during_the_swap(monkeypatch, lambda: ar.save_value_function(value_function.tube, tmp_path), moves=5)
    np.testing.assert_array_equal(ar.load_value_function(tmp_path).values, value_function.tube.values)
    assert not list(tmp_path.glob(".asteroid-reach"))


def test_a_write_discards_a_draft_that_was_left(front, tmp_path):
    with_users_files(tmp_path, names=[".asteroid-reach/draft/half.csv"])
    ar.save_front(front, tmp_path)
    assert not list(tmp_path.glob(".*")) and not (tmp_path / "half.csv").exists()


def test_ctrl_c_during_a_save_keeps_the_earlier_value_function(value_function, tmp_path, monkeypatch):
    before = contents(shutil.copytree(ROOT / "tests/data/trade-off-1", tmp_path, dirs_exist_ok=True))
    monkeypatch.setattr("asteroid_reach.files.stores.store.consolidate", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        ar.save_value_function(value_function.tube, tmp_path)
    assert contents(tmp_path) == before and not list(tmp_path.glob(".*"))


def test_ctrl_c_stops_the_adding_of_files_at_once(tmp_path):
    folder = with_users_files(tmp_path / "out", "result")
    before = contents(folder)
    with pytest.raises(KeyboardInterrupt):
        add_files(folder, {"front.png": lambda path: (path.touch(), signal.raise_signal(signal.SIGINT))})
    assert contents(folder) == before
    assert not list(folder.glob(".asteroid-reach"))


def test_the_next_command_finishes_what_a_killed_one_had_begun(front, tmp_path, monkeypatch):
    folder = with_users_files(tmp_path / "out", "result")
    ar.save_front(front, whole := with_users_files(tmp_path / "whole", "result"))
    kill_during_the_swap(monkeypatch, lambda: ar.save_front(front, folder), moves=2)
    with claimed(folder):
        pass
    assert contents(folder) == contents(whole) and not list(folder.glob(".*"))


def test_a_file_that_the_user_saves_after_a_kill_is_not_overwritten(front, tmp_path, monkeypatch):
    kill_during_the_swap(monkeypatch, lambda: ar.save_front(front, tmp_path), moves=0)
    (tmp_path / "front.csv").write_text("mine")
    with pytest.raises(ar.InputError, match="front.csv is not from an earlier result"):
        ar.load_front(tmp_path)
    assert (tmp_path / "front.csv").rename(tmp_path / "mine.csv").read_text() == "mine"
    assert ar.load_front(tmp_path).flights


def test_a_failure_leaves_no_empty_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), swap.replacing(tmp_path / "out/case", list):
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


def test_a_broken_link_is_the_users_too(front, tmp_path):
    (tmp_path / "sigma.csv").symlink_to("elsewhere")
    with pytest.raises(ar.InputError, match="sigma.csv is not from an earlier result"):
        ar.save_front(front, tmp_path)
    assert [path.name for path in tmp_path.iterdir() if path.is_symlink()] == ["sigma.csv"]


@pytest.mark.slow
def test_a_value_function_is_replaced_whole_or_not_at_all(faults, value_function, tmp_path):
    """Its many arrays pass through the same swap, so a few failures across the whole write stand for all."""
    folder = with_users_files(shutil.copytree(ROOT / "tests/data/trade-off-1", tmp_path / "store"))
    before, failures, shape = contents(folder), 0, value_function.tube.values.shape
    for first in itertools.count(13, 97):
        try:
            with faults.at(first, folder, FULL_DISK, lasting=False):
                ar.save_value_function(value_function.tube, folder)
        except ar.InputError:
            failures += 1
            recover(folder)
            assert contents(folder) == before or ar.load_value_function(folder).values.shape == shape
            continue
        if not faults.struck:
            break
        # Some failures are harmless, such as that of making a folder that another thread has just made.
        np.testing.assert_array_equal(ar.load_value_function(folder).values, value_function.tube.values)
        before = contents(folder)
    assert failures > 4 and all(contents(folder)[name] == b"mine" for name in USERS_FILES)
    assert ar.load_value_function(folder).values.shape == value_function.tube.values.shape
