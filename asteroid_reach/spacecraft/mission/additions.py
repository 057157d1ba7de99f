"""Checks a user's own forces and constraints, by calling each in all the ways that a run will."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.physics.forces import Force


def require_usable_force(force: Force, position: np.ndarray, mass: float) -> None:
    """Raises `InputError` unless `force` gives a vector at `position`, both with NumPy and when JAX traces it."""
    _require_recordable("forces", force, Force)
    remedy = "Compute with xp in place of np and math, and use xp.where in place of if."
    with _failure_reported("forces", force, remedy), jax.enable_x64():
        found = force.acceleration(position, 0.0, mass, np)
        _require_array("forces", force, found, (3,), "Return an array of three numbers, as xp.array([x, y, z]) is.")
        jax.eval_shape(lambda place, time, weight: force.acceleration(place, time, weight, jnp), position, 0.0, mass)


def require_usable_constraint(constraint: Constraint, position: np.ndarray) -> None:
    """Raises `InputError` unless `constraint` gives a depth for each of any number of copies of `position`."""
    _require_recordable("constraints", constraint, Constraint)
    remedy = "It gets arrays of any shape, so use np.where in place of if, and axis=-1 in a norm."
    depth = "Return an array with one finite depth in m for each position, which is negative where it is allowed."
    for shape, times in ((2,), np.zeros(2)), ((4, 5), np.zeros((4, 5))), ((2,), 0.0):
        with _failure_reported("constraints", constraint, remedy):
            found = constraint.depth(np.tile(position, (*shape, 1)), times)
        _require_array("constraints", constraint, found, shape, depth)


def _require_recordable(field: str, added: Any, base: Any) -> None:
    """Results record the fields of a force or a constraint, and compiled programs are looked up by them."""
    if not isinstance(added, base):
        raise InputError(f"{field}: {added!r:.60} cannot be used. Give an instance of a subclass of {base.__name__}.")
    try:
        json.dumps(dataclasses.astuple(added))
        hash(added)
    except TypeError:
        raise InputError(f"{field}: make the {added.name} a frozen dataclass of numbers and tuples.") from None


def _require_array(field: str, added: Force | Constraint, found: Any, shape: tuple[int, ...], remedy: str) -> None:
    if not isinstance(found, np.ndarray | jax.Array):
        fault = f"a {type(found).__name__}"
    elif found.dtype == bool:
        fault = "booleans"
    elif found.shape != shape:
        fault = f"the shape {found.shape} in place of {shape}"
    elif not np.isfinite(found).all():
        fault = "a number that is not finite at the start"
    else:
        return
    raise InputError(f"{field}: the {added.name} returns {fault}. {remedy}")


@contextlib.contextmanager
def _failure_reported(field: str, added: Force | Constraint, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The user's code can raise anything.
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{field}: the {added.name} fails ({reason}). {remedy}") from error
