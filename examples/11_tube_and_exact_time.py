"""The reach-avoid tube beside the exact-time set, on a river whose speed an opponent varies. `--small` is coarser.

The boat can only row across the current. It can be sure to pass through the target, but not to be there at a time that
is fixed in advance, because the opponent decides when it passes.
"""

import sys

import hj_reachability as hj
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

START, DEADLINE, GUST = [-1.8, 0.7], 3.0, 0.3


class River(hj.ControlAndDisturbanceAffineDynamics):
    """The current runs along x at 1 ± GUST, and the boat rows along y at up to unit speed."""

    def __init__(self):
        one = jnp.ones(1)
        super().__init__("min", "max", hj.sets.Box(-one, one), hj.sets.Box(-GUST * one, GUST * one))

    def open_loop_dynamics(self, state, time):
        return jnp.array([1.0, 0.0])

    def control_jacobian(self, state, time):
        return jnp.array([[0.0], [1.0]])

    def disturbance_jacobian(self, state, time):
        return jnp.array([[1.0], [0.0]])


box = hj.sets.Box(np.array([-2.8, -1.2]), np.array([0.8, 1.2]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (37, 25) if "--small" in sys.argv else (73, 49))
target = jnp.max(jnp.abs(grid.states), axis=-1) - 0.25
solved = ar.solve_trade_off(
    River(), grid, target, running_cost=lambda x, u: jnp.abs(u), axis="budget", max_cost=1, max_time=DEADLINE
)

sigma = solved.sigma(START)
cost, error = sigma.least_cost(DEADLINE), sigma.cost_error(DEADLINE)
print(f"By time {DEADLINE:g} the least cost is {cost:.3f} ± {error:.3f}. The exact answer is 0.45.")

# Fly the tube's policy against its own worst disturbance, on a budget of Σ plus its error.
tube, step = solved.tube, 0.01
feedback, states = jax.jit(tube.feedback), [tube.state(START, cost + error)]
for time in np.arange(0, DEADLINE, step):
    control, gust = feedback(states[-1], DEADLINE - time)
    states.append(states[-1] + step * np.asarray(tube.dynamics(states[-1], control, gust, time)))
    if np.abs(states[-1][:2]).max() <= 0.25:
        print(f"The boat arrives at time {time + step:.2f} with {states[-1][-1]:.3f} of its budget left.")
        break

figure, axes = plt.subplots(2, 2, figsize=(12, 7.5), layout="constrained")
for row, time_to_go in zip(axes, (0.5, DEADLINE), strict=True):
    for ax, function, title in zip(row, (solved, tube), ("at exactly", "by"), strict=True):
        ar.plots.value_slice(function, states[0], ax, time_to_go=time_to_go, labels=("x", "y"))
        ax.set(aspect="equal", title=f"Sure to be in the target {title} time {time_to_go:g}")
axes[1, 0].text(0.5, 0.85, "This set is empty.", transform=axes[1, 0].transAxes, ha="center")
axes[1, 1].plot(*np.array(states)[:, :2].T, "k", label="the policy's flight")
axes[1, 1].legend(loc="lower left", ncols=3, fontsize="small")
figure.suptitle(f"The exact-time set (left) and the reach-avoid tube (right), on a budget of {cost + error:.2f}")
figure.savefig("tube_and_exact_time.png")
