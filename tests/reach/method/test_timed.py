"""Dynamics, targets and obstacles that depend on time, which runs from zero at the start."""

import hj_reachability as hj
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq

import asteroid_reach as ar
from asteroid_reach.plots.slices import section
from asteroid_reach.reach.numerics.compiling import depends_on
from benchmarks.exact import make_grid
from benchmarks.flying import arrives, closed_loop
from benchmarks.systems import Affine

pytestmark = pytest.mark.slow


GRID = make_grid([-2], [1], (76,))
X = np.asarray(GRID.states[:, 0])
STILL, TIDAL = Affine(lambda xp, x, u, t: [u[0]]), Affine(lambda xp, x, u, t: [u[0] + 0.8 * xp.sin(t)])


def solve(dynamics, target, **options):
    options = {
        "running_cost": lambda x, u: jnp.abs(u),
        "axis": "budget",
        "max_cost": 1.2,
        "max_time": 3,
        "cost_nodes": 40,
    } | options
    return ar.solve_trade_off(dynamics, GRID, target, **options)


@pytest.fixture(scope="module")
def tidal():
    return solve(TIDAL, np.abs(X) - 0.1)


def test_a_tide_helps_from_the_start(tidal):
    least_time, times = brentq(lambda t: t + 0.8 * (1 - np.cos(t)) - 0.9, 0, 2), np.array([0.8, 1.0, 1.3])
    sigma = tidal.sigma([-1.0])
    assert least_time == pytest.approx(0.708, abs=1e-3) == tidal.transfer([-1.0]).duration
    assert sigma.utopian_point[1] == pytest.approx(least_time, rel=0.02)
    np.testing.assert_allclose(sigma.least_cost(times), 0.1 + 0.8 * np.cos(times), rtol=0.03)
    assert tidal.transfer([-1.0], 1.0).cost == pytest.approx(0.1 + 0.8 * np.cos(1), rel=2e-3)


def test_each_final_time_has_its_own_policy(tidal):
    with pytest.raises(ar.InputError, match=r"ending_at\(final_time\)\.policy"):
        tidal.policy  # noqa: B018
    ending, state = tidal.ending_at(1.0), tidal.state([-1.0], 0.6)
    policy = jax.jit(ending.policy)
    for time in np.arange(0, 1, 0.01):
        state = state + 0.01 * np.asarray(ending.dynamics(state, policy(state, 1 - time), jnp.zeros(1), time + 0.005))
    assert abs(state[0]) < 0.1 and state[1] > 0
    again = hj.solve(
        ending.settings, ending.dynamics, ending.grid, ending.times[:3], ending.values[0], progress_bar=False
    )
    np.testing.assert_allclose(again, ending.values[:3], rtol=1e-3, atol=1e-2)


def test_the_tube_of_one_deadline_steers_to_the_target_and_passes_it(tidal):
    tube, sigma = tidal.tube, tidal.sigma([-1.0])
    assert tidal.ending_at(1.0).tube is tube.ending_at(1.0)
    states = closed_loop(tube, [-1.0], sigma.least_cost(1.0) + sigma.cost_error(1.0), 1.0)
    assert arrives(states, lambda x: np.abs(x[:, 0]) - 0.1)
    # By time 3 the tide alone has carried the state through the target.
    assert sigma.least_cost(3.0) < 1e-3


def test_an_animation_after_ending_at_runs_up_to_that_time():
    plane = make_grid([-2, -1], [1, 1], (16, 8))
    dynamics = Affine(lambda xp, x, u, t: [u[0] + 0.8 * xp.sin(t), 0.0])
    options = {
        "running_cost": lambda x, u: jnp.abs(u),
        "axis": "budget",
        "max_cost": 1,
        "max_time": 3,
        "cost_nodes": 8,
        "time_nodes": 4,
    }
    ending = ar.solve_trade_off(dynamics, plane, np.abs(plane.states[..., 0]) - 0.4, **options).ending_at(2.0)
    ax = plt.figure().add_subplot()
    ar.plots.animate_reachable_set(ending, [-1.0, 0.0], ax, frames=3).to_jshtml()
    assert ax.get_title().endswith("by time 2") and ax.collections[0].get_array().count() > 0.6 * 64**2


def test_a_target_that_comes_nearer_and_a_gate_that_opens():
    def gate(state, time):
        return jnp.where(time < 1.5, 0.15 - jnp.abs(state[0] + 0.5), -1.0)

    # It waits at −0.65 until 1.5, and the target's edge is at 0.4 − 0.3 t.
    solved = solve(STILL, lambda state, time: jnp.abs(state[0] - 0.5 + 0.3 * time) - 0.1, obstacle=gate)
    sigma, fastest = solved.sigma([-1.0]), solved.transfer([-1.0])
    assert sigma.utopian_point == pytest.approx((0.5, 2.55 / 1.3), rel=0.03)
    assert fastest.duration == pytest.approx(2.55 / 1.3, rel=5e-3)
    assert fastest.states[fastest.times < 1.5, 0].max() <= -0.65
    assert solved.transfer([-1.0], 2.5).cost == pytest.approx(0.65, rel=2e-3)


def test_viability_against_a_piston_and_a_growing_wind():
    # The piston is at 2 t − 1.5, so until time 1 only starts beyond −0.5 outrun it.
    values = ar.viability_kernel(STILL, GRID, lambda state, time: 2 * time - 1.5 - state[0], 1.0)
    np.testing.assert_allclose(values[X < 0], -0.5 - X[X < 0], atol=0.01)
    # Against a wind of 2 t the best is x − t + t², which is greatest at the end. Run backward, it would peak sooner.
    values = ar.viability_kernel(Affine(lambda xp, x, u, t: [u[0] + 2 * t]), GRID, X, 1.5)
    np.testing.assert_allclose(values[X < 0], X[X < 0] + 0.75, atol=0.01)


def test_time_that_is_only_passed_on_is_no_dependence():
    inner = jax.jit(lambda x, t: (2 * x, jnp.sin(t)))
    assert not depends_on(lambda t: inner(1.0, t)[0], 0.0)
    assert depends_on(lambda t: inner(1.0, t)[1], 0.0)


@pytest.mark.slow
def test_a_slice_at_a_later_time_has_the_obstacle_where_it_is_then():
    solved = ar.solve_trade_off(
        Affine(lambda xp, x, u, t: [u[0]]),
        make_grid([-2], [2], (81,)),
        lambda x, t: jnp.abs(x[0] - 1) - 0.2,
        obstacle=lambda x, t: 0.3 - jnp.abs(x[0] + t),
        running_cost=lambda x, u: u @ u,
        max_time=3,
    )
    # The obstacle begins on this state, and has left it behind by time 1.
    omega = [section(solved.ending_at(3), np.array([[0.0, 2.0]]), time_to_go)[0][0] for time_to_go in (3, 2)]
    assert omega[1] < 0 < omega[0]
