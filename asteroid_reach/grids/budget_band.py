"""A grid with the paper's budget axis."""

import dataclasses
import math

import numpy as np

from asteroid_reach.grids.axes import Axes
from asteroid_reach.grids.band import Band
from asteroid_reach.grids.body_fixed import BodyFixed
from asteroid_reach.grids.inertial import Inertial
from asteroid_reach.grids.view import View
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.names import COORDINATES
from asteroid_reach.pareto.budget_problem import BudgetProblem, bounded_for, coarser_budget, with_budget_axis
from asteroid_reach.pareto.estimate import COARSENING
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.physics.motion import RADIUS, wrapped
from asteroid_reach.plugins.scheme import Scheme, scheme_named

# What "accurate" meant when stores of format version 1 were written. Their values and their resumption depend on it.
_VERSION_1_SCHEME = Scheme(10.0, cfl_number=1.2, upwind=False)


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

    def problem(self, scenario: Scenario) -> BudgetProblem:
        axes, lattice = self.state_axes(scenario), self.lattice
        vectors = np.meshgrid(*map(lattice.coordinates, range(len(self.axes))), indexing="ij", sparse=True)
        nodes = target_axes(scenario, axes).forward(axes.from_grid(vectors[: len(axes.used)]), np)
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
        lo, hi, steps = tuple(lattice.lo.tolist()), tuple(lattice.hi.tolist()), math.ceil(COARSENING * self.steps)
        return dataclasses.replace(self, lo=lo, hi=hi, shape=lattice.shape, steps=steps)

    def widened(self, scenario: Scenario) -> dict[str, float]:
        asked = dict(zip(COORDINATES, scenario.semi_axes, strict=True))
        return {name: solved for name, solved in self.semi_axes.items() if solved > asked[name] * (1 + 1e-9)}

    def _scheme(self, scenario: Scenario) -> Scheme:
        if self.version_1 and scenario.solver.scheme == "accurate":
            return _VERSION_1_SCHEME
        semi_axes = np.array([self.semi_axes.get(name, np.inf) for name in COORDINATES])
        widths = target_widths(scenario, self.state_axes(scenario), semi_axes)
        cell = float(np.max(self.lattice.spacings[: len(widths)] / widths))
        return scheme_named(scenario.solver.scheme, cell, self.cfl_number)


def target_axes(scenario: Scenario, axes: Axes) -> Axes:
    """Returns the kind of `axes` in which the target, a state, is an upright ellipsoid."""
    kind = Inertial if getattr(scenario.target, "frame", None) == "inertial" else BodyFixed
    return kind(axes.gm, axes.spin, axes.used)


def to_target(scenario: Scenario, axes: Axes) -> np.ndarray:
    """Returns ∂(the target's coordinate)/∂(axis) at its centre."""
    centre = View(scenario).centre
    return target_axes(scenario, axes).jacobian(centre) @ np.linalg.inv(axes.jacobian(centre))


def target_widths(scenario: Scenario, axes: Axes, semi_axes: np.ndarray) -> np.ndarray:
    """Returns how far each axis runs from the target's centre to its edge; infinity for a free one."""
    with np.errstate(divide="ignore"):
        return 1 / np.linalg.norm(to_target(scenario, axes) / semi_axes[list(axes.used), None], axis=0)
