"""A constraint on where a flight may go, and the search of a flight for a point that violates it."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.shooting.calculus import slopes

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
