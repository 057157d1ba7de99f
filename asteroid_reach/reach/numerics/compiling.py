"""Compiles functions with XLA options that save time, and replays or inspects their traces."""

import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
from jax.extend import core

# XLA's older code emitters compile in half the time, and their code is just as fast on small arrays. On a whole grid
# their code is ten times slower. On small arrays, calling the YNNPACK library costs more than it saves.
_SMALL_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# XLA uses 256-bit vectors by default. On a processor that has 512-bit vectors, those are a third faster.
_GRID_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# This many compiled programs are kept for each function. One solve needs two, and a spacecraft's run up to ten.
_PROGRAMS = 16
# The primitives that only call another function. Any that is not listed counts as opaque, which is slower but right.
_CALLS = ("jit", "custom_jvp_call")


def jit_with_options(
    function: Callable[..., Any], options: dict[str, Any], static_argnums: int | tuple[int, ...] = ()
) -> Callable[..., Any]:
    """Returns `jax.jit(function)`, compiled with those `options` that the installed JAX accepts.

    JAX keeps a function's compiled programs, and the dynamics in them, for as long as the function exists. A function
    of arrays alone is therefore made for each structure of the arguments, and only the latest of those are kept.

    With any `options`, the result must never be called inside another jitted function.
    """
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums

    @functools.lru_cache(_PROGRAMS)
    def copy_for(structure: Any, constants: tuple[Any, ...]) -> Callable[..., Any]:
        def of_leaves(*leaves: Any) -> Any:
            inputs = jax.tree.unflatten(structure, leaves)
            for index, constant in zip(static, constants, strict=True):
                inputs[index] = constant
            return function(*inputs)

        return jax.jit(of_leaves, compiler_options=options or None)

    @functools.wraps(function)
    def call(*inputs: Any) -> Any:
        nonlocal options
        leaves, structure = jax.tree.flatten([None if index in static else each for index, each in enumerate(inputs)])
        tried = options
        try:
            return copy_for(structure, tuple(inputs[index] for index in static))(*leaves)
        except jax.errors.JaxRuntimeError as error:
            options = {name: value for name, value in tried.items() if name not in str(error)}
            if options == tried:
                raise
        copy_for.cache_clear()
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


def recorded(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """Returns a function that computes what `function` computes now, whatever later happens to the objects it reads.

    It takes floating-point arguments with the shapes of the `examples`.
    """
    precision = jax.dtypes.canonicalize_dtype(float)
    shapes = jax.tree.map(lambda each: jax.ShapeDtypeStruct(jnp.shape(each), precision), examples)
    # JAX remembers the trace of a function that it has seen, so it is given a new one.
    trace, result = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*shapes)
    replay = core.jaxpr_as_fun(core.ClosedJaxpr(trace.jaxpr, [jnp.array(each) for each in trace.consts]))

    def replayed(*arguments: Any) -> Any:
        inputs = jax.tree.map(lambda shape, each: jnp.asarray(each, precision).reshape(shape.shape), shapes, arguments)
        return jax.tree.unflatten(jax.tree.structure(result), replay(*jax.tree.leaves(inputs)))

    return replayed


def called_by(equation: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """Returns the function that `equation` calls, or None if it is not known to be a plain call."""
    functions = [value for value in equation.params.values() if isinstance(value, core.ClosedJaxpr)]
    return functions[0] if equation.primitive.name in _CALLS and len(functions) == 1 else None


def depends_on(function: Callable[[Any], Any], argument: Any) -> bool:
    """Returns whether the result of `function` depends on its input. `argument` is an example of that input."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    return any(_used_inputs(jaxpr, [True] * len(jaxpr.outvars)))


def _used_inputs(jaxpr: core.Jaxpr, used_outputs: list[bool]) -> list[bool]:
    def variables(atoms: Any, used: list[bool]) -> set[Any]:
        return {atom for atom, wanted in zip(atoms, used, strict=True) if wanted and not isinstance(atom, core.Literal)}

    needed = variables(jaxpr.outvars, used_outputs)
    for equation in reversed(jaxpr.eqns):
        used = [variable in needed for variable in equation.outvars]
        if called := called_by(equation):
            inputs = _used_inputs(called.jaxpr, used)
        else:
            inputs = [any(used)] * len(equation.invars)
        needed |= variables(equation.invars, inputs)
    return [variable in needed for variable in jaxpr.invars]
