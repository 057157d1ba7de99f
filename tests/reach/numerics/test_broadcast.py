import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

from asteroid_reach.reach.numerics import broadcast
from tests.reach.numerics.functions import composed

MATRIX, WIDE = np.arange(12.0).reshape(4, 3) - 5, np.random.default_rng(0).normal(size=(200, 3))

FUNCTIONS = {
    "products": lambda x: (MATRIX @ x) @ jnp.outer(MATRIX @ x, x)[:, ::2],
    "batched products": lambda x: jnp.einsum("ij,ijk->ki", jnp.outer(x, x), jnp.ones((3, 3, 2)) * x[:2]).ravel(),
    "reductions": lambda x: jnp.array(
        [x.max(), x.min(), jnp.linalg.norm(x), jnp.prod(x), jnp.any(x > 1), jnp.argmin(x)]
    ),
    "indexing": lambda x: jnp.concatenate([x[::-1], x.at[1].set(2.0), x[jnp.array([2, 0])], *jnp.split(x, [1])]),
    "branches": lambda x: jax.lax.cond(x[0] > 0, jnp.sin, lambda y: jnp.where(y > 0, y, jax.nn.relu(-y) ** 2), x),
    "a loop": lambda x: jax.lax.fori_loop(0, 3, lambda i, y: jnp.cos(y) * i, x),
    "a network": lambda x: jnp.tanh(WIDE @ x) @ WIDE / 200,
    "a linear solve": lambda x: jnp.linalg.solve(5 * jnp.eye(3) + jnp.diag(x), x),
    "a gradient": jax.grad(lambda x: jnp.sum(x**3) * x[0]),
    "whole numbers": lambda x: jax.scipy.special.erf(jnp.array([[0, 1, 0], [0, 0, 0], [2, 0, -1]]) @ x),
    "zeros": lambda x: jnp.stack([0 * x[0] + x[1], jnp.zeros(3) @ x, 0.0 / (4 + x[2])]),
}


@pytest.fixture(scope="module")
def grid(make_grid):
    return make_grid([-1, -2, 0.5], [1, 2, 3], (3, 4, 5))


def assert_equals_vmap(function, grid):
    @jax.jit
    def both(grid):
        cells = broadcast.on_nodes(function, broadcast.axes(grid.coordinate_vectors))
        ours = jnp.stack([jnp.broadcast_to(cell, grid.shape) for cell in cells], -1)
        return ours, jax.vmap(function)(grid.states.reshape(-1, 3)).reshape(ours.shape)

    np.testing.assert_allclose(*both(grid), rtol=1e-4, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_on_nodes_equals_vmap(grid, name):
    assert_equals_vmap(FUNCTIONS[name], grid)


@pytest.mark.slow
@given(composed())
def test_random_compositions_equal_vmap(grid, function):
    assert_equals_vmap(function, grid)


@pytest.mark.parametrize(
    "wide",
    [
        lambda x: jnp.tanh(WIDE[:128] @ WIDE[:128].T @ jnp.tanh(WIDE[:128] @ x + 1)) @ WIDE[:128],
        lambda x: jnp.exp(-((x[0] - WIDE[:100, 0]) ** 2) - (x[1] - WIDE[:100, 1]) ** 2) @ WIDE[:100],
    ],
)
def test_a_wide_function_is_not_taken_apart(grid, wide):
    traced = jax.make_jaxpr(lambda vectors: list(broadcast.on_nodes(wide, broadcast.axes(vectors))))
    assert len(traced(grid.coordinate_vectors).eqns) < 100


def test_each_component_spans_only_its_own_axes(make_grid):
    states = broadcast.axes(make_grid([0, 0], [1, 1], (3, 4)).coordinate_vectors)
    first, second, third = broadcast.on_nodes(lambda x: jnp.array([jnp.sin(x[0]), x[0] * x[1], 0.0]), states)
    assert (first.shape, second.shape, broadcast.is_zero(third)) == ((3, 1), (3, 4), True)
