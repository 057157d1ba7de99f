import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.files.record import plain


@pytest.fixture
def kept(root, tmp_path):
    return Path(shutil.copytree(root / "tests/data/version-1/result", tmp_path / "result"))


def test_a_version_1_result_opens_whole(root, kept, tmp_path):
    front = ar.load_front(kept)
    assert plain(front.scenario) == plain(ar.load_scenario(root / "tests/data/version-1/tiny.toml"))
    assert front.cheapest(2757).propellant == pytest.approx(0.01691, rel=1e-3)
    assert all(flight.target_distance <= 1 for flight in front.flights)
    ar.save_front(front, tmp_path / "again")
    again = ar.load_front(tmp_path / "again")
    assert plain(again) == plain(front)
    assert (tmp_path / "again/sigma.csv").read_bytes() == (kept / "sigma.csv").read_bytes()


def test_the_error_of_sigma_is_saved_and_read(front, tmp_path):
    ar.save_front(front, tmp_path)
    np.testing.assert_allclose(ar.load_front(tmp_path).sigma.error, front.sigma.error)


def test_a_new_result_replaces_ours_and_spares_the_users(kept):
    front = ar.load_front(kept)
    for name in ("notes.txt", "trajectories/mine.txt"):
        (kept / name).write_text("mine")
    ar.save_front(dataclasses.replace(front, trajectories=front.flights[:1]), kept)
    assert sorted(path.name for path in (kept / "trajectories").iterdir()) == ["001.csv", "mine.txt"]
    assert (kept / "notes.txt").read_text() == "mine"


def test_a_users_file_of_the_same_name_is_not_overwritten(kept, tmp_path):
    (tmp_path / "front.csv").write_text("mine")
    with pytest.raises(ar.InputError, match="front.csv is not from an earlier result"):
        ar.save_front(ar.load_front(kept), tmp_path)
    assert (tmp_path / "front.csv").read_text() == "mine"


def test_a_damaged_or_newer_result_is_refused(kept):
    path = kept / "trajectories/001.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:-3]))
    with pytest.raises(ar.InputError, match="damaged"):
        ar.load_front(kept)
    (kept / "summary.json").write_text(json.dumps({"format": "asteroid-reach result", "format_version": 6}))
    with pytest.raises(ar.InputError, match="Upgrade"):
        ar.load_front(kept)


def test_a_version_2_result_still_opens(root):
    front = ar.load_front(root / "tests/data/version-2/result")
    flight, sunlit = front.cheapest(), ar.load_scenario(root / "benchmarks/scenarios/sunlit.toml")
    assert plain(front.scenario) == plain(sunlit)
    assert (flight.frame, flight.duration) == ("orbit", 57_600)
    assert flight.target_distance <= 1
    assert front.sigma.cost_error(57_600) > 0
