"""Finds the better of two routes around an island, which a local optimiser can miss. `--small` uses a coarse grid.

The southern route is short. The northern one is long, but a current runs there, so it is cheaper when time allows.
"""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import asteroid_reach as ar

START, HARBOUR, ISLAND = np.array([-1.5, 0.0]), np.array([1.5, 0.0]), np.array([0.0, 0.35])
DEADLINES = np.array([3.0, 4, 5, 6, 7, 8])


def current(position, xp=jnp):
    east = 0.45 * xp.exp(-(((position[..., 1] - 1.2) / 0.45) ** 2))
    return xp.stack([east, 0 * east], -1)


def target(position, time, xp=jnp):
    return xp.linalg.norm(position - HARBOUR, axis=-1) - 0.25


def obstacle(position, time, xp=jnp):
    return 0.7 - xp.linalg.norm(position - ISLAND, axis=-1)


class Boat(hj.ControlAndDisturbanceAffineDynamics):
    """Moves through the water at up to unit speed."""

    def __init__(self):
        super().__init__("min", "max", hj.sets.Ball(jnp.zeros(2), 1.0), hj.sets.Ball(jnp.zeros(2), 0.0))

    def open_loop_dynamics(self, state, time):
        return current(state)

    def control_jacobian(self, state, time):
        return jnp.eye(2)

    disturbance_jacobian = control_jacobian


def local_optimum(deadline, bulge, legs=20):
    """Returns what SLSQP finds for a polygon, from a straight line that bulges north by that much."""
    share, step = np.linspace(0, 1, legs + 1)[1:, None], deadline / legs
    guess = START + share * (HARBOUR - START) + [0, bulge] * np.sin(np.pi * share)

    def cost(flat):
        path = np.vstack([START, flat.reshape(-1, 2)])
        return step * np.sum((np.diff(path, axis=0) / step - current((path[1:] + path[:-1]) / 2, np)) ** 2)

    def room(flat):
        return -np.append(obstacle(flat.reshape(-1, 2), 0, np), target(flat[-2:], 0, np))

    return minimize(cost, guess.ravel(), constraints={"type": "ineq", "fun": room}, options={"maxiter": 300})


box = hj.sets.Box(np.array([-2.0, -1.0]), np.array([2.0, 1.9]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (29, 21) if "--small" in sys.argv else (57, 42))
solved = ar.solve_trade_off(Boat(), grid, target, obstacle=obstacle, running_cost=lambda x, u: u @ u, max_time=8.0)
paths = [solved.transfer(START, deadline) for deadline in DEADLINES]
south, north = ([local_optimum(deadline, bulge) for deadline in DEADLINES] for bulge in (0.0, 1.3))
print(f"By time 8 the value function finds {paths[-1].cost:.3f}, and SLSQP from a straight line {south[-1].fun:.3f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 4.8), layout="constrained")
ar.plots.sigma(solved.sigma(START), left)
left.plot(DEADLINES, [each.fun for each in south], "k--", linewidth=1, label="SLSQP from a straight line: south")
left.plot(DEADLINES, [each.fun for each in north], "k-.", linewidth=1, label="SLSQP, told to go north")
left.plot(DEADLINES, [path.cost for path in paths], "o", label="verified trajectories")
left.set(ylabel="∫|u|² dt", title="Σ follows the better route")
left.legend()

places = np.asarray(grid.states)
flow = current(places, np)
figure.colorbar(right.contourf(*places.T, flow[..., 0].T, 9, cmap="Blues", vmax=0.8), label="speed of the current")
rows = np.stack(np.meshgrid(np.linspace(-1.7, 1.7, 8), [0.8, 1.2, 1.6]))
right.quiver(*rows, *np.moveaxis(current(np.moveaxis(rows, 0, -1), np), -1, 0), scale=6, width=0.004, color="white")
right.add_patch(plt.Circle(ISLAND, 0.7, color="grey", zorder=2))
right.add_patch(plt.Circle(HARBOUR, 0.25, color="green", alpha=0.5))
routes = (
    ("north, with the current", paths[-1].states[:, :2], paths[-1].cost, "C3"),
    ("south, in still water", np.vstack([START, south[-1].x.reshape(-1, 2)]), south[-1].fun, "k--"),
)
for name, points, cost, style in routes:
    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    right.plot(*points.T, style, label=f"{name}: length {length:.1f}, cost {cost:.2f}")
right.set(aspect="equal", xlabel="x", ylabel="y", title="By time 8, the longer route is the cheaper")
right.legend(loc="lower center")
figure.savefig("two_routes.png")
