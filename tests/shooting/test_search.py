"""Polishing and verification alone, from a straight line and with no value function."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.definition.task import Level, Task
from asteroid_reach.reach.method.sigma import NO_SIGMA
from asteroid_reach.reach.numerics.players import excess_over
from asteroid_reach.shooting.control_problem import ControlSet
from asteroid_reach.shooting.task_search import TaskSearch
from asteroid_reach.shooting.verification import fly
from benchmarks import systems


def task_of(system, cost, cells):
    def level(function):
        return Level(lambda states, times: function(np, np.moveaxis(states, -1, 0), times), cells[0])

    dynamics = ar.Budgeted(systems.Affine(system.rates, system.controls, system.controls > 1), cost)
    obstacle = system.obstacle and level(system.obstacle)
    return Task(dynamics, level(system.target), obstacle, system.max_cost, np.array(cells), cells[0], 1.0)


def held(task, start, control, duration, steps=400):
    return fly(task, np.append(start, 9.0), np.linspace(0, duration, steps + 1), np.tile(control, (steps, 1)))


def polish(task, start, control, deadline):
    states = np.tile(np.append(start, 0.0), (401, 1))
    guess = ar.Reconstruction(np.linspace(0, deadline, 401), states, np.tile(control, (400, 1)))
    return TaskSearch(task, np.array(start), NO_SIGMA, lambda *_: guess, deadline).verified(deadline)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "control", "deadline", "casadi"),
    [(systems.DUBINS, [-0.5], 3.4, 0.89037), (systems.MOVING_OBSTACLE, [0.45, -0.05], 6.0, 1.32192)],
)
def test_it_matches_casadi(system, control, deadline, casadi):
    path = polish(task_of(system, lambda x, u: u @ u, [0.1] * len(system.start)), system.start, control, deadline)
    assert path.cost == pytest.approx(casadi, rel=2e-3) and system.admits(path)


@pytest.mark.slow
def test_rows_that_a_step_overlooks_do_not_end_the_descent(monkeypatch):
    monkeypatch.setattr("asteroid_reach.shooting.subproblem._ROUNDS", 1)
    system = systems.DISC
    path = polish(task_of(system, lambda x, u: u @ u, [0.1, 0.1]), system.start, [0.7, 0.1], 4.0)
    assert path.cost == pytest.approx(system.truth([4.0])[0] ** 2 / 4, rel=2e-3) and system.admits(path)


@pytest.mark.slow
def test_it_finds_the_corner_of_a_square_target():
    system = dataclasses.replace(systems.CART, target=lambda xp, x, t: np.abs(x).max(0) - 0.1)
    path = polish(task_of(system, lambda x, u: jnp.abs(u), [0.04, 0.04]), system.start, [0.1], 3.0)
    assert path.cost == pytest.approx(3 - np.sqrt(3.1**2 - 3.62), rel=3e-3)


def test_verification_sees_each_kind_of_fault():
    system = dataclasses.replace(systems.DISC, obstacle=lambda xp, x, t: 0.02 - np.abs(x[0] - 0.3))
    task = task_of(system, lambda x, u: 2 * u @ u, [0.1, 0.1])
    # Both rows lie clear of the thin wall.
    miss, wall, budget, control = held(task, system.start, [1.25, 0.0], 4.0, steps=1).faults
    assert (miss, budget) == ("ends 1.75 outside the target", "overspends its budget by 3.5")
    assert wall.startswith("goes 0.0") and "at time 1.4" in wall and control == "leaves the control space by 25.0%"
    broken = dataclasses.replace(system, rates=lambda xp, x, u, t: [u[0] * xp.sqrt(1 - t), u[1]])
    path = held(task_of(broken, lambda x, u: u @ u, [0.1, 0.1]), system.start, [1.0, 0.0], 2.0, steps=5)
    assert "not finite" in path.faults[0] and np.isfinite(path.states).all()


@pytest.mark.slow
def test_any_other_set_becomes_a_polytope_just_inside_it():
    space, z = ar.ThrustSet(2.0, directions=2), np.random.default_rng(0).uniform(-1, 1, (200, 3))
    polytope = ControlSet.of(space, np.zeros(3))
    controls = polytope.controls(polytope.inside(z))
    excess = np.linalg.norm(controls[:, :2], axis=1) - controls[:, 2]
    assert -0.01 < np.sort(excess)[-20] <= excess.max() < 1e-5
    assert excess_over(space, controls) < 1e-5 < 0.1 < excess_over(space, polytope.controls(z))
