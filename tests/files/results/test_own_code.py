"""Results of a scenario that has the user's own force."""

import dataclasses
import json
import math

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.cli import main
from asteroid_reach.files.results.ephemeris import flown_again
from asteroid_reach.spacecraft.mission.flight import fly


@dataclasses.dataclass(frozen=True)
class Vent(ar.Force):
    span: tuple[float, float] = (-math.inf, math.inf)
    until: float = math.inf
    note: float | None = None

    def acceleration(self, position, time, mass, xp):
        return 1e-4 * xp.array([xp.cos(time / 300), xp.sin(time / 200), 0.0])


@pytest.fixture
def saved(small, tmp_path):
    """A coast under the force, to a target at its end."""
    times, thrusts = np.linspace(0, 2000, 41), np.zeros((40, 3))
    scenario = dataclasses.replace(small, forces=(Vent(),), solver=ar.SolverOptions())
    end = ar.State.from_vector(fly(scenario, times, thrusts).spherical[-1])
    flight = fly(dataclasses.replace(scenario, target=end), times, thrusts)
    ar.save_front(ar.Front((flight,), ar.Sigma(times[-1:], np.zeros(1))), tmp_path)
    return flight


def test_infinite_fields_come_back(saved, tmp_path):
    front = ar.load_front(tmp_path)
    assert front.scenario.forces == (Vent(),) and front.fastest.verified and front.sigma


def test_an_infinity_that_version_4_stored_as_null_comes_back(saved, tmp_path):
    summary = json.loads((tmp_path / "summary.json").read_text()) | {"format_version": 4}
    summary["scenario"]["forces"][0]["fields"] = {"span": [0.0, None], "until": None, "note": None}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert ar.load_front(tmp_path).scenario.forces == (Vent((0.0, math.inf)),)


def test_a_flight_is_verified_again_under_the_force_as_it_is_now(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(Vent, "acceleration", lambda self, position, time, mass, xp: xp.ones(3) * 2e-4)
    front = ar.load_front(tmp_path)
    assert "misses the target" in front.fastest.faults[0] and "fail verification" in front.warnings[-1]
    assert not front.sigma


def test_export_needs_no_code(saved, tmp_path):
    (tmp_path / "summary.json").write_text((tmp_path / "summary.json").read_text().replace('"Vent"', '"Undefined"'))
    assert main(["export", str(tmp_path), "--epoch", "2031-05-17"]) == 0
    lines = (tmp_path / "trajectories/001.oem").read_text().partition("META_STOP")[2].split("\n")
    rows = np.array([line.split() for line in lines if line])
    times = (rows[:, 0].astype("datetime64[us]") - np.datetime64("2031-05-17")).astype(float) / 1e6
    errors = np.abs(1e3 * rows[:, 1:].astype(float) - flown_again(saved)(times))
    assert errors[:, :3].max() < 1e-3 * 50 and errors[:, 3:].max() < 1e-3 * 0.05
