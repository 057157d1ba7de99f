"""Docks on the least fuel, in the four states of the Clohessy-Wiltshire equations. `--small` is coarser."""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

SMALL = "--small" in sys.argv
ORBIT_RATE = 0.2


class Docking(hj.ControlAndDisturbanceAffineDynamics):
    """The state is the position (x up, y ahead) and the velocity, relative to a station on a circular orbit."""

    def __init__(self):
        thrust, nothing = hj.sets.Box(-jnp.ones(2), jnp.ones(2)), hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
        super().__init__("min", "max", thrust, nothing)

    def open_loop_dynamics(self, state, time):
        x, _, vx, vy = state
        return jnp.array([vx, vy, 3 * ORBIT_RATE**2 * x + 2 * ORBIT_RATE * vy, -2 * ORBIT_RATE * vx])

    def control_jacobian(self, state, time):
        return jnp.eye(4)[:, 2:]

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((4, 1))


def target(state, time):
    """Near the station and slow."""
    return jnp.linalg.norm(state) - 0.3


box = hj.sets.Box(np.array([-1.0, -2.5, -0.8, -0.5]), np.array([0.6, 0.5, 0.8, 1.7]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (9, 13, 9, 12) if SMALL else (17, 25, 17, 23))
solved = ar.solve_trade_off(Docking(), grid, target, running_cost=lambda x, u: jnp.sum(jnp.abs(u)), max_time=5)

start = [0.0, -2.0, 0.0, 0.0]
front = solved.front(start, [4.0] if SMALL else [2.6, 3.0, 4.0, 5.0])

figure, axes = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")
ar.plots.front(front, axes[0]).set(title="From 2 behind the station", ylabel="fuel")

axes[1].add_patch(plt.Circle((0, 0), 0.3, color="green", alpha=0.4, label="target, at rest"))
for path in front.trajectories:
    axes[1].plot(path.states[:, 1], path.states[:, 0], label=f"time {path.duration:.2f}, fuel {path.cost:.2f}")
    print(path)
axes[1].set(title="The verified trajectories", xlabel="y, ahead", ylabel="x, up", aspect="equal", ylim=(-0.6, 1.2))
axes[1].legend(loc="upper left", fontsize="small")

# The same solve gives the least fuel from every position at rest.
y, x = np.meshgrid(np.linspace(-2.4, 0.4, 57), np.linspace(-0.9, 0.5, 29))
fuel = solved.least_cost(np.stack([x, y, 0 * x, 0 * y], axis=-1), deadline=4.0)
figure.colorbar(axes[2].pcolormesh(y, x, fuel), label="least fuel", location="bottom")
axes[2].set(title="From rest, by time 4", xlabel="y, ahead", ylabel="x, up", aspect="equal")
figure.savefig("docking.png")
