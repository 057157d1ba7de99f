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
    with pytest.warns(UserWarning, match="upper end of axis 0"):
        values = ar.viability_kernel(RIVER, GRID, lambda x, t: 0.003 - jnp.abs(x[0] - 0.52), 1.0)
    assert values[(X > -0.42) & (X < 0.52)].min() > 0 > values[(X < -0.6) | (X > 0.62)].max()


@pytest.mark.slow
def test_outside_can_count_as_unsafe():
    with pytest.warns(UserWarning, match='leave the grid through the upper end of axis 0.*outside="unsafe"'):
        assert ar.viability_kernel(RIVER, GRID, np.abs(V) - 1, 1.0)[np.abs(V) < 0.9].max() < 0
    values = ar.viability_kernel(RIVER, GRID, np.abs(V) - 1, 1.0, outside="unsafe")
    assert values[X > 0.34].min() > 0 > values[(X < 0.26) & (X > -1.26) & (np.abs(V) < 0.9)].max()
    assert_braking_kernel(ar.viability_kernel(DoubleIntegrator(), GRID, X < -9, 4.0, outside="unsafe"), 1.3)
    with pytest.raises(ar.InputError, match="outside: 'closed' is unknown"):
        ar.viability_kernel(RIVER, GRID, X, 1.0, outside="closed")


@pytest.mark.slow
def test_no_warning_where_a_control_can_stay_on_the_grid():
    assert ar.viability_kernel(Point(), GRID, 0.5 - np.hypot(X, V), 1.0)[0, 0] < 0
