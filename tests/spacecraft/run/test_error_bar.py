"""The error bar of a spacecraft's Σ."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.method.front import comparison

pytestmark = pytest.mark.slow


def test_the_bar_of_a_short_hop_is_tight_and_covers_the_reference(automatic, reference):
    times, costs = np.array(reference("raise")["front"]).T
    sigma = ar.solve(dataclasses.replace(automatic, times=tuple(times))).sigma
    assert np.all(np.abs(sigma.least_cost(times) - costs) <= sigma.cost_error(times))
    assert np.median(sigma.cost_error(times) / costs) <= 0.08


@pytest.fixture(scope="module")
def few_turns():
    """A spiral whose last turn is so long that averaging arrives 9% too early."""
    scenario = ar.Scenario(
        body=ar.Body(ar.Gravity(1e7), np.inf),
        spacecraft=ar.Spacecraft(999, 1, 0.01, 1e5),
        start=ar.State(radius=1e5, tangential_velocity=10.0),
        target=ar.State(radius=4e5, tangential_velocity=5.0),
        tolerance=ar.Tolerance(radius=400, radial_velocity=0.005, tangential_velocity=0.005),
        min_radius=1e5,
        max_radius=4e5,
        times=(550_000, 650_000),
    )
    return ar.solve(scenario)


def test_sigma_does_not_vouch_for_a_deadline_that_no_flight_meets(few_turns):
    fastest, sigma = few_turns.fastest.duration, few_turns.sigma
    assert fastest == pytest.approx(6.423 * 86_400, rel=0.005)
    assert np.all(sigma.cost_error(np.linspace(0, fastest, 200)) == np.inf)
    ((time, level, flown),) = comparison(few_turns)
    assert abs(level - flown) <= sigma.cost_error(time) < 0.1 * flown


def test_an_infinite_error_is_saved_and_drawn(few_turns, tmp_path):
    ar.save_front(few_turns, tmp_path)
    np.testing.assert_array_equal(ar.load_front(tmp_path).sigma.error, few_turns.sigma.error)
    ax = ar.plots.sigma(few_turns.sigma)
    (shading,) = ax.patches
    assert shading.get_x() < 550_000 < shading.get_x() + shading.get_width()
    assert np.isfinite(ax.get_ylim()).all()
