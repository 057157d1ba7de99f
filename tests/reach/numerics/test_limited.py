import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from asteroid_reach.reach.numerics.derivatives import limited_fifth_order

pytestmark = pytest.mark.slow


EXTRAPOLATE = hj.boundary_conditions.extrapolate


def test_it_is_of_fifth_order_where_the_values_are_smooth_and_convex():
    errors = []
    with jax.enable_x64():
        for nodes in (21, 41):
            x, spacing = np.linspace(0, 2, nodes, retstep=True)
            slopes = np.array(limited_fifth_order(jnp.exp(x), spacing, EXTRAPOLATE))
            errors.append(np.abs(slopes / np.exp(x) - 1)[:, 3:-3].max())
    assert errors[0] / errors[1] > 2**4.8


def test_it_is_exact_on_both_sides_of_a_kink():
    x = np.arange(-8.0, 9.0)
    left, right = limited_fifth_order(jnp.abs(x), 1.0, EXTRAPOLATE)
    np.testing.assert_allclose(left, np.where(x > 0, 1, -1))
    np.testing.assert_allclose(right, np.where(x >= 0, 1, -1))


def test_it_does_not_depend_on_the_size_of_the_values():
    values = jnp.asarray(np.random.default_rng(0).normal(size=30))
    small, large = (np.array(limited_fifth_order(size * values, 1.0, EXTRAPOLATE)) / size for size in (1e-4, 1e4))
    np.testing.assert_allclose(small, large, atol=1e-5)


def test_a_flat_valley_has_no_slope_that_leads_down():
    left, right = limited_fifth_order(jnp.array([9.0, 9, 9, 9, 1, 1, 9, 9, 9, 9]), 1.0, EXTRAPOLATE)
    assert np.all(left[4:6] <= 0) and np.all(right[4:6] >= 0)
