"""A finished solve is never lost: not to its name, not to its figures, and not to its folder."""

import dataclasses
import functools
import json
import signal
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg

import asteroid_reach as ar
from asteroid_reach.cli import commands as results
from asteroid_reach.cli import main
from asteroid_reach.cli.commands import default_folder
from asteroid_reach.spacecraft.run.solve import Interrupted
from tests.conftest import ROOT, SMALL

# Pieces that mean something to JSON, Matplotlib, a path or a decoder, among any other characters.
PIECES = ["[01]", "[1.50, 2e3]", "[\n1]", "$", "$_$", r"\$", "_", "^", "\\", '"', "%s", "{}", "\xa0", "\udce9", "../"]
NAMES = st.lists(st.sampled_from(PIECES) | st.text(max_size=3), min_size=1, max_size=4).map("".join)


@functools.cache
def stored_front():
    return ar.load_front(ROOT / "tests/data/version-1/result")


def named(name):
    front = stored_front()
    scenario = dataclasses.replace(front.scenario, name=name, body=dataclasses.replace(front.scenario.body, name=name))
    flights = (dataclasses.replace(front.fastest, scenario=scenario),)
    return dataclasses.replace(front, trajectories=flights, warnings=(name,))


@pytest.mark.slow
@given(NAMES)
@example("case [01]")
@example("run [1.50, 2e3]")
@example("a\xa0b\udce9")
def test_any_name_is_read_back_as_it_was(name):
    with tempfile.TemporaryDirectory() as folder:
        ar.save_front(named(name), folder)
        front = ar.load_front(folder)
    assert (front.scenario.name, front.scenario.body.name, front.warnings) == (name, name, (name,))


@given(NAMES)
@example("..")
def test_any_name_gives_a_folder_directly_under_out(name):
    if name:
        assert default_folder(name).resolve().parent == Path("out").resolve()


@pytest.mark.slow
@settings(max_examples=4)
@given(NAMES)
@example(r"_a$_$b \$ $x^2$")
@example("\udce9\x00")
@pytest.mark.filterwarnings("ignore:Glyph")
def test_any_name_is_drawn_as_it_is(name):
    drawn = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RendererAgg, "draw_text", lambda _, gc, x, y, text, *__, **___: drawn.append(text))
        ar.plots.explore(named(name))[0].figure.canvas.draw()
    plt.close("all")
    (title,) = {text.removesuffix(": click a flight") for text in drawn if text.endswith(": click a flight")}
    assert all(shown == letter or not letter.isprintable() for shown, letter in zip(title, name, strict=True))
    assert not name or title in drawn or f" {title}" in drawn  # The body's name is in the legend.


def test_an_animation_takes_any_name():
    assert ar.plots.animate_flight(named("a$_$b").fastest, frames=2).to_jshtml()
    plt.close("all")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in `tmp_path`, with a stored front in place of the solve."""

    def run(name="case", meanwhile=lambda: None):
        def solve(scenario, accuracy, progress):
            progress("solve", 1, 2)
            meanwhile()
            return named(scenario.name)

        monkeypatch.setattr("asteroid_reach.spacecraft.run.solve.solve", solve)
        Path(f"{name}.toml").write_text(SMALL)
        return main(["run", f"{name}.toml"])

    monkeypatch.chdir(tmp_path)
    return run


def listed(folder):
    """Returns the summary's files, which must be those in the folder."""
    names = json.loads((folder / "summary.json").read_bytes())["files"]
    present = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    assert present == {*names, "summary.json"}
    return names


@pytest.mark.slow
def test_a_scenario_file_may_have_any_name_and_no_thread_is_left_running(run, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    name = "case [01] a$_$b"
    assert run(name) == 0
    assert ar.load_front(Path("out", name)).scenario.name == name
    assert listed(Path("out", name))[-3:] == ["front.png", "transfer.png", "history.png"]


@pytest.mark.slow
def test_a_figure_that_fails_is_a_warning_and_the_others_are_drawn(run, monkeypatch, capsys):
    def fail(_):
        assert ar.load_front("out/case").flights
        raise RuntimeError("no\nfont")

    monkeypatch.setattr(ar.plots, "transfer", fail)
    assert run() == 0
    assert "warning: transfer.png was not written (RuntimeError: no font)" in capsys.readouterr().err
    assert listed(Path("out/case"))[-2:] == ["front.png", "history.png"]


def test_the_numbers_need_no_matplotlib(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run() == 0
    assert capsys.readouterr().err.count("was not written") == 3
    assert listed(Path("out/case")) == ["sigma.csv", "front.csv", "trajectories/001.csv"]


def test_ctrl_c_while_drawing_keeps_the_numbers(run, monkeypatch, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ar.plots, "front", interrupt)
    assert run() == 130
    assert "propellant" in capsys.readouterr().out
    assert "front.csv" in listed(Path("out/case"))


def test_two_commands_cannot_write_to_one_folder(run, front):
    def second_writer():
        with pytest.raises(ar.InputError, match="another command is writing there"):
            ThreadPoolExecutor().submit(ar.save_front, front, "out/case").result()

    assert run(meanwhile=second_writer) == 0
    assert ar.load_front("out/case").scenario.name == "case" and not list(Path("out/case").glob(".*"))


def test_a_folder_that_is_taken_during_the_solve_loses_neither_side(run, tmp_path, monkeypatch, capsys):
    def take():
        Path("out/case/front.csv").write_text("mine")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert run(meanwhile=take) == 2
    (spare,) = tmp_path.glob("asteroid-reach-*")
    assert f"saved in {spare} instead" in capsys.readouterr().err
    assert ar.load_front(spare).scenario.name == "case"
    assert [path.read_text() for path in Path("out/case").iterdir()] == ["mine"]


@pytest.fixture
def as_a_process(monkeypatch):
    """Lets the command handle SIGTERM, as it does when it owns its process."""
    monkeypatch.setattr(sys, "argv", ["asteroid-reach", "run", "case.toml"])
    monkeypatch.setattr("asteroid_reach.cli.gc", mock.Mock())
    monkeypatch.setattr(sys.modules[__name__], "main", lambda _, whole=main: whole())
    yield
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_during_the_save_loses_nothing(run, as_a_process, monkeypatch, capsys, number, status):
    save_front, pending = results.save_front, [number]

    def interrupted(*given):
        while pending:
            signal.raise_signal(pending.pop())
        save_front(*given)

    monkeypatch.setattr(results, "save_front", interrupted)
    assert run() == status
    assert "propellant" in capsys.readouterr().out
    assert listed(Path("out/case")) == ["sigma.csv", "front.csv", "trajectories/001.csv"]


@pytest.mark.slow
def test_a_second_sigterm_does_not_stop_the_saving(run, as_a_process):
    def terminate_twice():
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            signal.raise_signal(signal.SIGTERM)
            raise Interrupted(named("case")) from None

    assert run(meanwhile=terminate_twice) == 143
    assert ar.load_front("out/case").flights
