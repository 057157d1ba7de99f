"""Today's speed beside the first release's, which git supplies. Runs alternate, and each figure is a median."""

import dataclasses
import json
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, header, process, release, row, timed

FIRST = "425b417"
NODES = {"radius": 40, "radial_velocity": 36, "tangential_velocity": 20, "budget": 32, "time": 8}


def probe():
    """Prints what is measured inside a process. It uses only what both releases have."""
    import asteroid_reach as ar
    from benchmarks import kernel

    def throughput(settings, dynamics, grid, values, steps=10):
        duration = (steps - 0.5) * kernel.step_size(settings, dynamics, grid, values)
        return 3 * steps * values.size / 1e6 / kernel.measure(settings, dynamics, grid, values, duration, 7)[0]

    scenario = ar.load_scenario("raise")
    solution = ar.solve(scenario).solution
    starts = [dataclasses.replace(scenario.start, radius=radius) for radius in np.linspace(5080, 5120, 60)]
    found = {
        "One verified transfer, warm (ms)": 1e3 * np.median([timed(solution.transfer, 2800, s)[0] for s in starts])
    }
    value = ar.solve(dataclasses.replace(scenario, solver=ar.SolverOptions(nodes=NODES))).solution.value_function
    found["The default flux (M/s)"] = throughput(value.settings, value.dynamics, value.grid, value.values[0])
    for name, axes, shapes in kernel.CASES[:2]:
        found[f"`fused_settings()`, {name} (M/s)"] = throughput(ar.fused_settings(), *kernel.system(axes, shapes[1]), 4)
    print(json.dumps(found))


def measured(tree):
    """Returns the figures of the package in `tree`, beginning with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        folder = Path(folder)
        os.environ["XDG_CACHE_HOME"] = str(folder)
        (folder / "typo.toml").write_text("[spacecraft]\nmax_trust = 1\n")
        commands = {
            "`--help`": ["--help"],
            "`--version`": ["--version"],
            "`init`": ["init", folder / "new.toml"],
            "A mistyped key": ["run", folder / "typo.toml"],
            "`run raise`, first": ["run", "raise", "--out", folder / "out"],
            "`run raise`, again": ["run", "raise", "--out", folder / "out"],
        }
        found = {
            f"{name} (s)": process("-m", "asteroid_reach", *arguments, cwd=tree, status=2 * ("key" in name))[0]
            for name, arguments in commands.items()
        }
    return found | json.loads(process("-c", f"import {__name__} as m; m.probe()", cwd=tree)[2])


def main(rounds=3):
    import matplotlib

    os.environ.pop("JAX_ENABLE_COMPILATION_CACHE", None)
    os.environ["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # Its fonts stay listed.
    with release(FIRST) as old:
        pairs = [(measured(old), measured(ROOT)) for _ in range(rounds)]
    header("", "First release", "Today", "Speed-up")
    for name in pairs[0][0]:
        before, after = (np.array([pair[index][name] for pair in pairs]) for index in (0, 1))
        gains = after / before if "M/s" in name else before / after
        spread = f"{np.median(gains):.2f}× ({gains.min():.2f} to {gains.max():.2f})"
        row(name, f"{np.median(before):.3g}", f"{np.median(after):.3g}", spread)
