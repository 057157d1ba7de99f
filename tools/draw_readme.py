"""Draws docs/fronts.png from the result folders that `make benchmark PARTS=transfers` leaves."""

from pathlib import Path

import matplotlib.pyplot as plt

import asteroid_reach as ar

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    hop, spiral = (ar.load_front(ROOT / "out" / "benchmarks" / name) for name in ("correction", "vesta-spiral"))
    figure = plt.figure(figsize=(13, 4.2), layout="constrained")
    ar.plots.front(hop, figure.add_subplot(131)).set_title("The paper's case, at Castalia")
    ar.plots.front(spiral, figure.add_subplot(132)).set_title("A spiral down to a tilted orbit at Vesta")
    ar.plots.transfer(spiral.flights[1], figure.add_subplot(133, projection="3d"))
    figure.savefig(ROOT / "docs" / "fronts.png", dpi=100)
