"""Today's speed beside the previous release's, which git supplies. The two take turns."""

import dataclasses
import functools
import os
import tempfile

import numpy as np

from benchmarks import exact_sweep
from benchmarks.common import OUT, PREVIOUS, ROOT, header, process, reference, release, row, scenario_source, timed
from benchmarks.transfers import COMMAND, NAMES

ROUNDS = 5
# The transfers between orbits that both releases can solve.
ORBIT_TRANSFERS = ("gto-10n", "eros-tilt", "leo-geo")


def probe(store):
    """Prints the median time of one verified flight from a store, once everything is compiled."""
    import asteroid_reach as ar

    solution = ar.solve_to_store(scenario := ar.load_scenario("raise"), store)
    starts = [dataclasses.replace(scenario.start, radius=radius) for radius in np.linspace(5060, 5140, 100)]
    print(np.median([timed(solution.transfer, 2800, start)[0] for start in starts]))


def main():
    from benchmarks.problems import FAMILIES

    header("", "Previous release", "Today", "Ratio")
    with release(PREVIOUS) as old, tempfile.TemporaryDirectory() as scratch:
        times = []
        for name in filter(reference, NAMES):
            places = (old, f"{scratch}/{name}"), (ROOT, (OUT / name).resolve())
            source = scenario_source(name)
            times.append([process(*COMMAND, "run", source, "--out", out, cwd=tree)[0] for tree, out in places])
            row(f"`{name}`", *(f"{each:.0f} s" for each in times[-1]), f"{times[-1][1] / times[-1][0]:.2f}")
        before, after = np.sum(times, axis=0)
        row(f"All {len(times)}", f"{before:.0f} s", f"{after:.0f} s", f"{after / before:.2f}")

        def compare(name, unit, measure, rounds=ROUNDS):
            before, after = np.median([[measure(tree) for tree in (old, ROOT)] for _ in range(rounds)], axis=0)
            row(name, f"{before:.3g} {unit}", f"{after:.3g} {unit}", f"{after / before:.2f}")

        def run(name, tree):
            source = next(ROOT.glob(f"[bd]*/scenarios/{name}.toml"))
            return process(*COMMAND, "run", source, "--out", tempfile.mkdtemp(dir=scratch), cwd=tree)[0]

        for name in ORBIT_TRANSFERS:
            compare(f"`{name}`", "s", functools.partial(run, name), rounds=1)
        for family in FAMILIES:
            compare(f"`{family}`", "s", lambda tree, family=family: exact_sweep.run(family, tree)["seconds"], rounds=1)
        script = f"import {__name__} as m; m.probe({scratch + '/store'!r})"
        compare("One warm flight", "ms", lambda tree: 1e3 * float(process("-c", script, cwd=tree)[2]))
        compare("`--help`", "s", lambda tree: process(*COMMAND, "--help", cwd=tree)[0])
        os.environ |= {"JAX_ENABLE_COMPILATION_CACHE": "true", "XDG_CACHE_HOME": scratch}
        again = (*COMMAND, "run", "raise", "--out", f"{scratch}/again")
        compare("`raise`, with the compilation cache", "s", lambda tree: process(*again, cwd=tree)[0], rounds=3)
