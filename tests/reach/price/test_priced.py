"""A user's own dynamics on the price axis, against closed forms."""

import dataclasses
import warnings

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks import exact
from benchmarks.problems import problem
from benchmarks.systems import Affine, cart_energy

START, PRICE = exact.CART_START, {"axis": "price", "max_cost": None}


def length(state, control):
    return jnp.linalg.norm(control)


def disc_at(x, y, radius):
    return lambda state, time: jnp.linalg.norm(state[:2] - jnp.array([x, y])) - radius


def on_the_plane(shape=(33, 25), **options):
    options = {"running_cost": length, "max_time": 6.0} | options
    return ar.solve_trade_off(
        exact.Point(), exact.make_grid([-2, -1.5], [2, 1.5], shape), disc_at(1.5, 0, 0.3), **options
    )


def share_that_arrives(solved, start, deadline):
    sigma = solved.sigma(start)
    margin = sigma.cost_error(deadline) / sigma.least_cost(deadline)
    return ar.monte_carlo(solved, deadline, start=start, margin=margin, disturbance="worst", flights=100).share


@pytest.fixture(scope="module")
def cart():
    with warnings.catch_warnings(action="error"):
        return exact.solve_cart((48, 48), **PRICE)


def test_refining_solves_again_only_if_the_error_bar_is_too_wide(cart):
    assert cart.refined(START, tolerance=0.5) is cart


def test_sigma_is_within_two_percent_and_its_bar_covers_that(cart):
    deadlines, sigma = np.linspace(1.9, 3.5, 9), cart.sigma(START)
    errors = sigma.least_cost(deadlines) - exact.cart_cost(deadlines)
    assert np.all(np.abs(errors) <= np.minimum(0.02 * exact.cart_cost(deadlines), sigma.cost_error(deadlines)))
    times = np.linspace(1.7, 2, 601)
    assert abs(sigma.time[0] - times[np.isfinite(exact.cart_cost(times))][0]) <= sigma.time_error < 0.1


@pytest.mark.slow
def test_the_result_is_its_own_tube_and_the_stock_solver_reproduces_it(cart):
    assert cart.tube is cart and cart.grid.shape == (48, 48, 8) and list(cart.state(START, 0.7)) == [-1, 0, 0.7]
    again = hj.solve(cart.settings, cart.dynamics, cart.grid, cart.times[:16], cart.values[0], progress_bar=False)
    np.testing.assert_allclose(again, cart.values[:16], rtol=2e-3, atol=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_the_prices_suit_a_cost_of_any_size(scale):
    solved = exact.solve_cart((40, 40), running_cost=lambda x, u: scale * u[0] ** 2, max_time=4.0, **PRICE)
    deadlines = np.array([2.5, 3, 4])
    assert solved.sigma(START).least_cost(deadlines) == pytest.approx(scale * cart_energy(deadlines), rel=0.03)


@pytest.mark.slow
def test_the_prices_suit_a_cost_that_is_huge_in_one_corner():
    solved = on_the_plane(running_cost=lambda x, u: length(x, u) * (1 + 1e8 * (x[0] + x[1] > 3.2)))
    assert solved.sigma([-1.5, 0]).least_cost(6) == pytest.approx(2.7, rel=0.02)


def test_the_front_is_verified_and_agrees_with_sigma(cart):
    with warnings.catch_warnings(action="error"):
        front = cart.front(START, [2.2, 3.5])
    assert len(front.trajectories) == 3 and all(path.verified for path in front.trajectories)
    assert front.cheapest(3.0).cost == pytest.approx(exact.cart_cost(np.array([2.2]))[0], rel=0.003)
    assert front.fastest.duration < 1.87 and not front.warnings
    assert len(ar.plots.front(front).lines[-1].get_xdata()) == 3
    with pytest.raises(ar.NoTransferError, match="later deadline"):
        front.cheapest(1.0)


@pytest.mark.slow
def test_a_front_names_the_deadline_that_it_cannot_meet(cart):
    with pytest.warns(UserWarning, match="no trajectory arrives by 1, because there is not enough time"):
        assert len(cart.front(START, [1.0]).warnings) == 1


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.7, 0.9, 1.1, 1.4])
def test_a_front_never_shows_a_sigma_that_its_trajectories_contradict(cart, factor, monkeypatch):
    sigma = cart.sigma(START)
    monkeypatch.setattr(cart, "sigmas", lambda _: [dataclasses.replace(sigma, cost=factor * sigma.cost)])
    with pytest.warns(UserWarning, match="disagree"):
        assert cart.transfer(START, 3.0).verified
    with pytest.warns(UserWarning, match="disagree"):
        front = cart.front(START, [3.0])
    assert (not front.sigma) == (abs(factor - 1) > 0.15) and ar.plots.front(front).get_ylabel() == "cost"
    if front.sigma:
        assert front.sigma.least_cost(3.0) == pytest.approx(factor * sigma.least_cost(3.0))
        assert abs(front.sigma.least_cost(3.0) - front.cheapest().cost) <= 1.0001 * front.sigma.cost_error(3.0)


@pytest.mark.slow
@pytest.mark.parametrize("options", [PRICE, {"cost_nodes": 32}], ids=["price", "budget"])
def test_a_map_agrees_with_sigma_on_the_nodes_and_between_them(options):
    solved = exact.solve_cart((32, 32), **options)
    between = np.random.default_rng(0).uniform([-1.4, -0.4], [0.4, 1.3], (5000, 2))
    for starts in np.asarray(solved.grid.states)[:, :, 0, :2].reshape(-1, 2), between:
        costs, times, sigmas = (
            solved.least_cost(starts, 2.7),
            solved.least_time(starts, 1.1),
            solved.sigmas(starts[::37]),
        )
        assert np.isfinite(costs).any() and np.isinf(costs).any()
        assert costs[::37] == pytest.approx([each.least_cost(2.7) for each in sigmas], abs=0.01)
        assert times[::37] == pytest.approx([each.least_time(1.1) for each in sigmas], rel=0.02, abs=0.02)


@pytest.mark.slow
def test_a_switching_policy_arrives_on_a_tenth_more_than_sigma_and_can_be_jitted(cart):
    assert ar.monte_carlo(cart, 2.6, start=START, margin=0.1).share == 1
    assert jax.jit(lambda policy: policy(cart.state(START, 1.0), 2.6))(cart.policy) == 1


@pytest.mark.slow
def test_the_policy_withstands_the_worst_gusts():
    case = problem("gusty", 3)
    solved = ar.solve_trade_off(case.dynamics, case.grid, case.target, **case.options | PRICE)
    assert solved.sigma(case.start).least_cost(case.deadlines) == pytest.approx(case.exact, rel=0.02)
    assert share_that_arrives(solved, case.start, case.deadlines[0]) >= 0.99


@pytest.mark.slow
def test_a_cap_on_infections_is_neither_leaned_on_nor_crossed():
    def rates(xp, state, control, time):
        infections = 0.75 * (0.65 - 0.35 * control[0]) * state[0] * state[1]
        return [-infections, infections - 0.2 * state[1]]

    grid, start = exact.make_grid([0.1, 0], [1, 0.16], (61, 49)), [0.93, 0.03]
    options = {"running_cost": lambda x, u: (1 + u[0]) ** 2 / 4, "obstacle": lambda x, t: x[1] - 0.1, "idle": [-1]}
    solved = ar.solve_trade_off(Affine(rates), grid, lambda x, t: x[0] - 0.4, max_time=36, **options)
    path, sigma = solved.transfer(start, 36), solved.sigma(start)
    assert np.mean(path.states[:, 1] > 0.099) > 0.5
    assert 0 <= sigma.least_cost(36) - path.cost <= sigma.cost_error(36) < 0.2 * path.cost
    assert share_that_arrives(solved, start, 36) == 1
    assert ar.monte_carlo(solved, 36, start=start, margin=0.4).share == 1  # A spare budget flattens the values.


@pytest.mark.slow
def test_a_car_that_would_just_miss_is_charged_for_its_whole_loop():
    car = Affine(lambda xp, x, u, t: [xp.cos(x[2]), xp.sin(x[2]), u[0]])
    grid = exact.make_grid([-3, -3, -np.pi], [3, 3, np.pi], (35, 35, 32), periodic_dims=2)
    solved = ar.solve_trade_off(car, grid, disc_at(0, 0, 0.5), running_cost=lambda x, u: 1.0, max_time=7.5)
    # The target lies inside the circle of the tightest turn, so the car must first turn away from it.
    start = [0.2, -0.8, 0.0]
    assert solved.sigma(start).least_cost(7.5) == pytest.approx(solved.transfer(start).duration, rel=0.05)
    assert solved.least_cost(start, 3.0) == np.inf


@pytest.mark.slow
def test_a_wall_between_two_nodes_blocks_and_a_start_in_it_has_no_front():
    def wall(state, time):
        return jnp.minimum(0.01 - jnp.abs(state[0] - 0.06), 0.8 - state[1])

    solved = on_the_plane(obstacle=wall)
    around = np.hypot(1.55, 0.8) + 0.02 + np.hypot(1.43, 0.8) - 0.3
    assert 0.99 * around < solved.sigma([-1.5, 0]).least_cost(6) < 1.06 * around
    closed = on_the_plane(
        obstacle=lambda x, t: jnp.maximum(0.01 - jnp.abs(x[0] - 0.06), 0.3 - jnp.abs(x[0] - 0.8) - 9 * (x[1] < 1))
    )
    assert not len(closed.sigma([-1.5, 0]).time) and len(closed.sigma([1.0, -1.0]).time)
    assert not len(closed.sigma([1.05, 1.3]).time)


@pytest.mark.slow
def test_a_route_beyond_the_grid_does_not_count():
    # A cart that brakes from speed v stops v²/2 further on, and the grid ends at 0.4.
    solved = exact.solve_cart((40, 40), max_time=6.0, **PRICE)
    assert np.isfinite(solved.least_cost([0.0, 0.7])) and solved.least_cost([0.0, 1.2]) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"axis": "budget", "max_cost": 6.0}], ids=["price", "budget"])
def test_a_terminal_cost_draws_the_arrival_to_the_far_side(options):
    solved = on_the_plane(terminal_cost=lambda x: 3 * jnp.maximum(1.6 - x[0], 0) + 0.5, **options)
    path, sigma = solved.transfer([-1.5, 0], 5), solved.sigma([-1.5, 0])
    assert (path.cost, path.terminal_cost) == pytest.approx((3.6, 0.5), abs=0.02)
    assert abs(sigma.least_cost(5) - 3.6) <= min(sigma.cost_error(5), 0.2)
    assert solved.transfer([1.3, 0], 5).cost == pytest.approx(0.8, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"axis": "budget", "max_cost": 3.0}], ids=["price", "budget"])
def test_a_terminal_cost_needs_no_running_cost(options):
    solved = on_the_plane(running_cost=None, terminal_cost=lambda x: 2 - x[0], **options)
    assert solved.sigma([-1.5, 0]).least_cost(5) == pytest.approx(0.2, abs=0.07)
    assert solved.transfer([-1.5, 0], 5).cost == pytest.approx(0.2, abs=0.003)


@pytest.mark.slow
def test_a_cost_that_falls_with_time_makes_it_pay_to_wait():
    solved = on_the_plane(running_cost=lambda x, u, t: length(x, u) * (4 - 0.5 * t), time_nodes=13)
    right = 2.7 * (4 - 0.5 * (6 - 2.7 / 2))
    assert solved.sigma([-1.5, 0]).least_cost(6) == pytest.approx(right, rel=0.03)
    assert solved.transfer([-1.5, 0], 6).cost == pytest.approx(right, rel=0.005)
    assert share_that_arrives(solved, [-1.5, 0], 6) == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"axis": "budget", "max_cost": 3.0}], ids=["price", "budget"])
def test_an_arrival_at_an_exact_time_must_row_against_the_current(options):
    boat, grid = Affine(lambda xp, x, u, t: [0.5 + u[0]]), exact.make_grid([-2], [2], (61,))
    solved = ar.solve_trade_off(
        boat, grid, lambda x, t: jnp.abs(x[0]) - 0.2, running_cost=length, max_time=5, **options
    )
    assert solved.transfer([-1.0], 4).cost == pytest.approx(0, abs=1e-4)
    path = solved.transfer([-1.0], 4, arrive="at")
    assert path.verified and (path.duration, path.cost) == pytest.approx((4, 0.8), abs=0.003)


@pytest.mark.slow
def test_the_least_time_alone_has_no_extra_axis():
    grid = exact.make_grid([-2, -1.5], [2, 1.5], (41, 31))
    solved = on_the_plane((41, 31), running_cost=None, obstacle=lambda x, t: 0.7 - jnp.linalg.norm(x))
    right, sigma = exact.disc_length() - 0.05, solved.sigma(exact.DISC_START)
    assert solved.values.shape[1:] == solved.grid.shape == grid.shape
    assert abs(sigma.time[0] - right) <= min(sigma.time_error, 0.03 * right) and not sigma.cost.any()
    assert solved.front(exact.DISC_START).fastest.duration == pytest.approx(right, rel=0.002)
    assert solved.least_time(grid.states)[40, 15] == pytest.approx(0.2, abs=0.02)
    assert solved.policy(jnp.array([1.5, -1.0]), 2.0) == pytest.approx([0, 1], abs=0.05)
    ar.plots.value_slice(solved, solved.state(exact.DISC_START, 0))


@pytest.mark.slow
def test_a_grid_that_is_too_coarse_names_the_axis():
    car = Affine(lambda xp, x, u, t: [xp.cos(x[2]), xp.sin(x[2]), u[0]])
    grid = exact.make_grid([-3, -3, -np.pi], [3, 3, np.pi], (31, 31, 8), periodic_dims=2)
    with pytest.warns(UserWarning, match="too coarse.*axis 2"):
        ar.solve_trade_off(car, grid, disc_at(1.8, 1.2, 0.5), running_cost=length, max_time=6.5)


@pytest.mark.slow
def test_a_thin_target_names_the_axis_and_is_not_promised_too_cheaply():
    with pytest.warns(UserWarning, match="under two cells wide along axis 1"):
        sigma = on_the_plane((41, 8)).sigma([1.5, -1.4])
    assert abs(sigma.least_cost(6) - 1.1) <= sigma.cost_error(6)


@pytest.mark.slow
def test_refining_narrows_the_error_bar(cart):
    better = cart.refined(START, tolerance=0.03)
    assert better.grid.shape[-1] == 8
    assert better.sigma(START).cost_error(2.2) < 0.8 * cart.sigma(START).cost_error(2.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": "budget"}, "max_cost: the budget axis needs it"),
        ({"axis": "cost"}, "axis: 'cost' is unknown"),
        ({"axis": "budget", "running_cost": None, "max_cost": 1}, "axis: there is no cost"),
        ({"axis": "price", "scheme": "paper"}, "scheme: 'paper' belongs to the paper's budget axis"),
        ({"terminal_cost": lambda x: x[0]}, "terminal_cost: it is negative"),
        ({"terminal_cost": lambda x, t: 1.0}, "terminal_cost: it fails"),
        ({"running_cost": lambda x, u, t: 1 - t}, "running_cost: it is negative"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(ar.InputError, match=message):
        on_the_plane(**options)
