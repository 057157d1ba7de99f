"""The reading of a cost from the values at a few prices, against closed forms."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from asteroid_reach.reach.numerics.lattice import monotone_cubic
from asteroid_reach.reach.price.reading import maximised

PRICES = 0.01 * 2.5 ** np.arange(8)


def linear(way, per_cell):
    """W for a route of `way` cells at a fixed cost for each."""
    miss = np.minimum(per_cell / PRICES, way)
    return per_cell * (way - miss) / PRICES + miss**2 / 2


@pytest.mark.parametrize("per_cell", [0.1, 0.37, 2.0])
def test_a_linear_cost_is_read_exactly(per_cell):
    dual = maximised(linear(40, per_cell), PRICES, 2.0)
    assert (dual.cost, dual.price) == pytest.approx((38 * per_cell, per_cell / 2))


@pytest.mark.parametrize("weight", [1e-4, 0.003, 0.05])
def test_a_quadratic_cost_is_read_exactly_even_below_the_lowest_price(weight):
    miss = 40 * 2 * weight / (2 * weight + PRICES)
    values = weight * (40 - miss) ** 2 / PRICES + miss**2 / 2
    assert maximised(values, PRICES, 2.0).cost == pytest.approx(weight * 38**2)


def test_a_route_that_misses_at_every_price_has_no_cost():
    assert maximised(1 / PRICES + 2.1**2 / 2, PRICES, 2.0).cost == np.inf
    assert maximised(1 / PRICES + 1.9**2 / 2, PRICES, 2.0).cost == pytest.approx(1, rel=0.01)


def test_a_duality_gap_is_stiff_and_a_convex_problem_is_not():
    near_miss, detour = 1 / PRICES + 2.2**2 / 2, 3 / PRICES
    gap = maximised(np.minimum(near_miss, detour), PRICES, 2.0)
    assert gap.cost < 2 and gap.stiffness > 0.9
    assert maximised(linear(400, 1.0), PRICES, 2.0).stiffness < 0.01


def test_the_interpolation_in_time_is_scipys_between_the_inner_times():
    rng = np.random.default_rng(0)
    times, stored = np.cumsum(rng.uniform(0.1, 1, 9)), rng.uniform(0, 4, (3, 9, 2))
    at = np.linspace(times[1], times[-2], 50)
    found = monotone_cubic(times, stored, np.tile(at, (3, 1)), np.sqrt)
    np.testing.assert_allclose(found, PchipInterpolator(times, np.sqrt(stored), axis=1)(at))
