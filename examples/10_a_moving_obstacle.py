"""A robot crosses the path of a moving obstacle: ahead of it in a hurry, or behind it. `--small` uses a coarse grid."""

import sys

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar


class Robot(hj.ControlAndDisturbanceAffineDynamics):
    """Moves at up to unit speed. The modes are those of the toolbox's own systems; the other pair works too."""

    def __init__(self):
        super().__init__("max", "min", hj.sets.Ball(jnp.zeros(2), 1.0), hj.sets.Ball(jnp.zeros(2), 0.0))

    def open_loop_dynamics(self, state, time):
        return jnp.zeros(2)

    def control_jacobian(self, state, time):
        return jnp.eye(2)

    disturbance_jacobian = control_jacobian


def target(state, time):
    return jnp.linalg.norm(state - jnp.array([1.5, 0.0])) - 0.3


def centre(time):
    """The obstacle moves north. Time runs from zero at the start."""
    return jnp.array([0.0, 0.5 * time - 1.2])


def obstacle(state, time):
    return 0.6 - jnp.linalg.norm(state - centre(time))


small, start = "--small" in sys.argv, [-1.5, 0.0]
box = hj.sets.Box(np.array([-2.0, -1.5]), np.array([2.0, 1.5]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (25, 19) if small else (41, 32))
# The obstacle moves, so each final time needs its own solve. The work is proportional to `time_nodes`.
solved = ar.solve_trade_off(
    Robot(), grid, target, obstacle=obstacle, running_cost=lambda x, u: u @ u, max_time=6.0,
    time_nodes=13 if small else 31,
)  # fmt: skip

figure, axes = plt.subplots(2, 3, figsize=(15, 7), layout="constrained")
for deadline, (*snapshots, relative) in zip((3.2, 6.0), axes, strict=True):
    path = solved.transfer(start, deadline)
    print(f"By time {deadline}: {path}. Σ gives {solved.sigma(start).least_cost(deadline):.3f}.")
    on_the_way = solved.tube.ending_at(path.duration)
    for share, ax in zip((0.0, 0.5), snapshots, strict=True):
        index = round(share * len(path.controls))
        time, state = path.times[index], path.states[index]
        ar.plots.value_slice(on_the_way, state, ax, time_to_go=path.duration - time, labels="xy")
        velocities = {"angles": "xy", "scale_units": "xy", "scale": 1.2}
        ax.quiver(*state[:2], *path.controls[index], color="C0", **velocities)
        ax.quiver(*centre(time), 0.0, 0.5, color="white", **velocities)
        ax.set(aspect="equal", title=f"Time {time:.1f} of {path.duration:.1f}, with {state[-1]:.2f} to spend")

    # A path and a moving obstacle can be shown together only in a frame that moves with the obstacle.
    offsets = path.states[:, :2] - np.array([centre(time) for time in path.times])
    relative.add_patch(plt.Circle((0, 0), 0.6, color="grey"))
    relative.plot(*offsets.T, "o-", markevery=[0])
    side = "passing ahead" if offsets[len(offsets) // 2, 1] > 0 else "passing behind"
    relative.set(aspect="equal", xlim=(-2, 2), ylim=(-2, 1.5), title=f"Seen from the obstacle: {side}")
    relative.set(xlabel="x from the obstacle", ylabel="y from the obstacle")
figure.savefig("a_moving_obstacle.png")
