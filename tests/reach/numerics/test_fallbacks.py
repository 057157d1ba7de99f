"""The results stay right if JAX renames the primitives or the parameters that the fast paths look for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from asteroid_reach.reach.numerics import broadcast, compiling


@pytest.mark.slow
def test_renamed_parameters_and_calls_fall_back_to_vmap(monkeypatch):
    def function(state):
        return jnp.sum(jax.jit(jnp.sin)(jnp.array([[1.0, 2.0], [0.0, 3.0]]) @ state[::-1]) * state[0])

    def without_parameters(rule):
        return lambda params, *cells: rule({}, *cells)

    vectors, fallen_back, vmapped = [np.linspace(0, 1, 3), np.linspace(1, 2, 4)], set(), broadcast._vmapped
    monkeypatch.setattr(broadcast, "_RULES", {name: without_parameters(r) for name, r in broadcast._RULES.items()})
    monkeypatch.setattr(compiling, "_CALLS", ())
    monkeypatch.setattr(broadcast, "_vmapped", lambda *a: fallen_back.add(a[1].primitive.name) or vmapped(*a))
    expected = jax.vmap(jax.vmap(function))(jnp.stack(jnp.meshgrid(*vectors, indexing="ij"), -1))
    np.testing.assert_allclose(broadcast.on_nodes(function, broadcast.axes(vectors)), expected, atol=1e-5)
    assert {"dot_general", "jit", "reduce_sum"} <= fallen_back


def test_an_unknown_call_is_taken_to_depend_on_all_its_inputs(monkeypatch):
    def ignoring(time):
        return jax.jit(lambda used, unused: used)(1.0, time)

    assert not compiling.depends_on(ignoring, 0.0)
    monkeypatch.setattr(compiling, "_CALLS", ())
    assert compiling.depends_on(ignoring, 0.0)
