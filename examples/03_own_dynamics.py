"""Trades time against effort for a double integrator and for a Dubins car. `--small` uses coarse grids."""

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
    """The state is a position and a heading. The car drives at unit speed in a north wind, and u turns it."""

    def open_loop_dynamics(self, state, time):
        return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]) - 0.3, 0.0])


def effort(state, control):
    return jnp.abs(control[0])


def make_grid(lo, hi, shape, **options):
    box, shape = hj.sets.Box(np.array(lo), np.array(hi)), [2 * nodes // 3 if SMALL else nodes for nodes in shape]
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, **options)


figure, axes = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")

# From rest at x = −1 to the disc of radius 0.1 about the origin.
grid = make_grid([-1.4, -0.4], [0.4, 1.3], (48, 48))
target = jnp.linalg.norm(grid.states, axis=-1) - 0.1
solved = ar.solve_trade_off(DoubleIntegrator(), grid, target, running_cost=effort, max_time=3.5)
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

# The car heads north, and the target lies east. A hard turn saves time, and a gentle one saves ∫u².
grid, start = make_grid([-0.6, -1.0, -1.4], [4.0, 2.0, 2.0], (32, 24, 36)), [0.0, 0.0, 1.5]
target = jnp.linalg.norm(grid.states[..., :2] - jnp.array([3.0, 0.0]), axis=-1) - 0.5
solved = ar.solve_trade_off(DubinsCar(), grid, target, running_cost=lambda x, u: u**2, max_time=4.2)
front = solved.front(start, deadlines=[3.3, 4.2])  # The front also holds the fastest trajectory.
ar.plots.front(front, axes[1]).set(title="Dubins car in wind", ylabel="∫u² dt")

axes[2].add_patch(plt.Circle((3, 0), 0.5, color="green", alpha=0.4))
for path in front.trajectories:
    axes[2].plot(*path.states[:, :2].T, label=f"time {path.duration:.2f}, cost {path.cost:.2f}")
    print(f"Dubins car: {path}")
axes[2].set(aspect="equal", title="Three verified trajectories", xlabel="x", ylabel="y")
axes[2].set_ylim(-1.4, 1.4)
axes[2].legend(loc="lower left")
figure.savefig("own_dynamics.png")
