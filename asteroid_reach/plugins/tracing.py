"""What a function's trace tells about it."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

# The operations that only call another function, with the parameter that holds it.
CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def depends_on(function: Callable[[Any], Any], argument: Any) -> bool:
    """Tells whether the result of `function` is computed from its argument, a pytree like `argument`."""
    jaxpr = jax.make_jaxpr(function)(argument).jaxpr
    return any(_used_inputs(jaxpr, [True] * len(jaxpr.outvars)))


def _used_inputs(jaxpr: core.Jaxpr, used_outputs: list[bool]) -> list[bool]:
    def variables(atoms: Any, used: list[bool]) -> set[Any]:
        return {atom for atom, wanted in zip(atoms, used, strict=True) if wanted and not isinstance(atom, core.Literal)}

    needed = variables(jaxpr.outvars, used_outputs)
    for equation in reversed(jaxpr.eqns):
        used = [variable in needed for variable in equation.outvars]
        if equation.primitive.name in CALLS:
            inputs = _used_inputs(equation.params[CALLS[equation.primitive.name]].jaxpr, used)
        else:
            inputs = [any(used)] * len(equation.invars)
        needed |= variables(equation.invars, inputs)
    return [variable in needed for variable in jaxpr.invars]
