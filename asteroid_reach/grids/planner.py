"""Chooses between one grid with a budget axis and bands with a price axis, and how fine, within the run's work."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from asteroid_reach.grids.band import Band
from asteroid_reach.grids.budget_band import BudgetBand
from asteroid_reach.grids.budget_planner import BudgetPlanner
from asteroid_reach.grids.layout import Layout, layout_for
from asteroid_reach.grids.plan import Plan, machine_memory
from asteroid_reach.grids.price_planner import price_bands
from asteroid_reach.grids.region import covered, with_corner_flights
from asteroid_reach.mission.ends import State
from asteroid_reach.mission.scenario import Scenario, paper_options, target_set
from asteroid_reach.names import COORDINATES
from asteroid_reach.physics.motion import LONGITUDE
from asteroid_reach.refinement.iterate import Iterate
from asteroid_reach.refinement.ladder import Rung, ladder
from asteroid_reach.refinement.refiner import Refiner
from asteroid_reach.refinement.survey import Survey

# By accuracy: a factor on the work allowed, and the gap between Σ and the flown front that asks for a better grid.
EFFORT = {"low": 0.1, "medium": 1.0, "high": 8.0}
_GAP = {"low": math.inf, "medium": 0.05, "high": 0.02}
# By the number of state axes, in WENO derivatives: the work that a first solve aims at, and the most for a whole run.
_FIRST_WORK = {3: 3e9, 4: 1.2e10, 5: 4.5e10, 6: 5e10}
_RUN_WORK = {3: 4e10, 4: 7e10, 5: 1.7e11, 6: 2e11}
_MOST_MEMORY = 9e9
# Cells per tolerance with a budget axis, and cells across the flights with a price axis. Below the first of each Σ is
# poor, and beyond the second it gains little.
_BUDGET_RESOLUTION, _PRICE_RESOLUTION = (0.8, 4.0), (10.0, 64.0)
# Beyond this many orbits, coasting smears a target that is only a cell or two wide.
_BUDGET_ORBITS = 0.5
# The Σ of a target that is widened by more than this factor says nothing about the real one.
_MOST_WIDENING = 2.0
# A grid that is finer by less than this factor is not worth another solve.
_LEAST_GAIN = 1.15


class Planner:
    """Plans grids around the flights that it has been shown.

    Attributes:
        survey: The one that it was given, with any flights that planning added.
    """

    def __init__(self, scenario: Scenario, survey: Survey, flights: Sequence[Iterate], stored: bool = False) -> None:
        self.survey, self._scenario, self._flights, self._stored = survey, scenario, list(flights), stored
        self._long = survey.deadlines[-1] > _BUDGET_ORBITS * scenario.orbital_period
        self._layout, self._effort = layout_for(scenario, survey, self._long), EFFORT[scenario.solver.accuracy]
        self._used = self._layout.used if self._layout else tuple(range(6))
        self._first, self._run = (self._effort * work[len(self._used)] for work in (_FIRST_WORK, _RUN_WORK))
        # Low accuracy may coarsen the grid, but Σ should still belong to the target that was asked for.
        self._most_for_one = max(self._run / 2, _FIRST_WORK[len(self._used)])
        # Bands are laid along the flights from the scenario's own start.
        self._may_band = bool(self._layout) and not paper_options(scenario) and survey.fastest in survey.flights
        self._may_budget = bool(self._layout and not self._layout.tilted and isinstance(scenario.target, State))

    @property
    def least_time(self) -> float:
        """That of the survey's fastest flight, in s."""
        return self.survey.fastest.duration

    @property
    def deadlines(self) -> tuple[float, ...]:
        """The times at which flights are wanted, in s."""
        return self.survey.deadlines

    def first(self) -> Plan | None:
        """Returns the paper's grid for a short hop whose target it can resolve; else bands; else a wider target's.

        Returns None if the target is one that only bands hold, and they are too dear.
        """
        if not self._may_budget:
            return self.banded()
        if all(COORDINATES[index] in self._scenario.solver.nodes for index in self._used):
            return self._budget(1.0)
        choices = (self.banded, self._resolving) if self._long else (self._resolving, self.banded)
        return choices[0]() or choices[1]() or self._widened()

    def helps(self, plan: Plan) -> bool:
        """Tells whether `plan` is worth waiting for. One that the user asked for always is."""
        widened = plan.widened(self._scenario).items()
        asked = dict(zip(COORDINATES, self._scenario.semi_axes, strict=True))
        return not self._may_band or all(width <= _MOST_WIDENING * asked[name] for name, width in widened)

    def better(self, plan: Plan, winners: Mapping[float, Iterate], gap: float, spent: float) -> Plan | None:
        """Returns a wider plan if a winner touches an edge, or a finer one if Σ is too far off, while work is left.

        Args:
            plan: What was solved.
            winners: The best flight by each deadline.
            gap: The greatest relative gap between Σ and those flights.
            spent: The run's work so far.
        """
        scenario, left = self._scenario, self._run - spent
        if any(touches_boundary(plan.band(time), scenario, flight) for time, flight in winners.items()):
            self._include(winners)
            wider = self.first()
            return wider if wider and (wider.work() <= left or scenario.solver.nodes) else None
        # Σ of a wider target, under a disturbance or without the Sun is not meant to match the flights.
        comparable = not (scenario.disturbance or scenario.sun or plan.widened(scenario) or scenario.solver.nodes)
        # With more axes a finer grid costs minutes, so a greater gap is let stand. Bands are fine from the start.
        banded = not isinstance(plan.bands[0], BudgetBand)
        excess = gap / _GAP[scenario.solver.accuracy] / (1.8 if banded or len(self._used) > 3 else 1.0)
        if not comparable or scenario.solver.scheme == "paper" or not excess > 1:
            return None
        return (not banded and excess > 2 and self.banded(left)) or self._finer(plan, excess, left)

    def rescaled(self, plan: Plan, resolution: float) -> Plan:
        """Returns a plan of the same kind at another `resolution`."""
        if isinstance(plan.bands[0], BudgetBand):
            return self._budget(resolution)
        first = plan.bands[0]
        return self._price(Layout(first.state_axes(self._scenario).used, first.plane is not None), resolution)

    def _resolving(self) -> Plan | None:
        """A budget grid of about a cell to each tolerance: finer if that is cheap, and coarser if it is dear."""
        least, most = _BUDGET_RESOLUTION
        return (
            self._finest(self._budget, self._first / 3, 1.0, most)
            or self._finest(self._budget, self._first, least, 1.0)
            or self._finest(self._budget, self._most_for_one, least, least)
        )

    def banded(self, work: float = math.inf) -> Plan | None:
        """Bands, on the mean gravity over longitude if that axis is too dear and the target does not name it."""
        if not (self._may_band and self._layout):
            return None
        choices, (least, most) = [self._layout], _PRICE_RESOLUTION
        if LONGITUDE in self._used and not (self._layout.tilted or target_set(self._scenario).is_rendezvous):
            choices.append(Layout(tuple(index for index in self._used if index != LONGITUDE)))
        for layout in choices:
            planned, run = functools.partial(self._price, layout), self._effort * _RUN_WORK[len(layout.used)]
            plan = self._finest(planned, min(work, run / 3), least, most * min(self._effort / 2, 1.0) + least / 10)
            if plan := plan or self._finest(planned, min(work, max(run, _RUN_WORK[3] / 2)), least, least):
                return plan
        return None

    def _widened(self) -> Plan:
        plans = (self._budget(1.0, most_cells) for most_cells in np.geomspace(200, 1, 80))
        affordable = (plan for plan in plans if _fits(plan, self._scenario, self._stored, self._most_for_one / 3))
        return next(affordable, None) or self._budget(1.0, 1.0)

    def _finer(self, last: Plan, excess: float, work: float) -> Plan | None:
        """The error is of first order, so the resolution grows by a little more than the gap's `excess`."""
        most = float(np.clip(1.1 * excess, 1.25, 1.5)) * last.resolution
        plan = self._finest(functools.partial(self.rescaled, last), work, last.resolution, most)
        return plan if plan and plan.resolution > _LEAST_GAIN * last.resolution else None

    def _finest(self, planned: Callable[[float], Plan], work: float, least: float, most: float) -> Plan | None:
        return finest(planned, self._scenario, self._stored, work, least, most)

    def _budget(self, resolution: float, most_cells: float = math.inf) -> Plan:
        planner = BudgetPlanner(self._scenario, self._used, self._flights, self.deadlines[-1])
        return plan_of(self._scenario, (planner.band(resolution, most_cells),), self.deadlines, resolution)

    def _price(self, layout: Layout, resolution: float) -> Plan:
        bands = price_bands(self._scenario, layout, self._rungs, resolution)
        return plan_of(self._scenario, bands, self.deadlines, resolution)

    @functools.cached_property
    def _rungs(self) -> list[Rung]:
        self.survey, rungs = ladder(Refiner(self._scenario), self.survey)
        return with_corner_flights(self._scenario, rungs)

    def _include(self, winners: Mapping[float, Iterate]) -> None:
        self._flights += winners.values()
        for index, rung in enumerate(vars(self).get("_rungs", ())):
            own = (flight for time, flight in winners.items() if rung.begin <= time <= rung.end)
            self._rungs[index] = dataclasses.replace(rung, flights=(*rung.flights, *own))


def plan_of(scenario: Scenario, bands: tuple[Band, ...], deadlines: tuple[float, ...], resolution: float) -> Plan:
    """Returns the plan that solves `bands` and their coarser twins."""
    return Plan(bands, tuple(band.coarser() for band in bands), deadlines, covered(scenario, bands), resolution)


def finest(
    planned: Callable[[float], Plan], scenario: Scenario, stored: bool, work: float, least: float, most: float
) -> Plan | None:
    """Returns the plan of the greatest resolution from `least` to `most` that fits in `work` and in the memory."""
    resolutions = np.unique(np.geomspace(least, max(least, most), 40))[::-1].tolist()
    return next((plan for plan in map(planned, resolutions) if _fits(plan, scenario, stored, work)), None)


def _fits(plan: Plan, scenario: Scenario, stored: bool, work: float) -> bool:
    memory = min(_MOST_MEMORY * max(1.0, EFFORT[scenario.solver.accuracy]), 0.7 * machine_memory())
    # The static t_f axis is asked for to compare with the swept one, so both get the same grid if it fits.
    return plan.work() <= work and plan.memory(scenario, stored) <= memory


def touches_boundary(band: Band, scenario: Scenario, flight: Iterate) -> bool:
    """Tells whether `flight` comes within a cell of an edge that is neither a constraint nor the user's choice."""
    lattice, paths = band.lattice, band.locate(scenario, band.view(scenario).path(flight)).T
    for axis, (name, path) in enumerate(zip(band.axes, paths, strict=False)):
        if not lattice.periodic[axis] and name not in scenario.solver.bounds:
            low, high, cell = lattice.lo[axis], lattice.hi[axis], lattice.spacings[axis]
            limits = scenario.radii if name == "radius" else (-np.inf, np.inf)
            if (low > limits[0] and path.min() < low + cell) or (high < limits[1] and path.max() > high - cell):
                return True
    return band.max_cost < flight.propellant
