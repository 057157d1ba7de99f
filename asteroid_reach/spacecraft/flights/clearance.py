"""Keeps a flight out of a constraint between the edges of its mesh, where the path is a cubic Hermite interpolant."""

import dataclasses
import functools

import numpy as np

from asteroid_reach.spacecraft.mission.constraint import Constraint, depth_in
from asteroid_reach.spacecraft.physics.frames import turned

# Each interval is cut into parts that end at these fractions of it.
SHARES = np.array([0.25, 0.5, 0.75, 1.0])
# The search for a part's deepest point tries these offsets, in parts. Each further round is four times as fine.
_OFFSETS, _ROUNDS = np.linspace(-3, 3, 7) / 8, 4


def hermite(shares: np.ndarray) -> np.ndarray:
    """Returns the weights `[..., 2, 2]` of a cubic at `shares[...]` of an interval.

    For each end, one weight multiplies the value, and the other the slope times the length of the interval.
    """
    rest = 1 - shares
    weights = (1 + 2 * shares) * rest**2, shares * rest**2, shares**2 * (3 - 2 * shares), -(shares**2) * rest
    return np.stack(weights, -1).reshape(*shares.shape, 2, 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Clearance:
    """The depths of a flight in a `constraint`, at the end and at the deepest point of each part of each interval.

    Attributes:
        constraint: The constraint to keep out of.
        nodes: The inertial position, the inertial velocity and the time at each edge of the mesh, as `[edges, 7]`.
        spin: The body's spin rate, in rad/s.
    """

    constraint: Constraint
    nodes: np.ndarray
    spin: float

    @property
    def depths(self) -> np.ndarray:
        """The depths `[intervals, points]`, in m."""
        return self._watched[1]

    @property
    def slopes(self) -> np.ndarray:
        """The derivatives `[intervals, points, 2, 7]` of `depths` with respect to the nodes at both ends.

        A deepest point moves too, but that changes its depth only to second order.
        """
        shares, intervals = self._watched[0], np.arange(len(self.nodes) - 1)
        positions, times = self._points(intervals, shares)
        gradient = self.constraint.gradient(positions, times)
        by_time = gradient[..., 3] - self.spin * np.cross(positions, gradient[..., :3])[..., 2]
        pushes = hermite(shares)[..., None] * turned(gradient[..., :3], self.spin * times)[:, :, None, None]
        ends = self._ends(intervals)
        by_length = np.einsum("npei,nei->np", pushes[..., 1, :], ends[..., 3:6])
        by_times = np.stack([(1 - shares) * by_time - by_length, shares * by_time + by_length], -1)
        by_velocity = pushes[..., 1, :] * np.diff(self.nodes[:, 6])[:, None, None, None]
        return np.concatenate([pushes[..., 0, :], by_velocity, by_times[..., None]], -1)

    @functools.cached_property
    def _watched(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of each interval at which the constraint is enforced, and the depths there."""
        count = len(self.nodes) - 1
        edges = np.tile(np.append(0.0, SHARES), (count, 1))
        positions, times = self._points(np.arange(count), edges)
        at_edges = depth_in(self.constraint, positions, times)
        # A part that cannot reach the constraint is not searched. Its second point repeats its end.
        reach = 2 * np.maximum(np.linalg.norm(np.diff(positions, axis=1), axis=-1), np.abs(np.diff(at_edges)))
        interval, part = near = np.nonzero(at_edges[:, :-1] + at_edges[:, 1:] + reach > 0)
        peaks, at_peaks = edges[:, 1:].copy(), at_edges[:, 1:].copy()
        peaks[near] -= SHARES[0] / 2
        for width in SHARES[0] / 4.0 ** np.arange(_ROUNDS if len(part) else 0):
            tried = peaks[near][:, None] + width * _OFFSETS
            depths = self.constraint.depth(*self._points(interval, tried))
            peaks[near], at_peaks[near] = tried[range(len(part)), depths.argmax(1)], depths.max(1)
        return np.hstack([edges[:, 1:], peaks]), np.hstack([at_edges[:, 1:], at_peaks])

    def _ends(self, intervals: np.ndarray) -> np.ndarray:
        return self.nodes[intervals[:, None] + [0, 1]]

    def _points(self, intervals: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the body-fixed positions and the times at `shares[count, points]` of `intervals[count]`."""
        ends = self._ends(intervals)
        lengths = np.diff(ends[..., 6])
        parts = np.stack([ends[..., :3], ends[..., 3:6] * lengths[..., None]], 2)
        times = ends[:, :1, 6] + shares * lengths
        return turned(hermite(shares).reshape(*shares.shape, 4) @ parts.reshape(-1, 4, 3), -self.spin * times), times
