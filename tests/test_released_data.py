"""What each release stored still opens, and gives the answers that the release itself gave."""

import json
from pathlib import Path

import numpy as np
import pytest

import asteroid_reach as ar

DATA = Path(__file__).parent / "data"


def assert_as_released(sigma, folder, name):
    answers = json.loads((DATA / folder / "answers.json").read_text())[name]
    np.testing.assert_allclose(sigma.least_cost(answers["deadlines"]), answers["cost"], rtol=1e-5)
    np.testing.assert_allclose(sigma.cost_error(answers["deadlines"]), answers["error"], rtol=1e-4)
    assert sigma.time[0] == pytest.approx(answers["least_time"], rel=1e-5)
    return answers


def test_a_result_of_version_4():
    front = ar.load_front(DATA / "version-4/result")
    answers = assert_as_released(front.sigma, "version-4", "result")
    assert [flight.propellant for flight in front.flights] == pytest.approx(answers["propellants"])
    assert all(flight.verified for flight in front.flights)


@pytest.mark.parametrize("name", ["hop", "bands", "landing", "spiral"])
def test_a_store_of_version_4(name):
    assert_as_released(ar.open_store(DATA / "version-4" / name).sigma(), "version-4", name)


@pytest.mark.parametrize("name", ["price", "budget", "least-time", "timed"])
def test_a_value_function_of_version_3(name):
    assert_as_released(ar.load_value_function(DATA / "trade-off-3" / name).sigma([-1, 0]), "trade-off-3", name)
