"""The reach-avoid tube: its Σ against exact answers, its policy in flight, and the edges of its grid."""

import functools
import sys

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.closed_loop import TubeLoop
from asteroid_reach.reach.method import solvers
from benchmarks.exact import make_grid
from benchmarks.flying import arrives, closed_loop
from benchmarks.problems import Linear, problem
from benchmarks.systems import Affine, WindyCar

pytestmark = pytest.mark.slow


LINE = make_grid([-1.5], [0.5], (41,))


@functools.cache
def solve(family, seed):
    case = problem(family, seed)
    return case, ar.solve_trade_off(case.dynamics, case.grid, case.target, **case.options)


def solve_line(dynamics=None, **options):
    options = {"running_cost": lambda x, u: jnp.abs(u), "axis": "budget", "max_cost": 1.5, "max_time": 3.0} | options
    return ar.solve_trade_off(
        dynamics or Affine(lambda xp, x, u, t: [u[0]]), LINE, abs(LINE.states[:, 0]) - 0.2, **options
    )


def test_monte_carlo_arrives_against_the_worst_gusts_only_with_enough_budget():
    case, solved = solve("gusty", 1)
    flown = ar.monte_carlo(solved, case.max_time, start=case.start, disturbance="worst", flights=100)
    assert flown.share >= 0.99 and "cost" in str(flown)
    assert np.all((flown.cost >= 0.999 * case.exact[0]) & (flown.cost <= flown.budget))
    # From beyond the target, the current carries every boat away.
    with pytest.raises(ar.NoTransferError, match="there is not enough time"):
        ar.monte_carlo(solved, case.max_time, start=[1.0, 0.0])
    starved = TubeLoop(solved, case.start, 0.9 * case.exact[0], case.max_time).fly(100, worst=False, seed=0)
    assert not starved[0].any()
    with pytest.raises(ar.InputError, match="give a start"):
        ar.monte_carlo(solved, case.max_time)


@pytest.mark.parametrize(("family", "seed"), [("river", 2), ("gusty", 1), ("maze", 2), ("spring", 0)])
def test_sigma_is_near_the_exact_front_and_its_policy_arrives(family, seed):
    case, solved = solve(family, seed)
    sigma = solved.sigma(case.start)
    found, bar = sigma.least_cost(case.deadlines), sigma.cost_error(case.deadlines)
    assert np.all((found > 0.98 * case.exact) & (found < 1.1 * case.exact))
    assert np.all((np.abs(found - case.exact) <= bar) & (bar < 0.15 * case.exact))

    def target(states):
        return jax.vmap(case.grid.interpolate, (None, 0))(case.target, states)

    def occupied(states):
        return case.obstacle[tuple(np.asarray(jax.vmap(case.grid.nearest_index)(states)).T)]

    states = closed_loop(solved.tube, case.start, found[-1] + bar[-1], case.deadlines[-1])
    assert arrives(states, target, None if case.obstacle is None else occupied)


def test_the_stock_solver_reproduces_the_tube():
    tube = solve("river", 2)[1].tube
    assert tube.tube is tube
    again = hj.solve(tube.settings, tube.dynamics, tube.grid, tube.times, tube.values[0], progress_bar=False)
    np.testing.assert_allclose(again, tube.values, rtol=0.02, atol=0.02)


def test_many_routes_of_equal_cost_do_not_make_sigma_sink():
    grid = make_grid([-2, -1.5], [2, 1.5], (41, 32))
    target = jnp.linalg.norm(grid.states - jnp.array([1.5, 0.0]), axis=-1) - 0.25
    options = {"running_cost": lambda x, u: jnp.abs(u).sum(), "axis": "budget", "max_cost": 6, "max_time": 12}
    dynamics, disc = Affine(lambda xp, x, u, t: [u[0], u[1]], 2), 0.7 - jnp.linalg.norm(grid.states, axis=-1)
    sigma = ar.solve_trade_off(dynamics, grid, target, obstacle=disc, **options).sigma([-1.5, 0.2])
    # Across by 3, up by 0.5 and down by 0.7, less what the target's radius saves on the diagonal.
    assert sigma.least_cost(12) == pytest.approx(4.2 - 0.25 * np.sqrt(2), rel=0.04)


def test_a_slow_drift_is_not_taken_for_a_settled_tube():
    # The second state needs a time of 70, in which the first could cross the grid 35 times.
    grid = make_grid([-1, -1], [1, 0.5], (21, 31))
    target = jnp.max(jnp.abs(grid.states), axis=-1) - 0.3
    dynamics = Linear(np.zeros((2, 2)), [[1], [0]], [0, 0.01])
    solved = ar.solve_trade_off(
        dynamics, grid, target, running_cost=lambda x, u: jnp.abs(u), axis="budget", max_cost=1, max_time=90
    )
    assert solved.sigma([0.0, -1.0]).utopian_point[1] == pytest.approx(70, rel=0.05)


def test_the_exact_time_values_are_solved_on_first_use_and_keep_their_meaning(monkeypatch):
    sweeps, sweep = [], solvers.sweep
    monkeypatch.setattr(
        solvers, "sweep", lambda problem, *a, **k: sweeps.append(problem.tube) or sweep(problem, *a, **k)
    )
    # A current carries every state through the target and off the grid, within a time of two.
    solved = solve_line(Affine(lambda xp, x, u, t: [1 + 0.2 * u[0]]))
    assert solved.sigma([-1.0]).least_cost(3.0) < 1e-6 and sweeps == [True, True]
    assert jax.jit(lambda state: solved.policy(state, 0.7))(solved.state([-1.0], 1.0))[0] == 1
    assert sweeps == [True, True, False]
    assert solved.values[-1].min() > 0 > solved.tube.values[-1, 10, -1]
    assert solved.follow([-1.0], 1.0, 1.0).duration == 1.0
    early = solved.tube.follow([-1.0], 1.0, 3.0)
    assert early.verified and early.duration < 0.9
    assert solved.reconstruct([-1.0], (0.5, 3.0)).verified


def test_a_dubins_car_reaches_its_target_in_a_wind_that_an_opponent_controls():
    grid, start = make_grid([-0.6, -1.4, -1.6], [4.0, 1.6, 1.6], (24, 20, 21)), [0.0, 0.0, 1.0]

    def target(states, time=0.0):
        return jnp.linalg.norm(states[..., :2] - jnp.array([3.0, 0.0]), axis=-1) - 0.6

    solved = ar.solve_trade_off(
        WindyCar(0.2), grid, target, running_cost=lambda x, u: jnp.abs(u), axis="budget", max_cost=3, max_time=6
    )
    sigma = solved.sigma(start)
    budget = sigma.least_cost(6.0) + sigma.cost_error(6.0)
    assert 1.0 < sigma.least_cost(6.0) < budget < 3
    winds = [None, lambda state, time: jnp.array([0.0, 0.2]) * jnp.sign(jnp.cos(2 * time))]
    assert all(arrives(closed_loop(solved.tube, start, budget, 6.0, opponent=wind), target) for wind in winds)
    # Without the wind, a turn towards the target is enough. Against it, that budget is not.
    assert not arrives(closed_loop(solved.tube, start, 1.0, 6.0), target)


def test_a_cart_that_is_pushed_back_arrives_on_sigma_plus_its_error(double_integrator):
    def target(states, time=0.0):
        return jnp.linalg.norm(states, axis=-1) - 0.15

    grid, options = make_grid([-1.4, -0.6], [0.6, 1.3], (48, 48)), {"axis": "budget", "max_cost": 2, "max_time": 5}
    solved = ar.solve_trade_off(double_integrator(push=0.15), grid, target, running_cost=lambda x, u: abs(u), **options)
    sigma = solved.sigma([-1.0, 0.0])
    assert sigma.cost_error(5.0) < 0.2 * sigma.least_cost(5.0)
    budget = 1.05 * (sigma.least_cost(5.0) + sigma.cost_error(5.0))  # The control only switches between idle and full.
    assert arrives(closed_loop(solved.tube, [-1.0, 0.0], budget, 5.0), target)


def test_a_later_deadline_never_costs_more_and_no_deadline_is_the_fastest():
    case, solved = solve("spring", 0)
    paths = [solved.transfer(case.start, deadline) for deadline in (None, 2.5, *case.deadlines)]
    costs = np.array([path.cost for path in paths])
    assert np.all(costs[1:] <= costs[:-1] * (1 + 1e-4))
    np.testing.assert_allclose(costs[2:], case.exact, rtol=2e-3)
    assert paths[0].duration < 0.96 * min(path.duration for path in paths[1:])


@pytest.mark.parametrize(("family", "seed"), [("river", 2), ("maze", 2)])
def test_a_trajectory_that_is_judged_by_an_array_is_no_cheaper_than_the_optimum(family, seed):
    case, solved = solve(family, seed)
    assert 0.9995 < solved.transfer(case.start, case.deadlines[0]).cost / case.exact[0] < 1.005


def test_sigma_keeps_to_the_grid_and_transfer_names_the_axis_that_it_leaves():
    # A rotation carries the start to the target for free, along a half circle whose top the grid cuts off.
    grid, dynamics = make_grid([-1.4, -0.5], [1.4, 0.7], (43, 19)), Linear([[0, 1], [-1, 0]], np.eye(2))

    def target(state, time):
        return jnp.linalg.norm(state - jnp.array([1.0, 0.0])) - 0.2

    solved = ar.solve_trade_off(
        dynamics, grid, target, running_cost=lambda x, u: jnp.linalg.norm(u), axis="budget", max_cost=1, max_time=6
    )
    # It must come in by 0.3 and go out again by 0.1.
    assert 0.38 < solved.sigma([-1.0, 0.0]).least_cost(6.0) < 0.55
    with pytest.warns(UserWarning, match="leaves the grid at the upper end of axis 1.*Widen the grid"):
        assert solved.transfer([-1.0, 0.0], 6.0).cost < 0.01


def test_the_error_grows_with_a_generous_max_cost_and_covers_sparse_times():
    def error(**options):
        return solve_line(cost_nodes=32, **options).sigma([-1.0]).cost_error(1.5)

    assert error(max_cost=15) > 1.2 * error()
    sparse = solve_line(cost_nodes=32, time_nodes=4, running_cost=lambda x, u: u**2).sigma([-1.0])
    dense = solve_line(cost_nodes=32, running_cost=lambda x, u: u**2).sigma([-1.0])
    assert abs(sparse.least_cost(1.5) - dense.least_cost(1.5)) < sparse.cost_error(1.5)


@pytest.mark.parametrize(
    ("progress_bar", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_the_progress_bar(progress_bar, terminal, shown, capsys, monkeypatch):
    monkeypatch.setattr("asteroid_reach.reach.method.solvers._DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    solve_line(progress_bar=progress_bar)
    assert ("solve" in capsys.readouterr().err) == shown
