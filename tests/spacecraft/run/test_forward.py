"""Σ of a planar transfer includes what depends on time."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar

GM, SIZE = 666.0, 1e4
PERIOD, SPEED = 2 * np.pi * (SIZE**3 / GM) ** 0.5, (GM / SIZE) ** 0.5
PLAIN = ar.Scenario(
    body=ar.Body(ar.Gravity(GM)),
    spacecraft=ar.Spacecraft(1400, 1, 0.02, 2800),
    start=ar.Orbit(semi_major_axis=SIZE),
    target=ar.Orbit(semi_major_axis=1.2 * SIZE, true_anomaly=0.5),
    tolerance=ar.RendezvousTolerance(position=50.0, velocity=0.002),
    times=(0.4 * PERIOD, 0.5 * PERIOD),
)


@dataclasses.dataclass(frozen=True)
class Jet(ar.Force):
    until: float

    def acceleration(self, position, time, mass, xp):
        return 0.3 * GM * position / xp.linalg.norm(position) ** 3 * (time < self.until)


def gaps(front):
    assert front.sigma and not any("ignores" in warning for warning in front.warnings)
    return np.array([front.sigma.least_cost(time) / front.cheapest(time).propellant - 1 for time in front.deadlines])


@pytest.fixture(scope="module")
def plain():
    return ar.solve(PLAIN)


@pytest.mark.slow
def test_sigma_has_the_phase_of_a_rendezvous(plain):
    assert np.abs(gaps(plain)).max() < 0.1
    assert plain.solution.transfer(PLAIN.times[-1]).verified


@pytest.mark.slow
def test_sigma_has_a_force_that_stops(plain):
    front = ar.solve(dataclasses.replace(PLAIN, forces=(Jet(0.2 * PERIOD),)))
    assert abs(front.cheapest().propellant / plain.cheapest().propellant - 1) > 0.2
    assert np.abs(gaps(front)).max() < 0.15


@dataclasses.dataclass(frozen=True)
class Floor(ar.Constraint):
    """Everything within a radius that rises and falls again."""

    height: float

    def depth(self, positions, times):
        radius = 0.9 * SIZE + self.height * np.exp(-(((times / PERIOD - 0.2) / 0.1) ** 2))
        return radius - np.linalg.norm(positions, axis=-1)


@pytest.mark.slow
def test_sigma_has_a_constraint_that_moves(plain):
    front = ar.solve(dataclasses.replace(PLAIN, constraints=(Floor(0.22 * SIZE),)))
    assert front.cheapest().propellant > 1.3 * plain.cheapest().propellant
    assert np.abs(gaps(front)).max() < 0.15
