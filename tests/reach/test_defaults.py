"""Problems that a researcher poses without any option, and for which a wrong answer would look right."""

import contextlib
import functools

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks.exact import DoubleIntegrator, make_grid

LINE, PHASE = make_grid([-2], [1], (61,)), make_grid([-2, -1.5], [1, 2.2], (51, 51))


def box(*half):
    return hj.sets.Box(-jnp.array(half), jnp.array(half))


def ball(radius, size=1):
    return hj.sets.Ball(jnp.zeros(size), radius)


class System(hj.ControlAndDisturbanceAffineDynamics):
    """x′ = drift(x) + wind + gain(x) (u + d)."""

    def __init__(self, controls, gain=lambda x: jnp.eye(len(x)), drift=jnp.zeros_like, disturbances=None, mode="max"):
        self.gain, self.drift, self.wind = gain, drift, 0.0
        super().__init__("min", mode, controls, disturbances or box(*[0.0] * controls.ndim))

    def open_loop_dynamics(self, state, time):
        return self.drift(state) + self.wind

    def control_jacobian(self, state, time):
        return self.gain(state)

    disturbance_jacobian = control_jacobian


def within(radius):
    return lambda x, t: jnp.linalg.norm(x) - radius


def squared(x, u):
    return u @ u


def boat(dynamics=None, target=within(0.1), **options):  # noqa: B008
    """From −1.5, the least cost by time T is 1.4²/T."""
    options = {"running_cost": squared, "max_time": 4, "time_nodes": 9} | options
    return ar.solve_trade_off(dynamics or System(box(1.0)), LINE, target, **options)


@pytest.fixture(scope="module")
def plain():
    return boat()


def test_a_limit_on_the_cost_only_cuts_the_front_off(plain):
    capped = boat(max_cost=0.7).sigma([-1.5])
    assert capped.least_cost(4) == plain.sigma([-1.5]).least_cost(4) == pytest.approx(0.49, rel=0.01)
    assert capped.time[0] == pytest.approx(1.4**2 / 0.7, rel=0.01)


def test_sigma_refuses_a_deadline_beyond_its_horizon(plain):
    sigma = plain.sigma([-1.5])
    assert sigma.horizon == 4
    for ask in sigma.least_cost, sigma.cost_error, lambda time: sigma.least_cost([3, time]):
        with pytest.raises(ar.InputError, match="deadline: 9 is beyond.*max_time"):
            ask(9)
    with pytest.raises(ar.InputError, match="z: 9 is beyond"):
        sigma.theta((0.3, 9))


def braking(obstacle, speed=1.1):
    """A cart stops 0.9 further on, at a wall, for 4v³/(9 × 0.9). It then drifts back almost for nothing."""
    solved = ar.solve_trade_off(
        DoubleIntegrator(), PHASE, within(0.15), obstacle=obstacle, running_cost=squared, max_time=6
    )
    return solved, [-0.6, speed], 4 * speed**3 / 8.1


def test_a_cart_that_comes_to_rest_at_a_wall():
    solved, start, right = braking(lambda x, t: x[0] - 0.3)
    assert solved.sigma(start).least_cost(6) == pytest.approx(right, rel=0.03)
    by, at = (solved.transfer(start, 6, arrive).cost for arrive in ("by", "at"))
    assert by == pytest.approx(right, rel=0.01) and by <= at


@pytest.mark.slow
@pytest.mark.parametrize("half", [0.005, 0.15])
def test_a_wall_with_nothing_behind_it_is_as_good_as_a_solid_one(half):
    solved, start, right = braking(lambda x, t: half - jnp.abs(x[0] - 0.3 - half), speed=1.22)
    assert solved.sigma(start).least_cost(6) == pytest.approx(right, rel=0.04)
    assert not len(solved.sigma([0.7, -0.1]).time)


@pytest.mark.slow
def test_a_cart_that_rides_its_speed_limit():
    solved = ar.solve_trade_off(
        DoubleIntegrator(), make_grid([-2.3, -0.4], [0.5, 1.1], (51, 45)), within(0.15),
        obstacle=lambda x, t: x[1] - 0.6, running_cost=squared, max_time=4.4,
    )  # fmt: skip
    path = solved.transfer([-2, 0], 4.4)
    assert np.mean(path.states[:, 1] > 0.59) > 0.2
    assert solved.sigma([-2, 0]).least_cost(4.4) == pytest.approx(path.cost, rel=0.03)


@pytest.mark.slow
def test_a_trajectory_does_not_inherit_a_useless_policy(monkeypatch):
    solved, start, right = braking(lambda x, t: x[0] - 0.3)
    follow = solved._follow
    monkeypatch.setattr(solved, "_follow", lambda start, budget, time, steps: follow(start, 100.0, 2.5, steps))
    assert solved.transfer(start, 6).cost == pytest.approx(right, rel=0.01)


def in_the_plane(cost, space=None, **options):
    grid = make_grid([-1.3, -1.3], [1.3, 1.3], (31, 31))
    options = {"running_cost": lambda x, u: cost(u), "max_time": 3, "time_nodes": 9} | options
    return ar.solve_trade_off(System(space or box(1.0, 1.0)), grid, within(0.2), **options)


def test_a_cost_that_couples_the_controls():
    sigma = in_the_plane(lambda u: u @ u + 1.8 * u[0] * u[1]).sigma([1, -1])
    assert sigma.least_cost(3) == pytest.approx(0.1 * (2**0.5 - 0.2) ** 2 / 3, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("space", [box(1.0, 1.0), ball(1.0, 2)], ids=["box", "ball"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda u: u[0] ** 2 + u[1] ** 2 + 1.8 * u[0] * u[1],
        lambda u: (u[0] + u[1]) ** 2,
        lambda u: jnp.abs(u[0] + 0.8 * u[1]) + 0.4 * jnp.abs(u[1]),
        lambda u: (u[0] + 0.3) ** 4 + (u[1] + 0.2) ** 2,
    ],
    ids=["coupled", "singular", "kinked", "off idle"],
)
def test_any_convex_cost_is_least_at_a_steady_velocity(cost, space):
    angles, times = np.linspace(0, 2 * np.pi, 720), np.linspace(1.2, 3, 19)[:, None]
    ways = 0.2 * np.array([np.cos(angles), np.sin(angles)]) - np.array([[1.0], [-0.3]])
    right, sigma = np.min(times * cost(ways[:, None] / times)), in_the_plane(cost, space).sigma([1, -0.3])
    assert abs(sigma.least_cost(3) - right) <= min(0.05 * right, sigma.cost_error(3))


@pytest.mark.slow
def test_a_cost_that_is_not_convex_needs_levels():
    def cost(u):
        return 0.05 * u @ u + 0.3 * (1 - jnp.cos(4 * np.pi * u[0])) + 0.3 * (1 - jnp.cos(4 * np.pi * u[1]))

    with pytest.raises(ar.InputError, match="running_cost: the optimal control cannot be found.*levels"):
        in_the_plane(cost)
    # The speeds 0 and 0.5 are the cheap ones, and the way is 0.8 long.
    assert in_the_plane(cost, levels=5).sigma([1, 0]).least_cost(3) == pytest.approx(0.05 * 0.5 * 0.8, rel=0.05)


def test_a_ball_of_forces_on_a_great_mass():
    mass, line = 3e11, make_grid([-10], [10], (61,))
    heavy = System(ball(mass), lambda x: jnp.eye(1) / mass, disturbances=ball(mass / 2))
    assert ar.solve_trade_off(heavy, line, within(1.5), max_time=25).least_time([-9.0]) == pytest.approx(15, rel=0.03)
    doomed = System(box(mass / 2), heavy.gain, disturbances=ball(mass))
    assert ar.viability_kernel(doomed, line, within(8), 40).min() > 0


@functools.cache
def answers_in_units(length=1.0, speed=1.0, time=1.0, force=1.0, cost=1.0):
    """Returns several results for a cart before a wall, converted back from the given units."""
    sizes = np.array([length, speed])
    cart = System(
        ball(force),
        lambda x: jnp.array([[0.0], [speed / time / force]]),
        lambda x: jnp.array([x[1] / speed * length / time, 0.0]),
    )
    solved = ar.solve_trade_off(
        cart,
        make_grid(sizes * [-2, -1.5], sizes * [1, 2.2], (41, 41)),
        lambda x, t: jnp.linalg.norm(x / sizes) - 0.2,
        obstacle=lambda x, t: x[0] - 0.3 * length,
        running_cost=lambda x, u: cost / time * (u[0] / force) ** 2,
        max_time=5 * time,
    )
    sigma = solved.sigma(start := sizes * [-0.6, 1.0])
    costs = sigma.least_cost(4 * time), sigma.cost_error(4 * time), solved.transfer(start, 4 * time).cost
    rough = solved.reconstruct(start, (1.1 * costs[0], 4 * time))
    return [*np.divide([*costs, rough.cost], cost), sigma.time[0] / time, rough.duration / time]


@pytest.mark.slow
@pytest.mark.parametrize(
    "units", [(1e11, 1e4, 1e7, 1e12, 1e21), (1e-9, 1e-2, 1e-7, 1e-12, 1e-20), (1e9, 1e-6, 1e-3, 1e-9, 1e9)]
)
def test_no_result_depends_on_the_units(units):
    assert answers_in_units(*units) == pytest.approx(answers_in_units(), rel=0.01)


def test_cells_that_rounding_would_blur_are_refused():
    with pytest.raises(ar.InputError, match="grid: axis 0 lies so far from zero.*jax_enable_x64"):
        ar.solve_trade_off(System(box(1.0)), make_grid([1e7], [1e7 + 3], (31,)), within(1e7 + 1), max_time=4)


def test_a_distance_that_saturates_is_no_indicator():
    solved = ar.solve_trade_off(
        System(box(100.0)), make_grid([-1000], [1000], (41,)), lambda x, t: jnp.clip(abs(x[0]) - 170, 0, 1), max_time=10
    )
    assert solved.least_time([-900.0]) == pytest.approx(7.3, rel=0.02)


@pytest.mark.parametrize(
    "target",
    [
        lambda x, t: jnp.where(abs(x[0]) < 0.2, 0.0, 1.0),
        lambda x, t: 1 * (abs(x[0]) < 0.2),
        1 * (LINE.states[:, 0] > 0),
    ],
)
def test_a_target_of_zeros_and_ones_has_two_readings(target):
    with pytest.raises(ar.InputError, match="target: its only values are 0 and 1.*booleans.*negative"):
        boat(target=target)


def test_a_cost_whose_time_has_a_default_depends_on_time():
    def cost(x, u, time=0.0):
        return abs(u[0]) * (1 + 6 * time)

    solved = boat(running_cost=cost, max_time=1, time_nodes=5)
    assert solved.sigma([-0.9]).least_cost(1) == pytest.approx(0.8 + 3 * 0.8**2, rel=0.04)


def rate(cost):
    return -ar.Budgeted(System(box(1.0)), cost)(jnp.zeros(2), jnp.ones(1), jnp.zeros(1), 5.0)[-1]


def test_the_signature_says_whether_a_cost_takes_the_time():
    assert rate(lambda x, u, now: now) == rate(lambda x, u, t=0.0: t) == rate(lambda x, u, w=2, *, time=0: time) == 5
    assert rate(lambda x, u, weight=2.0: weight) == rate(functools.partial(lambda x, u, time: time, time=2)) == 2
    with pytest.raises(ar.InputError, match="running_cost: its parameter tau=0.0 could be the time or a constant"):
        rate(lambda x, u, tau=0.0: tau)
    with pytest.raises(ar.InputError, match="terminal_cost: it takes time"):
        boat(terminal_cost=lambda x, time=0.0: time)


def test_a_result_keeps_the_problem_that_was_solved():
    dynamics, numbers = System(box(1.0)), np.array([1.0, 0.1], np.float32)
    solved = boat(
        dynamics, lambda x, t: abs(x[0]) - jnp.asarray(numbers)[1], running_cost=lambda x, u: numbers[0] * u**2
    )
    dynamics.wind, numbers[:] = -0.3, (7.0, 0.5)
    assert solved.transfer([-1.5], 4).cost == pytest.approx(0.49, rel=0.01)


@pytest.mark.slow
def test_the_kernel_sees_a_change_of_the_dynamics():
    dynamics, safe = System(box(1.0)), []
    for dynamics.wind in 0.0, 2.0:
        safe.append(ar.viability_kernel(dynamics, LINE, lambda x, t: abs(x[0] + 0.5) - 1, 5).min() <= 0)
    assert safe == [True, False]


def test_a_bead_that_starts_almost_at_rest():
    bead = System(ball(1.0, 2), lambda x: jnp.sqrt(2 * 9.81 * x[1]) * jnp.eye(2))
    grid = make_grid([-0.5, 0], [11, 7], (61, 41))
    solved = ar.solve_trade_off(bead, grid, lambda x, t: jnp.hypot(x[0] - 10, x[1] - 5) - 0.4, max_time=2.5)
    for depth, along_a_cycloid in (0.15, 1.587), (0.3, 1.516):
        sigma = solved.sigma([0, depth])
        assert 0 <= sigma.time[0] - along_a_cycloid <= min(sigma.time_error, 0.02 * along_a_cycloid)


@pytest.mark.slow
def test_a_population_that_starts_far_below_one_cell(tmp_path):
    growth, growths = System(box(1.0), lambda x: x[None]), np.log(0.8 / 1e-4)
    solved = ar.solve_trade_off(
        growth, make_grid([0], [1], (41,)), lambda x, t: 0.8 - x[0], running_cost=squared, max_time=14
    )
    sigma = solved.sigma([1e-4])
    assert sigma.time[0] == pytest.approx(growths, rel=0.02) and not len(solved.sigma([0.0]).time)
    assert 0 <= sigma.least_cost(14) - growths**2 / 14 <= sigma.cost_error(14)
    ar.save_value_function(solved, tmp_path)
    assert ar.load_value_function(tmp_path, growth, squared).sigma([1e-4]).time[0] == sigma.time[0]
    with pytest.raises(ar.InputError, match="start: the speed along axis 0 vanishes at 0.*load_value_function"):
        ar.load_value_function(tmp_path).sigma([1e-4])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"axis": "budget", "max_cost": 2}], ids=["price", "budget"])
def test_a_thin_part_of_the_target_is_not_missed(options):
    with pytest.warns(UserWarning, match="a part of it is thinner than a cell"):
        solved = boat(target=lambda x, t: jnp.minimum(0.6 - x[0], abs(x[0] + 0.52) - 0.002), **options)
    sigma, right = solved.sigma([-1.5]), 0.978**2 / 4
    assert abs(sigma.least_cost(4) - right) <= min(sigma.cost_error(4), 0.15 * right)


def test_a_store_is_not_used_for_another_game(tmp_path):
    helped, opposed = (System(box(1.0), disturbances=box(0.5), mode=mode) for mode in ("min", "max"))
    with pytest.warns(UserWarning, match="disturbance helps"):
        boat(helped, running_cost=None, store=tmp_path)
    with pytest.raises(ar.InputError, match="holds another problem"):
        boat(opposed, running_cost=None, store=tmp_path)
    with pytest.raises(ar.InputError, match="dynamics: it differs"):
        ar.load_value_function(tmp_path, opposed)


def test_a_store_is_not_used_for_another_cost_and_survives_a_change_of_folder(tmp_path):
    def weighted(share):
        return lambda u: share * abs(u[0]) + (1 - share) * abs(u[1])

    with contextlib.chdir(tmp_path):
        in_the_plane(weighted(0.2), store="here")
        with pytest.raises(ar.InputError, match="holds another problem"):
            in_the_plane(weighted(0.9), store="here")
        loaded = ar.load_value_function("here")
    assert loaded.sigma([-1.1, 0]).least_cost(3) == pytest.approx(0.2 * 0.9, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [lambda x, t: 1.0 * (abs(t - 2.7) < 1e-3), lambda x, t: 1.0 * (abs(x[0] + 0.71) < 1e-3), lambda x, t: 1e-3],
)
def test_a_brief_or_a_local_or_a_slight_change_is_noticed(change, tmp_path):
    ar.save_value_function(boat(running_cost=lambda x, u, t: (1 + t) * u @ u, time_nodes=4), tmp_path)
    with pytest.raises(ar.InputError, match="running_cost: it differs"):
        ar.load_value_function(tmp_path, System(box(1.0)), lambda x, u, t: (1 + t) * (1 + change(x, t)) * u @ u)


@pytest.mark.slow
def test_a_store_that_was_replaced_is_not_read_as_the_old_one(tmp_path):
    boat(store=tmp_path)
    loaded = ar.load_value_function(tmp_path)
    ar.save_value_function(boat(running_cost=lambda x, u: 2 * u @ u), tmp_path)
    with pytest.raises(ar.InputError, match="now holds another problem"):
        loaded.sigma([-1.5])


def test_a_solve_that_would_never_end_is_refused():
    with pytest.raises(ar.InputError, match="max_time: reaching it takes .* the limit is 1,000,000"):
        boat(max_time=1e10)
    with pytest.raises(ar.InputError, match="horizon: reaching it takes"):
        ar.viability_kernel(System(box(1.0)), LINE, within(0.5), 1e10)
