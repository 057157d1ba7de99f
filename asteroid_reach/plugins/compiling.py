"""Compiles functions with XLA options that save time, and skips any option that the installed JAX does not have."""

import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax

# XLA's older code emitters compile in half the time, and their code is just as fast on small arrays. On a whole grid
# their code is ten times slower.
_SMALL_OPTIONS = {"xla_cpu_use_fusion_emitters": False}
# XLA uses 256-bit vectors by default. On a processor that has 512-bit vectors, those are a third faster.
_GRID_OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def jit_with_options(function: Callable[..., Any], options: dict[str, Any], **arguments: Any) -> Callable[..., Any]:
    """Returns `jax.jit(function, **arguments)`, compiled with those `options` that the installed JAX accepts.

    The result must never be called inside another jitted function.
    """
    current = options, jax.jit(function, compiler_options=options, **arguments)

    @functools.wraps(function)
    def call(*inputs: Any) -> Any:
        nonlocal current
        tried, compiled = current
        try:
            return compiled(*inputs)
        except jax.errors.JaxRuntimeError as error:
            accepted = {name: value for name, value in tried.items() if name not in str(error)}
            if accepted == tried:
                raise
        current = accepted, jax.jit(function, compiler_options=accepted, **arguments)
        return call(*inputs)

    return call


def grid_jit(function: Callable[..., Any], **arguments: Any) -> Callable[..., Any]:
    """Compiles a function that steps a whole grid, for which running takes longer than compiling."""
    return jit_with_options(function, _GRID_OPTIONS, **arguments)


def small_jit(function: Callable[..., Any], optimised: bool = True, **arguments: Any) -> Callable[..., Any]:
    """Compiles a function of small arrays, for which compiling takes far longer than running.

    Passing `optimised=False` halves the compilation time again. It suits a function that has no long loop.
    """
    options = _SMALL_OPTIONS if optimised else _SMALL_OPTIONS | {"xla_backend_optimization_level": 0}
    return jit_with_options(function, options, **arguments)


# This is `hj.step`, compiled with the options for a whole grid.
compiled_step = grid_jit(functools.partial(hj.step, progress_bar=False), static_argnums=1)
