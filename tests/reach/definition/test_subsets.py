"""Targets and obstacles as people have them: maps, functions that are no distances, thin walls and thin targets."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asteroid_reach as ar
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.subsets import subset_of
from asteroid_reach.reach.numerics.lattice import Lattice
from benchmarks import exact
from benchmarks.problems import Linear, outside_box

GRID, START = exact.make_grid([-2, -1.5], [2, 1.5], (41, 31)), [-1.5, 0.0]
LATTICE = Lattice.of(GRID)


def harbour(state, time=0.0):
    return jnp.linalg.norm(state - jnp.array([1.5, 0.0]), axis=-1) - 0.3


def island(state, time=0.0):
    return 0.7 - jnp.linalg.norm(state, axis=-1)


def solve(target, obstacle=None, grid=GRID, gain=np.eye(2)):  # noqa: B008
    options = {
        "running_cost": lambda x, u: jnp.linalg.norm(u),
        "axis": "budget",
        "max_cost": 6.0,
        "max_time": 6.0,
        "cost_nodes": 32,
    }
    return ar.solve_trade_off(Linear(np.zeros((2, 2)), gain), grid, target, obstacle=obstacle, **options)


def assert_right(solved, length, start=START, within=0.05):
    sigma, path = solved.sigma(start), solved.transfer(start, 6.0)
    assert 0.99 * length < sigma.least_cost(6.0) < length + min(within * length, sigma.cost_error(6.0))
    assert 0.9995 * length < path.cost < 1.01 * length


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        lambda distance, inside: lambda x, t: 1e4 * distance(x) ** 3,
        lambda distance, inside: lambda x, t: jnp.tanh(30 * distance(x)) * jnp.exp(4 * x[1]),
        lambda distance, inside: lambda x, t: inside * distance(x) > 0,
        lambda distance, inside: lambda x, t: jnp.maximum(distance(x), 0.0),
        lambda distance, inside: lambda x, t: distance(x) * jnp.exp(-((distance(x) / 0.7) ** 4)),
    ],
    ids=["cubed", "saturated", "boolean", "zero where allowed", "fading"],
)
def test_only_the_sign_of_a_function_matters(form):
    distance = Distance(subset_of("obstacle", form(island, 1), LATTICE, 1.0), LATTICE)
    near = np.abs(true := np.asarray(island(GRID.states)) / 0.1) < 3
    np.testing.assert_allclose(distance.as_obstacle(LATTICE).values[0][near], true[near], atol=0.15)
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (300, 2))
    close = np.abs(true := np.asarray(island(points)) / 0.1) < 0.5
    np.testing.assert_allclose(distance.level.in_cells(points, 0.0)[close], true[close], atol=0.01)
    target = Distance(subset_of("target", form(harbour, -1), LATTICE, 1.0), LATTICE).as_target(LATTICE).values[0]
    assert target[35, 15] == pytest.approx(-3, abs=0.1) and target[25, 15] == pytest.approx(7, abs=0.1)


@pytest.mark.slow
def test_a_front_and_a_trajectory_from_functions_that_are_no_distances():
    solved = solve(lambda x, t: harbour(x) < 0, lambda x, t: 1e4 * island(x) ** 3)
    assert_right(solved, exact.disc_length(START) - 0.05)


@pytest.mark.parametrize("kind", [bool, int, float, lambda mask: 255 * mask])
def test_an_occupancy_map_is_the_union_of_its_cells(kind):
    mask = np.asarray(outside_box(GRID.states, [0, 0], [0.25, 0.55]) < 0.01) & (np.asarray(GRID.states[..., 0]) < 0.21)
    given_map = mask.astype(kind) if isinstance(kind, type) else kind(mask)
    points = np.random.default_rng(0).uniform(-1, 1, (400, 2))
    true = np.asarray(outside_box(points, [0, 0], [0.25, 0.55])) / 0.1
    np.testing.assert_allclose(
        subset_of("target", given_map if kind is bool else 1 - 2.0 * mask, LATTICE, 1.0).at(points, 0.0),
        true,
        atol=1e-4,
    )
    np.testing.assert_allclose(subset_of("obstacle", given_map, LATTICE, 1.0).at(points, 0.0), -true, atol=1e-4)


@pytest.mark.slow
def test_axes_in_very_different_units():
    # The second axis is in thousandths, and the user's boxes mix the two units.
    units = np.array([1.0, 1e3])
    grid = exact.make_grid(units * [-2, -1.5], units * [2, 1.5], (41, 31))

    def box(centre, half):
        return jnp.max(jnp.abs(grid.states - units * centre) - units * half, axis=-1)

    target, obstacle = box([1.5, 0], [0.33, 0.33]), -box([0, 0], [0.42, 0.72])
    length, sigma = (
        np.hypot(1.08, 0.72) + 0.84 + np.hypot(0.75, 0.39),
        solve(target, obstacle, grid, np.diag(units)).sigma(START),
    )
    assert 0.99 * length < sigma.least_cost(6.0) < length + min(0.05 * length, sigma.cost_error(6.0))
    options = {"obstacle": obstacle, "running_cost": lambda x, u: jnp.linalg.norm(u), "max_time": 6.0}
    assert_right(ar.solve_trade_off(Linear(np.zeros((2, 2)), np.diag(units)), grid, target, **options), length)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["function", "array"])
def test_a_wall_that_lies_between_the_nodes_still_blocks(form):
    def wall(state, time=0.0):
        return -outside_box(state, [0.04, -1.0], [0.004, 1.85])

    assert wall(GRID.states).max() < 0
    length = np.hypot(1.536, 0.85) + 0.008 + np.hypot(1.456, 0.85) - 0.3
    solved = solve(harbour, wall if form == "function" else wall(GRID.states))
    assert 0.99 * length < solved.sigma(START).least_cost(6.0) < 1.05 * length
    # An array does not say exactly where so thin a wall ends.
    assert 0.9995 * length < solved.transfer(START, 6.0).cost < (1.005 if form == "function" else 1.04) * length


@pytest.mark.slow
@pytest.mark.parametrize("centre", [1.5, 1.53])
def test_a_target_that_is_thinner_than_a_cell_gets_a_warning_and_an_answer(centre):
    with pytest.warns(UserWarning, match="target: it is under two cells wide"):
        solved = solve(lambda x, t: jnp.linalg.norm(x - jnp.array([centre, 0.0])) - 0.02)
    sigma, length = solved.sigma(START), centre + 1.48
    assert abs(sigma.least_cost(6.0) - length) < sigma.cost_error(6.0) < 0.2 * length
    assert solved.transfer(START, 6.0).cost == pytest.approx(length, rel=2e-3)


def test_a_thin_part_of_a_target_gets_a_warning_and_an_absent_target_is_refused():
    def check(target):
        distance = Distance(subset_of("target", target, LATTICE, 1.0), LATTICE)
        distance.require_on_grid()
        distance.warn_if_thin()

    with pytest.warns(UserWarning, match="target: a part of it"):
        check(lambda x, t: jnp.minimum(harbour(x), jnp.abs(x[0] + 1.03) - 0.01))
    for absent in (lambda x, t: harbour(x) + 1, np.zeros(GRID.shape, bool), np.ones(GRID.shape)):
        with pytest.raises(ar.InputError, match="target: no part of it was found on the grid"):
            check(absent)


@pytest.mark.slow
@given(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.floats(0.01, 0.6), st.floats(0.15, 0.6))
def test_an_array_never_lets_a_trajectory_cut_the_corner_of_a_box(x, y, width, height):
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (5000, 2))
    for name, sign in (("target", 1), ("obstacle", -1)):
        table = subset_of(name, sign * outside_box(GRID.states, [x, y], [width, height]), LATTICE, 1.0)
        depths = sign * np.asarray(outside_box(points, [x, y], [width, height]))
        assert np.max(depths[table.at(points, 0.0) <= 0], initial=0) < 0.005


def test_a_map_and_an_array_wrap_round_a_periodic_axis():
    lattice = Lattice.of(exact.make_grid([0], [2 * np.pi], (20,), periodic_dims=0))
    (angles,), cell, points = lattice.vectors, np.pi / 10, np.array([[-0.2], [6.2], [7.0]])
    occupied = subset_of("obstacle", np.arange(20) == 0, lattice, 1.0)
    np.testing.assert_allclose(occupied.at(points, 0.0), 0.5 - np.abs(np.angle(np.exp(1j * points[:, 0]))) / cell)
    np.testing.assert_allclose(
        subset_of("target", np.sin(angles), lattice, 1.0).at(points, 0.0), np.sin(points[:, 0]), atol=5e-3
    )
    assert Distance(occupied, lattice).as_obstacle(lattice).values[0, -2] == pytest.approx(-1.5, abs=0.05)


def test_a_boolean_obstacle_guides_the_optimiser_by_its_distance():
    distance = Distance(subset_of("obstacle", lambda x, t: island(x) > 0, LATTICE, 1.0), LATTICE)
    depths = np.array([-0.3, -0.04, 0.03, 0.2])
    states = np.outer(0.7 - depths, [0.6, 0.8])
    np.testing.assert_allclose(distance.level.distance(states, 0.0), depths / 0.1, rtol=0.05)
