"""Σ against closed forms, as the grid is refined and the horizon grows."""

import numpy as np
import pytest

from benchmarks import exact

pytestmark = pytest.mark.slow


def assert_near_and_covered(sigma, deadlines, costs):
    errors = sigma.least_cost(deadlines) - costs
    assert np.all((errors >= -0.02 * costs) & (errors <= 0.05 * costs)), errors / costs
    assert np.mean(np.abs(errors) <= sigma.cost_error(deadlines)) >= 2 / 3


@pytest.mark.parametrize(
    "options", [{}, {"axis": "price", "max_cost": None, "cost_nodes": None}], ids=["budget", "price"]
)
def test_the_way_round_a_disc_is_as_long_at_every_deadline_and_the_error_falls(options):
    assert exact.disc_length() == pytest.approx(3.002, abs=1e-3)
    deadlines, errors = np.array([3.5, 4, 5, 7, 10, 14, 20]), []
    for shape in (41, 32), (81, 62):
        sigma = exact.solve_disc(shape, **options).sigma(exact.DISC_START)
        assert_near_and_covered(sigma, deadlines, exact.disc_length())
        errors.append(np.abs(sigma.least_cost(deadlines) - exact.disc_length()).max())
    assert errors[1] < max(0.75 * errors[0], 1e-3 * exact.disc_length())


def test_the_double_integrator_up_to_five_times_its_least_time():
    # The slowest flight coasts at 0.1, so the speed needs finer cells than the position does.
    deadlines = np.geomspace(1.9, 9.1, 20)
    sigma = exact.solve_cart((40, 128), max_time=9.1, cost_nodes=128, time_nodes=81).sigma(exact.CART_START)
    assert 0.98 < sigma.utopian_point[1] / (9.1 / 5) < 1.05
    assert_near_and_covered(sigma, deadlines, exact.cart_cost(deadlines))
