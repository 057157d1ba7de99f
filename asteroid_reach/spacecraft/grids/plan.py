"""The grids on which a scenario is solved, and the time and memory that they need."""

import dataclasses
import math

import numpy as np

from asteroid_reach.background import BASE_BYTES, machine_memory
from asteroid_reach.errors import InputError
from asteroid_reach.names import UNITS
from asteroid_reach.reach.method.estimate import with_error, with_timing_error
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.spacecraft.grids import version_3
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.mission.solver_options import MAX_NODES
from asteroid_reach.spacecraft.mission.start_region import Ranges
from asteroid_reach.spacecraft.physics.units import with_unit

# The WENO derivatives per second, as measured on the machine that runs the benchmarks.
_THROUGHPUT = {"fused": 4e8, "stock": 1.5e7}
# The number of working arrays per axis, in addition to the stored time slices.
_ARRAYS_PER_AXIS = {"fused": 2.5, "stock": 20}
# The stock integrator evaluates the harmonics at every node.
_STOCK_HARMONICS_ARRAYS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The grids for one solve of a scenario.

    Attributes:
        bands: The grids, in the order of their deadlines.
        coarse: A coarser grid for each band, from which the error of Σ is estimated. Stores of format version 1 have
            none.
        deadlines: The deadlines for which flights are wanted, in s.
        covered: The starts for which Σ is valid, as (low, high) for each coordinate or element.
        resolution: The resolution at which the bands were planned. The planner raises it to get a finer plan.
    """

    bands: tuple[Band, ...]
    coarse: tuple[Band, ...]
    deadlines: tuple[float, ...]
    covered: Ranges
    resolution: float = 1.0

    def band(self, deadline: float) -> Band:
        """Returns the band that contains `deadline`, or the last band if none does."""
        return next((band for band in self.bands if deadline <= band.times[-1] * (1 + 1e-9)), self.bands[-1])

    @property
    def direct_until(self) -> float:
        """The latest deadline, in s, for which the flights are not treated as spirals."""
        return self.bands[-1].direct_until

    @property
    def grids(self) -> tuple[Band, ...]:
        """The coarse grids, followed by the main ones."""
        return (*self.coarse, *self.bands)

    def with_error(self, sigma: Sigma, coarse: Sigma) -> Sigma:
        """Returns `sigma` with the error of its grids, given the front of the `coarse` ones."""
        last = self.bands[-1]
        if last.before_version_4:
            return version_3.with_error(sigma, coarse)
        own_band = np.searchsorted([band.times[-1] for band in self.bands[:-1]], sigma.time)
        cells = np.array([band.typical_cells for band in self.bands])
        return with_error(sigma, coarse, last.order, cells[own_band])

    def with_timing_error(self, sigma: Sigma, delay: float) -> Sigma:
        """Returns `sigma` with the further error of a last band that mistimes arrival by `delay`, in s."""
        widen = version_3.with_timing_error if self.bands[-1].before_version_4 else with_timing_error
        return widen(sigma, delay, self.direct_until)

    def widened(self, scenario: Scenario) -> dict[str, float]:
        """Returns, by name, each tolerance that the grid had to make wider than the scenario's."""
        return self.bands[-1].widened(scenario)

    def cautions(self, scenario: Scenario) -> list[str]:
        """Returns a warning for each way in which the problem behind Σ differs from the one that the flights solve."""
        found = []
        if widened := self.widened(scenario):
            listed = ", ".join(f"{name} {width:.3g} {UNITS[name]}" for name, width in widened.items())
            found.append(
                "The target is too small for this grid to resolve, so the estimated front (Σ) is for a wider target, "
                f"with tolerances of {listed}. The flights are polished and verified for the real target."
            )
        if scenario.disturbance:
            found.append(
                f"The estimated front (Σ) allows for a disturbance of up to {with_unit(scenario.disturbance, 'm/s²')}, "
                "but the flights assume that there is none. To withstand the disturbance, use the feedback policy."
            )
        if 0 < (begin := self.bands[0].direct_until) < self.bands[0].times[-1]:
            found.append(
                "Any grid that resolves the short flights would be too expensive to solve, so the estimated front (Σ) "
                f"begins at {with_unit(begin, 's', 4)}."
            )
        return found + [
            f"The estimated front (Σ) ignores the {name}, and its error bar includes what that is worth on the flights."
            for name in self.bands[-1].omissions(scenario)
        ]

    def work(self) -> float:
        """Returns the total work of sweeping the time to go on all the grids, counted in WENO derivatives."""
        return sum(band.work() for band in self.grids)

    def seconds(self, scenario: Scenario) -> float:
        """Estimates how long the solves take on two cores, in s."""
        work = sum(band.work() * _nodes(band, scenario) / math.prod(band.shape) for band in self.bands)
        return (
            work / _THROUGHPUT[scenario.solver.integrator] + sum(b.work() for b in self.coarse) / _THROUGHPUT["fused"]
        )

    def memory(self, scenario: Scenario, stored: bool = False) -> float:
        """Estimates the peak memory in bytes. `stored` says whether the time slices are written to disk."""
        arrays = [_working_arrays(band, scenario) * _nodes(band, scenario) for band in self.bands]
        working = max(arrays) if stored else sum(arrays)  # Only a store solves its bands in turn.
        slices = 0 if stored else sum(len(band.times) * math.prod(band.shape) for band in self.grids)
        return BASE_BYTES + 4.0 * (working + slices)

    def require_room(self, scenario: Scenario, stored: bool = False, hosts: int = 1) -> None:
        """Raises `InputError` if the plan needs more memory than this machine has, or has too many nodes."""
        needed = BASE_BYTES + (self.memory(scenario, stored) - BASE_BYTES) / hosts
        largest = max(self.bands, key=lambda band: _nodes(band, scenario))
        if needed > machine_memory() or _nodes(largest, scenario) > MAX_NODES:
            raise InputError(
                f"solver.nodes: a grid of {' × '.join(map(str, largest.shape))} nodes is too large. It needs "
                f"{needed / 1e9:.1f} GB of memory. This machine has {machine_memory() / 1e9:.1f} GB, and a grid may "
                f"have at most {MAX_NODES:.1e} nodes. Give fewer nodes or a lower accuracy."
            )


def _nodes(band: Band, scenario: Scenario) -> int:
    return math.prod(band.shape) * (len(band.times) if _is_static(scenario) else 1)


def _working_arrays(band: Band, scenario: Scenario) -> float:
    harmonics = scenario.solver.integrator == "stock" and "longitude" in band.axes
    per_axis = _ARRAYS_PER_AXIS[scenario.solver.integrator] + _is_static(scenario)
    return 3 + len(band.axes) * per_axis + harmonics * _STOCK_HARMONICS_ARRAYS


def _is_static(scenario: Scenario) -> bool:
    return scenario.solver.time_axis == "static"
