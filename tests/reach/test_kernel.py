"""The viability kernel of maps, thin walls and grids that the flow leaves."""

import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks.exact import DoubleIntegrator, Point, make_grid
from benchmarks.problems import Linear

GRID = make_grid([-1.3, -2], [1.3, 2], (53, 41))
X, V = np.moveaxis(np.asarray(GRID.states), -1, 0)
RIVER = Linear(np.zeros((2, 2)), [[0], [1]], [1, 0])

pytestmark = pytest.mark.filterwarnings("error")


def assert_braking_kernel(values, wall):
    """Only nodes within a cell of the true boundary may be on the wrong side, and the areas agree."""
    true = np.maximum(np.abs(X), np.abs(X + V * np.abs(V) / 2)) - wall
    wrong = ((np.asarray(values) <= 0) != (true <= 0)) & (np.abs(V) < 1.95)
    assert np.abs(true[wrong]).max(initial=0) < 0.1 and np.mean(values <= 0) == pytest.approx(
        np.mean(true <= 0), rel=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "obstacle",
    [np.abs(X) > 1.02, 1.0 * (np.abs(X) > 1.02), lambda x, t: jnp.tanh(200 * (jnp.abs(x[0]) - 1.025))],
    ids=["booleans", "ones", "saturated"],
)
def test_the_kernel_of_an_occupancy_map(obstacle):
    assert_braking_kernel(ar.viability_kernel(DoubleIntegrator(), GRID, obstacle, 4.0), 1.025)


@pytest.mark.slow
def test_the_kernel_does_not_depend_on_units():
    grid = make_grid([-1300, -2e-3], [1300, 2e-3], (53, 41))
    dynamics = Linear([[0, 1e6], [0, 0]], [[0], [1e-3]])
    assert_braking_kernel(ar.viability_kernel(dynamics, grid, 1e-6 * (np.abs(X) - 1.02), 4.0), 1.02)


def test_a_current_carries_states_into_a_wall_that_lies_between_the_nodes():
    values = ar.viability_kernel(RIVER, GRID, lambda x, t: 0.003 - jnp.abs(x[0] - 0.52), 1.0, outside="extrapolated")
    assert values[(X > -0.42) & (X < 0.52)].min() > 0 > values[(X < -0.6) | (X > 0.62)].max()


@pytest.mark.slow
def test_outside_can_count_as_unsafe():
    assert ar.viability_kernel(RIVER, GRID, np.abs(V) - 1, 1.0, outside="extrapolated")[np.abs(V) < 0.9].max() < 0
    values = ar.viability_kernel(RIVER, GRID, np.abs(V) - 1, 1.0, outside="unsafe")
    assert values[X > 0.34].min() > 0 > values[(X < 0.26) & (X > -1.26) & (np.abs(V) < 0.9)].max()
    assert_braking_kernel(ar.viability_kernel(DoubleIntegrator(), GRID, X < -9, 4.0, outside="unsafe"), 1.3)
    with pytest.raises(ar.InputError, match="outside: 'closed' is unknown"):
        ar.viability_kernel(RIVER, GRID, X, 1.0, outside="closed")


@pytest.mark.slow
def test_no_refusal_where_a_control_can_stay_on_the_grid():
    assert ar.viability_kernel(Point(), GRID, 0.5 - np.hypot(X, V), 1.0)[0, 0] < 0


def test_a_kernel_that_depends_on_states_beyond_the_grid_is_refused():
    with pytest.raises(ar.InputError, match='outside: .* leaving the grid.*"unsafe".*"extrapolated"'):
        ar.viability_kernel(RIVER, GRID, lambda x, t: jnp.maximum(x[0] - 2.5, -1.2 - x[0]), 20.0)


@pytest.mark.parametrize("horizon", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_the_kernel_of_an_unstable_system_does_not_erode(horizon):
    # x″ = x + u can be held where |x + x′| is under the control's limit.
    safe = ar.viability_kernel(Linear([[0, 1], [1, 0]], [[0], [0.31]]), GRID, np.abs(X) - 1.02, horizon) <= 0
    right = (np.abs(X + V) <= 0.31) & (np.abs(X) <= 1.02)
    assert not np.any(safe & ~right) and safe.sum() >= 0.9 * right.sum()


def test_extrapolated_values_do_not_overflow():
    grid = make_grid([-1.5, -1.5], [1.5, 1.5], (31, 31))
    dynamics = Linear([[0, 1], [1, 0]], [[0], [0.31]])
    values = ar.viability_kernel(dynamics, grid, np.abs(grid.states[..., 0]) - 1, 100, outside="extrapolated")
    assert np.isfinite(values).all() and values[15, 15] < 0


@pytest.mark.slow
@pytest.mark.parametrize("limit", [0.4, 0.53, 0.87])
def test_no_node_beyond_a_boundary_that_repels_is_safe(limit):
    safe = ar.viability_kernel(Linear(np.eye(2), limit * np.eye(2)), GRID, np.maximum(abs(X), abs(V)) - 1.2, 50) <= 0
    right = np.hypot(X, V) <= limit + 1e-6
    assert not np.any(safe & ~right) and safe.sum() >= 0.8 * right.sum()
