"""Solves the swing-up of a pendulum on the price axis and on the paper's budget axis. `--small` is coarser."""

import sys
import time

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

SMALL = "--small" in sys.argv


class Pendulum(hj.ControlAndDisturbanceAffineDynamics):
    """The state is the angle from upright and its rate. The motor is too weak to lift the pendulum in one swing."""

    def __init__(self):
        torque, nothing = hj.sets.Box(-jnp.full(1, 0.5), jnp.full(1, 0.5)), hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
        super().__init__("min", "max", torque, nothing)

    def open_loop_dynamics(self, state, time):
        return jnp.array([state[1], jnp.sin(state[0])])

    def control_jacobian(self, state, time):
        return jnp.array([[0.0], [1.0]])

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((2, 1))


def upright(state, time):
    return jnp.sqrt(2 - 2 * jnp.cos(state[0]) + state[1] ** 2) - 0.3


box, shape = hj.sets.Box(np.array([0.0, -2.6]), np.array([2 * np.pi, 2.6])), (40, 37) if SMALL else (64, 61)
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, periodic_dims=0)
problem, start = {"running_cost": lambda x, u: u**2, "max_time": 14.0}, [np.pi, 0.0]

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), sharex=True, sharey=True, layout="constrained")
solutions = {}
# The budget axis needs the greatest cost of interest, which is its range.
for ax, (name, options) in zip(axes, {"price": {}, "budget": {"axis": "budget", "max_cost": 2.5}}.items(), strict=True):
    began = time.perf_counter()
    solutions[name] = solved = ar.solve_trade_off(Pendulum(), grid, upright, **problem, **options)
    print(f"The {name} axis has {solved.grid.shape[-1]} nodes, and takes {time.perf_counter() - began:.0f} s.")
    ax.set_title(f"The {name} axis, with {solved.grid.shape[-1]} nodes")

front = solutions["price"].front(start, [12.0] if SMALL else [8.0, 9.0, 10.0, 11.0, 12.0, 14.0])
times, costs = np.array([(path.duration, path.cost) for path in front.trajectories]).T
for ax, (name, solved) in zip(axes, solutions.items(), strict=True):
    ax.plot(times, costs, "o", color="tab:orange", zorder=3, label="verified trajectories")
    ar.plots.sigma(solved.sigma(start), ax).set(ylabel="∫u² dt", ylim=(0, 2))
    excess = solved.sigma(start).least_cost(times[-1]) / costs[-1] - 1
    print(f"On the {name} axis, Σ ends {excess:+.1%} from the cheapest trajectory.")
figure.savefig("two_axes.png")
