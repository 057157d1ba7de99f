"""The base class for a band, which is a range of deadlines together with its grid."""

import abc
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import hj_reachability as hj
import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

from asteroid_reach.names import ELEMENTS
from asteroid_reach.reach.method.error_bar import coarser
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.boundary import extrapolate_upward
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.shooting.control_problem import TIME, Iterate, Schedule
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem
from asteroid_reach.spacecraft.grids.axes import Axes, Cartesian, Elements, Inertial
from asteroid_reach.spacecraft.grids.box import GridFrame
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.mission.ends import OrbitTolerance, with_vector
from asteroid_reach.spacecraft.mission.flight import Flight, fly_held, reheld
from asteroid_reach.spacecraft.mission.obstacles import Cone
from asteroid_reach.spacecraft.mission.scenario import Scenario, forces_of, target_set
from asteroid_reach.spacecraft.physics.dynamics import AsteroidDynamics
from asteroid_reach.spacecraft.physics.frames import INCLINATION, LATITUDE, LONGITUDE, NODE, RADIUS, TANGENTIAL, wrapped

# A flight that will not be polished takes this many times a band's `control_steps` feedback steps.
_FLIGHT_STEPS = 5.0
# A guidance law takes inertial states with their remaining budget, the time and the time to go. It
# returns the thrust, the worst disturbance, and the unit normal of the grid's plane.
GuidanceLaw = Callable[[np.ndarray, float, float], Sequence[np.ndarray]]
NORMAL_AXIS = np.array([0.0, 0.0, 1.0])
AXES_KINDS = (Axes, Inertial, Elements, Cartesian)
_COST_UNITS = {"final_mass": "kg", "budget": "kg", "log_price": "ln kg"}
_CONSTANT_AXES = {"final_mass", "log_price"}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Band(abc.ABC):
    """The grid and the other data that turn a scenario into a Hamilton-Jacobi problem for one range of deadlines.

    The fields are plain numbers and names, so that a store can save them. Each kind of grid is a subclass, beside
    a function that yields its plans for `planner.planned`.

    Attributes:
        axes: The names of the grid's axes.
        lo, hi, shape: The ends of each axis in SI units, and its number of nodes.
        periodic: Whether the axis of the longitude, or of the ascending node, covers a full circle.
        times: The times to go at which values are stored, in s. The last is the band's latest deadline.
        max_cost: The greatest amount of propellant that the band covers, in kg.
        final_mass: The mass in kg when the budget is zero. It is used if the final mass is not an axis.
        steps: The estimated number of time steps.
        cfl_number: The CFL number that the toolbox uses with the upwind flux.
        plane: The inertial axes of the grid's reference plane, as rows, or None for the body's equator.
        own_axis: The name of the axis that identifies this kind of grid when a store is read.
        units: The unit of each axis that this kind of grid may have.
        resolves_target: Whether the cells must be about as small as the target.
        guess_steps: The number of feedback steps for an initial guess, as a multiple of `control_steps`.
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
    units: ClassVar = {name: unit for kind in AXES_KINDS for name, unit in kind.UNITS.items()}
    units |= _COST_UNITS | {"time_to_go": "s"}
    resolves_target: ClassVar[bool] = False
    guess_steps: ClassVar[float] = 0.75

    @abc.abstractmethod
    def problem(self, scenario: Scenario) -> Problem:
        """Returns the Hamilton-Jacobi problem. The target and the constraints are scaled here, in double precision."""

    @abc.abstractmethod
    def coarser(self) -> "Band":
        """Returns the same band on the coarse grid that is used to estimate the error of Σ."""

    def widened(self, scenario: Scenario) -> dict[str, float]:
        """Returns, by name, each tolerance that the grid had to make wider than the scenario's."""
        return {}

    def constraints(self, scenario: Scenario) -> list[Constraint]:
        """Returns those of the scenario's further constraints that this grid enforces."""
        return []

    def omissions(self, scenario: Scenario) -> list[str]:
        """Names each effect that changes the flights but is missing from the grid's model."""
        in_grid = self.constraints(scenario)
        ignored = [force.name for force in forces_of(scenario)]
        ignored += [constraint.name for constraint in scenario.constraints if constraint not in in_grid]
        if scenario.approach and not any(isinstance(each, Cone) for each in in_grid):
            ignored.append("approach cone")
        return ignored + ["target's position along its orbit"] * target_set(scenario).moves

    def modelled(self, scenario: Scenario) -> Scenario:
        """Returns `scenario` without the `omissions`."""
        in_grid, target = self.constraints(scenario), target_set(scenario)
        changes: dict[str, Any] = {"sun": None, "forces": ()}
        changes["constraints"] = tuple(each for each in scenario.constraints if each in in_grid)
        changes["approach"] = scenario.approach if any(isinstance(each, Cone) for each in in_grid) else None
        if target.moves:
            widths = zip(ELEMENTS, target.as_orbit().semi_axes, strict=True)
            changes["tolerance"] = OrbitTolerance(**{name: width for name, width in widths if width < math.inf})
            changes["target"] = with_vector(scenario.target, [*target.centre[:-1], 0.0])
        return dataclasses.replace(scenario, **changes)

    @property
    def is_flat(self) -> bool:
        """Whether no axis describes the motion out of a plane."""
        return not {"latitude", "inclination", "position_normal"} & set(self.axes)

    def cancels(self, scenario: Scenario) -> bool:
        """Returns whether the engine must cancel a disturbance that is normal to the grid's plane."""
        target = target_set(scenario)
        plane_matters = not target.any_phase or target.binds(INCLINATION) or target.binds(NODE)
        return self.is_flat and plane_matters and not scenario.planar_disturbance

    def time_shares(self, scenario: Scenario) -> tuple[float, ...]:
        """Returns the fractions of the allowed time that successive attempts at a reconstruction plan to use."""
        return (1.0,)

    def timing_error(self, scenario: Scenario) -> float:
        """Returns the error in the arrival time, in s, that the simplified dynamics may cause on any grid."""
        return 0.0

    def is_too_small(self, scenario: Scenario, flight: Iterate, gap: float) -> bool:
        """Returns whether `flight` costs more than `max_cost`, or comes within a cell of an edge of the grid.

        An edge does not count if it lies beyond a radius limit, or if the user chose it. `gap` is the greatest relative
        gap between Σ and the flights.
        """
        lattice, paths = (
            self.lattice,
            self.locate(scenario, self.frame(scenario).path(flight), flight.states[:, TIME]).T,
        )
        for axis, (name, path) in enumerate(zip(self.axes, paths, strict=False)):
            if not lattice.periodic[axis] and name not in scenario.solver.bounds:
                low, high, cell = lattice.lo[axis], lattice.hi[axis], lattice.spacings[axis]
                least, greatest = scenario.radii if name == "radius" else (-np.inf, np.inf)
                if (low > least and path.min() < low + cell) or (high < greatest and path.max() > high - cell):
                    return True
        return self.max_cost < flight.cost

    @property
    def direct_until(self) -> float:
        """The latest deadline, in s, for which the flights are not treated as spirals."""
        return self.times[-1]

    @property
    def control_steps(self) -> int:
        """The number of feedback steps that is needed to resolve a flight's burns."""
        return len(self.times)

    @property
    def lattice(self) -> Lattice:
        """The grid, with its boundary conditions."""
        wraps = [self.periodic and axis in ("longitude", "node") for axis in self.axes]
        conditions = tuple(hj.boundary_conditions.periodic if wrap else extrapolate_upward for wrap in wraps)
        return Lattice(np.array(self.lo), np.array(self.hi), tuple(self.shape), conditions)

    def state_axes(self, scenario: Scenario) -> Axes:
        """Returns the coordinate system that matches the names in `axes`."""
        names = [name for name in self.axes if name not in _COST_UNITS]
        kind = next(kind for kind in AXES_KINDS if set(names) <= set(kind.UNITS))
        used = tuple(map(list(kind.UNITS).index, names))
        return kind(scenario.body.gravity.gm, self.frame(scenario).chart.spin, used)

    def frame(self, scenario: Scenario) -> GridFrame:
        """Returns the reference frame in which this grid describes the scenario."""
        return GridFrame(scenario, self.plane, flat="latitude" not in self.axes)

    def locate(self, scenario: Scenario, states: np.ndarray, times: Any = 0.0) -> np.ndarray:
        """Returns the grid coordinates of `states[..., 6]`, which are given in the band's `frame` at `times`."""
        return self.state_axes(scenario).to_grid(states)

    def ignored(self, scenario: Scenario) -> set[str]:
        """Returns the names of the start's coordinates or elements for which the grid covers every value."""
        any_longitude = self.periodic or LONGITUDE not in self.state_axes(scenario).used
        return {"longitude"} if self.plane is None and any_longitude else set()

    def samples(self, function: ValueFunction, scenario: Scenario, starts: np.ndarray) -> Iterable[Samples]:
        """Returns the samples from which Σ is computed, for each of `starts` in grid coordinates."""
        return function._samples(starts)

    def guess(self, function: ValueFunction, problem: SpacecraftProblem, start: np.ndarray, z: Any) -> Guess:
        """Returns the thrust of the feedback law, as an initial guess for the direct optimiser.

        Args:
            function: The band's value function.
            problem: The optimal-control problem, whose scenario has the start to fly from.
            start: That start, in grid coordinates.
            z: The propellant in kg, which is capped at `max_cost`, and the final time in s.
        """
        if not problem.runs_on_time:
            return Guess(problem, problem.schedule_of(self.fly(function, problem.scenario, start, z)))
        scenario = problem.scenario
        times, states, thrust = self._feedback(function, scenario, start, z, self.guess_steps)
        frame, axes = self.frame(scenario), self.state_axes(scenario)
        if not np.array_equal(problem.frame, frame.chart.frame):
            states = axes.states(states[:, : len(axes.used)])
            turning = states[:, TANGENTIAL] / (states[:, RADIUS] * np.cos(states[:, LATITUDE]))
            first = frame.starts(scenario.start.vector)[LONGITUDE]
            states[:, LONGITUDE] = first + cumulative_trapezoid(turning, times, initial=0)
            thrust = reheld(thrust, frame.chart.frame, problem.frame, frame.chart.to_inertial(states, times))
        return Guess(problem, Schedule(times, np.nan_to_num(thrust) / problem.max_thrust))

    def fly(self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: Any) -> Flight:
        """Returns the feedback law's unpolished flight in the full gravity field. See `guess` for the arguments."""
        times, _, thrust = self._feedback(function, scenario, start, z, _FLIGHT_STEPS)
        thrust /= np.maximum(np.linalg.norm(thrust, axis=1, keepdims=True) / scenario.spacecraft.max_thrust, 1.0)
        return self._flown(scenario, times, thrust)

    def guidance_law(self, function: ValueFunction, scenario: Scenario, final_mass: float) -> tuple[GuidanceLaw, Any]:
        """Returns the feedback law and the frame of its vectors. `final_mass` is the mass when the budget is spent."""
        chart, axes, feedback = self.frame(scenario).chart, self.state_axes(scenario), function.feedback
        middle = dict(zip(self.axes, np.add(self.lo, self.hi) / 2, strict=True)).get("longitude", 0.0)

        def guidance_law(states: np.ndarray, time: float, time_to_go: float) -> Sequence[np.ndarray]:
            spherical, budgets = chart.from_inertial(states, time), states[:, -1:]
            spherical[:, LONGITUDE] = middle + wrapped(spherical[:, LONGITUDE] - middle)
            final_masses = [np.full_like(budgets, final_mass)] if "final_mass" in self.axes else []
            nodes = np.hstack([axes.to_grid(spherical), *final_masses, budgets])
            control, worst = for_each(feedback, nodes, time_to_go)
            vectors = control[:, :-1], worst, np.tile(NORMAL_AXIS, (len(nodes), 1))
            return [axes.in_local_frame(nodes, in_three_dimensions(each)) for each in vectors]

        return guidance_law, chart.frame

    def description(self) -> dict[str, dict[str, Any]]:
        """Returns the number of nodes, the ends and the unit of each axis, including the time to go."""
        ends = [*zip(self.shape, self.lo, self.hi, strict=True), (len(self.times), 0.0, self.times[-1])]
        return {
            name: {"nodes": nodes, "low": low, "high": high, "unit": self.units[name]}
            for name, (nodes, low, high) in zip((*self.axes, "time_to_go"), ends, strict=True)
        }

    def work(self) -> float:
        """Returns the work of a solve that sweeps the time to go, counted in WENO derivatives."""
        return 3.0 * self.steps * math.prod(self.shape) * len(set(self.axes) - _CONSTANT_AXES)

    def _feedback(
        self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: Any, steps: float
    ) -> tuple[np.ndarray, ...]:
        """Returns the policy's times, its grid states, and its thrust `[steps, 3]` in N in the grid's frame."""
        propellant, final_time = z
        aim = min(propellant, self.max_cost), final_time, round(steps * self.control_steps)
        path = self._followed(function, scenario, start, *aim)
        midway = (path.states[:-1] + path.states[1:]) / 2
        return path.times, path.states, self._held(scenario, midway, path.controls[:, :-1])

    def _followed(self, function: ValueFunction, scenario: Scenario, start: np.ndarray, *aim: Any) -> Any:
        return function.follow(start, *aim)

    def _held(self, scenario: Scenario, nodes: np.ndarray, thrust: np.ndarray) -> np.ndarray:
        """Converts the policy's `thrust` at `nodes` to the frame in which it is held."""
        return self.state_axes(scenario).in_local_frame(nodes, in_three_dimensions(thrust))

    def _flown(self, scenario: Scenario, times: np.ndarray, thrust: np.ndarray) -> Flight:
        return fly_held(scenario, self.frame(scenario).chart.frame, times, thrust)

    def _coarser_shape(self) -> tuple[int, ...]:
        """Returns the coarse grid's number of nodes on every axis except the last."""
        others = (
            nodes if name == "final_mass" else coarser(nodes)
            for name, nodes in zip(self.axes[1:-1], self.shape[1:], strict=False)
        )
        return (*rounded_shape([coarser(self.shape[0])]), *others)

    def _dynamics(self, scenario: Scenario, last: tuple[str, ...], max_thrust: float) -> AsteroidDynamics:
        return self.state_axes(scenario).dynamics(
            self.frame(scenario).body,
            dataclasses.replace(scenario.spacecraft, max_thrust=max_thrust),
            last,
            scenario.radii[0],
            final_mass=self.final_mass,
            disturbance=scenario.disturbance,
            out_of_plane=self.cancels(scenario),
        )


def fixed_to_body(scenario: Scenario, positions: np.ndarray, times: Sequence[float]) -> list[Constraint]:
    """Returns those of `scenario.constraints` whose depths at `positions` are the same at all `times`."""
    return [
        each
        for each in scenario.constraints
        if all(np.array_equal(each.depth(positions, 0.0), each.depth(positions, time)) for time in times)
    ]


def in_three_dimensions(vectors: Any) -> np.ndarray:
    """Pads `vectors[count, 2 or 3]` to three components with zeros, and replaces NaN with zero."""
    return np.pad(np.nan_to_num(np.asarray(vectors, float)), ((0, 0), (0, 3 - vectors.shape[1])))


@jax.jit
def for_each(feedback: Any, nodes: Any, time_to_go: Any) -> Any:
    """Returns the control and the worst disturbance at each of `nodes`."""
    return jax.vmap(feedback, (0, None))(nodes, time_to_go)


def numbers_of(lattice: Lattice) -> dict[str, Any]:
    """Returns the `lo`, `hi` and `shape` of a band on `lattice`."""
    return {"lo": tuple(lattice.lo.tolist()), "hi": tuple(lattice.hi.tolist()), "shape": lattice.shape}


def rounded_shape(nodes: Any) -> tuple[int, ...]:
    """Rounds the node counts of the state axes up to whole numbers.

    The first axis is split evenly among the devices, and each device needs at least three nodes.
    """
    devices = jax.device_count()
    multiples = np.array([devices] + [1] * (len(nodes) - 1))
    least = np.array([3 * devices] + [1] * (len(nodes) - 1))
    return tuple((multiples * np.ceil(np.maximum(nodes, least) / multiples).astype(int)).tolist())
