"""Uses the JAX trace of a function to replay it, or to find out which inputs its result depends on."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

# The primitives that only call another function. Any that is not listed counts as opaque, which is slower but right.
_CALLS = ("jit", "custom_jvp_call")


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
