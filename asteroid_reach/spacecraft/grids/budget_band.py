"""A grid with the paper's budget axis."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from asteroid_reach.names import COORDINATES
from asteroid_reach.reach.method.budget_problem import (
    BUDGET_WEIGHT,
    BudgetProblem,
    bounded_for,
    budget_nodes,
    coarser_budget,
    with_budget_axis,
)
from asteroid_reach.reach.method.error_bar import COARSENING
from asteroid_reach.reach.method.problem import PAPER_SCHEME, Scheme, scheme_named
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.spacecraft.grids.axes import Axes, Inertial
from asteroid_reach.spacecraft.grids.band import Band, fixed_to_body, numbers_of, rounded_shape
from asteroid_reach.spacecraft.grids.box import LONGITUDE_CELL, Box, GridFrame, cost_to_hold, states_to_hold
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Plan, Requirements
from asteroid_reach.spacecraft.mission.constraint import Constraint, depth_in
from asteroid_reach.spacecraft.mission.scenario import Scenario, has_inertial_target, target_set
from asteroid_reach.spacecraft.mission.solver_options import SolverOptions
from asteroid_reach.spacecraft.physics.frames import RADIUS, TANGENTIAL, to_cartesian, wrapped

# The work that a first solve aims for, in WENO derivatives, for each number of state axes.
_FIRST_WORK = {3: 3e9, 4: 1.2e10, 5: 4.5e10, 6: 5e10}
# The range of cells per tolerance. Below it Σ is inaccurate, and above it Σ improves little.
_LEAST_RESOLUTION, _MOST_RESOLUTION = 0.8, 4.0
_LEAST_NODES = 10
# This many numbers of stored times are compared.
_SPARE_TIMES = 6
# The box around the flights is padded by this many tolerances, plus this fraction of its size.
_PADDING, _PADDING_SHARE = 2.5, 0.04
# The error of Σ is about half the propellant that it takes to cross a velocity cell, so the Δv of the cheapest flight
# should span this many cells.
_CELLS_PER_CHEAPEST = 10.0
# The cheapest flight may cost almost nothing, so that rule never shrinks a cell below this fraction of a tolerance.
_FINEST = 0.25
# The grid uses the inertial tangential velocity if its range is less than this fraction of the body-fixed range.
_NARROWER = 0.8
# The final mass gets a second, third and fourth node when more than these fractions of the mass are burnt.
_MASS_SHARES = (0.02, 0.15, 0.5)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BudgetBand(Band):
    """A single grid with a budget axis that covers every deadline. It needs about one cell per tolerance.

    Attributes:
        semi_axes: The tolerances that are solved for, by coordinate. They are wider than the scenario's if the grid is
            too coarse to resolve the target.
        budget_scale: The propellant in kg that has the same weight in the value function as one tolerance.
    """

    semi_axes: dict[str, float]
    budget_scale: float

    own_axis, resolves_target = "budget", True
    guess_steps = 0.5  # More steps take longer, and do not save the optimiser any iterations.

    def problem(self, scenario: Scenario) -> BudgetProblem:
        axes, lattice = self.state_axes(scenario), self.lattice
        vectors = np.meshgrid(*map(lattice.coordinates, range(len(self.axes))), indexing="ij", sparse=True)
        nodes = _target_axes(scenario, axes).forward(axes.from_grid(vectors[: len(axes.used)]), np)
        offsets = {
            name: node - centre for name, node, centre in zip(COORDINATES, nodes, scenario.target.vector, strict=True)
        }
        offsets["longitude"] = wrapped(offsets["longitude"])
        (least, greatest), radius = scenario.radii, nodes[RADIUS]
        depths = [least - radius, radius - greatest]
        depths += [depth_in(each, self._positions(), 0.0) for each in self.constraints(scenario)]
        last = tuple(name for name in self.axes if name in ("final_mass", "budget"))
        scheme = self._scheme(scenario)
        return BudgetProblem(
            dynamics=self._dynamics(scenario, last, scenario.spacecraft.max_thrust),
            lattice=bounded_for(scheme, self.lattice),
            times=np.array(self.times),
            target=Field.fixed(
                np.sqrt(sum((offsets[name] / width) ** 2 for name, width in self.semi_axes.items())) - 1
            ),
            obstacle=Field.fixed(functools.reduce(np.maximum, depths) / self.semi_axes["radius"]),
            budget_scale=self.budget_scale,
            scheme=scheme,
            max_cost=self.max_cost,
            greatest_rate=scenario.spacecraft.max_thrust / scenario.spacecraft.exhaust_velocity,
            stock=scenario.spacecraft.wet_mass if "final_mass" in self.axes else None,
        )

    def constraints(self, scenario: Scenario) -> list[Constraint]:
        """Returns the constraints that are fixed to the body, if the grid has a longitude to place them by."""
        if "longitude" not in self.axes or not scenario.constraints:
            return []
        return fixed_to_body(scenario, self._positions(), self.times)

    def coarser(self) -> "BudgetBand":
        states = Lattice(np.array(self.lo[:-1]), np.array(self.hi[:-1]), self._coarser_shape(), ())
        lattice = with_budget_axis(states, self.max_cost, coarser_budget(self.shape[-1]))
        return dataclasses.replace(self, **numbers_of(lattice), steps=math.ceil(COARSENING * self.steps))

    def widened(self, scenario: Scenario) -> dict[str, float]:
        asked = dict(zip(COORDINATES, scenario.semi_axes, strict=True))
        return {name: solved for name, solved in self.semi_axes.items() if solved > asked[name] * (1 + 1e-9)}

    def _positions(self) -> np.ndarray:
        """Returns the body-fixed position `[..., 3]` of each node. An axis of velocity or of cost has length one."""
        vectors = dict(zip(self.axes, np.meshgrid(*self.lattice.vectors, indexing="ij", sparse=True), strict=True))
        spherical = np.broadcast_arrays(*(vectors.get(name, 0.0) for name in COORDINATES[:3]), 0.0, 0.0, 0.0)
        return to_cartesian(np.stack(spherical, -1))[..., :3]

    def _scheme(self, scenario: Scenario) -> Scheme:
        axes = self.state_axes(scenario)
        semi_axes = np.array([self.semi_axes.get(COORDINATES[index], np.inf) for index in axes.used])
        widths = _target_widths(scenario, axes, semi_axes)
        cell = float(np.max(self.lattice.spacings[: len(widths)] / widths))
        return scheme_named(scenario.solver.scheme, cell, self.cfl_number)


def budget_plans(requirements: Requirements, widened: bool = False) -> Iterator[Plan | None]:
    """Yields the grids to try for a short hop. With `widened`, they are the last resort of a wider target."""
    scenario, layout = requirements.scenario, requirements.layout
    if not layout or layout.tilted or target_set(scenario).body_centre is None:
        return
    sized = functools.partial(_sized, requirements, _box_of_flights(requirements, layout.used))
    first = requirements.effort * _FIRST_WORK[len(layout.used)]
    # Low accuracy may coarsen the grid, but the grid should still resolve the target that was asked for.
    most = max(requirements.effort * RUN_WORK[len(layout.used)] / 2, _FIRST_WORK[len(layout.used)])
    if all(COORDINATES[index] in scenario.solver.nodes for index in layout.used):
        yield requirements.plan(sized, math.inf, 1.0, 1.0)
    elif widened:
        yield requirements.plan(functools.partial(sized, 1.0), most / 3, 1.0, 200.0)
        yield requirements.plan(functools.partial(sized, 1.0), math.inf, 1.0, 1.0)
    else:
        yield requirements.plan(sized, first / 3, 1.0, _MOST_RESOLUTION)
        yield requirements.plan(sized, first, _LEAST_RESOLUTION, 1.0)
        yield requirements.plan(sized, most, _LEAST_RESOLUTION, _LEAST_RESOLUTION)


def _sized(requirements: Requirements, held: Box, resolution: float, most_cells: float = math.inf) -> list[BudgetBand]:
    """Plans a grid with `resolution` cells per tolerance around the box `held`.

    Any tolerance that is less than 1/`most_cells` of that box is widened.
    """
    scenario, craft, horizon = requirements.scenario, requirements.scenario.spacecraft, requirements.deadlines[-1]
    names, given = [COORDINATES[index] for index in held.axes.used], scenario.solver.nodes
    semi_axes = _widened(scenario, held, most_cells)
    units = _target_widths(scenario, held.axes, semi_axes)  # The cell widths at unit resolution.
    if math.isinf(most_cells):
        cheapest = min(flight.cost for flight in requirements.flights) * craft.exhaust_velocity / craft.wet_mass
        units = np.where(held.axes.speeds, np.clip(cheapest / _CELLS_PER_CHEAPEST, _FINEST * units, units), units)
    units = np.where(held.longitude, np.minimum(units, LONGITUDE_CELL), units)
    cells = units / resolution

    padding = _PADDING * np.minimum(semi_axes, 1.5 * cells) + _PADDING_SHARE * held.extent
    padding = np.where(held.longitude, np.minimum(padding, 3 * cells), padding)
    box = held.padded(padding + held.axes.speeds * scenario.disturbance * horizon / 2, scenario, cells)
    automatic = rounded_shape(np.clip((box.hi - box.lo) / cells + 1, _LEAST_NODES, 1e6))
    nodes = np.array([given.get(name, count) for name, count in zip(names, automatic, strict=True)])
    # If the user chose too few nodes to resolve the target, widen the target to match.
    semi_axes = np.maximum(semi_axes, np.isin(names, list(given)) * (box.hi - box.lo) / (nodes - 1) / 2)

    max_cost = cost_to_hold(scenario, requirements.flights, horizon)
    lattice = Lattice(box.lo, box.hi, tuple(nodes.tolist()), ())
    masses = given.get("final_mass", 1 + sum(max_cost > share * craft.wet_mass for share in _MASS_SHARES))
    if masses > 1:
        lattice = lattice.extended(craft.wet_mass - max_cost, craft.wet_mass, int(masses))
    # The Δv that shifts a typical flight's arrival by one cell of unit resolution, either through its last burn or
    # through a faster start.
    least_time = min(flight.duration for flight in requirements.flights)
    velocity = math.exp(np.mean(np.log(units[held.axes.speeds])))
    delta_v = math.hypot(velocity, min(2 * units[RADIUS] / math.sqrt(least_time * horizon), velocity))
    budget_unit = (craft.wet_mass - max_cost / 2) * delta_v / craft.exhaust_velocity
    budget_cells = min(max_cost / budget_unit, 1.5 * most_cells) * resolution
    lattice = with_budget_axis(lattice, max_cost, given.get("budget") or budget_nodes(budget_cells))
    budget_cell = float(lattice.hi[-1] - lattice.lo[-1]) / (lattice.shape[-1] - 1)

    acceleration = craft.max_thrust / (craft.wet_mass - max_cost) + scenario.disturbance
    step, cfl_number = box.time_step(nodes, acceleration, craft.max_thrust / craft.exhaust_velocity / budget_cell)
    if scenario.solver.scheme == "paper":
        step *= PAPER_SCHEME.cfl_number / cfl_number
    times = _stored_times(scenario.solver, step, least_time, horizon)
    band = BudgetBand(
        axes=(*held.axes.names, *(["final_mass"] if masses > 1 else []), "budget"),
        **numbers_of(lattice),
        periodic=box.periodic,
        times=times,
        max_cost=max_cost,
        final_mass=craft.wet_mass - max_cost * 2 / 3,
        steps=math.ceil(horizon / step + len(times) / 2),
        cfl_number=cfl_number,
        semi_axes={name: float(width) for name, width in zip(names, semi_axes, strict=True) if width < math.inf},
        budget_scale=BUDGET_WEIGHT * max(budget_unit, budget_cell),
    )
    return [band]


def _box_of_flights(requirements: Requirements, used: tuple[int, ...]) -> Box:
    """Returns the box around the flights.

    It uses the inertial tangential velocity if the target is stated in it, or if that makes the box narrower.
    """
    scenario, body = requirements.scenario, requirements.scenario.body
    states = states_to_hold(GridFrame(scenario), requirements.flights)
    fixed, inertial = (Box.around(kind(body.gravity.gm, body.spin, used), states) for kind in (Axes, Inertial))
    narrower = (inertial.extent < _NARROWER * fixed.extent)[used.index(TANGENTIAL)]
    named = "tangential_velocity" in {*scenario.solver.nodes, *scenario.solver.bounds}
    return inertial if (narrower or has_inertial_target(scenario)) and not named else fixed


def _widened(scenario: Scenario, held: Box, most_cells: float) -> np.ndarray:
    """Returns the tolerance along each axis, widened until the box is at most `most_cells` tolerances across."""
    semi_axes = np.maximum(scenario.semi_axes[list(held.axes.used)], held.extent / most_cells)
    # If the axes shear the target, it becomes thinner along the radius.
    tangential = held.axes.used.index(TANGENTIAL)
    shear = abs(_to_target(scenario, held.axes)[tangential, RADIUS])
    semi_axes[tangential] = max(semi_axes[tangential], shear * held.extent[RADIUS] / most_cells)
    return semi_axes


def _stored_times(options: SolverOptions, step: float, least_time: float, horizon: float) -> tuple[float, ...]:
    """Returns the times to store: evenly spaced, or denser at first if the horizon far exceeds the least time.

    The last time step before each stored time is cut short. A few more stored times are taken if that saves steps.
    """
    power = np.clip(math.log(max(least_time / horizon, 1e-6), 0.3), 1.0, 3.0) if options.time_axis == "swept" else 1
    least = int(np.clip(8 * round(horizon / step / 64), 32, 96))
    counts = [options.nodes["time"]] if "time" in options.nodes else range(least, least + _SPARE_TIMES)
    choices = (horizon * np.linspace(0.0, 1.0, count) ** power for count in counts)
    return tuple(min(choices, key=lambda times: np.ceil(np.diff(times) / step).sum()).tolist())


def _target_axes(scenario: Scenario, axes: Axes) -> Axes:
    """Returns the coordinates in which the target, which must be a state, is an axis-aligned ellipsoid."""
    kind = Inertial if has_inertial_target(scenario) else Axes
    return kind(axes.gm, axes.spin, axes.used)


def _to_target(scenario: Scenario, axes: Axes) -> np.ndarray:
    """Returns ∂(target's coordinate)/∂(axis) at the target's centre."""
    centre = GridFrame(scenario).centre
    return _target_axes(scenario, axes).jacobian(centre) @ np.linalg.inv(axes.jacobian(centre))


def _target_widths(scenario: Scenario, axes: Axes, semi_axes: np.ndarray) -> np.ndarray:
    """Returns the distance from the target's centre to its edge along each axis, or infinity if the axis is free."""
    with np.errstate(divide="ignore"):
        return 1 / np.linalg.norm(_to_target(scenario, axes) / semi_axes[:, None], axis=0)
