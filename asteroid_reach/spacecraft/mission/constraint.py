"""A constraint on where a flight may go, the search for a violation, and checks of a user's own additions."""

import abc
import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.numerics.calculus import slopes
from asteroid_reach.spacecraft.physics.forces import Force

# The search begins with this many parts of each step of the integrator.
_FIRST_PARTS = 8


class Constraint(abc.ABC):
    """The base class of a forbidden part of space, for `Scenario.constraints`.

    Write a subclass as a frozen dataclass of numbers and tuples, with the method `depth`. Flights are optimised and
    verified against it. If the estimated front (Σ) leaves it out, its error bar allows for that.
    """

    @abc.abstractmethod
    def depth(self, positions: np.ndarray, times: Any) -> np.ndarray:
        """Returns how far each position lies inside the forbidden part, as `[...]` in m. It is negative outside.

        The depth must change by at most 1 m for each metre that a position moves, as a signed distance does.

        Args:
            positions: The body-fixed positions `[..., 3]`, in m.
            times: The times since the start, in s. They broadcast to the shape `[...]`.
        """

    def gradient(self, positions: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns the derivatives `[..., 4]` of `depth` by the position and the time. Override it to save time."""
        points = np.concatenate([positions, times[..., None]], -1)
        steps = 1e-7 * np.array([*[np.abs(positions).max()] * 3, times.max() or 1.0])
        return slopes(lambda at: self.depth(at[..., :3], at[..., 3])[..., None], points, steps)[..., 0, :]

    @property
    def name(self) -> str:
        """What messages call the constraint, after the word "the"."""
        return f"constraint {type(self).__name__}"


def depth_in(constraint: Constraint, positions: np.ndarray, times: Any) -> np.ndarray:
    """Returns `constraint.depth`. Raises `InputError` if that is NaN at a finite position and time."""
    depths = constraint.depth(positions, times)
    if (undefined := np.isnan(depths)).any():
        for index in np.argwhere(undefined & np.isfinite(np.sum(np.square(positions), -1) + times))[:1]:
            place, time = positions[tuple(index)], np.broadcast_to(times, undefined.shape)[tuple(index)]
            raise InputError(
                f"constraints: the {constraint.name} gives NaN at the position {place.round(3).tolist()} m and the "
                f"time {time:.6g} s. Make it finite at every position and time."
            )
    return depths


def greatest_depth(
    constraint: Constraint,
    path: Callable[[np.ndarray], np.ndarray],
    steps: np.ndarray,
    resolution: float,
    slack: float = 0.0,
) -> float:
    """Returns the greatest depth that a search along a flight finds. A violation gives NaN, or more than `slack`.

    A part of the flight is halved for as long as it could reach the forbidden part, however thin that is.

    Args:
        constraint: The constraint to check.
        path: Maps times `[count]` to body-fixed positions `[count, 3]`.
        steps: The times at which the integrator's steps begin and end.
        resolution: A part that is shorter than this many m is not halved.
        slack: The depth in m that is put down to rounding.
    """

    def probed(times: np.ndarray) -> np.ndarray:
        positions = path(times)
        return np.column_stack([times, positions, depth_in(constraint, positions, times)])

    indices = np.arange((len(steps) - 1) * _FIRST_PARTS + 1) / _FIRST_PARTS
    points = probed(np.interp(indices, np.arange(len(steps)), steps))
    begins, ends, deepest = points[:-1], points[1:], points[:, -1].max()
    while deepest <= slack:
        # A part is curved, and the constraint may move, so its reach is taken to be twice the change along it.
        reach = 2 * np.maximum(np.linalg.norm((ends - begins)[:, 1:-1], axis=1), np.abs(ends - begins)[:, -1])
        has_room = ends[:, 0] - begins[:, 0] > 4 * np.spacing(ends[:, 0])
        doubtful = (begins[:, -1] + ends[:, -1] + reach > 0) & (reach > resolution) & has_room
        if not doubtful.any():
            break
        begins, ends = begins[doubtful], ends[doubtful]
        middles = probed((begins[:, 0] + ends[:, 0]) / 2)
        begins, ends = np.vstack([begins, middles]), np.vstack([middles, ends])
        deepest = np.maximum(deepest, middles[:, -1].max())
    return float(deepest)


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
