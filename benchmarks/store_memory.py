"""The peak memory of a solve into a store, as the number of stored times grows."""

import tempfile
from pathlib import Path

from asteroid_reach.files.bundled import DATA
from benchmarks.common import header, process, row

NODES = "radius = 40, radial_velocity = 40, tangential_velocity = 24, budget = 32"


def scenario(folder, times):
    path = Path(folder, "raise.toml")
    text = (DATA / "scenarios" / "raise.toml").read_text()
    path.write_text(text + f"[solver]\nnodes = {{ {NODES}, time = {times} }}\n")
    return "-m", "asteroid_reach", "solve", path, "--out", Path(folder, "store")


def own_dynamics(folder, times):
    solve = f"car.solve(axis='price', max_cost=None, time_nodes={times}, store={str(Path(folder, 'store'))!r})"
    return "-c", f"from benchmarks.systems import DUBINS as car; {solve}.sigma(car.start)"


def main(cases=((scenario, (16, 256)), (own_dynamics, (41, 410)))):
    header("Problem", "Stored times", "Store", "Peak memory")
    for command, counts in cases:
        for times in counts:
            with tempfile.TemporaryDirectory() as folder:
                _, memory, _ = process(*command(folder, times))
                size = sum(path.stat().st_size for path in Path(folder, "store").rglob("*"))
                row(command.__name__.replace("_", " "), times, f"{size / 1e9:.2f} GB", f"{memory / 1e9:.2f} GB")
