"""Multi-start optimisation. Polishing finds only a local optimum, so each deadline is tried from several guesses."""

import abc
from collections.abc import Iterable
from typing import Any

from asteroid_reach.errors import NoTransferError
from asteroid_reach.reach.method.front import Front, Reconstruction, too_early_for
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import best, best_flight

# A slower trajectory that saves less than this fraction of the cost is treated as a duplicate.
_SAME_COST = 2e-4


class Search(abc.ABC):
    """Collects the local optima that are found from one start, verifies the best, and makes a front of them.

    A subclass supplies the guesses. A *key* is a deadline, or None for the fastest trajectory.

    Attributes:
        deadlines: The deadlines, in ascending order.
        horizon: The latest time at which the fastest trajectory may arrive.
        iterates: The optima and the near misses for each key.
    """

    def __init__(self, deadlines: Iterable[float], horizon: float) -> None:
        self.deadlines, self.horizon = tuple(deadlines), horizon
        self.iterates: dict[float | None, list[Iterate]] = {key: [] for key in (None, *self.deadlines)}

    @abc.abstractmethod
    def why_none(self, key: float | None) -> NoTransferError:
        """Returns the error that names the limit which leaves `key` with no `winner`."""

    def winner(self, key: float | None) -> Iterate | None:
        """Returns the best iterate for `key`, or None unless it is feasible, affordable and in time."""
        found = best(self.iterates[key], key) if self.iterates.get(key) else None
        return found if found and found.affordable and found.duration <= self.horizon * (1 + 1e-9) else None

    def verified(self, key: float | None) -> Any:
        """Returns the best trajectory for `key` that passes verification. If none does, `NoTransferError` says why."""
        if not self.winner(key):
            raise self.why_none(key)
        if not (path := best_flight(self.iterates[key], key)).verified:
            raise NoTransferError(
                "numerics", f"the polished {path.noun} {' and '.join(path.faults)}. Widen the target."
            )
        return path

    def front(self, keys: Iterable[float | None]) -> Front:
        """Returns the non-dominated trajectories for `keys`, without Σ. Raises `NoTransferError` if there are none."""
        paths, errors = list[Reconstruction](), dict[float | None, NoTransferError]()
        for key in keys:
            winner = self.winner(key)
            if not (winner and any(_outdoes(path, winner) for path in paths)):
                try:
                    paths.append(self.verified(key))
                except NoTransferError as error:
                    errors[key] = error
        if not paths:
            raise next(iter(errors.values()))
        kept = list[Reconstruction]()
        for path in sorted(paths, key=lambda path: (path.duration, path.cost)):
            kept += [] if kept and _outdoes(kept[-1], path) else [path]
        # A deadline whose own trajectories fail may still be met by the one for an earlier deadline.
        unmet = (deadline for deadline in self.deadlines if deadline < kept[0].duration)
        failures = {each: str(errors.get(each) or self._why_too_early(each, kept[0])) for each in unmet}
        return Front(tuple(kept), deadlines=self.deadlines, failures=failures)

    def _why_too_early(self, deadline: float, fastest: Reconstruction) -> str:
        is_feasible = any(each.feasible for each in self.iterates[deadline])
        return str(self.why_none(deadline)) if is_feasible else too_early_for(fastest)


def _outdoes(path: Reconstruction, other: Reconstruction | Iterate) -> bool:
    """Returns whether `other` would add nothing to a front that has `path`."""
    return path.duration <= other.duration and path.cost * (1 - _SAME_COST) <= other.cost
