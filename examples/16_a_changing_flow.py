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


def harbour(centre):
    return lambda state, time: jnp.linalg.norm(state - jnp.array(centre)) - 0.05


small, port, horizon = "--small" in sys.argv, [0.45, 0.4], 9.0
harbours = {"West": (0.15, 0.8), "North": (1.2, 0.85), "East": (1.6, 0.45)}
boat = Boat("min", "max", hj.sets.Ball(jnp.zeros(2), 0.15), hj.sets.Ball(jnp.zeros(2), 0.0))
box = hj.sets.Box(np.array([-0.3, -0.3]), np.array([2.3, 1.3]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (66, 41) if small else (131, 81))
solved = ar.solve_forward(boat, grid, port, running_cost=lambda state, control: control @ control, max_time=horizon)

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
    panels[name].get_legend().set_visible(name == "East")
    (line,) = chart.plot(*front.fastest.states[:, :2].T, color="darkorange")
    chart.add_patch(plt.Circle(centre, 0.05, color="seagreen", zorder=3))
    chart.annotate(name, centre, (0, 14), textcoords="offset points", ha="center", backgroundcolor="white")
chart.legend([*chart.plot(*port, "wo", markeredgecolor="black"), line], ["port", "fastest routes"])
chart.set(aspect="equal", xlabel="x", ylabel="y")
figure.savefig("a_changing_flow.png")
