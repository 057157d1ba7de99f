"""`solve_forward`, against closed forms."""

import warnings

import hj_reachability as hj
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import asteroid_reach as ar

START, HARBOUR = [np.cos(np.pi / 6), 0.5], [0.0, 1.0]
DEADLINES, COSTS = [1.25, 1.5, 1.971, 2.5], [0.8884, 0.7098, 0.4851, 0.4851]


class Flow(hj.ControlAndDisturbanceAffineDynamics):
    """A boat in a flow that shrinks at the rate `decay`, and turns at the rate `spin(time)`."""

    def __init__(self, decay=0.0, spin=lambda time: 0.0, speed=1.0, gusts=0.0, modes=("min", "min")):
        self.decay, self.spin = decay, spin
        super().__init__(*modes, hj.sets.Ball(jnp.zeros(2), speed), hj.sets.Ball(jnp.zeros(2), gusts))

    def open_loop_dynamics(self, state, time):
        return self.spin(time) * jnp.array([-state[1], state[0]]) - self.decay * state

    def control_jacobian(self, state, time):
        return jnp.eye(2)

    disturbance_jacobian = control_jacobian


def square(half, nodes):
    box = hj.sets.Box(np.full(2, -half), np.full(2, half))
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (nodes, nodes))


def fuel(state, control):
    return jnp.linalg.norm(control)


def energy(state, control):
    return control @ control


def disc(x, y, radius):
    return lambda state, time: jnp.hypot(state[0] - x, state[1] - y) - radius


TECHY = Flow(0.3, lambda time: time - 0.5)


@pytest.fixture(scope="module")
def techy():
    return ar.solve_forward(TECHY, square(1.5, 81), START, running_cost=fuel, max_time=2.5)


@pytest.fixture(scope="module")
def calm():
    return ar.solve_forward(Flow(), square(2.0, 51), [-1.0, 0.0], running_cost=energy, max_time=4.0)


def test_sigma_to_a_point_is_the_closed_form(techy):
    sigma = techy.sigma(HARBOUR)
    assert sigma.time[0] == pytest.approx(1.0301, rel=0.01)
    np.testing.assert_allclose(sigma.least_cost(DEADLINES), COSTS, rtol=0.03)
    assert np.all(np.abs(sigma.least_cost(DEADLINES) - COSTS) <= sigma.cost_error(DEADLINES))
    assert techy.least_time([HARBOUR])[0] == pytest.approx(1.0301, rel=0.01)
    assert techy.least_cost([HARBOUR], 1.5)[0] == pytest.approx(0.7098, rel=0.03)


@pytest.mark.slow
def test_trajectories_to_a_point_tell_by_from_at(techy):
    front = techy.front(HARBOUR, DEADLINES)
    assert front.fastest.duration == pytest.approx(1.0301, rel=0.003)
    np.testing.assert_allclose([front.cheapest(time).cost for time in DEADLINES], COSTS, rtol=0.003)
    late = techy.transfer(HARBOUR, 2.5, arrive="at")
    assert late.verified and late.cost == pytest.approx(0.8680, rel=0.003)
    np.testing.assert_allclose(late.states[[0, -1], :2], [START, HARBOUR], atol=1e-3)


@pytest.mark.slow
def test_a_target_that_moves_is_met_where_it_then_is(calm):
    def ferry(state, time):
        return jnp.hypot(state[0] - 0.5, state[1] - 0.25 * time) - 0.02

    times = np.array([2.0, 3.0, 4.0])
    costs = (np.hypot(1.5, 0.25 * times) - 0.02) ** 2 / times
    np.testing.assert_allclose(calm.sigma(ferry).least_cost(times), costs, rtol=0.04)
    assert calm.transfer(ferry, 3.0).cost == pytest.approx(costs[1], rel=0.003)


@pytest.mark.slow
def test_a_trajectory_from_a_set_begins_at_its_best_state():
    solved = ar.solve_forward(Flow(), square(2.0, 51), disc(-1.0, -0.5, 0.4), running_cost=energy, max_time=3.0)
    cost = (np.hypot(2.0, 1.0) - 0.6) ** 2 / 3
    assert solved.sigma(disc(1.0, 0.5, 0.2)).least_cost(3.0) == pytest.approx(cost, rel=0.03)
    path = solved.transfer(disc(1.0, 0.5, 0.2), 3.0)
    assert path.cost == pytest.approx(cost, rel=0.005) and disc(-1.0, -0.5, 0.4)(path.states[0], 0) <= 0
    assert solved.transfer(disc(-0.6, -0.5, 0.2)).duration == 0


@pytest.mark.slow
def test_an_obstacle_counts_only_while_it_is_there():
    def gate(state, time):
        return jnp.minimum(0.3 - jnp.abs(state[0]), 2.0 - time)

    solved = ar.solve_forward(Flow(), square(2.0, 51), [-1.0, 0.0], obstacle=gate, max_time=4.0)
    assert solved.sigma([1.0, 0.0]).time[0] == pytest.approx(3.3, rel=0.05)
    assert solved.transfer([1.0, 0.0]).duration == pytest.approx(3.3, rel=0.01)
    with pytest.warns(UserWarning, match="touches an end"):
        assert not solved.reachable(1.9)[25:].any() and solved.reachable(3.31)[37, 25]


@pytest.mark.slow
def test_the_part_of_a_target_in_the_obstacle_does_not_count():
    options = {"running_cost": energy, "obstacle": lambda state, time: state[1] - 0.2, "max_time": 3.0}
    solved = ar.solve_forward(Flow(), square(2.0, 51), [-1.0, -0.2], **options)
    half_plane = solved.sigma(lambda state, time: 1.0 - 0.6 * state[0] - 0.8 * state[1])
    assert half_plane.least_cost(3.0) == pytest.approx((2.4**2 + 0.4**2) / 3, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decay", "spin", "speed", "gusts", "radius"),
    [(1.0, 3.0, 0.25, 0.0, 0.0), (0.5, 2.0, 0.1, 0.0, 0.4), (-0.1, 0.5, 0.1, 0.15, 0.0)],
    ids=["shrinking", "from a set", "with gusts"],
)
def test_the_reachable_set_misses_no_node_and_is_not_much_larger(decay, spin, speed, gusts, radius):
    grid, flow = square(2.5, 121), Flow(decay, lambda time: spin, speed, gusts, ("max", "max"))
    with warnings.catch_warnings(action="error"):
        solved = ar.solve_forward(flow, grid, disc(1.0, 0.0, radius) if radius else [1.0, 0.0], max_time=3.0)
    nodes = np.asarray(grid.states, float) @ [1, 1j]
    for horizon in (2.0, 3.0):
        times = np.linspace(0, horizon, 600)[:, None, None]
        reach = radius * np.exp(-decay * times) - (speed + gusts) * np.expm1(-decay * times) / decay
        right = np.any(np.abs(nodes - np.exp((1j * spin - decay) * times)) <= reach, 0)
        found = solved.reachable(horizon)
        assert found[right].all() and found.sum() <= 1.5 * right.sum()


@pytest.mark.slow
def test_it_is_saved_loaded_and_drawn(techy, tmp_path):
    ar.save_value_function(techy, tmp_path / "saved")
    bare, whole = ar.load_value_function(tmp_path / "saved"), ar.load_value_function(tmp_path / "saved", TECHY, fuel)
    assert isinstance(bare, ar.ForwardValueFunction)
    assert bare.sigma(HARBOUR).least_cost(1.5) == pytest.approx(techy.sigma(HARBOUR).least_cost(1.5), rel=1e-4)
    path = whole.transfer(HARBOUR, 1.5)
    assert path.cost == pytest.approx(0.7098, rel=0.003)
    np.testing.assert_array_equal(whole.reachable(0.4), techy.reachable(0.4))
    with pytest.raises(ar.InputError, match="reachable: it needs parts of the problem"):
        bare.reachable(0.4)
    assert "ω = 0" in ar.plots.value_slice(whole, [*HARBOUR, 0.7], trajectory=path).get_legend_handles_labels()[1]
    plt.close("all")


@pytest.mark.slow
def test_a_store_needs_its_own_start(tmp_path):
    start, options = disc(-1.0, 0.0, 0.3), {"max_time": 2.0, "store": tmp_path / "store"}
    solved = ar.solve_forward(Flow(), square(2.0, 31), start, **options)
    assert solved.sigma([0.5, 0.0]).time[0] == pytest.approx(1.2, rel=0.03)
    assert ar.load_value_function(options["store"], Flow(), start=start).transfer([0.5, 0.0]).verified
    with pytest.raises(ar.InputError, match="start: it differs"):
        ar.load_value_function(options["store"], Flow(), start=disc(-1.0, 0.1, 0.3))
    with pytest.raises(ar.InputError, match="holds another problem"):
        ar.solve_trade_off(Flow(), square(2.0, 31), start, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dynamics": Flow(gusts=0.1, modes=("min", "max"))}, "dynamics: the disturbance opposes the control"),
        ({"start": [3.0, 0.0]}, "start: 3 on axis 0 is off the grid"),
        ({"start": [0.0, 0.0, 0.0]}, "start: give one finite number per node.*or one state"),
        ({"start": disc(5.0, 0.0, 0.2)}, "start: no part of it was found on the grid"),
        ({"obstacle": lambda state, time: 0.5 - jnp.abs(state[0])}, "start: it lies in the obstacle"),
    ],
)
def test_bad_input_names_the_field(change, message):
    with pytest.raises(ar.InputError, match=message):
        ar.solve_forward(**{"dynamics": Flow(), "grid": square(2.0, 21), "start": [0.0, 0.0], "max_time": 1.0} | change)


def test_what_it_cannot_answer_is_refused(techy):
    with pytest.raises(ar.InputError, match="has no policy"):
        techy.policy(np.zeros(3), 1.0)
    with pytest.raises(ar.InputError, match="target: 2 on axis 1 is off the grid"):
        techy.sigma([0.0, 2.0])
    with pytest.raises(ar.InputError, match="time: 3 is outside the solved range"):
        techy.reachable(3.0)
