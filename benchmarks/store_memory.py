"""The peak memory of `solve` as the number of stored times grows."""

import tempfile
from pathlib import Path

from asteroid_reach.files.bundled import DATA
from benchmarks.common import header, process, row

NODES = "radius = 40, radial_velocity = 40, tangential_velocity = 24, budget = 32"


def main():
    header("Stored times", "Store", "Peak memory")
    for times in (16, 256):
        with tempfile.TemporaryDirectory() as folder:
            scenario, store = Path(folder, "raise.toml"), Path(folder, "store")
            scenario.write_text(
                (DATA / "scenarios" / "raise.toml").read_text() + f"[solver]\nnodes = {{ {NODES}, time = {times} }}\n"
            )
            _, memory, _ = process("-m", "asteroid_reach", "solve", scenario, "--out", store)
            row(
                times, f"{sum(path.stat().st_size for path in store.rglob('*')) / 1e9:.2f} GB", f"{memory / 1e9:.2f} GB"
            )
