"""What the command line does before and round JAX. How fast it is belongs to the benchmarks."""

import os
import subprocess
import sys

import pytest

LIGHT = """
import atexit, sys
atexit.register(lambda: print("loaded:", *{"jax", "numpy", "pint", "matplotlib"} & set(sys.modules)))
from asteroid_reach.cli import main
sys.exit(main())
"""
# The command line as a whole process, with a small program for JAX in place of a solve.
COMPILING = """
import jax, sys
from asteroid_reach.cli import commands, main
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
commands.explore = lambda _: print(jax.jit(lambda x: x * 6)(7), sum(hits))
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["--version"], 0), (["init"], 0), (["run", "typo.toml"], 2)]
)
def test_quick_answers_import_nothing_heavy(arguments, status, tmp_path):
    (tmp_path / "typo.toml").write_text("[target.tolerance]\nraduis = 1\n")
    done = subprocess.run([sys.executable, "-c", LIGHT, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status
    assert done.stdout.endswith("loaded:\n")
    assert ("target.tolerance.raduis" in done.stderr) == bool(status)


def compiling(cache):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    del environment["JAX_COMPILATION_CACHE_DIR"]
    done = subprocess.run([sys.executable, "-c", COMPILING, "explore", "-"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    return tuple(map(int, done.stdout.split()))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")
def test_the_cache_is_used_and_a_damaged_or_unwritable_one_costs_only_time(tmp_path):
    assert compiling(tmp_path) == (42, 0)
    (entry,) = tmp_path.glob("asteroid-reach/*-cache")
    assert compiling(tmp_path) == (42, 1)
    entry.write_bytes(entry.read_bytes()[:100])
    assert compiling(tmp_path) == (42, 0)
    assert compiling(entry) == (42, 0)


def test_python_callers_get_no_cache(monkeypatch, tmp_path):
    from asteroid_reach.cli import commands, main

    monkeypatch.setattr(commands, "use_compilation_cache", lambda: pytest.fail("it was turned on"))
    assert main(["explore", str(tmp_path)]) == 2


def test_a_retired_compiler_option_is_done_without(monkeypatch):
    from asteroid_reach.reach.numerics import compiling

    monkeypatch.setattr(compiling, "_SMALL_OPTIONS", {"xla_retired_option": False})
    assert compiling.small_jit(lambda x: x + 1)(1) == 2
    options = {"xla_retired_first": 1, "xla_cpu_prefer_vector_width": 512, "xla_retired_second": 2}
    assert compiling.jit_with_options(lambda n, x: x + n, options, static_argnums=0)(1, 2) == 3
