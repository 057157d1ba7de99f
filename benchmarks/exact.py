"""Two problems with closed-form fronts, which the tests and the benchmarks share."""

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

import asteroid_reach as ar

DISC_START, CART_START = np.array([-1.5, 0.2]), np.array([-1.0, 0.0])


class Point(hj.ControlAndDisturbanceAffineDynamics):
    """Moves in the plane at up to unit speed."""

    def __init__(self):
        super().__init__("min", "max", hj.sets.Ball(jnp.zeros(2), 1.0), hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))

    def open_loop_dynamics(self, state, time):
        return jnp.zeros(2)

    def control_jacobian(self, state, time):
        return jnp.eye(2)

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((2, 1))


class DoubleIntegrator(hj.ControlAndDisturbanceAffineDynamics):
    """A cart with |u| ≤ 1, against a `push` of at most that size."""

    def __init__(self, modes=("min", "max"), push=0.0):
        one = jnp.ones(1)
        super().__init__(*modes, hj.sets.Box(-one, one), hj.sets.Box(-push * one, push * one))

    def open_loop_dynamics(self, state, time):
        return jnp.array([state[1], 0.0])

    def control_jacobian(self, state, time):
        return jnp.array([[0.0], [1.0]])

    disturbance_jacobian = control_jacobian


def make_grid(lo, hi, shape, **options):
    box = hj.sets.Box(np.array(lo, float), np.array(hi, float))
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, shape, **options)


def solve_disc(shape, **options):
    """The point goes round a disc of radius 0.7 to one of radius 0.25 at (1.5, 0). The cost is the path's length."""
    grid = make_grid([-2, -1.5], [2, 1.5], shape)
    target = jnp.linalg.norm(grid.states - jnp.array([1.5, 0.0]), axis=-1) - 0.25
    options = {"axis": "budget", "max_cost": 5.0, "max_time": 20.0, "cost_nodes": 32} | options
    obstacle = 0.7 - jnp.linalg.norm(grid.states, axis=-1)
    return ar.solve_trade_off(
        Point(), grid, target, obstacle=obstacle, running_cost=lambda x, u: jnp.linalg.norm(u), **options
    )


def disc_length(start=DISC_START):
    """Along a tangent, round the disc, and along the other tangent to the target."""
    distances = np.array([np.linalg.norm(start), 1.5])
    arc = np.arctan2(*start[::-1]) - np.arccos(0.7 / distances).sum()
    return np.sqrt(distances**2 - 0.7**2).sum() + 0.7 * arc - 0.25


def solve_cart(shape, **options):
    """The cart goes to the disc of radius 0.1 about rest at the origin. The cost is ∫|u|."""
    grid = make_grid([-1.4, -0.4], [0.4, 1.3], shape)
    options = {"running_cost": lambda x, u: jnp.abs(u[0]), "axis": "budget", "max_cost": 2.0, "max_time": 3.5} | options
    return ar.solve_trade_off(DoubleIntegrator(), grid, jnp.linalg.norm(grid.states, axis=-1) - 0.1, **options)


def cart_cost(times, distance=1.0):
    """Thrust to a peak speed, coast, and brake to the best point (x, v) on the target's rim."""
    angles = np.linspace(0, np.pi, 2000)[:, None]
    x, v = 0.1 * np.cos(angles), 0.1 * np.sin(angles)
    discriminant = (times + v) ** 2 - 4 * (distance + x) - 2 * v**2
    cost = times - np.sqrt(np.abs(discriminant))
    return np.where((discriminant >= 0) & (cost >= v), cost, np.inf).min(axis=0)
