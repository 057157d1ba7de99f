"""Bands on which a flight has time to exploit the errors of the grid."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.run.planner import planned, prepare
from asteroid_reach.spacecraft.run.solve import solved
from benchmarks import cases

pytestmark = pytest.mark.slow


def test_sigma_stays_at_hohmanns_cost_as_the_deadline_grows(root, reference):
    hohmann = ar.load_scenario(root / "benchmarks/scenarios/hohmann.toml")
    deadlines = hohmann.orbital_period * np.array([1, 2, 3, 4, 6])
    scenario = dataclasses.replace(hohmann, times=tuple(deadlines))
    plan = planned(prepare(scenario))
    late = tuple(band for band in plan.bands if band.times[-1] >= deadlines[0])
    costs = solved(scenario, dataclasses.replace(plan, bands=late, coarse=())).sigma().least_cost(deadlines)
    np.testing.assert_allclose(costs, dict(reference("hohmann")["front"])[43200], rtol=0.04)
    assert costs[-1] == pytest.approx(costs[0], rel=0.005)


def test_a_hop_of_a_fifth_of_an_orbit_cannot_skip_its_way():
    """On orbital elements, this hop's Σ was 37% too low. The figures are those of its verified flights."""
    scenario = cases.scenario(cases.random_case(5), times=(4335, 5218, 6823, 9232))
    plan = planned(prepare(scenario))
    sigma = solved(scenario, dataclasses.replace(plan, bands=plan.coarse[:1], coarse=())).sigma()
    assert sigma.utopian_point[1] == pytest.approx(4014, rel=0.08)
    assert sigma.least_cost(5218) == pytest.approx(0.2698, rel=0.08)
