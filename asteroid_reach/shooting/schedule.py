"""Piecewise-constant controls on a mesh."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """A control that is constant on each interval of a mesh.

    Attributes:
        edges: The values `[intervals + 1]` of the problem's independent variable at the edges of the intervals.
        controls: The scaled control `[intervals, size]` on each interval, as `ControlSet` defines it.
    """

    edges: np.ndarray
    controls: np.ndarray

    @classmethod
    def with_widths(cls, widths: np.ndarray, controls: np.ndarray) -> "Schedule":
        """Returns a schedule that begins at zero and whose intervals have the given `widths`."""
        return cls(np.append(0.0, np.cumsum(widths)), controls)

    def __len__(self) -> int:
        return len(self.controls)

    @property
    def widths(self) -> np.ndarray:
        """The length of each interval."""
        return np.diff(self.edges)

    @property
    def end(self) -> float:
        """The last edge."""
        return float(self.edges[-1])

    def ending_at(self, end: float) -> "Schedule":
        """Returns the schedule stretched uniformly, so that its last edge is exactly `end`."""
        return Schedule(self.edges / self.end * end, self.controls)

    def on(self, edges: np.ndarray) -> "Schedule":
        """Averages the controls onto a mesh with the given `edges`. They count as zero outside the original mesh."""
        totals = np.cumsum(self.controls * self.widths[:, None], axis=0)
        reached = np.column_stack([np.interp(edges, self.edges, np.append(0.0, column)) for column in totals.T])
        widths = np.maximum(np.diff(edges), np.finfo(float).tiny)
        return Schedule(edges, np.diff(reached, axis=0) / widths[:, None])

    def split(self, parts: np.ndarray) -> "Schedule":
        """Returns the same controls on a finer mesh, in which interval i is cut into `parts[i]` equal parts."""
        return Schedule.with_widths(np.repeat(self.widths / parts, parts), np.repeat(self.controls, parts, axis=0))

    def part(self, rows: slice | np.ndarray) -> "Schedule":
        """Returns the intervals that `rows` selects, joined into a schedule that begins at zero."""
        return Schedule.with_widths(self.widths[rows], self.controls[rows])

    def followed_by(self, later: "Schedule") -> "Schedule":
        """Returns this schedule with the intervals of `later` appended."""
        return Schedule(np.append(self.edges, self.end + later.edges[1:]), np.vstack([self.controls, later.controls]))
