"""Problems of a user's own whose fault is easy to name wrongly."""

import warnings

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.running_cost import fitted
from asteroid_reach.reach.definition.subsets import subset_of
from asteroid_reach.reach.numerics.lattice import Lattice
from benchmarks import exact
from benchmarks.systems import Affine

LINE = exact.make_grid([-2], [2], (30,))


def near_one(state, time):
    return jnp.abs(state[0] - 1) - 0.4


def on_a_line(dynamics=None, grid=LINE, **options):
    dynamics = dynamics or Affine(lambda xp, x, u, t: [u[0]])
    return ar.solve_trade_off(dynamics, grid, near_one, **{"running_cost": lambda x, u: u**2, "max_time": 4} | options)


class Sailing(hj.Dynamics):
    """The control is the heading from the wind, which blows along the first axis. The boat cannot sail into it."""

    HEADINGS = jnp.linspace(-np.pi, np.pi, 37)

    def __init__(self):
        half_turn, nothing = np.pi * jnp.ones(1), jnp.zeros(1)
        super().__init__("min", "max", hj.sets.Box(-half_turn, half_turn), hj.sets.Box(nothing, nothing))

    def __call__(self, state, control, disturbance, time):
        return (1 - jnp.cos(control[0])) / 2 * jnp.array([jnp.cos(control[0]), jnp.sin(control[0])])

    def optimal_control_and_disturbance(self, state, time, grad_value):
        rates = grad_value @ self(state, self.HEADINGS[None], None, time)
        return self.HEADINGS[jnp.argmin(rates)][None], jnp.zeros(1)

    def partial_max_magnitudes(self, state, time, value, grad_value_box):
        return jnp.ones(2)


@pytest.mark.slow
def test_a_boat_that_must_tack_gets_a_verified_route():
    grid = exact.make_grid([-0.5, -1.2], [1.7, 1.2], (23, 25))
    solved = ar.solve_trade_off(Sailing(), grid, lambda x, t: jnp.hypot(x[0] - 1.2, x[1]) - 0.3, max_time=12)
    path = solved.transfer([0.0, 0.0], 12)
    # The best progress against the wind is 1/8, on a heading of 60°.
    assert path.verified and 0.9 * 8 <= path.duration <= 12


def test_a_cost_that_is_quadratic_at_a_single_node_is_not_bang_off():
    grid = Lattice.of(exact.make_grid([-1, -1], [1, 1], (41, 41)))

    def cost(state, control):
        return jnp.where(jnp.linalg.norm(state) < 0.01, control[0] ** 2, jnp.abs(control[0]))

    assert fitted(ar.Budgeted(exact.DoubleIntegrator(), cost), grid, 1.0).search.levels is None
    linear = ar.Budgeted(exact.DoubleIntegrator(), lambda x, u: x[0] ** 2 + jnp.abs(u[0]))
    assert fitted(linear, grid, 1.0).search.levels == 2


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["price", "budget"])
def test_dynamics_that_are_singular_only_on_the_coarse_grid_are_named(axis):
    singular = Affine(lambda xp, x, u, t: [u[0] + xp.where(xp.abs(x[0]) < 1e-3, xp.nan, 0.0)])
    with pytest.warns(UserWarning, match="not finite at some nodes of the coarse grid"):
        sigma = on_a_line(singular, axis=axis, max_cost=2.0).sigma([-1.0])
    assert sigma.least_cost(4) == pytest.approx(1.6**2 / 4, rel=0.1)


@pytest.mark.parametrize(
    "target",
    [
        lambda x, t: jnp.maximum(jnp.abs(x[0]) - 0.45, 2 * (np.cos(0.8) - jnp.cos(x[1]))),
        lambda x, t: jnp.abs(x[0]) + 0.45 * (1 - jnp.cos(x[1])) / (1 - np.cos(0.8)) - 0.45,
    ],
    ids=["box", "sum"],
)
def test_a_target_whose_heading_term_is_a_cosine_is_not_called_thin(target):
    lattice = Lattice.of(exact.make_grid([-2, -np.pi], [2, np.pi], (21, 16), periodic_dims=1))
    distance = Distance(subset_of("target", target, lattice, 1.0), lattice)
    with warnings.catch_warnings(action="error"):
        distance.warn_if_thin()
    assert distance.depth(lattice) == pytest.approx(2, abs=0.25)


@pytest.mark.slow
def test_a_start_on_the_edge_is_no_reason_to_widen_the_grid():
    with warnings.catch_warnings(action="error"):
        assert on_a_line(cost_nodes=8.0).transfer([-2.0], 4).verified


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": exact.make_grid([0, 0], [2, 1], (9, 9))}, "dynamics, grid: the grid has 2 axes"),
        ({"dynamics": exact.DoubleIntegrator()}, "dynamics, grid: the grid has 1 axes"),
        ({"grid": exact.make_grid([2], [-2], (30,))}, "grid: axis 0 has 30 nodes from 2 to -2"),
        ({"grid": np.zeros(3)}, "grid: give an hj.Grid"),
        ({"cost_nodes": 16.5}, "cost_nodes: 16.5"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused_by_name(options, message):
    with pytest.raises(ar.InputError, match=message):
        on_a_line(**options)
