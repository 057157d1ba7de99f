"""Builds the method of arXiv:2103.08813 from the parts of hj_reachability, and draws the paper's Figs. 1 and 2.

The symbols are the paper's, and docs/glossary.md defines them. `--small` uses a coarse grid.
"""

import sys

import hj_reachability as hj
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import RectBivariateSpline
from skimage.measure import find_contours

import asteroid_reach as ar

body = ar.load_body("castalia")
spacecraft = ar.Spacecraft(dry_mass=1000.0, propellant=0.2, max_thrust=100.0, exhaust_velocity=40e3)
start, target, tolerance = np.array([6110.0, 0, -2.6]), np.array([6117.5, 0, -2.5]), np.array([0.5, 0.05, 0.05])

# The state is (ρ, v_ρ, v_t, b, t_f). The budget b = m + z₁ is the propellant that may be spent. It replaces m and z₁.
spacecraft_dynamics = ar.AsteroidDynamics(body, spacecraft)
dynamics = ar.FreeFinalTime(spacecraft_dynamics)
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
    hj.sets.Box(np.array([6108.0, -0.25, -2.78, -0.0063, 0.0]), np.array([6120.0, 1.1, -2.32, 0.042, 40.0])),
    (16, 16, 8, 16, 8) if "--small" in sys.argv else (22, 28, 10, 24, 16),
)
radius, budget = grid.states[..., 0], grid.states[..., 3]
nu = jnp.linalg.norm((grid.states[..., :3] - target) / tolerance, axis=-1) - 1
g = jnp.maximum(jnp.maximum(1000 - radius, radius - body.sphere_of_influence) / tolerance[0], -budget / 0.0013)


def level(distance):
    """Keeps the zero set, and removes the kink at the target's centre. The paper uses the distance itself."""
    return ((jnp.maximum(distance, -1) + 1) ** 2 - 1) / 2


# hj.SolverSettings takes the same arguments, and runs more slowly. Leave out the first two for the paper's scheme.
settings = ar.fused_settings(
    upwind_scheme=ar.Weno5(epsilon=2.0),  # This suits cells of one tolerance. Scale it with the cell size⁴.
    artificial_dissipation_scheme=ar.upwind_dissipation,
    value_postprocessor=hj.solver.static_obstacle(level(g)),
    CFL_number=1.2,
)
omega = hj.solve(settings, dynamics, grid, jnp.array([0.0, -1.0]), level(jnp.maximum(nu, g)))[-1]

# ϑ(r₀, z) ≤ 0 where ω ≤ 0 for some t_f ≤ z₂. The estimated front Σ is the zero level set of ϑ.
budgets, final_times = map(np.asarray, grid.coordinate_vectors[3:])
at_start = jax.vmap(jax.vmap(lambda state: grid.interpolate(omega, state.at[:3].set(start))))(grid.states[0, 0, 0])
z1, z2 = np.linspace(0, 0.04, 200), np.linspace(0, 40, 400)
omega_at_start = RectBivariateSpline(budgets, final_times, at_start)(z1, z2)
rows, columns = np.vstack(find_contours(np.minimum.accumulate(omega_at_start, axis=1), 0.0)).T
used, time = np.interp(rows, np.arange(len(z1)), z1), np.interp(columns, np.arange(len(z2)), z2)
on_front = ~ar.dominated(time, used)

# Reconstruction from the point of Σ at 26.9 s, by Adams-Bashforth-Moulton steps. As ω(κ, ·, t_f) equals
# ω(0, ·, (1 − κ) t_f), the time to go is read off the t_f axis.
chosen = np.abs(time - 26.9).argmin()
costates, step = grid.grad_values(omega), time[chosen] / 200
rate = jax.jit(lambda state, control: spacecraft_dynamics(state, control, jnp.zeros(2), 0.0))


@jax.jit
def policy(state, time_to_go):
    node = jnp.clip(jnp.append(state, time_to_go), grid.domain.lo, grid.domain.hi)
    return dynamics.optimal_control(node, 0.0, grid.interpolate(costates, node))


states, controls = [np.append(start, used[chosen])] * 2, []
for time_to_go in time[chosen] - step * np.arange(200):
    before, state = states[-2:]
    controls.append(control := policy(state, time_to_go))
    predicted = state + step * (3 * rate(state, control) - rate(before, control)) / 2
    states.append(np.asarray(state + step * (rate(state, control) + rate(predicted, control)) / 2))
states, controls = np.array(states[2:]), np.array(controls)
print(f"Σ gives {1e3 * used[chosen]:.1f} g at {time[chosen]:.1f} s. Its trajectory, unpolished, ends", end=" ")
print(f"{np.linalg.norm((states[-1, :3] - target) / tolerance):.2f} tolerances from the target's centre.")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
left.plot(used[on_front] - spacecraft.propellant, time[on_front], ".", markersize=3)
left.plot(used[chosen] - spacecraft.propellant, time[chosen], "o")
left.set(xlabel="z₁: minus the propellant left (kg)", ylabel="z₂: time (s)", title="Fig. 1: the estimated front Σ")
along = -step * np.cumsum(states[:, 2])
right.axhline(start[0], linestyle="--", color="grey", label="start orbit")
right.axhline(target[0], linestyle=":", color="green", label="target orbit")
right.plot(along, states[:, 0], label="transfer")
burns = np.flatnonzero(controls[:, 2])[::2]
right.quiver(
    along[burns], states[burns, 0], -controls[burns, 1], controls[burns, 0], color="red", width=0.003, scale=1500
)
right.set(xlabel="along the track (m)", ylabel="radius (m)", title="Fig. 2: the transfer and its thrust")
right.legend(loc="center right")
figure.savefig("the_papers_method.png")
