"""Time against effort with no asteroid in sight: a double integrator, and a Dubins car. `--small` uses coarse grids."""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

SMALL = "--small" in sys.argv
UNIT, NOTHING = hj.sets.Box(-jnp.ones(1), jnp.ones(1)), hj.sets.Box(jnp.zeros(1), jnp.zeros(1))


class DoubleIntegrator(hj.ControlAndDisturbanceAffineDynamics):
    """The last state changes at the rate u, with |u| ≤ 1."""

    def __init__(self):
        super().__init__("min", "max", UNIT, NOTHING)

    def open_loop_dynamics(self, state, time):
        return jnp.array([state[1], 0.0])

    def control_jacobian(self, state, time):
        return jnp.eye(len(state))[:, -1:]

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((len(state), 1))


class DubinsCar(DoubleIntegrator):
    """Position and heading at unit speed. The same control now steers."""

    def open_loop_dynamics(self, state, time):
        return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])


def effort(state, control):
    return jnp.abs(control[0])


def make_grid(lo, hi, shape, **options):
    box, shape = hj.sets.Box(np.array(lo), np.array(hi)), [2 * nodes // 3 if SMALL else nodes for nodes in shape]
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, **options)


figure, axes = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")

# From rest at x = −1 to the disc of radius 0.1 about the origin.
grid = make_grid([-1.4, -0.4], [0.4, 1.3], (48, 48))
target = jnp.linalg.norm(grid.states, axis=-1) - 0.1
solved = ar.solve_trade_off(DoubleIntegrator(), grid, target, running_cost=effort, max_cost=2.0, max_time=3.5)
ar.plots.sigma(solved.sigma([-1.0, 0.0]), axes[0])

# The exact front: thrust to a peak speed, coast, and brake to the best point (x, v) on the disc's rim.
times, angles = np.linspace(1.9, 3.5, 17), np.linspace(0, np.pi, 500)[:, None]
x, v = 0.1 * np.cos(angles), 0.1 * np.sin(angles)
discriminant = (times + v) ** 2 - 4 * (1 + x) - 2 * v**2
exact = np.where(discriminant >= 0, times - np.sqrt(np.abs(discriminant)), np.inf).min(axis=0)
axes[0].plot(times, exact, "k+", label="analytic")
axes[0].set(title="Double integrator", ylabel="∫|u| dt")
axes[0].legend()
print(f"Double integrator: Σ is within {np.abs(solved.sigma([-1.0, 0.0]).least_cost(times) / exact - 1).max():.1%}.")

# The car starts at the left, heading up, and a round obstacle lies between it and the target.
grid = make_grid([-3.8, -1.5, -np.pi], [3.8, 4.5, np.pi], (39, 31, 36), periodic_dims=2)
position, start = grid.states[..., :2], [-3.0, 0.0, 1.3]
target = jnp.linalg.norm(position - jnp.array([2.5, 1.0]), axis=-1) - 0.5
obstacle = 1.0 - jnp.linalg.norm(position - jnp.array([0.0, 0.5]), axis=-1)
solved = ar.solve_trade_off(
    DubinsCar(), grid, target, obstacle=obstacle, running_cost=effort, max_cost=2.6, max_time=7.0, cost_nodes=24
)
sigma = solved.sigma(start)
ar.plots.sigma(sigma, axes[1]).set(title="Dubins car", ylabel="steering effort (rad)")

axes[2].contourf(*position[:, :, 0].T, obstacle[:, :, 0].T, [0, 9], colors="grey")
axes[2].contour(*position[:, :, 0].T, target[:, :, 0].T, [0], colors="green")
for deadline in sigma.utopian_point[1] + np.array([0.15, 0.4]):
    # Feedback from a point on Σ ends on the target's rim, give or take a cell, so this adds a margin.
    path = solved.reconstruct(start, (1.1 * sigma.least_cost(deadline), deadline + 0.05))
    label = f"time {path.times[-1]:.2f}, effort {path.states[0, -1] - path.states[-1, -1]:.2f}"
    axes[2].plot(*path.states[:, :2].T, label=label)
    print(f"Dubins car: {label}")
axes[2].set(aspect="equal", title="Two reconstructions", xlabel="x", ylabel="y")
axes[2].legend()
figure.savefig("own_dynamics.png")
