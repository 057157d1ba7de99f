"""Compilation with XLA options that make it faster, on a version of JAX that may have retired some of them."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's older emitters take half as long, and on small arrays their code is as fast. On a grid it is ten times slower.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


def jit_with_options(function: Callable[..., Any], options: dict[str, Any], **arguments: Any) -> Callable[..., Any]:
    """Is `jax.jit(function, **arguments)` with those of the compiler's `options` that the installed JAX accepts.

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


def small_jit(function: Callable[..., Any], optimised: bool = True, **arguments: Any) -> Callable[..., Any]:
    """Compiles a function of small arrays, which takes far longer to compile than to run.

    Code that is not `optimised` compiles in half the time again, and suits a function with no long loop.
    """
    options = _OPTIONS if optimised else _OPTIONS | {"xla_backend_optimization_level": 0}
    return jit_with_options(function, options, **arguments)
