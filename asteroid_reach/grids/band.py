"""One grid, for one band of deadlines."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import hj_reachability as hj
import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

from asteroid_reach.grids.axes import Axes, Cartesian, Elements, Inertial
from asteroid_reach.grids.grid_frame import GridFrame
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.holding import fly_held, reheld
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.optimiser.control_problem import Guess, Iterate
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.pareto.adaptation import GridFamily
from asteroid_reach.pareto.estimate import coarser
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.problem import Problem
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.physics.dynamics import AsteroidDynamics
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, RADIUS, TANGENTIAL, wrapped
from asteroid_reach.plugins.boundary import extrapolate_upward
from asteroid_reach.refinement.spacecraft_problem import SpacecraftProblem

if TYPE_CHECKING:
    from asteroid_reach.grids.plan import Plan
    from asteroid_reach.grids.request import Request

# Feedback steps, over a band's `control_steps`, for a flight that is used as it is.
_FLIGHT_STEPS = 5.0
# Maps inertial states with the budget left, the time and the time to go to the thrust and the worst disturbance.
Pilot = Callable[[np.ndarray, float, float], tuple[np.ndarray, np.ndarray]]
AXES_KINDS = (Axes, Inertial, Elements, Cartesian)
_COST_UNITS = {"final_mass": "kg", "budget": "kg", "log_price": "ln kg"}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Band(abc.ABC):
    """Everything that turns a scenario into a Hamilton-Jacobi problem. It holds plain numbers, so stores can keep it.

    Each kind of grid is a subclass, and is listed in `planner.KINDS`.

    Attributes:
        axes: The names of the grid's axes.
        lo, hi, shape: The grid, in SI units.
        periodic: Whether the axis of the longitude, or of the node, goes all the way round.
        times: The stored times to go, in s. The last ends the band.
        max_cost: The most propellant of interest, in kg.
        final_mass: The mass in kg at a budget of zero, where that is not an axis.
        steps: The estimated number of time steps.
        cfl_number: The toolbox's, for the upwind flux.
        plane: That of its `GridFrame`.
        own_axis: The axis by which a store's reader knows this kind.
        meaning: What its values are, for a store's metadata.
        units: The unit of each axis that it may have.
        resolves_target: Whether its cells must be about as small as the target.
        guess_steps: The steps of feedback for a guess, over `control_steps`.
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

    own_axis: ClassVar[str]
    meaning: ClassVar[str]
    units: ClassVar = {name: unit for kind in AXES_KINDS for name, unit in kind.UNITS.items()}
    units |= _COST_UNITS | {"time_to_go": "s"}
    resolves_target: ClassVar[bool] = False
    guess_steps: ClassVar[float] = 0.75

    @classmethod
    @abc.abstractmethod
    def families(cls, request: "Request") -> "list[GridFamily[Plan]]":
        """Returns the grids of this kind that can hold the transfer. Each knows its box and its work."""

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
        sun = "Σ leaves the Sun out. The flights are refined and verified in its light and tide."
        phase = (
            "Σ is that of the target's whole orbit, with the phase free, so it is a lower estimate for the rendezvous. "
            "The flights meet the target itself."
        )
        return [sun] * bool(scenario.sun) + [phase] * target_set(scenario).moves

    def time_shares(self, scenario: Scenario) -> tuple[float, ...]:
        """Returns the shares of the allowed time that reconstructions count on, one try after another."""
        return (1.0,)

    def timing_error(self, scenario: Scenario) -> float:
        """Returns by how many s its simplified dynamics may misplace an arrival, however fine the grid is."""
        return 0.0

    def is_too_small(self, scenario: Scenario, flight: Iterate, gap: float) -> bool:
        """Tells whether `flight` comes within a cell of an edge that is neither a constraint nor the user's choice.

        `gap` is the greatest relative gap between Σ and the flights.
        """
        lattice, paths = self.lattice, self.locate(scenario, self.frame(scenario).path(flight)).T
        for axis, (name, path) in enumerate(zip(self.axes, paths, strict=False)):
            if not lattice.periodic[axis] and name not in scenario.solver.bounds:
                low, high, cell = lattice.lo[axis], lattice.hi[axis], lattice.spacings[axis]
                least, greatest = scenario.radii if name == "radius" else (-np.inf, np.inf)
                if (low > least and path.min() < low + cell) or (high < greatest and path.max() > high - cell):
                    return True
        return self.max_cost < flight.cost

    @property
    def direct_until(self) -> float:
        """The deadline in s up to which its flights are no spirals."""
        return self.times[-1]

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
        kind = next(kind for kind in AXES_KINDS if set(names) <= set(kind.UNITS))
        used = tuple(map(list(kind.UNITS).index, names))
        return kind(scenario.body.gravity.gm, self.frame(scenario).chart.spin, used)

    def frame(self, scenario: Scenario) -> GridFrame:
        """Returns the scenario as it sees it."""
        return GridFrame(scenario, self.plane, flat="latitude" not in self.axes)

    def locate(self, scenario: Scenario, states: np.ndarray) -> np.ndarray:
        """Returns the grid's coordinates of its frame's `states[..., 6]`."""
        return self.state_axes(scenario).to_grid(states)

    def ignored(self, scenario: Scenario) -> set[str]:
        """Returns the names of a start's coordinates or elements for which it answers at any value."""
        any_longitude = self.periodic or LONGITUDE not in self.state_axes(scenario).used
        return {"longitude"} if self.plane is None and any_longitude else set()

    def guess(self, function: ValueFunction, problem: SpacecraftProblem, start: np.ndarray, z: Any) -> Guess:
        """Returns the thrust of the feedback law, to be refined.

        Args:
            function: Its value function.
            problem: The scenario, with the start to fly from.
            start: That start on the grid.
            z: The propellant in kg, which is capped at its own `max_cost`, and the final time in s.
        """
        if not problem.runs_on_time:
            return Guess(problem, problem.schedule_of(self.fly(function, problem.scenario, start, z)))
        scenario = problem.scenario
        times, states, thrust = self._feedback(function, scenario, start, z, self.guess_steps)
        frame, axes = self.frame(scenario), self.state_axes(scenario)
        if not np.array_equal(problem.chart.frame, frame.chart.frame):
            states = axes.states(states[:, : len(axes.used)])
            turning = states[:, TANGENTIAL] / (states[:, RADIUS] * np.cos(states[:, LATITUDE]))
            first = frame.starts(scenario.start.vector)[LONGITUDE]
            states[:, LONGITUDE] = first + cumulative_trapezoid(turning, times, initial=0)
            thrust = reheld(thrust, frame.chart.frame, problem.chart.frame, frame.chart.to_inertial(states, times))
        return Guess(problem, Schedule(times, np.nan_to_num(thrust) / problem.max_thrust))

    def fly(self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: Any) -> Flight:
        """Flies the thrust of the feedback law in the whole field, unrefined. The arguments are as for `guess`."""
        times, _, thrust = self._feedback(function, scenario, start, z, _FLIGHT_STEPS)
        thrust /= np.maximum(np.linalg.norm(thrust, axis=1, keepdims=True) / scenario.spacecraft.max_thrust, 1.0)
        return fly_held(scenario, self.frame(scenario).chart.frame, times, thrust)

    def pilot(self, function: ValueFunction, scenario: Scenario, final_mass: float) -> tuple[Pilot, Any]:
        """Returns the feedback law for a budget that ends at `final_mass`, and the frame of the law's vectors."""
        chart, axes, feedback = self.frame(scenario).chart, self.state_axes(scenario), function.feedback
        middle = dict(zip(self.axes, np.add(self.lo, self.hi) / 2, strict=True)).get("longitude", 0.0)

        def pilot(states: np.ndarray, time: float, time_to_go: float) -> tuple[np.ndarray, np.ndarray]:
            spherical, budgets = chart.from_inertial(states, time), states[:, -1:]
            spherical[:, LONGITUDE] = middle + wrapped(spherical[:, LONGITUDE] - middle)
            final_masses = [np.full_like(budgets, final_mass)] if "final_mass" in self.axes else []
            nodes = np.hstack([axes.to_grid(spherical), *final_masses, budgets])
            control, worst = for_each(feedback, nodes, time_to_go)
            thrust, push = (axes.in_local_frame(nodes, in_three_dimensions(each)) for each in (control[:, :-1], worst))
            return thrust, push

        return pilot, chart.frame

    def description(self) -> dict[str, dict[str, Any]]:
        """Returns each axis's nodes, ends and unit, the stored times included."""
        ends = [*zip(self.shape, self.lo, self.hi, strict=True), (len(self.times), 0.0, self.times[-1])]
        return {
            name: {"nodes": nodes, "low": low, "high": high, "unit": self.units[name]}
            for name, (nodes, low, high) in zip((*self.axes, "time_to_go"), ends, strict=True)
        }

    def work(self) -> float:
        """Returns the number of WENO derivatives that a swept solve takes."""
        return 3.0 * self.steps * math.prod(self.shape) * len(set(self.axes) - {"final_mass", "log_price"})

    def _feedback(
        self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: Any, steps: float
    ) -> tuple[np.ndarray, ...]:
        """Returns the times, the grid's states, and the thrust `[steps, 3]` in N and in the grid's frame."""
        propellant, final_time = z
        path = function.follow(start, min(propellant, self.max_cost), final_time, round(steps * self.control_steps))
        midway = (path.states[:-1] + path.states[1:]) / 2
        thrust = self.state_axes(scenario).in_local_frame(midway, in_three_dimensions(path.controls[:, :-1]))
        return path.times, path.states, thrust

    def _coarser_shape(self) -> tuple[int, ...]:
        """Returns the coarser grid's nodes on all axes but the last."""
        others = (
            nodes if name == "final_mass" else coarser(nodes)
            for name, nodes in zip(self.axes[1:-1], self.shape[1:], strict=False)
        )
        return (*rounded_shape([coarser(self.shape[0]) - 1]), *others)

    def _dynamics(self, scenario: Scenario, last: tuple[str, ...], max_thrust: float) -> AsteroidDynamics:
        return self.state_axes(scenario).dynamics(
            self.frame(scenario).body,
            dataclasses.replace(scenario.spacecraft, max_thrust=max_thrust),
            last,
            scenario.radii[0],
            final_mass=self.final_mass,
            disturbance=scenario.disturbance,
        )


def in_three_dimensions(vectors: Any) -> np.ndarray:
    """Returns `vectors[count, 2 or 3]` with a normal component, and with zero for what is not a number."""
    return np.pad(np.nan_to_num(np.asarray(vectors, float)), ((0, 0), (0, 3 - vectors.shape[1])))


@jax.jit
def for_each(feedback: Any, nodes: Any, time_to_go: Any) -> Any:
    """Returns the control and the worst disturbance at each of `nodes`."""
    return jax.vmap(feedback, (0, None))(nodes, time_to_go)


def numbers_of(lattice: Lattice) -> dict[str, Any]:
    """Returns the `lo`, `hi` and `shape` of a band on `lattice`."""
    return {"lo": tuple(lattice.lo.tolist()), "hi": tuple(lattice.hi.tolist()), "shape": lattice.shape}


def rounded_shape(nodes: Any) -> tuple[int, ...]:
    """Rounds state axes' nodes up to even counts, which let more grids share a compiled solver.

    The first axis is the one that devices share, three nodes or more to each.
    """
    devices = jax.device_count()
    multiples = np.array([math.lcm(2, devices)] + [2] * (len(nodes) - 1))
    least = np.array([3 * devices] + [1] * (len(nodes) - 1))
    return tuple((multiples * np.ceil(np.maximum(nodes, least) / multiples).astype(int)).tolist())
