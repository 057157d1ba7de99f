"""A grid with the paper's budget axis."""

import dataclasses
import functools
import math

import numpy as np

from asteroid_reach.grids.axes import Axes, Inertial
from asteroid_reach.grids.band import Band, numbers_of, rounded_shape
from asteroid_reach.grids.box import LONGITUDE_CELL, Box, cost_to_hold, states_to_hold
from asteroid_reach.grids.grid_frame import GridFrame
from asteroid_reach.grids.plan import Plan
from asteroid_reach.grids.request import LAST_RESORT, RUN_WORK, Request
from asteroid_reach.mission.scenario import Scenario, SolverOptions, has_inertial_target, target_set
from asteroid_reach.names import COORDINATES
from asteroid_reach.pareto.adaptation import Choice, GridFamily
from asteroid_reach.pareto.budget_problem import (
    BUDGET_WEIGHT,
    LEVEL_FUNCTION,
    BudgetProblem,
    bounded_for,
    budget_nodes,
    coarser_budget,
    with_budget_axis,
)
from asteroid_reach.pareto.estimate import COARSENING
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.physics.motion import RADIUS, TANGENTIAL, wrapped
from asteroid_reach.plugins.scheme import PAPER_SCHEME, Scheme, scheme_named

# What "accurate" meant when stores of format version 1 were written. Their values and their resumption depend on it.
_VERSION_1_SCHEME = Scheme(10.0, cfl_number=1.2, upwind=False)
# By the number of state axes, in WENO derivatives: the work that a first solve aims at.
_FIRST_WORK = {3: 3e9, 4: 1.2e10, 5: 4.5e10, 6: 5e10}
# Cells per tolerance. Below the first Σ is poor, and beyond the second it gains little.
_LEAST_RESOLUTION, _MOST_RESOLUTION = 0.8, 4.0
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


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BudgetBand(Band):
    """It serves every deadline, and needs about a cell to each tolerance.

    Attributes:
        semi_axes: The tolerances that are solved for, by coordinate. Wider than the scenario's on a coarse grid.
        budget_scale: The propellant that weighs as much as one tolerance, in kg.
        version_1: Whether it comes from a store of format version 1.
    """

    semi_axes: dict[str, float]
    budget_scale: float
    version_1: bool = False

    own_axis, resolves_target = "budget", True
    meaning = LEVEL_FUNCTION
    guess_steps = 0.5  # More take longer, and save the optimiser no iteration.

    @classmethod
    def families(cls, request: Request) -> list[GridFamily[Plan]]:
        """It is preferred for a short hop. As a last resort, it is solved for a wider target."""
        scenario, layout = request.scenario, request.layout
        if request.spirals or not layout or layout.tilted or target_set(scenario).body_centre is None:
            return []
        sized = functools.partial(_sized, request, _box_of_flights(request, layout.used))
        if all(COORDINATES[index] in scenario.solver.nodes for index in layout.used):
            return [request.family(sized, [Choice(math.inf, 1.0, 1.0)], rank=0)]
        first = request.effort * _FIRST_WORK[len(layout.used)]
        # Low accuracy may coarsen the grid, but Σ should still belong to the target that was asked for.
        most = max(request.effort * RUN_WORK[len(layout.used)] / 2, _FIRST_WORK[len(layout.used)])
        resolving = [
            Choice(first / 3, 1.0, _MOST_RESOLUTION),
            Choice(first, _LEAST_RESOLUTION, 1.0),
            Choice(most, _LEAST_RESOLUTION, _LEAST_RESOLUTION),
        ]
        widened = [Choice(most / 3, 1.0, 200.0), Choice(math.inf, 1.0, 1.0)]
        return [
            request.family(sized, resolving, rank=2 if request.is_long else 0),
            request.family(functools.partial(sized, 1.0), widened, rank=LAST_RESORT),
        ]

    def problem(self, scenario: Scenario) -> BudgetProblem:
        axes, lattice = self.state_axes(scenario), self.lattice
        vectors = np.meshgrid(*map(lattice.coordinates, range(len(self.axes))), indexing="ij", sparse=True)
        nodes = _target_axes(scenario, axes).forward(axes.from_grid(vectors[: len(axes.used)]), np)
        offsets = {
            name: node - centre for name, node, centre in zip(COORDINATES, nodes, scenario.target.vector, strict=True)
        }
        offsets["longitude"] = wrapped(offsets["longitude"])
        (least, greatest), radius = scenario.radii, nodes[RADIUS]
        last = tuple(name for name in self.axes if name in ("final_mass", "budget"))
        scheme = self._scheme(scenario)
        return BudgetProblem(
            dynamics=self._dynamics(scenario, last, scenario.spacecraft.max_thrust),
            lattice=bounded_for(scheme, self.lattice),
            times=np.array(self.times),
            target=np.sqrt(sum((offsets[name] / width) ** 2 for name, width in self.semi_axes.items())) - 1,
            obstacle=np.maximum(least - radius, radius - greatest) / self.semi_axes["radius"],
            budget_scale=self.budget_scale,
            scheme=scheme,
            max_cost=self.max_cost,
            stock=scenario.spacecraft.wet_mass if "final_mass" in self.axes else None,
        )

    def coarser(self) -> "BudgetBand":
        states = Lattice(np.array(self.lo[:-1]), np.array(self.hi[:-1]), self._coarser_shape(), ())
        lattice = with_budget_axis(states, self.max_cost, coarser_budget(self.shape[-1]))
        return dataclasses.replace(self, **numbers_of(lattice), steps=math.ceil(COARSENING * self.steps))

    def widened(self, scenario: Scenario) -> dict[str, float]:
        asked = dict(zip(COORDINATES, scenario.semi_axes, strict=True))
        return {name: solved for name, solved in self.semi_axes.items() if solved > asked[name] * (1 + 1e-9)}

    def _scheme(self, scenario: Scenario) -> Scheme:
        if self.version_1 and scenario.solver.scheme == "accurate":
            return _VERSION_1_SCHEME
        axes = self.state_axes(scenario)
        semi_axes = np.array([self.semi_axes.get(COORDINATES[index], np.inf) for index in axes.used])
        widths = _target_widths(scenario, axes, semi_axes)
        cell = float(np.max(self.lattice.spacings[: len(widths)] / widths))
        return scheme_named(scenario.solver.scheme, cell, self.cfl_number)


def _sized(request: Request, held: Box, resolution: float, most_cells: float = math.inf) -> list[BudgetBand]:
    """Plans `resolution` cells per tolerance, with no tolerance below 1/`most_cells` of the box that is `held`."""
    scenario, craft, horizon = request.scenario, request.scenario.spacecraft, request.deadlines[-1]
    names, given = [COORDINATES[index] for index in held.axes.used], scenario.solver.nodes
    semi_axes = _widened(scenario, held, most_cells)
    units = _target_widths(scenario, held.axes, semi_axes)  # The cells at unit resolution.
    if math.isinf(most_cells):
        cheapest = min(flight.cost for flight in request.flights) * craft.exhaust_velocity / craft.wet_mass
        units = np.where(held.axes.speeds, np.clip(cheapest / _CELLS_PER_CHEAPEST, _FINEST * units, units), units)
    units = np.where(held.longitude, np.minimum(units, LONGITUDE_CELL), units)
    cells = units / resolution

    padding = _PADDING * np.minimum(semi_axes, 1.5 * cells) + _PADDING_SHARE * held.extent
    padding = np.where(held.longitude, np.minimum(padding, 3 * cells), padding)
    box = held.padded(padding + held.axes.speeds * scenario.disturbance * horizon / 2, scenario, cells)
    automatic = rounded_shape(np.clip((box.hi - box.lo) / cells + 1, _LEAST_NODES, 1e6))
    nodes = np.array([given.get(name, count) for name, count in zip(names, automatic, strict=True)])
    # A grid that the user made coarse cannot hold the target.
    semi_axes = np.maximum(semi_axes, np.isin(names, list(given)) * (box.hi - box.lo) / (nodes - 1) / 2)

    max_cost = cost_to_hold(scenario, request.flights, horizon)
    lattice = Lattice(box.lo, box.hi, tuple(nodes.tolist()), ())
    masses = given.get("final_mass", 1 + sum(max_cost > share * craft.wet_mass for share in _MASS_SHARES))
    if masses > 1:
        lattice = lattice.extended(craft.wet_mass - max_cost, craft.wet_mass, int(masses))
    # The Δv that moves a typical flight's arrival by one unit: by its last burn, or by starting faster.
    least_time = min(flight.duration for flight in request.flights)
    velocity = math.exp(np.mean(np.log(units[held.axes.speeds])))
    delta_v = math.hypot(velocity, min(2 * units[RADIUS] / math.sqrt(least_time * horizon), velocity))
    budget_unit = (craft.wet_mass - max_cost / 2) * delta_v / craft.exhaust_velocity
    budget_cells = min(max_cost / budget_unit, 1.5 * most_cells) * resolution
    lattice = with_budget_axis(lattice, max_cost, given.get("budget") or budget_nodes(budget_cells))
    budget_cell = float(lattice.hi[-1] - lattice.lo[-1]) / (lattice.shape[-1] - 1)

    acceleration = craft.max_thrust / (craft.wet_mass - max_cost) + scenario.disturbance
    step, cfl_number = box.time_step(nodes, acceleration, craft.max_thrust / craft.exhaust_velocity / budget_cell)
    steps = horizon / step * (cfl_number / PAPER_SCHEME.cfl_number if scenario.solver.scheme == "paper" else 1.0)
    times = _stored_times(scenario.solver, steps, least_time, horizon)
    band = BudgetBand(
        axes=(*held.axes.names, *(["final_mass"] if masses > 1 else []), "budget"),
        **numbers_of(lattice),
        periodic=box.periodic,
        times=times,
        max_cost=max_cost,
        final_mass=craft.wet_mass - max_cost * 2 / 3,
        steps=math.ceil(steps + len(times) / 2),
        cfl_number=cfl_number,
        semi_axes={name: float(width) for name, width in zip(names, semi_axes, strict=True) if width < math.inf},
        budget_scale=BUDGET_WEIGHT * max(budget_unit, budget_cell),
    )
    return [band]


def _box_of_flights(request: Request, used: tuple[int, ...]) -> Box:
    """Returns it on the inertial tangential velocity if the target names that, or if that makes it narrower."""
    scenario, body = request.scenario, request.scenario.body
    states = states_to_hold(GridFrame(scenario), request.flights)
    fixed, inertial = (Box.around(kind(body.gravity.gm, body.spin, used), states) for kind in (Axes, Inertial))
    narrower = (inertial.extent < _NARROWER * fixed.extent)[used.index(TANGENTIAL)]
    named = "tangential_velocity" in {*scenario.solver.nodes, *scenario.solver.bounds}
    return inertial if (narrower or has_inertial_target(scenario)) and not named else fixed


def _widened(scenario: Scenario, held: Box, most_cells: float) -> np.ndarray:
    """Returns the tolerance along each axis, widened until the box is at most `most_cells` of them across."""
    semi_axes = np.maximum(scenario.semi_axes[list(held.axes.used)], held.extent / most_cells)
    # Axes that shear the target make it thinner in radius.
    tangential = held.axes.used.index(TANGENTIAL)
    shear = abs(_to_target(scenario, held.axes)[tangential, RADIUS])
    semi_axes[tangential] = max(semi_axes[tangential], shear * held.extent[RADIUS] / most_cells)
    return semi_axes


def _stored_times(options: SolverOptions, steps: float, least_time: float, horizon: float) -> tuple[float, ...]:
    """Returns even times, or denser ones early on where the horizon is many times the least time."""
    count = options.nodes.get("time") or int(np.clip(8 * round(steps / 64), 32, 96))
    power = np.clip(math.log(max(least_time / horizon, 1e-6), 0.3), 1.0, 3.0) if options.time_axis == "swept" else 1
    return tuple((horizon * np.linspace(0.0, 1.0, count) ** power).tolist())


def _target_axes(scenario: Scenario, axes: Axes) -> Axes:
    """Returns the kind of `axes` in which the target, a state, is an upright ellipsoid."""
    kind = Inertial if has_inertial_target(scenario) else Axes
    return kind(axes.gm, axes.spin, axes.used)


def _to_target(scenario: Scenario, axes: Axes) -> np.ndarray:
    """Returns ∂(the target's coordinate)/∂(axis) at its centre."""
    centre = GridFrame(scenario).centre
    return _target_axes(scenario, axes).jacobian(centre) @ np.linalg.inv(axes.jacobian(centre))


def _target_widths(scenario: Scenario, axes: Axes, semi_axes: np.ndarray) -> np.ndarray:
    """Returns how far each axis runs from the target's centre to its edge; infinity for a free one."""
    with np.errstate(divide="ignore"):
        return 1 / np.linalg.norm(_to_target(scenario, axes) / semi_axes[:, None], axis=0)
