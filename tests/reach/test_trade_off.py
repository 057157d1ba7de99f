import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asteroid_reach as ar
from benchmarks.exact import cart_cost, solve_cart

START, TIMES = [-1.0, 0.0], np.linspace(1.9, 3.5, 9)


def solve(nodes=48, **options):
    return solve_cart((nodes, nodes), **options)


@pytest.fixture(scope="module")
def solved():
    return solve()


def test_sigma_is_the_analytic_front(solved):
    sigma = solved.sigma(START)
    errors = sigma.least_cost(TIMES) / cart_cost(TIMES) - 1
    assert 0 < errors.min() <= errors.max() < 0.05
    fine = np.linspace(1.7, 1.9, 400)
    assert sigma.utopian_point == pytest.approx((cart_cost(TIMES)[-1], fine[np.isfinite(cart_cost(fine))][0]), rel=0.04)


@pytest.mark.slow
def test_the_papers_scheme_errs_more_and_on_the_safe_side(solved):
    error = solve(scheme="paper").sigma(START).least_cost(TIMES) / cart_cost(TIMES) - 1
    assert np.abs(solved.sigma(START).least_cost(TIMES) / cart_cost(TIMES) - 1).max() < error.max() < 0.5
    assert error.min() > 0


@pytest.mark.slow
def test_static_and_swept_final_time_agree():
    swept, static = (solve(28, time_nodes=15, time_axis=axis).sigma(START) for axis in ("swept", "static"))
    np.testing.assert_allclose(static.least_cost(TIMES), swept.least_cost(TIMES), rtol=0.01)


@pytest.mark.slow
def test_sigma_has_no_staircase_from_few_final_times():
    slopes = np.diff(solve(time_nodes=12).sigma(START).least_cost(np.linspace(2, 3.4, 60)))
    assert np.all(slopes < 0)
    assert np.max(slopes[1:] / slopes[:-1]) < 1.5


@pytest.mark.slow
def test_raw_omega_never_rises_with_the_budget(solved):
    values = np.asarray(solved.values[:, 4:-4, 4:-4])
    near_zero = np.abs(values[..., 1:]) < 0.3
    assert np.diff(values)[near_zero].max() < 0.03 < -np.diff(values)[near_zero].min()


@pytest.mark.slow
@given(st.floats(0, 2), st.floats(0, 3.5))
def test_theta_has_the_sign_that_the_closed_form_gives(solved, cost, time):
    theta = solved.sigma(START).theta((cost, time))
    if cost < cart_cost(np.array([time]))[0]:
        assert theta > 0
    if cost > 1.06 * cart_cost(np.array([0.99 * time]))[0]:
        assert theta < 0


@pytest.mark.slow
def test_the_raw_tube_never_shrinks_with_time(solved):
    values = np.asarray(solved.tube.values)
    rises = np.diff(values, axis=0)[np.abs(values[:-1]) < 0.3]
    assert rises.max() < 0.1 < -rises.min()
    # Nor do small rises add up, as they do for an arrival at exactly the final time.
    for function, least, most in ((solved.tube, 0.0, 0.2), (solved, 1.0, np.inf)):
        lowest = np.minimum.accumulate(values := np.asarray(function.values), axis=0)
        assert least <= (values - lowest)[np.abs(lowest) < 0.3].max() < most


@pytest.mark.parametrize("share", [0.0, 0.2, 0.5, 0.9, 1.0])
def test_rays_from_the_utopian_point_end_on_the_zero_level(solved, share):
    sigma, mu = solved.sigma(START), np.array([share, 1 - share])
    length = sigma.ray(tuple(mu))
    assert sigma.theta(tuple(sigma.utopian_point + length * mu)) == pytest.approx(0, abs=2e-3)
    assert sigma.theta(tuple(sigma.utopian_point + 0.7 * length * mu)) > 0


def test_reconstruction_is_bang_coast_bang(solved):
    budget = solved.sigma(START).least_cost(2.5)
    path = solved.reconstruct(START, (budget, 2.5))
    assert path.times[-1] == pytest.approx(2.5, abs=0.02)
    assert np.linalg.norm(path.states[-1, :2]) < 0.125
    assert path.controls[[5, 100, -10], 0].tolist() == [1, 0, -1]
    # Piecewise constant thrust has an exact solution.
    steps, thrust = np.diff(path.times), path.controls[:, 0]
    assert path.states[-1, 0] == pytest.approx(
        -1 + (thrust * steps) @ (path.times[-1] - path.times[1:] + steps / 2), abs=1e-5
    )


@pytest.mark.parametrize("deadline", [1.9, 2.5, 3.5])
def test_a_transfer_is_the_analytic_optimum(solved, deadline):
    path = solved.transfer(START, deadline)
    assert path.verified and path.duration <= deadline and path.states[-1, -1] == 0
    assert 1 < path.cost / cart_cost(np.array([deadline]))[0] < 1.005
    steps, thrust = np.diff(path.times), path.controls[:, 0]
    end = -1 + (thrust * steps) @ (path.duration - path.times[1:] + steps / 2), thrust @ steps
    assert np.hypot(*end) <= 0.1 and np.abs(thrust).max() <= 1 and path.cost == pytest.approx(np.abs(thrust) @ steps)


@pytest.mark.slow
def test_the_fastest_transfer_and_the_reasons_for_none(solved):
    fine = np.linspace(1.7, 1.9, 400)
    assert solved.transfer(START).duration == pytest.approx(fine[np.isfinite(cart_cost(fine))][0], rel=2e-3)
    assert solved.transfer([0.0, 0.05], 1.0).duration == 0
    with pytest.raises(ar.NoTransferError, match=r"takes 1\.8[56]") as caught:
        solved.transfer(START, 1.5)
    assert caught.value.cause == "time"
    with pytest.raises(ar.NoTransferError, match="max_cost is 2") as caught:
        solved.transfer([-1.35, -0.2], 2.42)
    assert caught.value.cause == "propellant"


def test_a_reconstruction_lists_its_faults(solved):
    (fault,) = solved.follow(START, 2.0, 1.0).faults
    assert "outside the target" in fault
    assert solved.follow(START, 1.2, 2.5).verified


def test_a_slice_shows_the_reach_set(solved):
    path = solved.transfer(START, 2.5)
    ax = ar.plots.value_slice(solved, path.states[0], trajectory=path)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["target", "ω = 0", "trajectory"]
    # The start is on the edge of the set that can arrive on its own cost.
    assert np.linalg.norm(ax.collections[-1].get_paths()[0].vertices - START, axis=1).min() < 0.03
    scale = ax.figure.axes[-1]
    assert np.sum(scale.get_yticks() < 0) >= 2 <= np.sum(scale.get_yticks() > 0)
    assert ar.plots.value_slice(solved, path.states[0], axes=(0, 2), time_to_go=2.0).get_ylabel() == "budget"
    with pytest.raises(ar.InputError, match="state: give 3"):
        ar.plots.value_slice(solved, START)


def test_maps_over_starts(solved):
    distances = np.array([[0.6, 0.8], [1.0, 1.1]])
    starts = np.stack([-distances, 0 * distances], -1)
    expected = [[cart_cost(np.array([2.6]), distance)[0] for distance in row] for row in distances]
    np.testing.assert_allclose(solved.least_cost(starts, 2.6), expected, rtol=0.05)
    assert solved.least_time(START, expected[1][0]) == pytest.approx(2.6, rel=0.03)
    assert solved.least_cost(START, 1.0) == np.inf
    assert solved.sigma([0.0, 0.0]).utopian_point == pytest.approx((0, 0), abs=0.02)


@pytest.mark.slow
def test_its_parts_are_plain_toolbox_objects(solved):
    again = hj.solve(
        solved.settings, solved.dynamics, solved.grid, solved.times[:3], solved.values[0], progress_bar=False
    )
    np.testing.assert_allclose(again, solved.values[:3], rtol=1e-4, atol=1e-3)
    states = jnp.array([[-1.0, 0.0, 1.0], [-0.1, 0.5, 0.6]])
    assert jax.jit(jax.vmap(solved.policy))(states, jnp.array([2.4, 0.45])).tolist() == [[1], [-1]]


def test_questions_beyond_the_solve_are_refused(solved):
    for ask, words in (
        (lambda: solved.sigma([5.0, 0.0]), "off the grid"),
        (lambda: solved.sigma([np.nan, 0.0]), "off the grid"),
        (lambda: solved.sigma([0.0]), "2 numbers"),
        (lambda: solved.least_cost(START, 9.0), "deadline"),
        (lambda: solved.reconstruct(START, (3.0, 2.0)), "cost"),
        (lambda: solve(max_time=-1), "max_time"),
        (lambda: solve(scheme="best"), "scheme"),
        (lambda: solve(running_cost=lambda x, u: u[0]), "running_cost: it is negative"),
        (lambda: solve(running_cost=lambda x, u: jnp.abs(u[0]) * (x[0] + 1.3)), "running_cost: it is negative"),
        (lambda: solve(running_cost=lambda x, u: jnp.sqrt(x[0])), "running_cost: it is not finite"),
        (lambda: solve(running_cost=lambda x, u: x), "running_cost: it fails"),
        (lambda: solve(obstacle=lambda x, t: np.hypot(*x)), "obstacle: it fails.*jax.numpy"),
        (lambda: solve(obstacle=np.zeros(3)), "obstacle: give one finite number per node"),
    ):
        with pytest.raises(ar.InputError, match=words):
            ask()


@pytest.mark.slow
def test_a_dubins_car_keeps_off_the_obstacle(double_integrator, make_grid):
    class Car(double_integrator):
        def open_loop_dynamics(self, state, time):
            return jnp.array([jnp.cos(state[2]), jnp.sin(state[2]), 0.0])

        def control_jacobian(self, state, time):
            return jnp.eye(3)[:, 2:]

        disturbance_jacobian = control_jacobian

    grid = make_grid([-3.6, -0.8, -1.6], [3.6, 2.4, 1.6], (37, 21, 21))
    position = grid.states[..., :2]
    solved = ar.solve_trade_off(
        Car(), grid, jnp.linalg.norm(position - jnp.array([3.0, 0]), axis=-1) - 0.5,
        obstacle=1 - jnp.linalg.norm(position, axis=-1), running_cost=lambda x, u: jnp.abs(u[0]),
        axis="budget", max_cost=2.0, max_time=6.6,
    )  # fmt: skip
    # The shortest way aims at the target's centre once it is round the obstacle, and the cheapest grazes its rim.
    heading = np.arcsin(1 / 3)
    sigma = solved.sigma([-3, 0, heading])
    least_cost, least_time = sigma.utopian_point
    assert least_time == pytest.approx(2 * np.sqrt(8) + 2 * heading - 0.5, rel=0.02)
    assert 0 < least_cost - (heading + np.arcsin(0.5 / 3)) < grid.spacings[2]
    # The car cannot turn back on this grid, so after the longest time it is past the target from anywhere near it.
    assert solved.values[-1][grid.coordinate_vectors[0] > 1.2].min() > 0
    path = solved.reconstruct([-3, 0, heading], (1.2, 6.1))
    assert np.linalg.norm(path.states[:, :2], axis=1).min() > 0.97
    assert np.linalg.norm(path.states[-1, :2] - [3, 0]) < 0.55


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "push"), [(("min", "max"), 0.0), (("min", "max"), 0.5), (("max", "min"), 0.5)])
def test_viability_is_the_braking_distance(double_integrator, make_grid, modes, push):
    grid = make_grid([-1.3, -2], [1.3, 2], (61, 61))
    x, v = np.moveaxis(grid.states, -1, 0)
    values = ar.viability_kernel(double_integrator(modes, push), grid, np.abs(x) - 1, 4.0)
    exact = np.maximum(np.abs(x), np.abs(x + v * np.abs(v) / (2 * (1 - push)))) - 1
    assert np.all(exact[values <= 0] <= 1e-6) and np.all(exact[values > 0] > -0.03)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=12))
def test_dominance_against_its_definition(points):
    expected = [
        any(q[0] <= p[0] and q[1] <= p[1] and (q != p or j < i) for j, q in enumerate(points))
        for i, p in enumerate(points)
    ]
    assert ar.dominated(*np.reshape(points, (-1, 2)).T).tolist() == expected
