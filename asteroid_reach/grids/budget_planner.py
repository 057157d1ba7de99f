"""Sizes a grid with a budget axis, round the flights that it must hold."""

import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.grids.band import rounded_shape
from asteroid_reach.grids.body_fixed import BodyFixed
from asteroid_reach.grids.box import LONGITUDE_CELL, Box, cost_to_hold, states_to_hold
from asteroid_reach.grids.budget_band import BudgetBand, target_axes, target_widths, to_target
from asteroid_reach.grids.inertial import Inertial
from asteroid_reach.grids.view import View
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.names import COORDINATES
from asteroid_reach.pareto.budget_problem import BUDGET_WEIGHT, budget_nodes, with_budget_axis
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.physics.motion import RADIUS, TANGENTIAL
from asteroid_reach.plugins.scheme import PAPER_SCHEME
from asteroid_reach.refinement.iterate import Iterate

_LEAST_NODES = 10
# The box is the flights' own, padded by these tolerances and this share of its size.
_PADDING, _PADDING_SHARE = 2.5, 0.04
# Σ errs by about half of a velocity cell's propellant, so the cheapest flight's Δv should span this many cells.
_CELLS_PER_CHEAPEST = 10.0
# No velocity cell shrinks below this share of a tolerance for that flight's sake: it may cost next to nothing.
_FINEST = 0.25
# The grid takes the inertial tangential velocity if that spans less than this share of the body-fixed one.
_NARROWER = 0.8
# The final mass gets a second, third and fourth node above these shares of the mass burnt.
_MASS_SHARES = (0.02, 0.15, 0.5)


class BudgetPlanner:
    """Plans grids on the coordinates that are `used`, for deadlines up to `horizon`."""

    def __init__(self, scenario: Scenario, used: tuple[int, ...], flights: Sequence[Iterate], horizon: float) -> None:
        self._scenario, self._flights, self._horizon = scenario, flights, horizon
        body, states = scenario.body, states_to_hold(View(scenario), flights)
        fixed, inertial = (Box.around(kind(body.gravity.gm, body.spin, used), states) for kind in (BodyFixed, Inertial))
        narrower = (inertial.extent < _NARROWER * fixed.extent)[used.index(TANGENTIAL)]
        narrower |= isinstance(target_axes(scenario, fixed.axes), Inertial)
        named = "tangential_velocity" in {*scenario.solver.nodes, *scenario.solver.bounds}
        self._held, self._used = inertial if narrower and not named else fixed, list(used)

    def band(self, resolution: float, most_cells: float = math.inf) -> BudgetBand:
        """Plans `resolution` cells per tolerance, with no tolerance below 1/`most_cells` of the box."""
        scenario, craft, axes = self._scenario, self._scenario.spacecraft, self._held.axes
        semi_axes = self._semi_axes(most_cells)
        units = self._units(semi_axes, sharpen=math.isinf(most_cells))
        box = self._box(semi_axes, units / resolution)
        nodes = self._nodes(box, units / resolution)
        for index, count, side in zip(self._used, nodes, box.hi - box.lo, strict=True):
            if COORDINATES[index] in scenario.solver.nodes:  # A grid that the user made coarse cannot hold the target.
                semi_axes[index] = max(semi_axes[index], 0.5 * side / (count - 1))

        max_cost = cost_to_hold(scenario, self._flights, self._horizon)
        lattice = Lattice(box.lo, box.hi, tuple(nodes.tolist()), ())
        masses = scenario.solver.nodes.get("final_mass", 1 + sum(max_cost > s * craft.wet_mass for s in _MASS_SHARES))
        if masses > 1:
            lattice = lattice.extended(craft.wet_mass - max_cost, craft.wet_mass, int(masses))
        budget_unit = (craft.wet_mass - max_cost / 2) * self._unit_delta_v(units) / craft.exhaust_velocity
        cells = min(max_cost / budget_unit, 1.5 * most_cells) * resolution
        lattice = with_budget_axis(lattice, max_cost, scenario.solver.nodes.get("budget") or budget_nodes(cells))
        budget_cell = float(lattice.hi[-1] - lattice.lo[-1]) / (lattice.shape[-1] - 1)

        acceleration = craft.max_thrust / (craft.wet_mass - max_cost) + scenario.disturbance
        step, cfl_number = box.time_step(nodes, acceleration, craft.max_thrust / craft.exhaust_velocity / budget_cell)
        steps = self._horizon / step
        if scenario.solver.scheme == "paper":
            steps *= cfl_number / PAPER_SCHEME.cfl_number
        times = self._times(steps)
        return BudgetBand(
            axes=(*axes.names, *(["final_mass"] if masses > 1 else []), "budget"),
            lo=tuple(lattice.lo.tolist()),
            hi=tuple(lattice.hi.tolist()),
            shape=lattice.shape,
            periodic=box.periodic,
            times=times,
            max_cost=max_cost,
            final_mass=craft.wet_mass - max_cost * 2 / 3,
            steps=math.ceil(steps + len(times) / 2),
            cfl_number=cfl_number,
            semi_axes={COORDINATES[i]: float(semi_axes[i]) for i in self._used if math.isfinite(semi_axes[i])},
            budget_scale=BUDGET_WEIGHT * max(budget_unit, budget_cell),
        )

    def _semi_axes(self, most_cells: float) -> np.ndarray:
        """Returns the six tolerances, widened until the box is at most `most_cells` of them across."""
        held, semi_axes = self._held, self._scenario.semi_axes
        semi_axes[self._used] = np.maximum(semi_axes[self._used], held.extent / most_cells)
        # Axes that shear the target make it thinner in radius.
        shear = abs(to_target(self._scenario, held.axes)[self._used.index(TANGENTIAL), RADIUS])
        semi_axes[TANGENTIAL] = max(semi_axes[TANGENTIAL], shear * held.extent[RADIUS] / most_cells)
        return semi_axes

    def _units(self, semi_axes: np.ndarray, sharpen: bool) -> np.ndarray:
        """Returns the cell at unit resolution: the target's half-width, or less if the cheapest flight is slight."""
        held, craft = self._held, self._scenario.spacecraft
        units = target_widths(self._scenario, held.axes, semi_axes)
        if sharpen:
            cheapest = min(flight.propellant for flight in self._flights) * craft.exhaust_velocity / craft.wet_mass
            units = np.where(held.axes.speeds, np.clip(cheapest / _CELLS_PER_CHEAPEST, _FINEST * units, units), units)
        return np.where(held.longitude, np.minimum(units, LONGITUDE_CELL), units)

    def _unit_delta_v(self, units: np.ndarray) -> float:
        """Returns the Δv that moves a typical flight's arrival by one unit: by its last burn, or by starting faster."""
        typical = math.sqrt(min(flight.duration for flight in self._flights) * self._horizon)
        velocity = math.exp(np.mean(np.log(units[self._held.axes.speeds])))
        return math.hypot(velocity, min(2 * units[RADIUS] / typical, velocity))

    def _box(self, semi_axes: np.ndarray, cells: np.ndarray) -> Box:
        held = self._held
        padding = _PADDING * np.minimum(semi_axes[self._used], 1.5 * cells) + _PADDING_SHARE * held.extent
        padding = np.where(held.longitude, np.minimum(padding, 3 * cells), padding)
        padding += held.axes.speeds * self._scenario.disturbance * self._horizon / 2
        return held.padded(padding, self._scenario, cells)

    def _nodes(self, box: Box, cells: np.ndarray) -> np.ndarray:
        nodes = rounded_shape(np.clip((box.hi - box.lo) / cells + 1, _LEAST_NODES, 1e6))
        given = self._scenario.solver.nodes
        return np.array([given.get(COORDINATES[index], count) for index, count in zip(self._used, nodes, strict=True)])

    def _times(self, steps: float) -> tuple[float, ...]:
        """Returns the stored times: even, or denser early where the horizon is many times the least time."""
        options = self._scenario.solver
        shares = np.linspace(0.0, 1.0, options.nodes.get("time") or int(np.clip(8 * round(steps / 64), 32, 96)))
        earliest = min(flight.duration for flight in self._flights) / self._horizon
        power = np.clip(math.log(max(earliest, 1e-6)) / math.log(0.3), 1.0, 3.0) if options.time_axis == "swept" else 1
        return tuple((self._horizon * shares**power).tolist())
