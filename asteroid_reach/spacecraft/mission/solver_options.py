"""The settings of a scenario that override the solver's automatic choices."""

import dataclasses
import math
from collections.abc import Iterable, Mapping

from asteroid_reach.errors import InputError, checked, one_of, whole
from asteroid_reach.names import ACCURACIES, AXES, COORDINATES, ELEMENTS
from asteroid_reach.reach.method.problem import SCHEMES, TIME_AXES

MAX_NODES_PER_AXIS = 1024
MAX_NODES = 2**31


@checked
@dataclasses.dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Optional settings that override the solver's automatic choices.

    If you set `nodes`, `bounds`, `scheme="paper"` or `time_axis="static"`, the solver uses a single grid in spherical
    coordinates, as in the paper. That grid cannot represent a target that is an `Orbit`, and covers at most 20 orbits.

    Attributes:
        accuracy: `"low"`, `"medium"` or `"high"`. A higher accuracy allows a finer grid, which takes longer to solve.
        scheme: The numerical scheme. `"accurate"` uses a squared level function and an upwind flux. `"paper"` uses
            signed distances and the Lax-Friedrichs flux, as in the paper.
        time_axis: How the final time is handled. `"swept"` covers all final times in one sweep over the time to go.
            `"static"` makes the final time an axis of the grid, as in the paper, which multiplies the work and the
            memory by the number of stored times.
        integrator: `"fused"` for this package's time integrator, or `"stock"` for that of hj_reachability.
        nodes: The number of nodes for each named axis. The key `"time"` sets the number of stored times. Naming an
            optional coordinate, such as `longitude`, makes it an axis.
        bounds: The range (low, high) of the grid for each named coordinate, in SI units.
    """

    accuracy: str = "medium"
    scheme: str = "accurate"
    time_axis: str = "swept"
    integrator: str = "fused"
    nodes: Mapping[str, int] = dataclasses.field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        choices = {"accuracy": ACCURACIES, "scheme": SCHEMES, "time_axis": TIME_AXES, "integrator": ("fused", "stock")}
        for name, allowed in choices.items():
            one_of(f"solver.{name}", getattr(self, name), allowed)
        nodes = {}
        for name, count in self.nodes.items():
            if name not in (*AXES, "time"):
                raise InputError(f"solver.nodes.{name}: there is no such axis. Use one of {', '.join(AXES)}, time.")
            least = {"final_mass": 1, "budget": 8}.get(name, 6)
            nodes[name] = whole(f"solver.nodes.{name}", count, least, MAX_NODES_PER_AXIS)
        object.__setattr__(self, "nodes", nodes)
        if math.prod(count for name, count in self.nodes.items() if name != "time") > MAX_NODES:
            raise InputError(f"solver.nodes: the grid is over the limit of {MAX_NODES:.1e} nodes. Give fewer nodes.")
        require_ranges("solver.bounds", self.bounds, COORDINATES)


def require_ranges(table: str, ranges: Mapping[str, tuple[float, float]], names: Iterable[str]) -> None:
    """Rejects any of `ranges` that is not one of `names`, or does not rise from one finite number to another."""
    for name, span in ranges.items():
        if name not in names:
            mixed = " It would mix elements and a state." * (table == "region" and name in (*COORDINATES, *ELEMENTS))
            raise InputError(f"{table}.{name}: this coordinate is not available.{mixed} Use one of {', '.join(names)}.")
        if len(span) != 2 or not -math.inf < span[0] < span[1] < math.inf:
            raise InputError(
                f"{table}.{name}: {list(span)} is not a valid range. Give finite [low, high] with low < high."
            )
