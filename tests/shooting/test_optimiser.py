"""The optimiser alone, on a cart whose optima are known in closed form."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from asteroid_reach.shooting.control_problem import ControlProblem, ControlSet, Schedule
from asteroid_reach.shooting.optimiser import best_flight, polish, ranked, verify
from asteroid_reach.shooting.spans import Model
from asteroid_reach.shooting.subproblem import ConstraintRows, Sensitivity

RADIUS = 1e-3


def rates(push, state, control, duration):
    return duration * jnp.array([state[1], push * control[0], control[1], 1.0])


class Cart(ControlProblem):
    """x″ = u with |u| ≤ 1, from rest to rest at x = 1, at the cost ∫|u|. The model scales u by `push`."""

    def __init__(self, max_speed=np.inf, max_cost=10.0, push=1.0):
        self.start, self.max_speed, self.controls = np.zeros(4), max_speed, ControlSet.ball(np.ones(1))
        self.max_cost, self.max_rate, self.max_time, self.units, self.margin = max_cost, 1.0, 50.0, np.ones(2), 1e-3
        self.model = Model(jax.tree_util.Partial(rates, push))

    def miss(self, arrival):
        return (arrival[:2] - [1, 0]) / RADIUS

    def miss_slopes(self, arrival):
        return np.eye(2, 4) / RADIUS

    def path_constraints(self, states):
        return states[1:, 1:2] - self.max_speed + self.margin

    def path_slopes(self, states):
        return np.tile([[0, 0, 0, 0], [0, 1, 0, 0.0]], (len(states) - 1, 1, 1, 1))

    def max_step(self, schedule, iterate=None):
        return 1.0

    def stricter(self, strictness):
        return Cart(self.max_speed, self.max_cost)

    def fly(self, iterate):
        pushes, edges = iterate.schedule.controls[:, 0] * iterate.schedule.widths, iterate.schedule.edges
        arrival = pushes @ (edges[-1] - (edges[1:] + edges[:-1]) / 2), pushes.sum()
        return SimpleNamespace(verified=np.linalg.norm(self.miss(np.array(arrival))) <= 1, cost=np.abs(pushes).sum())


def coast(duration):
    return Schedule(np.linspace(0.0, duration, 201), np.zeros((200, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "least_time"), [({}, 2.0), ({"max_speed": 0.5}, 2.5), ({"max_cost": 0.8}, 0.4 + 1 / 0.4)]
)
def test_the_least_time_keeps_a_path_constraint_and_the_budget(options, least_time):
    fastest = polish(Cart(**options), coast(4.0), None)
    assert fastest.affordable and fastest.duration == pytest.approx(least_time, rel=4e-3)


@pytest.mark.parametrize("deadline", [2.2, 3.0, 6.0])
def test_the_least_cost_is_bang_off_bang(deadline):
    cheapest = polish(Cart(), coast(2.0), deadline)
    assert cheapest.feasible and cheapest.duration == deadline
    assert cheapest.cost == pytest.approx(deadline - np.sqrt(deadline**2 - 4), rel=0.01)
    assert np.mean(cheapest.schedule.controls == 0) > 0.3


def test_a_deadline_that_is_too_early_gives_a_miss_that_ranks_last():
    miss, feasible = polish(Cart(), coast(1.5), 1.5), polish(Cart(), coast(2.03), 2.03)
    assert not miss.feasible and miss.cost < feasible.cost
    assert ranked([miss, feasible], 2.03) == [feasible, miss]
    assert best_flight([miss], 1.5) is None


def test_verification_corrects_what_the_model_got_wrong():
    iterate = polish(Cart(push=1.05), coast(3.0), 3.0)
    assert iterate.feasible and not iterate.problem.fly(iterate).verified
    flight = verify(iterate, 3.0)
    assert flight.verified and flight.cost == pytest.approx(3 - np.sqrt(5), rel=0.01)


def test_gradients_agree_with_the_forward_model_where_the_flow_contracts_fast():
    random = np.random.default_rng(0)
    derivatives = random.normal(size=(600, 3, 7)) * [0.05, 0.05, 0.05, 1, 1, 1, 1]
    sensitivity, change = Sensitivity(derivatives, 3, np.arange(200) > 150), random.normal(size=401)
    states = [np.zeros(3)]
    for span, local in enumerate(derivatives):
        control = change[2 * (span // 3) :][:2]
        states.append(local[:, :-1] @ np.concatenate([states[-1], control, [change[-1] * (span // 3 > 150)]]))
    np.testing.assert_allclose(sensitivity.moved(change), states, atol=1e-12)
    rows = ConstraintRows(sensitivity, np.array([0, 300, 599]), random.normal(size=(3, 2, 3)))
    np.testing.assert_allclose(rows[np.arange(3)] @ change, rows @ change)
