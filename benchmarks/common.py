"""What the benchmarks share."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import peer

ROOT, OUT = Path(__file__).parents[1], Path("out", "benchmarks")
# The commit of the previous release.
PREVIOUS = "bb1c91c"


def reference(name):
    """Returns a named transfer's parameters and its front by direct multiple shooting; None if it has none."""
    path = Path(__file__).parent / "references" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else None


def cached(path, compute):
    """Returns the JSON in `path`. If there is no such file, it first saves the result of `compute()` there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute(), default=float))
    return json.loads(path.read_text())


def scenario_source(name):
    """Returns the file of a named transfer, or the name itself for a built-in one."""
    path = Path(__file__).parent / "scenarios" / f"{name}.toml"
    return path if path.exists() else name


def least_propellant(flights, deadlines):
    """Returns the least propellant of the `flights` that arrive by each deadline, or infinity if none does."""
    in_time = ([flight.propellant for flight in flights if flight.duration <= time * (1 + 1e-9)] for time in deadlines)
    return np.array([min(costs, default=np.inf) for costs in in_time])


def score(case, front):
    """Returns the invalid flights, and the percent excess of the least time, of the front and of Σ at each time."""
    invalid = sum(not peer.judge(case, flight.time, flight.thrust) for flight in front.flights)
    times, best = np.array(case["front"]).T
    flown = least_propellant(front.flights, times)
    late = front.fastest.duration / case["min_time"] - 1 if case["min_time"] else np.nan
    return invalid, 100 * late, 100 * (flown / best - 1), 100 * (front.sigma.least_cost(times) / best - 1)


def process(*arguments, cwd=None, status=0):
    """Runs Python. Returns its wall time in s, its peak memory in bytes and its output."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, cwd=cwd
    )
    output = child.stdout.read()
    _, waited, usage = os.wait4(child.pid, 0)
    if (ended := os.waitstatus_to_exitcode(waited)) != status:
        raise RuntimeError(f"{arguments} ended with status {ended}")
    return time.perf_counter() - began, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output


@contextlib.contextmanager
def release(commit):
    """Yields a folder that holds the package as of `commit`. A `process` that runs there uses today's benchmarks."""
    os.environ["PYTHONPATH"] = str(ROOT)
    archive = subprocess.run(["git", "archive", commit, "asteroid_reach", "data"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This part needs a clone that has commit {commit}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def timed(function, *arguments, **options):
    """Returns the wall time of a call, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span(percents):
    return f"{min(percents):+.1f} to {max(percents):+.1f}%"
