"""The grids on which a scenario is solved, and the time and memory that they need."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from asteroid_reach.names import UNITS
from asteroid_reach.reach.method.resources import floats_for, require_memory, seconds_for
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.mission.start_region import Ranges
from asteroid_reach.units import with_unit

# The stock integrator evaluates the harmonics at every node.
_STOCK_HARMONICS_ARRAYS = 200


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """The grids for one solve of a scenario.

    Attributes:
        bands: The grids, in the order of their deadlines.
        coarse: A coarser grid for each band, from which the error of Σ is estimated.
        deadlines: The deadlines for which flights are wanted, in s.
        covered: The starts for which Σ is valid, as (low, high) for each coordinate or element.
        resolution: The resolution at which the bands were planned. The planner raises it to get a finer plan.
        bands_at: Returns the same kind of bands at another resolution. A plan that was read from a store has none.
    """

    bands: tuple[Band, ...]
    coarse: tuple[Band, ...]
    deadlines: tuple[float, ...]
    covered: Ranges
    resolution: float = 1.0
    bands_at: Callable[[float], Sequence[Band]] | None = None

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
        """Estimates how long the solves take, in s."""
        is_static, is_fused = scenario.solver.time_axis == "static", scenario.solver.integrator == "fused"
        work = sum(band.work() * (len(band.times) if is_static else 1) for band in self.bands)
        return seconds_for(work, is_fused) + seconds_for(sum(band.work() for band in self.coarse))

    def floats(self, scenario: Scenario, stored: bool = False) -> float:
        """Returns how many numbers the solves hold in memory. `stored` says whether the slices are written to disk."""
        is_static, is_fused = scenario.solver.time_axis == "static", scenario.solver.integrator == "fused"
        main = [
            floats_for(band.shape, len(band.times), stored, is_static, is_fused)
            + (not is_fused and "longitude" in band.axes) * _STOCK_HARMONICS_ARRAYS * math.prod(band.shape)
            for band in self.bands
        ]
        # Only a store solves its bands in turn.
        return max(main) if stored else sum(main) + sum(len(band.times) * math.prod(band.shape) for band in self.coarse)

    def require_room(self, scenario: Scenario, stored: bool = False, hosts: int = 1) -> None:
        """Raises `InputError` if the plan needs more memory than this machine has."""
        largest = max((band.shape for band in self.bands), key=math.prod)
        require_memory("solver.nodes", self.floats(scenario, stored) / hosts, largest, "give a lower accuracy")
