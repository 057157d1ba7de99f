"""Piecewise-constant thrust, and the mesh that it is held on."""

import dataclasses

import numpy as np

from asteroid_reach.optimiser.subproblem import Cone, Controls

# Throttles below this are the conic solver's noise around a coast.
_OFF = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class ThrustSchedule:
    """Thrust over its maximum, `throttle[intervals, 3]` in a chart's frame, held between `times` in s."""

    times: np.ndarray
    throttle: np.ndarray

    @property
    def duration(self) -> float:
        """t_f, in s."""
        return float(self.times[-1])

    @property
    def levels(self) -> np.ndarray:
        """T/T_max on each interval."""
        return np.linalg.norm(self.throttle, axis=1)

    @property
    def burn_time(self) -> float:
        """The time at full thrust that uses as much propellant, in s."""
        return float(self.levels @ np.diff(self.times))

    def limits(self, planar: bool) -> Controls:
        """Returns |u| ≤ T ≤ 1 on each interval's unknowns (u, T). In a `planar` flight the third stays as it is."""
        free = [3, 0, 1] if planar else [3, 0, 1, 2]  # T first, as the cone has it.
        rows = np.eye(4)[free]
        cones = Cone(-rows[:1], np.ones(1)), Cone(rows, np.zeros(len(free)), second_order=True)
        return Controls(np.column_stack([self.throttle, self.levels]), free, cones)

    def cleaned(self) -> "ThrustSchedule":
        """Returns it with exact coasts, and no throttle above 1."""
        levels = self.levels[:, None]
        return ThrustSchedule(self.times, np.where(levels > _OFF, self.throttle / np.maximum(levels, 1.0), 0.0))

    def lasting(self, duration: float) -> "ThrustSchedule":
        """Returns it stretched to `duration`, exactly."""
        return ThrustSchedule(self.times / self.duration * duration, self.throttle)

    def on(self, times: np.ndarray) -> "ThrustSchedule":
        """Returns the mean thrust between other `times`. Beyond the old ones it coasts."""
        return ThrustSchedule(times, means_between(times, self.times, self.throttle)).cleaned()

    def remeshed(self, intervals: int) -> "ThrustSchedule":
        """Returns it on a mesh that gives half its intervals to the burns and their edges, however short they are."""
        levels = np.pad(self.levels, 1)
        near_burn = np.maximum.reduce([levels[:-2], levels[1:-1], levels[2:]])
        durations = np.diff(self.times)
        share = durations / self.duration
        if near_burn.any():
            # The square root keeps nodes for weak burns, which on a fine mesh turn out to be short strong ones.
            weight = np.sqrt(near_burn) * durations
            share = share + weight / weight.sum()
        progress = np.append(0.0, np.cumsum(share))
        return self.on(np.interp(np.linspace(0.0, progress[-1], intervals + 1), progress, self.times))


def means_between(edges: np.ndarray, times: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Returns the means between `edges` of the rows that are `held` between `times`, and are zero beyond them."""
    totals = np.vstack([np.zeros(held.shape[1]), np.cumsum(held * np.diff(times)[:, None], axis=0)])
    reached = np.column_stack([np.interp(edges, times, column) for column in totals.T])
    return np.diff(reached, axis=0) / np.maximum(np.diff(edges), np.finfo(float).tiny)[:, None]
