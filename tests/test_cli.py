import csv
import dataclasses
import json
import re
import signal
import sys
import time

import pytest

import asteroid_reach as ar
from asteroid_reach.cli import main, report
from asteroid_reach.cli.report import progress_bar
from asteroid_reach.reach.method.solvers import Solves


def command(*arguments):
    return main([str(argument) for argument in arguments])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_run_writes_the_documented_files(scenario_file, tmp_path, capsys):
    assert command("run", scenario_file(), "--out", tmp_path) == 0
    assert "No flight by 2000 s" in capsys.readouterr().out
    assert list(rows(tmp_path / "sigma.csv")[0]) == ["time_s", "propellant_kg", "dominated"]
    points = rows(tmp_path / "front.csv")
    assert [float(point["time_s"]) for point in points[1:]] == [2400, 2757, 3100]
    flight = rows(tmp_path / points[-1]["trajectory"])
    assert float(flight[0]["mass_kg"]) - float(flight[-1]["mass_kg"]) == pytest.approx(
        float(points[-1]["propellant_kg"])
    )
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert {
        "format_version",
        "scenario",
        "grid",
        "versions",
        "timings",
        "utopian_point",
        "sigma_against_flown",
        "warnings",
    } <= set(summary)
    assert all(
        (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in ("front", "transfer", "history")
    )


@pytest.mark.slow
def test_an_interrupt_writes_the_flights_in_hand(scenario_file, tmp_path, monkeypatch):
    monkeypatch.setattr(Solves, "result", lambda *_: signal.raise_signal(signal.SIGINT))
    assert command("run", scenario_file(), "--out", tmp_path) == 130
    front = ar.load_front(tmp_path)
    assert len(front.flights) == 4
    assert "interrupted" in front.warnings[-1]


def test_the_progress_bar_shows_the_time_left(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar() as progress:
        for done in (1, 2):
            progress("solve", done, 1000)
            time.sleep(0.11)
    assert re.search(r"\d\d:\d\d left", capsys.readouterr().err)


def test_a_log_gets_one_plain_line_for_each_stage(capsys):
    with progress_bar() as progress:
        for news in [("survey", 0, 1), ("survey", 1, 1), *(("solve", done, 50) for done in range(51))]:
            progress(*news)
    assert re.fullmatch(r"survey: [\w ]+\nsolve: [\w ]+\n", capsys.readouterr().err)


def test_the_screen_has_units_that_suit_the_numbers(root, capsys):
    front = ar.load_front(root / "tests/data/version-2/result")
    report.front(dataclasses.replace(front, failures={1.2e6: "a reason"}))
    heading, *lines = capsys.readouterr().out.splitlines()
    assert re.findall(r"\((.*?)\)", heading) == ["h", "g", "m/s", "g"]
    hours, grams = map(float, lines[1].split()[:2])
    assert (3600 * hours, grams / 1000) == pytest.approx((57_600, front.cheapest().propellant), rel=5e-4)
    assert lines[-1] == "No flight by 13.8889 days: a reason"


@pytest.mark.slow
def test_a_start_in_the_target_is_a_result(scenario_file, tmp_path):
    assert command("run", scenario_file(('"5100 m"', '"6117 m"'), ('"-2.4 m/s"', '"-2.5 m/s"')), "--out", tmp_path) == 0
    assert ar.load_front(tmp_path).fastest.duration == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [(('"0.6 N"', '"0.6 s"'), 2, "max_thrust"), (('"0.1 kg"', '"1 g"'), 3, "there is not enough propellant")],
)
def test_failures_have_their_status_and_write_nothing(scenario_file, tmp_path, capsys, change, status, words):
    assert command("run", scenario_file(change), "--out", tmp_path / "out") == status
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


NO_PROPELLANT = ('"0.1 kg"', '"1 g"')
HUGE_GRID = ("radius = 26, radial_velocity = 26", "radius = 1000, radial_velocity = 1000")


@pytest.mark.slow
@pytest.mark.parametrize(("change", "status"), [(NO_PROPELLANT, 3), (HUGE_GRID, 2)], ids=["in the survey", "after it"])
def test_a_failure_comes_with_the_warnings_of_check(scenario_file, tmp_path, capsys, change, status):
    path = scenario_file(("[body]", '[body]\nsemi_major_axis = "0.1 au"'), change)
    assert command("check", path) == status
    expected = capsys.readouterr().err
    assert "may leave the sphere of influence" in expected
    assert command("run", path, "--out", tmp_path) == status
    assert set(expected.splitlines()[:-1]) <= set(capsys.readouterr().err.splitlines())


@pytest.mark.slow
def test_init_writes_a_scenario_that_checks_and_never_overwrites(tmp_path, capsys):
    assert command("init", tmp_path / "mine.toml") == 0
    assert command("check", tmp_path / "mine.toml") == 0
    assert re.search(r"Grid: .*Memory: .*Time: ", capsys.readouterr().out, re.DOTALL)
    assert command("init", tmp_path / "mine.toml") == 2


@pytest.mark.slow
def test_check_says_when_the_papers_start_falls(capsys):
    assert command("check", "correction") == 0
    # With next to no inertial speed it falls straight: Kepler's equation gives 52,900 s from 6110 m to 1000 m.
    hours = re.search(r"falls toward the body, passing min_radius after ([\d.]+) h", capsys.readouterr().out)[1]
    assert 3600 * float(hours) == pytest.approx(53_500, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "warning"), [("\ndegree = 8", "harmonics are not trusted"), ("", "exact gravity")])
def test_check_says_which_gravity_applies_inside_the_body(scenario_file, capsys, keys, warning):
    path = scenario_file(('gm = "94.0475613 m^3/s^2"', f'name = "castalia"{keys}'), ('"1000 m"', '"600 m"'))
    assert command("check", path) == 0
    assert warning in capsys.readouterr().err


@pytest.mark.slow
def test_query_answers_for_one_start_or_a_table(root, tmp_path, capsys):
    store, out = root / "tests/data/version-1/store", tmp_path / "out"
    assert command("query", store, "--start", "radius=5.15 km", "--times", "45 min", "--out", out) == 0
    flight = ar.load_front(out).cheapest()
    assert (flight.position[0, 0], flight.duration) == pytest.approx((5150, 2700))

    (tmp_path / "starts.csv").write_text("radius_km\n5.05\n5.15\n")
    assert command("query", store, "--starts", tmp_path / "starts.csv", "--fly", "--times", "2700", "--out", out) == 0
    farther, nearer = (float(row["least_time_s"]) for row in rows(out / "starts.csv"))
    assert nearer < farther
    assert float(rows(out / "front.csv")[-1]["propellant_kg"]) == pytest.approx(flight.propellant)
    assert not (out / "front.png").exists()

    assert command("query", store, "--start", "radius=7 km", "--out", out) == 2
    assert "start.radius: 7 km is outside the region" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("address", "setting", "bound"),
    [
        ("first-host:7000", None, None),
        ("first-host:7000", "127.0.0.1:7000", "127.0.0.1:7000"),
        ("127.0.0.1:7000", "127.0.0.2:7000", "127.0.0.2:7000"),
        ("localhost:7000", None, "localhost:7000"),
        ("[::1]:7000", None, "[::1]:7000"),
    ],
)
def test_where_the_coordinator_listens(scenario_file, monkeypatch, capsys, address, setting, bound):
    calls = []
    monkeypatch.setattr("jax.distributed.initialize", lambda *_, **options: calls.append(options))
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", setting or "")
    if not setting:
        monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS")
    command("solve", scenario_file(('"750 kg"', "0")), "--coordinator", address, "--processes", 2, "--process-id", 0)
    assert calls == [{"coordinator_bind_address": bound}]
    assert ("Any host" in capsys.readouterr().err) == (bound is None)


def test_a_readers_warning_is_one_plain_line(scenario_file, tmp_path, capsys):
    (tmp_path / "field").write_text("2 0 -0.01 0\n2 1 0.001 0\n")
    keys = f'[body]\ngravity = "{(tmp_path / "field").as_posix()}"\nreference_radius = 900\nnormalised = true'
    assert command("check", scenario_file(("[body]", keys), ('"50 m"', "0"))) == 2
    assert capsys.readouterr().err.startswith("warning: body.gravity: ")
