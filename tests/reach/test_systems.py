"""Other people's problems, against closed forms or the CasADi optima that `benchmarks/own_dynamics.py` finds."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks import exact, systems
from benchmarks.systems import Affine

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def line(make_grid):
    """Solves x′ = the mean of the controls, for |x| ≤ 0.1."""
    grid = make_grid([-1.5], [0.5], (61,))

    def solve(cost, controls=1, modes=("min", "max"), **options):
        dynamics = Affine(lambda xp, x, u, t: [u.mean()], controls, modes=modes)
        target = np.abs(grid.states[..., 0]) - 0.1
        return ar.solve_trade_off(
            dynamics, grid, target, running_cost=cost, **{"axis": "budget", "max_cost": 1, "max_time": 4} | options
        )

    return solve


@pytest.mark.parametrize(("controls", "modes"), [(1, ("max", "min")), (3, ("min", "max"))])
def test_a_squared_control_costs_the_squared_distance_over_the_time(line, controls, modes):
    solved, times = line(lambda x, u: u**2 if controls == 1 else jnp.mean(u**2), controls, modes), np.array([1.2, 2, 4])
    np.testing.assert_allclose(solved.sigma([-1.0]).least_cost(times), 0.9**2 / times, rtol=0.03)
    assert solved.transfer([-1.0], 3.0).cost == pytest.approx(0.9**2 / 3, rel=2e-3)


def test_a_cost_that_cannot_be_avoided(line):
    # 0.25 T + 0.81/T is least at T = 1.8, so a later deadline changes nothing.
    solved = line(lambda x, u: 0.25 + u @ u, max_cost=1.5, max_time=8)
    np.testing.assert_allclose(solved.sigma([-1.0]).least_cost([1.8, 8]), 0.9, rtol=0.02)
    path = solved.transfer([-1.0], 8)
    assert path.cost == pytest.approx(0.9, rel=2e-3) and path.duration == pytest.approx(1.8, rel=0.05)


def test_a_cheapest_control_that_is_not_idle(line):
    sigma = line(lambda x, u: (u - 0.6) ** 2).sigma([-1.0])
    assert 0 < sigma.least_cost(1.0) - 0.3**2 < min(0.12 * 0.3**2, sigma.cost_error(1.0))


def test_equal_modes_warn_only_if_there_is_a_disturbance(double_integrator, recwarn):
    ar.Budgeted(double_integrator(("min", "min")), lambda x, u: u @ u)
    assert not recwarn
    for mode, other in (("min", "max"), ("max", "min")):
        with pytest.warns(UserWarning, match=f'disturbance helps.*disturbance_mode="{other}"'):
            dynamics = ar.Budgeted(double_integrator((mode, mode), push=0.5), lambda x, u: 0.0)
        control, push = dynamics.optimal_control_and_disturbance(jnp.zeros(3), 0.0, jnp.array([0.0, 1.0, -1.0]))
        assert (control[0], push[0]) == (-1, -0.5)


@pytest.fixture(scope="module")
def disc():
    return exact.solve_disc((41, 32), max_time=5.0)


def test_a_start_on_a_ridge_picks_a_side(disc):
    path = disc.reconstruct([-1.5, 0.0], (3.3, 4.0))
    assert path.verified and np.linalg.norm(path.states[:, :2], axis=1).min() > 0.7
    assert abs(disc.policy(disc.state([-1.5, 0.0], 3.2), 3.3)[1]) > 0.3


def test_the_way_round_the_disc(disc):
    path = disc.transfer([-1.5, 0.0], 4.0)
    assert 1 < path.cost / exact.disc_length((-1.5, 0.0)) < 1.002
    assert systems.DISC.admits(path)
    assert disc.transfer([-0.7001, 0.0], 4.0).verified
    with pytest.raises(ar.NoTransferError, match="start lies .* inside the obstacle") as caught:
        disc.transfer([0.3, 0.0], 4.0)
    assert caught.value.cause == "constraint"


def test_feedback_that_cuts_a_corner_says_so(disc):
    assert any("into the obstacle" in fault for fault in disc.follow([-1.5, 0.0], 2.9, 2.9).faults)


def test_a_wall_is_blamed(line, make_grid):
    solved = line(lambda x, u: jnp.abs(u), obstacle=lambda state, time: 0.1 - jnp.abs(state[0] + 0.5))
    with pytest.raises(ar.NoTransferError) as caught:
        solved.transfer([-1.0], 3.0)
    assert caught.value.cause == "constraint" and not len(solved.sigma([-1.0]).time)


def test_the_mountain_car():
    system = dataclasses.replace(systems.MOUNTAIN_CAR, box=([-1.2, -0.07], [0.6, 0.07]), shape=(49, 49))
    solved = system.solve(max_time=100, cost_nodes=48)
    assert solved.sigma(system.start).utopian_point[1] == pytest.approx(82.8, rel=0.03)
    assert solved.reconstruct(system.start, (100.0, 90.0)).states[-1, 0] >= 0.5
    fastest, cheaper = solved.transfer(system.start), solved.transfer(system.start, 90)
    assert fastest.duration == pytest.approx(82.794, rel=1e-3) and cheaper.cost == pytest.approx(65.39, rel=3e-3)
    assert system.admits(fastest) and system.admits(cheaper)
