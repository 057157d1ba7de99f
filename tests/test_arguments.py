"""Text in place of a number never gets as far as a `TypeError`."""

import inspect
import re

import pytest

import asteroid_reach as ar

# These are only ever made by the package.
RESULTS = (ar.Flight, ar.MonteCarlo, ar.Reconstruction, ar.NoTransferError, ar.InputError)


def public_callables():
    for thing in [getattr(module, name) for module in (ar, ar.plots) for name in module.__all__]:
        if inspect.isfunction(thing):
            yield thing
        elif inspect.isclass(thing) and thing not in RESULTS:
            members = (member for name, member in vars(thing).items() if name == "__init__" or name[0] != "_")
            yield from filter(inspect.isfunction, (getattr(member, "__func__", member) for member in members))


def test_every_public_number_refuses_text_by_name():
    tried = 0
    for function in public_callables():
        for name, parameter in inspect.signature(function).parameters.items():
            annotation = str(parameter.annotation)
            if re.search(r"\b(float|int)\b", annotation) and not re.search(r"Callable|\| str|, str\]", annotation):
                with pytest.raises(ar.InputError, match=f"{name}: .*in place of a number"):
                    function(**{name: "5 km"})
                tried += 1
    assert tried > 90


def test_also_inside_a_sequence_or_a_mapping(small):
    with pytest.raises(ar.InputError, match="nodes"):
        ar.SolverOptions(nodes={"radius": "40"})
    with pytest.raises(ar.InputError, match="position"):
        small.body.gravity.potential([1.0, "2", 3.0])
