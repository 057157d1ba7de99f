import dataclasses

import jax
import numpy as np
import pytest

import asteroid_reach as ar

pytestmark = pytest.mark.slow


def test_the_kernel_ends_at_the_closed_form_braking_distance(small):
    # With next to no gravity and no spin, stopping from speed v takes v²/2a of room and m v/v_e of propellant.
    scenario = dataclasses.replace(small, body=ar.Body(ar.Gravity(1e-3)))
    kernel, push = ar.viability(scenario, shape=(33, 33, 9, 16)), 0.6 / 750.1
    radius, climb = np.array([4000, 6500, 7500]), np.array([2.6, 1.8, 1.5])
    np.testing.assert_allclose(kernel.clearance(radius, climb, 0.0), 8740 - radius - climb**2 / (2 * push), atol=80)
    assert kernel.clearance(6500, 1.5, 0.0) > 0 > kernel.clearance(6500, 1.5, 0.0, propellant=0.01)
    with pytest.raises(ar.InputError, match="radial_velocity"):
        kernel.clearance(5000, 100.0, 0.0)


@pytest.fixture(scope="module")
def robust(small):
    return ar.solve(dataclasses.replace(small, disturbance=4e-5))


def test_a_disturbance_raises_sigma_and_leaves_the_flights(robust, front):
    assert robust.sigma.least_cost(2900) > 1.08 * front.sigma.least_cost(2900)
    assert robust.cheapest().propellant == pytest.approx(front.cheapest().propellant, rel=1e-3)


def test_the_spacecrafts_tube_agrees_with_its_exact_time_sigma(robust):
    # The engine can cancel the disturbance, so the opponent cannot choose the time of arrival.
    tube, deadlines = robust.solution.value_function.tube, np.array([2500, 2900, 3100])
    sigma = tube.sigma(robust.solution.state(0.0)[:-1])
    np.testing.assert_allclose(sigma.least_cost(deadlines), robust.sigma.least_cost(deadlines), rtol=0.02)
    assert np.mean(tube.values[-1] <= 0) > np.mean(robust.solution.value_function.values[-1] <= 0)


@pytest.mark.parametrize("disturbance", ["random", "worst"])
def test_the_policy_arrives_with_a_margin(robust, disturbance):
    flown = ar.monte_carlo(robust.solution, 2900, margin=0.1, disturbance=disturbance)
    assert flown.share >= 0.99
    assert flown.propellant.max() <= flown.budget * (1 + 1e-9)
    np.testing.assert_array_equal(
        ar.monte_carlo(robust.solution, 2900, disturbance=disturbance).propellant, flown.propellant
    )


def test_the_policy_fails_beyond_its_bound(robust):
    # Using the policy in single precision first must not upset the double-precision flights.
    assert jax.jit(robust.solution.value_function.policy)(robust.solution.state(0.02), 2900.0)[-1] > 0.59
    assert ar.monte_carlo(robust.solution, 2900, disturbance="worst", bound=2e-4).share < 0.1
