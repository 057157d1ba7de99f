"""One grid, for one band of deadlines."""

import abc
import dataclasses
import itertools
import math
from typing import Any

import hj_reachability as hj
import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

from asteroid_reach.grids.axes import Axes
from asteroid_reach.grids.body_fixed import BodyFixed
from asteroid_reach.grids.inertial import Inertial
from asteroid_reach.grids.velocity_circle import Elements
from asteroid_reach.grids.view import View
from asteroid_reach.mission.holding import reheld
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.pareto.estimate import coarser
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.physics.averaged import MEAN_UNITS
from asteroid_reach.physics.dynamics import AsteroidDynamics
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, RADIUS, TANGENTIAL
from asteroid_reach.plugins.boundary import extrapolate_upward
from asteroid_reach.refinement.schedule import ThrustSchedule

KINDS = (BodyFixed, Inertial, Elements)
_COST_UNITS = {"final_mass": "kg", "budget": "kg", "log_price": "ln kg"}
AXIS_UNITS = {name: unit for kind in KINDS for name, unit in kind.UNITS.items()}
AXIS_UNITS |= MEAN_UNITS | _COST_UNITS | {"time_to_go": "s"}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Band(abc.ABC):
    """Everything that turns a scenario into a Hamilton-Jacobi problem. It holds plain numbers, so stores can keep it.

    Attributes:
        axes: The names of the grid's axes.
        lo, hi, shape: The grid, in SI units.
        periodic: Whether the axis of the longitude, or of the node, goes all the way round.
        times: The stored times to go, in s. The last ends the band.
        max_cost: The most propellant of interest, in kg.
        final_mass: The mass in kg at a budget of zero, where that is not an axis.
        steps: The estimated number of time steps.
        cfl_number: The toolbox's, for the upwind flux.
        plane: That of its `View`.
    """

    axes: tuple[str, ...]
    lo: tuple[float, ...]
    hi: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: bool
    times: tuple[float, ...]
    max_cost: float
    final_mass: float
    steps: int
    cfl_number: float
    plane: tuple[tuple[float, ...], ...] | None = None

    @abc.abstractmethod
    def problem(self, scenario: Scenario) -> Problem:
        """Returns the problem. The target and the limits are scaled here, in double precision."""

    @abc.abstractmethod
    def coarser(self) -> "Band":
        """Returns the same band on the grid from which the error of Σ is estimated."""

    def widened(self, scenario: Scenario) -> dict[str, float]:
        """Returns the tolerances that are solved for in place of the scenario's."""
        return {}

    def omissions(self, scenario: Scenario) -> list[str]:
        """Says what its dynamics leave out that moves the flights."""
        return ["Σ leaves the Sun out. The flights are refined and verified in its light and tide."] * bool(
            scenario.sun
        )

    @property
    def control_steps(self) -> int:
        """How many steps of feedback resolve a flight's burns."""
        return len(self.times)

    @property
    def lattice(self) -> Lattice:
        """The grid."""
        wraps = [self.periodic and axis in ("longitude", "node") for axis in self.axes]
        conditions = tuple(hj.boundary_conditions.periodic if wrap else extrapolate_upward for wrap in wraps)
        return Lattice(np.array(self.lo), np.array(self.hi), tuple(self.shape), conditions)

    def state_axes(self, scenario: Scenario) -> Axes:
        """Returns the kind of axes that their names belong to."""
        names = [name for name in self.axes if name not in _COST_UNITS]
        kind = next(kind for kind in KINDS if set(names) <= set(kind.UNITS))
        used = tuple(map(list(kind.UNITS).index, names))
        return kind(scenario.body.gravity.gm, self.view(scenario).chart.spin, used)

    def view(self, scenario: Scenario) -> View:
        """Returns the scenario as it sees it."""
        return View(scenario, self.plane, flat="latitude" not in self.axes)

    def locate(self, scenario: Scenario, states: np.ndarray) -> np.ndarray:
        """Returns the grid's coordinates of its view's `states[..., 6]`."""
        return self.state_axes(scenario).to_grid(states)

    def ignored(self, scenario: Scenario) -> set[str]:
        """Returns the names of a start's coordinates or elements for which it answers at any value."""
        return {"longitude"} if self.plane is None and (self.periodic or "longitude" not in self.axes) else set()

    def steer(
        self,
        function: ValueFunction,
        scenario: Scenario,
        start: np.ndarray,
        z: tuple[float, float],
        steps: float,
        frame: Any,
    ) -> ThrustSchedule:
        """Returns the thrust of the feedback law, held in `frame`.

        Args:
            function: Its value function.
            scenario: The problem, with the start to fly from.
            start: That start on the grid.
            z: The propellant in kg, and the final time in s.
            steps: How many to take, as a multiple of `control_steps`.
            frame: As `held_frame` takes it.
        """
        path, view = function.follow(start, *z, round(steps * self.control_steps)), self.view(scenario)
        thrust = np.nan_to_num(path.controls[:, :-1])
        throttle = np.pad(thrust, ((0, 0), (0, 3 - thrust.shape[1]))) / scenario.spacecraft.max_thrust
        if not np.array_equal(frame, view.chart.frame):
            axes = self.state_axes(scenario)
            states = axes.states(path.states[:, : len(axes.used)])
            turning = states[:, TANGENTIAL] / (states[:, RADIUS] * np.cos(states[:, LATITUDE]))
            first = view.starts(scenario.start.vector)[LONGITUDE]
            states[:, LONGITUDE] = first + cumulative_trapezoid(turning, path.times, initial=0)
            throttle = np.nan_to_num(
                reheld(throttle, view.chart.frame, frame, view.chart.to_inertial(states, path.times))
            )
        return ThrustSchedule(path.times, throttle).cleaned()

    def description(self) -> dict[str, dict[str, Any]]:
        """Returns each axis's nodes, ends and unit, the stored times included."""
        ends = [*zip(self.shape, self.lo, self.hi, strict=True), (len(self.times), 0.0, self.times[-1])]
        return {
            name: {"nodes": nodes, "low": low, "high": high, "unit": AXIS_UNITS[name]}
            for name, (nodes, low, high) in zip((*self.axes, "time_to_go"), ends, strict=True)
        }

    def work(self) -> float:
        """Returns the number of WENO derivatives that a swept solve takes."""
        return 3.0 * self.steps * math.prod(self.shape) * len(set(self.axes) - {"final_mass", "log_price"})

    def _coarser_shape(self) -> tuple[int, ...]:
        """Returns the coarser grid's nodes on all axes but the last."""
        others = (
            nodes if name == "final_mass" else coarser(nodes)
            for name, nodes in zip(self.axes[1:-1], self.shape[1:], strict=False)
        )
        return (*rounded_shape([coarser(self.shape[0]) - 1]), *others)

    def _dynamics(self, scenario: Scenario, last: tuple[str, ...], max_thrust: float) -> AsteroidDynamics:
        return self.state_axes(scenario).dynamics(
            self.view(scenario).body,
            dataclasses.replace(scenario.spacecraft, max_thrust=max_thrust),
            last,
            final_mass=self.final_mass,
            disturbance=scenario.disturbance,
        )


def box_corners(lo: Any, hi: Any) -> np.ndarray:
    """Returns the corners `[count, axes]` of a box."""
    return np.array(list(itertools.product(*zip(lo, hi, strict=True))))


def rounded_shape(nodes: Any) -> tuple[int, ...]:
    """Rounds state axes' nodes up to even counts, which let more grids share a compiled solver.

    The first axis is the one that devices share, three nodes or more to each.
    """
    devices = jax.device_count()
    multiples = np.array([math.lcm(2, devices)] + [2] * (len(nodes) - 1))
    least = np.array([3 * devices] + [1] * (len(nodes) - 1))
    return tuple((multiples * np.ceil(np.maximum(nodes, least) / multiples).astype(int)).tolist())
