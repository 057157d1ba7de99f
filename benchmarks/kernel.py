"""The fused integrator against the stock one: both under `hj.step`, with one grid, scheme and set of steps."""

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

import asteroid_reach as ar
from benchmarks.common import header, row, timed

RANGES = {
    "radius": (4900, 6300),
    "longitude": (-1.5, 0.3),
    "latitude": (-0.05, 0.15),
    "radial_velocity": (-0.2, 1.1),
    "tangential_velocity": (-2.8, -2.2),
    "normal_velocity": (-0.4, 0.3),
    "budget": (-0.003, 0.035),
}
# The stock solver evaluates gravity at every node and ours once per position, so harmonics would only widen the gap.
POINT_MASS = ar.Body(ar.Gravity(94.05), 14_652)
PLANAR = ("radius", "radial_velocity", "tangential_velocity", "budget")
CASES = (
    ("Air3d", None, [(51, 40, 50), (110, 86, 108)]),
    ("Planar", PLANAR, [(32, 32, 16, 32), (56, 56, 30, 56)]),
    ("With longitude", ("radius", "longitude", *PLANAR[1:]), [(16, 12, 16, 16, 24), (26, 20, 26, 22, 40)]),
    (
        "Three dimensions",
        tuple(name for name in RANGES if name != "longitude"),
        [(12, 8, 12, 8, 10, 16), (18, 12, 18, 12, 14, 24)],
    ),
)


def system(axes, shape):
    if axes is None:
        box, dynamics, periodic = (
            hj.sets.Box(np.array([-6.0, -10, 0]), np.array([20.0, 10, 2 * np.pi])),
            hj.systems.Air3d(),
            2,
        )
    else:
        scenario, periodic = ar.load_scenario("raise"), None
        box, dynamics = (
            hj.sets.Box(*np.array([RANGES[name] for name in axes]).T),
            ar.AsteroidDynamics(POINT_MASS, scenario.spacecraft, axes),
        )
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=periodic)
    return dynamics, grid, 10 * jnp.linalg.norm((grid.states - box.lo) / (box.hi - box.lo) - 0.4, axis=-1) - 1


def step_size(settings, dynamics, grid, values):
    return -float(
        jax.jit(lambda grid, values: settings.time_integrator(settings, dynamics, grid, 0.0, values, -1e9)[0])(
            grid, values
        )
    )


def measure(settings, dynamics, grid, values, duration, repeats):
    """Returns the best time, XLA's own count of the bytes that the step holds, and the values."""
    step = hj.step.lower(settings, dynamics, grid, 0.0, values, -duration, progress_bar=False).compile()
    runs = [timed(lambda: step(settings, grid, 0.0, values, -duration).block_until_ready()) for _ in range(repeats)]
    memory = step.memory_analysis()
    return (
        min(seconds for seconds, _ in runs),
        memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
        runs[0][1],
    )


def main():
    header(
        "Dynamics",
        "Grid",
        "Stock (M/s)",
        "Fused (M/s)",
        "Speed-up",
        "Stock (B/node)",
        "Fused (B/node)",
        "Greatest difference",
    )
    for name, axes, shapes in CASES:
        for shape in shapes:
            dynamics, grid, values = system(axes, shape)
            fused, steps = ar.fused_settings(), int(np.clip(4e6 // values.size, 2, 40))
            step = step_size(fused, dynamics, grid, values)
            duration, repeats = (steps - 0.5) * step, 2 if values.size < 2e6 else 1
            slow = measure(hj.SolverSettings.with_accuracy("very_high"), dynamics, grid, values, duration, repeats)
            fast = measure(fused, dynamics, grid, values, duration, repeats + 1)
            stages = 3 * steps * values.size / 1e6
            row(
                name,
                "×".join(map(str, shape)),
                f"{stages / slow[0]:.1f}",
                f"{stages / fast[0]:.0f}",
                f"{slow[0] / fast[0]:.1f}×",
                f"{slow[1] / values.size:.0f}",
                f"{fast[1] / values.size:.0f}",
                f"{jnp.abs(slow[2] - fast[2]).max():.0e}",
            )
