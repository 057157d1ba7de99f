"""A boat leaves port in a double gyre that sways. One forward sweep gives where it can be, and three fronts.

`--small` uses a coarse grid and one deadline.
"""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar


class Boat(hj.ControlAndDisturbanceAffineDynamics):
    def open_loop_dynamics(self, state, time):
        x, y = state
        bend = 0.2 * jnp.sin(2 * jnp.pi * time / 6)
        phase, slope = jnp.pi * (bend * x**2 + (1 - 2 * bend) * x), 2 * bend * x + 1 - 2 * bend
        return 0.3 * jnp.array([-jnp.sin(phase) * jnp.cos(jnp.pi * y), jnp.cos(phase) * jnp.sin(jnp.pi * y) * slope])

    def control_jacobian(self, state, time):
        return jnp.eye(2)

    disturbance_jacobian = control_jacobian


def shore(state, time):
    return jnp.max(jnp.abs(state - jnp.array([1.0, 0.5])) - jnp.array([1.0, 0.5]))


def harbour(centre):
    return lambda state, time: jnp.linalg.norm(state - jnp.array(centre)) - 0.05


small, port, horizon = "--small" in sys.argv, [0.45, 0.4], 9.0
harbours = {"West": (0.15, 0.8), "North": (1.2, 0.85), "East": (1.6, 0.45)}
boat = Boat("min", "max", hj.sets.Ball(jnp.zeros(2), 0.15), hj.sets.Ball(jnp.zeros(2), 0.0))
box = hj.sets.Box(np.array([-0.1, -0.1]), np.array([2.1, 1.1]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (67, 37) if small else (133, 73))
solved = ar.solve_forward(boat, grid, port, running_cost=lambda x, u: u @ u, obstacle=shore, max_time=horizon)

figure, panels = plt.subplot_mosaic(
    [["map"] * 3, [*harbours]], figsize=(10, 8), height_ratios=(2, 1), layout="constrained"
)
chart, times = panels["map"], np.arange(1, 6)
reached = sum(solved.reachable(time) for time in times)
bands = np.ma.masked_where(reached == 0, len(times) + 1 - reached).T
image = chart.pcolormesh(
    *grid.coordinate_vectors, bands, cmap=plt.get_cmap("Blues_r", len(times) + 1), vmin=0.5, vmax=len(times) + 1.5
)
figure.colorbar(image, ticks=times, boundaries=np.arange(0.5, len(times) + 1), label="reachable by the time")
for name, centre in harbours.items():
    front = solved.front(harbour(centre), deadlines=[horizon] if small else None)
    print(name, front.fastest, front.cheapest())
    ar.plots.front(front, panels[name]).set(title=name, ylabel="energy")
    panels[name].get_legend().remove()
    (line,) = chart.plot(*front.fastest.states[:, :2].T, color="darkorange")
    chart.add_patch(plt.Circle(centre, 0.05, color="seagreen", zorder=3))
    chart.annotate(name, centre, (0, 20), textcoords="offset points", ha="center", backgroundcolor="white")
chart.add_patch(plt.Rectangle((0, 0), 2, 1, fill=False, linewidth=2))
chart.legend([*chart.plot(*port, "wo", markeredgecolor="black"), line], ["port", "fastest routes"], loc=(0.76, 0.12))
chart.set(aspect="equal", xlabel="x", ylabel="y")
figure.legend(*panels["West"].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
figure.savefig("a_changing_flow.png")
