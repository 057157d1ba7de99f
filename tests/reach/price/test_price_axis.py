"""The price axis alone, on a cart that must stop at a point, which no grid resolves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.method.problem import Scheme
from asteroid_reach.reach.numerics.calculus import nearest_in_ellipsoid
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import Priced
from asteroid_reach.spacecraft.grids.price_band import with_price_axis
from benchmarks.exact import DoubleIntegrator, make_grid


@pytest.mark.slow
def test_sigma_extrapolates_to_a_target_of_no_width():
    states = Lattice.of(make_grid([-1.3, -0.3], [0.3, 1.1], (65, 57)))
    lattice, cells = with_price_axis(states, cost_per_cell=states.spacings[1]), states.spacings
    x, v = np.meshgrid(*states.vectors, indexing="ij")
    budgeted = ar.Budgeted(DoubleIntegrator(), lambda x, u: jnp.abs(u), levels=2)
    problem = PriceProblem(
        dynamics=jax.tree_util.register_static(type("Static", (Priced,), {}))(budgeted, lambda state, time: 0.0),
        lattice=lattice,
        times=np.linspace(0.0, 4.0, 41),
        scheme=Scheme(0.0, limited=True),
        max_cost=3.0,
        target=lambda: Field.fixed(np.hypot(x / cells[0], v / cells[1])[..., None]),
        obstacle=Field.fixed(-np.ones(1)),
    )
    sigma, deadlines = ar.ValueFunction(problem).sigma([-1.0, 0.0]), np.array([2.5, 3.0, 4.0])
    np.testing.assert_allclose(sigma.least_cost(deadlines), deadlines - np.sqrt(deadlines**2 - 4), rtol=0.05)
    assert 1.95 < sigma.utopian_point[1] < 2.15


def test_the_nearest_point_of_an_ellipsoid_beats_every_sample_of_its_rim():
    semi_axes, points = np.array([3.0, 0.01]), np.random.default_rng(0).normal(size=(50, 2)) * 3
    angles = np.linspace(0, 2 * np.pi, 20_001)
    rim = semi_axes * np.column_stack([np.cos(angles), np.sin(angles)])
    nearest = nearest_in_ellipsoid(points, np.tile(semi_axes, (50, 1)))
    by_search = np.linalg.norm(points[:, None] - rim, axis=-1).min(1)
    np.testing.assert_allclose(np.linalg.norm(points - nearest, axis=1), by_search, atol=1e-4)
