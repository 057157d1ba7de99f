"""`asteroid-reach export`, with the `oem` package as an independent reader."""

import dataclasses
import errno
import os
import shutil
from pathlib import Path

import erfa
import numpy as np
import pytest
from astropy.time import TimeDelta
from astropy.utils import iers
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp
from scipy.interpolate import KroghInterpolator

import asteroid_reach as ar
from asteroid_reach.cli import main
from asteroid_reach.spacecraft.mission.flight import equations_of
from asteroid_reach.spacecraft.mission.scenario import target_set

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


def rows_of(path):
    """Returns the times in s and the states in SI units."""
    rows = np.array([line.split() for line in path.read_text().partition("META_STOP")[2].strip().splitlines()])
    dates = rows[:, 0].astype("datetime64[us]")
    return (dates - dates[0]).astype(float) / 1e6, 1e3 * rows[:, 1:].astype(float)


def through_four_rows(times, states, time):
    """Interpolates as Orekit does, with Hermite's polynomial of degree 7."""
    first = np.clip(np.searchsorted(times, time) - 2, 0, len(times) - 4)
    rows = slice(first, first + 4)
    return KroghInterpolator(np.repeat(times[rows], 2), states[rows].reshape(8, 3)).derivatives(time, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "interpolation"),
    [(1, "hermite"), (1, "lagrange"), (2, "hermite"), (2, "lagrange"), (3, "hermite")],
    ids=["a short hop", "the same by Lagrange", "sunlit orbits", "those by Lagrange", "a rendezvous"],
)
def test_what_a_reader_interpolates_is_within_a_hundredth_of_the_tolerance(root, tmp_path, version, interpolation):
    folder, random = copied(root, tmp_path, version), np.random.default_rng(version)
    assert main(["export", str(folder), "--epoch", EPOCH, "--interpolation", interpolation]) == 0
    flights = ar.load_front(folder).flights
    flight, target = flights[-1], target_set(flights[-1].scenario)
    path = folder / f"trajectories/{len(flights):03}.oem"
    message, rows = OrbitEphemerisMessage.open(path), rows_of(path)
    assert message.segments[0].metadata["INTERPOLATION"] == interpolation.upper()
    start = message.segments[0].metadata["START_TIME"]
    assert (start.isot[:19], start.scale) == (EPOCH, "tdb")

    jumps = np.argsort(np.linalg.norm(np.diff(flight.thrust[:-1], axis=0), axis=1))[-3:] + 1
    beside_jumps = flight.time[jumps, None] + np.outer(np.diff(flight.time)[jumps], [-0.02, -0.001, 0.001, 0.02])
    for time in (0.0, flight.duration, *beside_jumps.ravel(), *random.uniform(0, flight.duration, 30)):
        state, real = message(start + TimeDelta(time, format="sec")), real_state(flight, time)
        for position, velocity in ((1e3 * state.position, 1e3 * state.velocity), through_four_rows(*rows, time)):
            assert np.linalg.norm(position - real[:3]) < 0.01 * target.radius_tolerance
            assert np.linalg.norm(velocity - real[3:]) < 0.01 * target.speed_tolerance


def test_a_limit_on_the_rows_is_refused(folder, monkeypatch, capsys):
    monkeypatch.setattr("asteroid_reach.files.results.ephemeris._MOST_ROWS", 10)
    assert main(["export", str(folder), "--epoch", EPOCH]) == 2
    assert "over 10 rows" in capsys.readouterr().err


def test_a_standard_frame_without_an_orientation_is_refused(folder, capsys):
    main(["export", str(folder), "--epoch", "2031-05-17T14:00:00+02:00", "--center", "CASTALIA"])
    lines = (folder / "trajectories/001.oem").read_text().splitlines()
    assert {"CENTER_NAME = CASTALIA", "REF_FRAME = BODY_AXES_AT_START", "TIME_SYSTEM = UTC"} <= set(lines)
    assert f"START_TIME = {EPOCH}.000000" in lines and not capsys.readouterr().err
    assert main(["export", str(folder), "--epoch", EPOCH, "--frame", "ICRF"]) == 2
    assert "pole_ra" in capsys.readouterr().err
    assert (folder / "trajectories/001.oem").read_text().splitlines() == lines


@pytest.mark.parametrize(("epoch", "lag"), [(EPOCH, 0), (f"{EPOCH}Z", 69.184)])
def test_a_preset_has_its_iau_orientation_at_the_epoch(tmp_path, epoch, lag):
    vesta, wide = ar.load_body("vesta"), ar.Tolerance(radius=1e3, radial_velocity=1, tangential_velocity=1)
    end = ar.State.circular(vesta, 1e6)
    scenario = ar.Scenario(body=vesta, spacecraft=ar.Spacecraft(9, 1, 1, 900), start=end, target=end, tolerance=wide)
    ar.save_front(ar.solve(scenario), tmp_path)
    assert main(["export", str(tmp_path), "--epoch", epoch]) == 0
    assert "REF_FRAME = ICRF" in (tmp_path / "trajectories/001.oem").read_text()
    days = (np.datetime64(EPOCH) - np.datetime64("2000-01-01T12:00:00")).astype(float) / 86400 + lag / 86400
    ra, dec, meridian = np.radians([309.031, 42.235, 285.39 + 1617.3329428 * days])
    pole, node = erfa.s2c(ra, dec), erfa.s2c(ra + np.pi / 2, 0)
    expected = 1e6 * (np.cos(meridian) * node + np.sin(meridian) * np.cross(pole, node))
    np.testing.assert_allclose(rows_of(tmp_path / "trajectories/001.oem")[1][0, :3], expected, atol=0.1)
    # A body that only shares the name may have other axes.
    ar.save_front(
        ar.solve(dataclasses.replace(scenario, body=dataclasses.replace(vesta, rotation_period=19231))), tmp_path
    )
    assert main(["export", str(tmp_path), "--epoch", epoch, "--frame", "ICRF"]) == 2


@pytest.fixture
def oriented(folder, scenario_file):
    """A result whose body has Vesta's pole, and its prime meridian at 40°."""
    keys = '[body]\npole_ra = "309.031 deg"\npole_dec = "42.235 deg"\nprime_meridian = "40 deg"'
    body, front = ar.load_scenario(scenario_file(("[body]", keys))).body, ar.load_front(folder)
    angles = {name: getattr(body, name) for name in ("pole_ra", "pole_dec", "prime_meridian")}
    scenario = dataclasses.replace(front.scenario, body=dataclasses.replace(front.scenario.body, **angles))
    ar.save_front(
        dataclasses.replace(front, trajectories=(dataclasses.replace(front.fastest, scenario=scenario),)), folder
    )
    return folder


@pytest.mark.parametrize("frame", [None, "gcrf", "EME2000"])
def test_the_states_are_rotated_by_the_bodys_orientation(oriented, capsys, frame):
    path, export = oriented / "trajectories/001.oem", ["export", str(oriented), "--epoch", EPOCH]
    assert main([*export, "--frame", "BODY_AXES_AT_START"]) == 0
    own = rows_of(path)[1].reshape(-1, 3)
    assert own[0] == pytest.approx(ar.load_front(oriented).fastest.position[0])
    assert main([*export, *(["--frame", frame] if frame else [])]) == 0
    assert f"REF_FRAME = {(frame or 'ICRF').upper()}\n" in path.read_text()
    assert not capsys.readouterr().err

    pole, meridian = erfa.s2c(*np.radians([309.031, 42.235])), np.radians(40)
    node = erfa.pn(np.cross([0, 0, 1], pole))[1]
    x = np.cos(meridian) * node + np.sin(meridian) * np.cross(pole, node)
    bias = erfa.bp00(erfa.DJ00, 0)[0] if frame == "EME2000" else np.eye(3)
    expected = own @ np.array([x, np.cross(pole, x), pole]) @ bias.T
    np.testing.assert_allclose(rows_of(path)[1].reshape(-1, 3), expected, rtol=0, atol=1e-7)


def test_a_frame_that_cannot_be_rotated_into_is_refused(oriented, capsys):
    assert main(["export", str(oriented), "--epoch", EPOCH, "--frame", "TOD"]) == 2
    assert "--frame: the states cannot be rotated into TOD. Give ICRF" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("pole_ra = 1\npole_dec = 1", "body.prime_meridian: missing"),
        ("pole_ra = 1\npole_dec = 4.2\nprime_meridian = 0", "body.pole_dec: .* ±90°.* radians"),
        ("pole_ra = 309\npole_dec = 1\nprime_meridian = 0", "body.pole_ra: .* degrees or in radians"),
    ],
)
def test_an_impossible_orientation_is_refused(scenario_file, keys, message):
    with pytest.raises(ar.InputError, match=message):
        ar.load_scenario(scenario_file(("[body]", f"[body]\n{keys}")))


@pytest.mark.parametrize("version", ["1.0", "3.0"])
def test_the_version_can_be_chosen(folder, version):
    assert main(["export", str(folder), "--epoch", EPOCH, "--oem-version", version]) == 0
    assert OrbitEphemerisMessage.open(folder / "trajectories/001.oem").version == version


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
        ("pathlib.Path.mkdir", errno.EACCES, "Get permission to write there"),
        ("pathlib.Path.mkdir", errno.EROFS, "Make the disk writable"),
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
