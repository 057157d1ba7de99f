"""Σ's error against wall time for the paper's scheme and ours; the whole job against the paper's formulation."""

import dataclasses

import asteroid_reach as ar
from benchmarks.common import header, reference, row, score, span, timed

AXES = ("radius", "radial_velocity", "tangential_velocity", "budget", "time")


def run(name, shape=(), **options):
    solver = ar.SolverOptions(nodes=dict(zip(AXES, shape, strict=False)), **options)
    seconds, front = timed(ar.solve, dataclasses.replace(ar.load_scenario(name), solver=solver))
    # The front withholds a Σ that is far from its flights, so that of the value function is taken.
    front = dataclasses.replace(front, sigma=front.solution.value_function.sigma(front.solution.state(0.0)[:-1]))
    return seconds, front.details["timings"]["solve_s"], score(reference(name), front)


def main():
    run("raise", accuracy="low")  # Compiles the optimiser, which every row then shares.
    header("Grid, on `raise`", "Paper's scheme: solve", "Σ", "Ours: solve", "Σ")
    for shape in ((20, 18, 10, 16), (30, 28, 16, 32), (44, 42, 24, 40)):
        results = [run("raise", shape, scheme=scheme) for scheme in ("paper", "accurate")]
        row(
            "×".join(map(str, shape)),
            *(cell for _, solve, scores in results for cell in (f"{solve:.0f} s", span(scores[3]))),
        )

    print()
    header("Whole job on `raise`, 20×18×10×16 with 9 final times", "Time", "Σ", "Front")
    for label, options in (
        (
            "The paper's scheme, static t_f axis, stock integrator",
            {"scheme": "paper", "time_axis": "static", "integrator": "stock"},
        ),
        ("The same on the fused integrator", {"scheme": "paper", "time_axis": "static"}),
        ("Our scheme, swept, fused", {}),
    ):
        seconds, _, scores = run("raise", (20, 18, 10, 16, 9), **options)
        row(label, f"{seconds:.0f} s", span(scores[3]), f"{scores[2].max():+.2f}%")
