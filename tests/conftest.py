import dataclasses
import gc
import json
import os
import shutil
import signal
from pathlib import Path

import hypothesis
import pytest

import asteroid_reach as ar

ROOT = Path(__file__).parents[1]
CACHE, CACHE_BYTES = ROOT / ".jax_cache", 400e6
SLOW_FOLDERS = ("reach", "method", "price", "definition", "grids", "spiral", "run")

os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Compiling takes half of the tests' time. The programs are therefore cached from one run to the next, they are
# optimised less, and they record no tracebacks.
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(CACHE)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=1"
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
# Tracing creates millions of objects, which the garbage collector would otherwise inspect again and again.
gc.set_threshold(200_000, 50, 100)
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
hypothesis.settings.load_profile("seeded")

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


def pytest_configure(config):
    # JAX's eviction reads the whole folder for each new entry, which is too slow for the tests' thousands.
    if not hasattr(config, "workerinput") and sum(entry.stat().st_size for entry in CACHE.glob("*")) > CACHE_BYTES:
        shutil.rmtree(CACHE)


def pytest_collection_modifyitems(items):
    """The longest file begins first, and the short ones come last, so that the workers end together."""
    items.sort(key=lambda item: (item.path.name != "test_documents.py", item.path.parent.name not in SLOW_FOLDERS))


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
    """Writes the small scenario, or another `text`, with each (old, new) replacement made once."""

    def write(*replacements, text=SMALL):
        path = tmp_path_factory.mktemp("scenario") / "small.toml"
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


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell starts a background job with Ctrl-C ignored, and some tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
