"""The grids that a scenario is solved on, and what they will cost."""

import dataclasses
import math
import os

from asteroid_reach.errors import InputError
from asteroid_reach.grids.band import Band
from asteroid_reach.mission.scenario import MAX_NODES, Scenario
from asteroid_reach.mission.start_region import Ranges
from asteroid_reach.names import UNITS
from asteroid_reach.physics.units import with_unit

# WENO derivatives a second, and the bytes of the interpreter and compilers, on the benchmarks' machine.
_THROUGHPUT = {"fused": 4e8, "stock": 1.5e7}
_BASE_BYTES = 7e8
# Working arrays per axis, beside the stored slices.
_ARRAYS_PER_AXIS = {"fused": 2.5, "stock": 20}
# The stock integrator evaluates the harmonics at every node.
_STOCK_HARMONICS_ARRAYS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """One solve of a scenario.

    Attributes:
        bands: The grids, in the order of their deadlines.
        coarse: A coarser grid for each, from which the error of Σ is estimated. Stores of format version 1 have none.
        deadlines: The times at which flights are wanted, in s.
        covered: (low, high) by coordinate or element: the starts for which Σ holds.
        resolution: What the planner asked of the bands, so that it can ask for more.
    """

    bands: tuple[Band, ...]
    coarse: tuple[Band, ...]
    deadlines: tuple[float, ...]
    covered: Ranges
    resolution: float = 1.0

    def band(self, deadline: float) -> Band:
        """Returns the band that `deadline` falls in."""
        return next((band for band in self.bands if deadline <= band.times[-1] * (1 + 1e-9)), self.bands[-1])

    @property
    def direct_until(self) -> float:
        """The last deadline in s that is no spiral's."""
        return self.bands[-1].direct_until

    @property
    def grids(self) -> tuple[Band, ...]:
        """All of them, the coarser first."""
        return (*self.coarse, *self.bands)

    def widened(self, scenario: Scenario) -> dict[str, float]:
        """Returns the tolerances that are solved for in place of the scenario's."""
        return self.bands[-1].widened(scenario)

    def cautions(self, scenario: Scenario) -> list[str]:
        """Says where Σ answers another question than the flights do."""
        found = []
        if widened := self.widened(scenario):
            listed = ", ".join(f"{name} {width:.3g} {UNITS[name]}" for name, width in widened.items())
            found.append(
                f"The target is smaller than this grid resolves, so Σ belongs to a wider one, with tolerances of "
                f"{listed}. The flights are refined and verified for the real target."
            )
        if scenario.disturbance:
            found.append(
                f"Σ holds against a disturbance of {with_unit(scenario.disturbance, 'm/s²')}. "
                "The flights are undisturbed; fly the feedback policy to withstand it."
            )
        if 0 < (begin := self.bands[0].direct_until) < self.bands[0].times[-1]:
            found.append(f"No affordable grid resolves the short flights, so Σ begins at {with_unit(begin, 's', 4)}.")
        return found + self.bands[-1].omissions(scenario)

    def work(self) -> float:
        """Returns the number of WENO derivatives that swept solves of all its grids take."""
        return sum(band.work() for band in self.grids)

    def seconds(self, scenario: Scenario) -> float:
        """Returns the rough time of the solves on two cores."""
        work = sum(band.work() * _nodes(band, scenario) / math.prod(band.shape) for band in self.bands)
        return (
            work / _THROUGHPUT[scenario.solver.integrator] + sum(b.work() for b in self.coarse) / _THROUGHPUT["fused"]
        )

    def memory(self, scenario: Scenario, stored: bool = False) -> float:
        """Returns the rough peak memory in bytes; `stored` if the slices go to disk."""
        working = max(_working_arrays(band, scenario) * _nodes(band, scenario) for band in self.bands)
        slices = 0 if stored else sum(len(band.times) * math.prod(band.shape) for band in self.grids)
        return _BASE_BYTES + 4.0 * (working + slices)

    def require_room(self, scenario: Scenario, stored: bool = False, hosts: int = 1) -> None:
        """Refuses a plan that this machine cannot hold."""
        needed = _BASE_BYTES + (self.memory(scenario, stored) - _BASE_BYTES) / hosts
        largest = max(self.bands, key=lambda band: _nodes(band, scenario))
        if needed > machine_memory() or _nodes(largest, scenario) > MAX_NODES:
            raise InputError(
                f"solver.nodes: a grid of {' × '.join(map(str, largest.shape))} needs {needed / 1e9:.1f} GB, and the "
                f"limits are this machine's {machine_memory() / 1e9:.1f} GB and {MAX_NODES:.1e} nodes. "
                "Give fewer nodes or a lower accuracy."
            )


def machine_memory() -> float:
    """Returns the physical memory in bytes, or 16 GB where the system does not say."""
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        return 16e9


def _nodes(band: Band, scenario: Scenario) -> int:
    return math.prod(band.shape) * (len(band.times) if _is_static(scenario) else 1)


def _working_arrays(band: Band, scenario: Scenario) -> float:
    harmonics = scenario.solver.integrator == "stock" and "longitude" in band.axes
    per_axis = _ARRAYS_PER_AXIS[scenario.solver.integrator] + _is_static(scenario)
    return 3 + len(band.axes) * per_axis + harmonics * _STOCK_HARMONICS_ARRAYS


def _is_static(scenario: Scenario) -> bool:
    return scenario.solver.time_axis == "static"
