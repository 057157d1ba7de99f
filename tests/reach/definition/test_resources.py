"""A solve that cannot fit is refused, a slow one is announced, and a finished one leaves nothing behind."""

import gc
import warnings
import weakref

import jax.numpy as jnp
import pytest

import asteroid_reach as ar
from asteroid_reach.reach.method import resources
from asteroid_reach.reach.numerics import compiling
from benchmarks import exact


@pytest.mark.parametrize("axis", ["price", "budget"])
def test_a_solve_that_cannot_fit_is_refused_with_its_size(axis, monkeypatch):
    monkeypatch.setattr("asteroid_reach.reach.method.resources.available_memory", lambda: 1e9)
    with pytest.raises(ar.InputError, match=r"grid: the solve needs about [\d.]+ GB .* only 1 GB .* at most \d+% of"):
        exact.solve_cart((900, 900), axis=axis)


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["price", "budget"])
def test_a_solve_that_will_take_minutes_says_so_first(axis):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"will take roughly \d+ minutes"):
        exact.solve_cart((200, 200), axis=axis, max_time=2e3)


def test_the_limit_of_a_container_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_CONTROL_GROUP", tmp_path)
    (tmp_path / "memory.max").write_text("max\n")
    assert resources.available_memory() > 123456789
    (tmp_path / "memory.max").write_text("123456789\n")
    assert resources.available_memory() == 123456789


def test_the_programs_of_old_dynamics_are_released(monkeypatch):
    monkeypatch.setattr(compiling, "_PROGRAMS", 2)
    compiled, kept = compiling.grid_jit(lambda dynamics, x: dynamics.open_loop_dynamics(x, 0), static_argnums=0), []
    for _ in range(5):
        kept.append(weakref.ref(dynamics := exact.DoubleIntegrator()))
        assert compiled(dynamics, jnp.ones(2))[0] == 1
    gc.collect()
    assert [each() is not None for each in kept] == [False, False, False, True, True]
