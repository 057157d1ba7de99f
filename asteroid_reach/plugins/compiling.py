"""Compilation of programs on small arrays, which take far longer to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's older emitters take half as long, and on small arrays their code is as fast. On a grid it is ten times slower.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def small_jit(function: Callable[..., Any], optimised: bool = True) -> Callable[..., Any]:
    """Is `jax.jit` for a function that is never called inside another jitted one.

    Code that is not `optimised` compiles in half the time again, and suits a function with no long loop.
    """
    options = _OPTIONS if optimised else _OPTIONS | {"xla_backend_optimization_level": 0}
    compiled = jax.jit(function, compiler_options=options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*arguments)
        except jax.errors.JaxRuntimeError as error:  # XLA may retire an option in any release.
            if not any(name in str(error) for name in options):
                raise
            compiled = jax.jit(function)
            return compiled(*arguments)

    return call
