"""The front of verified trajectories from one start, for a user's own dynamics, and its comparison with Σ."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from asteroid_reach.errors import NoTransferError, numeric
from asteroid_reach.reach.method.sigma import Sigma, dominated
from asteroid_reach.shooting.trajectory import Reconstruction

_DEADLINES = 7
# The default deadlines begin at this multiple of the least time, and end where Σ is within this factor of its end.
_FIRST, _FLAT = 1.05, 1.01
# A difference below this fraction of the cost or the time is within the optimiser's own accuracy.
_NEGLIGIBLE = 0.005


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class TrajectoryFront:
    """The trade-off between cost and time from one start, for your own dynamics. `ValueFunction.front` returns it.

    Attributes:
        trajectories: The verified trajectories, fastest first. They are the fastest trajectory and the cheapest one for
            each deadline, without those that are dominated. There can therefore be fewer of them than deadlines.
        sigma: Σ, the same trade-off as the value function estimates it. It is never adjusted to match the trajectories.
        deadlines: The latest times of arrival for which trajectories were sought.
        warnings: Messages about the limits of this result. Read them before you rely on it.
    """

    trajectories: tuple[Reconstruction, ...]
    sigma: Sigma = dataclasses.field(repr=False)
    deadlines: tuple[float, ...] = dataclasses.field(repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def fastest(self) -> Reconstruction:
        """The trajectory with the shortest duration."""
        return self.trajectories[0]

    def cheapest(self, deadline: float = math.inf) -> Reconstruction:
        """Returns the cheapest of `trajectories` that arrives by `deadline`.

        This only chooses among the existing trajectories. To optimise a new one, use `ValueFunction.transfer`.

        Raises:
            NoTransferError: If even the fastest trajectory arrives after the deadline.
        """
        in_time = [path for path in self.trajectories if path.duration <= deadline * (1 + 1e-9)]
        if not in_time:
            raise NoTransferError(
                "time",
                f"there is not enough time: the fastest trajectory takes {self.fastest.duration:.6g}. "
                "Give a later deadline.",
            )
        return in_time[-1]


def front_from(
    transfer: Callable[[float | None], Reconstruction], sigma: Sigma, deadlines: Sequence[float] | None, horizon: float
) -> TrajectoryFront:
    """Collects the results of `transfer(deadline)`. The warnings name the deadlines that have no trajectory."""
    paths, failures = [], {}
    try:
        paths.append(transfer(None))
    except NoTransferError as error:
        failures[math.inf] = error
    if deadlines is None:
        deadlines = _default_deadlines(sigma, paths[0].duration if paths else sigma.utopian_point[1], horizon)
    for deadline in deadlines:
        try:
            paths.append(transfer(deadline))
        except NoTransferError as error:
            failures[deadline] = error
    if not paths:
        raise failures[math.inf]
    paths.sort(key=lambda path: (path.duration, path.cost))
    beaten = dominated([path.duration for path in paths], [path.cost for path in paths])
    kept = list(itertools.compress(paths, ~beaten))
    unmet = [deadline for deadline in deadlines if deadline < kept[0].duration]
    messages = [f"deadline: no trajectory arrives by {each:.6g}, because {failures[each]}" for each in unmet]
    return TrajectoryFront(tuple(kept), sigma, tuple(deadlines), tuple(messages))


def contradictions(sigma: Sigma, path: Reconstruction, deadline: float | None, disturbed: bool) -> list[str]:
    """Describes how a verified trajectory contradicts Σ beyond its error bar, if it does.

    Args:
        sigma: Σ from the trajectory's start, with its error bar.
        path: The cheapest trajectory that was found for `deadline`, or the fastest one if that is None.
        deadline: The latest time of arrival, or None.
        disturbed: Whether Σ allows for a disturbance. The trajectory has none, so it may then be better than Σ.
    """
    least_time, time = sigma.utopian_point[1], path.duration if deadline is None else deadline
    if math.isinf(least_time):
        return [] if disturbed else [f"Σ has no route, but a trajectory arrives at time {path.duration:.4g}"]
    slack = (sigma.time_error or 0.0) + _NEGLIGIBLE * least_time
    too_late = path.duration < least_time - slack and not disturbed
    if too_late or (deadline is None and path.duration > least_time + slack):
        return [f"Σ's least time is {least_time:.4g} ± {slack:.2g}, but a trajectory takes {path.duration:.4g}"]
    cost, error = sigma.least_cost(time), sigma.cost_error(time)
    excess = path.cost - cost if disturbed else abs(path.cost - cost)
    if deadline is not None and excess > error + _NEGLIGIBLE * sigma.cost[0]:
        return [f"Σ's cost by time {time:.4g} is {cost:.4g} ± {error:.2g}, but a trajectory costs {path.cost:.4g}"]
    return []


def _default_deadlines(sigma: Sigma, least_time: float, horizon: float) -> list[float]:
    """Returns deadlines that cover the falling part of Σ, and the horizon."""
    if not math.isfinite(least_time):
        return [horizon]
    first = _FIRST * least_time or horizon / 100
    flat = min(sigma.least_time(_FLAT * sigma.utopian_point[0]), horizon)
    falling = np.geomspace(first, flat, _DEADLINES) if flat > _FIRST * first else [min(first, horizon)]
    return np.union1d(falling, [horizon]).tolist()
