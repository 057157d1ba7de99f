"""Inspects the JAX trace of a function to find out which inputs its result depends on."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

# The primitives that only call another function. Each maps to the name of the parameter that holds that function.
CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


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
        if equation.primitive.name in CALLS:
            inputs = _used_inputs(equation.params[CALLS[equation.primitive.name]].jaxpr, used)
        else:
            inputs = [any(used)] * len(equation.invars)
        needed |= variables(equation.invars, inputs)
    return [variable in needed for variable in jaxpr.invars]
