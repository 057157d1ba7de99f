"""`asteroid-reach export`, with the `oem` package as an independent reader."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.time import TimeDelta
from astropy.utils import iers
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from asteroid_reach.cli import main
from asteroid_reach.mission.flight import equations_of
from asteroid_reach.mission.scenario import target_set

EPOCH = "2031-05-17T12:00:00"
iers.conf.auto_download = False


def copied(root, tmp_path, version):
    return Path(shutil.copytree(root / f"tests/data/version-{version}/result", tmp_path / "result"))


@pytest.fixture
def folder(root, tmp_path):
    return copied(root, tmp_path, 1)


def real_state(flight, time):
    row = min(np.searchsorted(flight.time, time, "right") - 1, len(flight.time) - 2)
    equations, first = equations_of(flight.scenario, flight.frame), np.append(flight.inertial[row], flight.mass[row])
    span = flight.time[row], time
    path = solve_ivp(lambda *at: equations.rates(flight.thrust[row].tolist(), *at), span, first, "DOP853", rtol=1e-12)
    return path.y[:6, -1]


@pytest.mark.parametrize("version", [1, 2, 3], ids=["a short hop", "sunlit orbits", "a rendezvous"])
def test_what_a_reader_interpolates_is_within_a_hundredth_of_the_tolerance(root, tmp_path, version):
    folder, random = copied(root, tmp_path, version), np.random.default_rng(version)
    assert main(["export", str(folder), "--epoch", EPOCH]) == 0
    flights = ar.load_front(folder).flights
    flight, target = flights[-1], target_set(flights[-1].scenario)
    message = OrbitEphemerisMessage.open(folder / f"trajectories/{len(flights):03}.oem")
    start = message.segments[0].metadata["START_TIME"]
    assert (start.isot[:19], start.scale) == (EPOCH, "tdb")

    jumps = np.argsort(np.linalg.norm(np.diff(flight.thrust[:-1], axis=0), axis=1))[-3:] + 1
    beside_jumps = flight.time[jumps, None] + np.outer(np.diff(flight.time)[jumps], [-0.02, -0.001, 0.001, 0.02])
    for time in (0.0, flight.duration, *beside_jumps.ravel(), *random.uniform(0, flight.duration, 30)):
        state, real = message(start + TimeDelta(time, format="sec")), real_state(flight, time)
        assert np.linalg.norm(1e3 * state.position - real[:3]) < 0.01 * target.radius_tolerance
        assert np.linalg.norm(1e3 * state.velocity - real[3:]) < 0.01 * target.speed_tolerance


def test_a_standard_frame_is_named_only_by_the_user(folder):
    main(["export", str(folder), "--epoch", EPOCH])
    assert "REF_FRAME = BODY_AXES_AT_START" in (folder / "trajectories/001.oem").read_text()
    main(["export", str(folder), "--epoch", "2031-05-17T14:00:00+02:00", "--center", "CASTALIA", "--frame", "ICRF"])
    lines = (folder / "trajectories/001.oem").read_text().splitlines()
    expected = "CENTER_NAME = CASTALIA", "REF_FRAME = ICRF", "TIME_SYSTEM = UTC", f"START_TIME = {EPOCH}.000000"
    assert set(expected) <= set(lines)


def test_a_new_result_takes_away_the_old_ephemerides(folder):
    main(["export", str(folder), "--epoch", EPOCH])
    ar.save_front(ar.load_front(folder), folder)
    assert not list(folder.glob("trajectories/*.oem"))


def test_a_users_own_ephemeris_is_never_replaced(folder, capsys):
    (folder / "trajectories/002.oem").write_text("mine")
    assert main(["export", str(folder), "--epoch", EPOCH]) == 2
    assert "002.oem is not from an earlier result" in capsys.readouterr().err
    ar.save_front(ar.load_front(folder), folder)
    assert [path.read_text() for path in folder.glob("trajectories/*.oem")] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--epoch", "17 May"], "--epoch: '17 May' is not a date"),
        (["--epoch", "2010-01-01T00:00:00Z"], "leap seconds"),
        (["--epoch", "9999-12-31T23:59:00"], "after the year 9999"),
        (["--epoch", EPOCH, "--frame", "ICRF\nMETA_STOP"], "--frame"),
        (["--epoch", EPOCH, "--center", ""], "--center"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(folder, capsys, arguments, message):
    before = sorted(folder.rglob("*"))
    assert main(["export", str(folder), *arguments]) == 2
    assert message in capsys.readouterr().err
    assert sorted(folder.rglob("*")) == before


def test_a_table_whose_thrust_was_changed_is_refused(folder, capsys):
    table = folder / "trajectories/001.csv"
    swapped = table.read_text().replace("thrust_radial_n,thrust_tangential_n", "thrust_tangential_n,thrust_radial_n")
    table.write_text(swapped)
    assert main(["export", str(folder), "--epoch", EPOCH]) == 2
    assert "does not lead to its last row" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "number", "advice"),
    [
        ("tempfile.mkdtemp", errno.EACCES, "Get permission to write there"),
        ("tempfile.mkdtemp", errno.EROFS, "Make the disk writable"),
        ("pathlib.Path.write_text", errno.ENOSPC, "Free some disk space"),
        ("pathlib.Path.open", errno.EACCES, "Get permission to read it"),
    ],
)
def test_the_advice_suits_the_cause_of_a_failure(folder, capsys, monkeypatch, function, number, advice):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    with monkeypatch.context() as patch:
        patch.setattr(function, fail)
        assert main(["export", str(folder), "--epoch", EPOCH]) == 2
    assert advice in capsys.readouterr().err
