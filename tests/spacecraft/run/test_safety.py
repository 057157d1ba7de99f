import dataclasses

import jax
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.run.robustness import SpacecraftLoop

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def robust(small):
    return ar.solve(dataclasses.replace(small, disturbance=4e-5))


def test_a_disturbance_raises_sigma_and_leaves_the_flights(robust, front):
    assert robust.sigma.least_cost(2900) > 1.08 * front.sigma.least_cost(2900)
    assert robust.cheapest().propellant == pytest.approx(front.cheapest().propellant, rel=1e-3)


@pytest.mark.parametrize("disturbance", ["random", "worst"])
def test_the_policy_arrives_with_a_margin(robust, disturbance):
    flown = ar.monte_carlo(robust.solution, 2900, margin=0.1, disturbance=disturbance)
    assert flown.share >= 0.99
    assert flown.propellant.max() <= flown.budget * (1 + 1e-9)
    np.testing.assert_array_equal(
        ar.monte_carlo(robust.solution, 2900, disturbance=disturbance).propellant, flown.propellant
    )


def test_a_push_out_of_the_plane_is_paid_for_and_withstood(robust, small):
    planar = ar.solve(dataclasses.replace(small, disturbance=4e-5, planar_disturbance=True))
    assert robust.sigma.least_cost(2900) > 1.01 * planar.sigma.least_cost(2900)

    def under_a_northward_push(front):
        loop = SpacecraftLoop(front.solution, None, 2900, 1.1 * front.sigma.least_cost(2900), 4e-5)
        loop._is_planar, states, nearest = False, loop.first[None], np.inf
        for time in np.linspace(0, loop.duration, loop.steps, endpoint=False):
            states = loop.advance(states, time, np.array([[0.0, 0.0, 1.0]]), np.array([False]))
            nearest = min(nearest, loop.target_distance(states, time + loop.duration / loop.steps)[0])
        return nearest

    assert under_a_northward_push(robust) <= 1 < 2 < under_a_northward_push(planar)


def test_the_policy_fails_beyond_its_bound(robust):
    # Using the policy in single precision first must not upset the double-precision flights.
    assert jax.jit(robust.solution.value_function.policy)(robust.solution.state(0.02), 2900.0)[-1] > 0.59
    assert ar.monte_carlo(robust.solution, 2900, disturbance="worst", bound=2e-4).share < 0.1


def test_a_spacecraft_has_no_tube(robust):
    with pytest.raises(ar.InputError, match="tube: a spacecraft has none"):
        _ = robust.solution.value_function.tube
