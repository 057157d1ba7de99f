"""The grids on which a scenario is solved, what they must cover, and how much work and memory they may use."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from asteroid_reach.names import UNITS
from asteroid_reach.reach.method.resources import (
    available_memory,
    bytes_for,
    finest,
    floats_for,
    require_memory,
    seconds_for,
)
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.spacecraft.flights.edelbaum import estimate
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.layout import Layout, layout_for
from asteroid_reach.spacecraft.mission.ends import units_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, is_landing, paper_options, target_set, uses_polyhedron
from asteroid_reach.spacecraft.mission.start_region import Ranges, box_corners, near_start
from asteroid_reach.spacecraft.search.presolve import (
    DeadlineRange,
    Presolve,
    problem_for,
    split_front,
    with_corner_flights,
)
from asteroid_reach.units import with_unit

# The stock integrator evaluates the harmonics at every node.
_STOCK_HARMONICS_ARRAYS = 200
# The factor by which each accuracy multiplies the allowed work.
_EFFORT = {"low": 0.1, "medium": 1.0, "high": 8.0}
# A backward sweep leaves out the phase of a rendezvous, so it gets only this fraction of the work.
_LOWER_ESTIMATE = 0.4
# A forward sweep begins only after the flights have been found, so it gets the first of these fractions. Within one of
# its bands, neither the deadline nor the propellant changes by more than the second.
_FORWARD, _FORWARD_SPAN = 0.7, 1.8
# The greatest work for a whole run, in WENO derivatives, for each number of state axes.
RUN_WORK = {3: 4e10, 4: 5e10, 5: 1.7e11, 6: 2e11}
_MOST_MEMORY = 9e9
# A front is long if it lasts more than this many orbits. Numerical diffusion during a coast then smears a target that
# is only a cell or two wide.
_LONG_ORBITS = 0.5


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

    def warnings(self, scenario: Scenario) -> list[str]:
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


@dataclasses.dataclass(eq=False)
class Requirements:
    """The requirements from which every kind of `Band` is planned.

    Attributes:
        scenario: The transfer problem.
        deadlines: The deadlines for which flights are wanted, in s.
        presolve: The presolve of the flights that are not spirals, or None if there are no such flights.
        flights: The flights that the grids must cover.
        stored: Whether the time slices will be written to disk.
        spirals: Whether the front extends to flights of several turns.
        fastest: The fastest flight, if it had to be found without a presolve.
        forward: Whether the grids are swept forward from the start.
        work_left: The most work that a further solve may take.
    """

    scenario: Scenario
    deadlines: tuple[float, ...]
    presolve: Presolve | None
    flights: list[Iterate]
    stored: bool = False
    spirals: bool = False
    fastest: Iterate | None = None
    forward: bool = False
    work_left: float = math.inf

    @property
    def least_time(self) -> float:
        """The duration in s of the fastest flight if one is known, and otherwise an estimate of it."""
        fastest = self.presolve.fastest if self.presolve else self.fastest
        return fastest.duration if fastest else estimate(self.scenario).least_time

    @property
    def direct_until(self) -> float:
        """The latest deadline, in s, for which the flights are not treated as spirals."""
        return self.presolve.deadlines[-1] if self.presolve else 0.0

    @property
    def is_long(self) -> bool:
        """Whether the deadlines that do not need a spiral extend beyond half an orbit."""
        return self.direct_until > _LONG_ORBITS * self.scenario.orbital_period

    @property
    def effort(self) -> float:
        """The factor by which the scenario's accuracy and kind of target multiply the allowed work."""
        share = _FORWARD if self.forward else _LOWER_ESTIMATE if target_set(self.scenario).moves else 1.0
        return share * _EFFORT[self.scenario.solver.accuracy]

    @functools.cached_property
    def layout(self) -> Layout | None:
        """The coordinates that the presolved flights need, or None if no spherical grid suits them."""
        return layout_for(self.scenario, self.presolve, self.is_long) if self.presolve and not self.is_close else None

    @functools.cached_property
    def is_close(self) -> bool:
        """Whether the grids need the real surface, because this is a landing or a flight comes close to the body."""
        scenario = self.scenario
        if paper_options(scenario) or not all(flight.problem.runs_on_time for flight in self.flights):
            return False
        radii = (flight.problem.radial_motion(flight.states)[:, 0].min() for flight in self.flights)
        near = (scenario.trusted_radius or 0.0) + (scenario.min_altitude or 0.0)
        return is_landing(scenario) or (uses_polyhedron(scenario) and min(radii, default=near) < near)

    @functools.cached_property
    def deadline_ranges(self) -> list[DeadlineRange]:
        """The presolved flights, split into one range of deadlines per band. The first access extends the presolve."""
        assert self.presolve
        self.presolve, ranges = split_front(problem_for(self.scenario), self.presolve)
        return with_corner_flights(self.scenario, ranges)

    def swept_forward(self, winners: Mapping[float, Iterate]) -> "Requirements":
        """Returns the requirements of a forward sweep, given the best flight for each deadline."""
        forward = dataclasses.replace(self, flights=list(winners.values()), forward=True)
        known = Presolve(winners[min(winners)], dict(winners), self.deadlines)
        forward.deadline_ranges = split_front(None, known, _FORWARD_SPAN)[1]
        return forward

    def include(self, winners: Mapping[float, Iterate]) -> None:
        """Makes later plans cover `winners`, the best flight for each deadline."""
        self.flights += winners.values()
        for index, span in enumerate(vars(self).get("deadline_ranges", ())):
            own = (flight for time, flight in winners.items() if span.begin <= time <= span.end)
            self.deadline_ranges[index] = dataclasses.replace(span, flights=(*span.flights, *own))

    def plan(self, bands_at: Callable[[float], Sequence[Band]], work: float, least: float, most: float) -> Plan | None:
        """Returns the finest grids that take at most `work` and fit in memory, or None if there are none.

        `bands_at(resolution)` returns the bands, and is tried from `least` to `most`. Each band gets a coarse copy.
        """
        work, memory = min(work, self.work_left), min(_MOST_MEMORY * max(1.0, self.effort), 0.7 * available_memory())

        def at(resolution: float) -> Plan:
            fine = tuple(bands_at(resolution))
            return Plan(fine, tuple(band.coarser() for band in fine), self.deadlines, {}, resolution, bands_at)

        def fits(plan: Plan) -> bool:
            return math.isinf(work) or (
                plan.work() <= work and bytes_for(plan.floats(self.scenario, self.stored)) <= memory
            )

        found = finest(at, fits, least, most)
        return found and dataclasses.replace(found, covered=_covered(self.scenario, found.bands))


def _covered(scenario: Scenario, bands: Sequence[Band]) -> Ranges:
    """Returns the ranges of the starts that `bands` cover.

    These are the ranges of the scenario's region. A coordinate that the region does not list gets up to one tolerance
    around the start, reduced until the starts are a cell away from every edge.
    """
    choices = [near_start(scenario, share) | dict(scenario.region) for share in (1.0, 0.5, 0.25, 0.1, 0.0)]
    held = (ranges for ranges in choices if all(_holds(band, scenario, ranges) for band in bands))
    ranges = next(held, choices[-1])
    ignored = set.intersection(*(band.ignored(scenario) for band in bands))
    return {name: span for name, span in ranges.items() if name not in ignored}


def _holds(band: Band, scenario: Scenario, ranges: Ranges) -> bool:
    lo, hi = np.transpose([ranges[name] for name in units_of(scenario.start)])
    starts = band.locate(scenario, band.frame(scenario).starts(box_corners(lo, hi)))
    lattice, count = band.lattice, starts.shape[1]
    low, high = (lattice.lo + lattice.spacings)[:count], (lattice.hi - lattice.spacings)[:count]
    return bool(np.all(((starts >= low) & (starts <= high)) | lattice.periodic[:count]))
