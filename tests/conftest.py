import dataclasses
import json
import os
import tempfile
from pathlib import Path

import hypothesis
import pytest

import asteroid_reach as ar

os.environ["MPLBACKEND"] = "agg"
# The workers, and the processes that tests start, compile many of the same programs. They share a cache for one run.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ |= {"JAX_COMPILATION_CACHE_DIR": _cache.name, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
os.environ["OPENBLAS_NUM_THREADS"] = "1"
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
hypothesis.settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]

# `raise` round a point mass, which is what its reference was computed for, on a small grid.
SMALL = """
[body]
gm = "94.0475613 m^3/s^2"
rotation_period = "4.07 h"

[spacecraft]
dry_mass = "750 kg"
propellant = "0.1 kg"
max_thrust = "0.6 N"
exhaust_velocity = "40000 m/s"

[start]
radius = "5100 m"
tangential_velocity = "-2.4 m/s"

[target]
radius = "6117.5 m"
tangential_velocity = "-2.5 m/s"

[target.tolerance]
radius = "50 m"
radial_velocity = "0.05 m/s"
tangential_velocity = "0.05 m/s"

[constraints]
min_radius = "1000 m"
max_radius = "8740 m"

[front]
times = ["2000 s", "2400 s", "2757 s", "3100 s"]

[solver]
nodes = { radius = 26, radial_velocity = 26, tangential_velocity = 14, budget = 24, time = 24 }
"""


def pytest_collection_modifyitems(items):
    """The longest file begins first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_documents.py")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def double_integrator():
    from benchmarks import exact  # JAX reads the environment when it is imported.

    return exact.DoubleIntegrator


@pytest.fixture(scope="session")
def make_grid():
    from benchmarks import exact

    return exact.make_grid


@pytest.fixture(scope="session")
def reference():
    return lambda name: json.loads((ROOT / "benchmarks" / "references" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def scenario_file(tmp_path_factory):
    """Writes the small scenario, with each (old, new) replacement made once."""

    def write(*replacements):
        text, path = SMALL, tmp_path_factory.mktemp("scenario") / "small.toml"
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new, 1)
        path.write_text(text, "utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def small(scenario_file):
    return ar.load_scenario(scenario_file())


@pytest.fixture(scope="session")
def automatic(small):
    return dataclasses.replace(small, solver=ar.SolverOptions())


@pytest.fixture(scope="session")
def front(small):
    return ar.solve(small)
