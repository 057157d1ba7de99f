"""Piecewise-constant controls, and the mesh that they are held on."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """`controls[intervals, size]` of a `ControlSet`, held between the `edges` of a problem's independent variable."""

    edges: np.ndarray
    controls: np.ndarray

    @classmethod
    def with_widths(cls, widths: np.ndarray, controls: np.ndarray) -> "Schedule":
        """Returns the schedule that begins at zero, and whose intervals have those `widths`."""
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
        """Returns it stretched evenly, so that its last edge is exactly `end`."""
        return Schedule(self.edges / self.end * end, self.controls)

    def on(self, edges: np.ndarray) -> "Schedule":
        """Returns the mean controls between other `edges`. They are zero beyond its own."""
        totals = np.cumsum(self.controls * self.widths[:, None], axis=0)
        reached = np.column_stack([np.interp(edges, self.edges, np.append(0.0, column)) for column in totals.T])
        widths = np.maximum(np.diff(edges), np.finfo(float).tiny)
        return Schedule(edges, np.diff(reached, axis=0) / widths[:, None])

    def split(self, parts: np.ndarray) -> "Schedule":
        """Returns the same controls, with each interval cut into its number of equal `parts`."""
        return Schedule.with_widths(np.repeat(self.widths / parts, parts), np.repeat(self.controls, parts, axis=0))

    def part(self, rows: slice | np.ndarray) -> "Schedule":
        """Returns some of its intervals, one after another."""
        return Schedule.with_widths(self.widths[rows], self.controls[rows])

    def followed_by(self, later: "Schedule") -> "Schedule":
        """Returns it with the `later` intervals appended."""
        return Schedule(np.append(self.edges, self.end + later.edges[1:]), np.vstack([self.controls, later.controls]))
