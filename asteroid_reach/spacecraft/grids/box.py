"""The reference frame of a grid, and the part of the state space that it covers."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from asteroid_reach.shooting.control_problem import TIME, Iterate
from asteroid_reach.spacecraft.grids.axes import Axes
from asteroid_reach.spacecraft.mission.ends import body_states, units_of
from asteroid_reach.spacecraft.mission.flight import one_tolerance
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.mission.start_region import box_corners, corners
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.frames import LATITUDE, LONGITUDE, NORMAL, TANGENTIAL, Chart, wrapped
from asteroid_reach.spacecraft.physics.gravity import round_plane, to_degree

# No grid can resolve harmonics above this degree. Polishing and verification still include them.
GRID_DEGREE = 16
# The width in rad of a longitude cell at unit resolution, if only the gravity field needs that axis. It gives about 10
# cells per wavelength of the C22 term.
LONGITUDE_CELL = 0.3
# The spherical equations are singular at the poles.
_MAX_LATITUDE = 1.5
# The number of cells that may be crossed in one time step. WENO5 with third-order Runge-Kutta is stable up to 1.43.
_COURANT = 1.35


@dataclasses.dataclass(frozen=True, eq=False)
class GridFrame:
    """The reference frame of a grid. States in this frame are the spherical coordinates of `chart`.

    Attributes:
        scenario: The transfer problem.
        plane: The inertial axes of the reference plane, as rows, or None for body-fixed coordinates.
        flat: Whether the grid has no latitude axis. If there is also a `plane`, the whole horizontal speed is treated
            as tangential.
    """

    scenario: Scenario
    plane: Any = None
    flat: bool = False

    @functools.cached_property
    def chart(self) -> Chart:
        """The coordinate system of this frame."""
        return Chart(self.scenario.body.spin, None if self.plane is None else np.array(self.plane))

    @property
    def body(self) -> Body:
        """The body as the grid's dynamics model it.

        If there is a `plane`, the body does not spin, and its field is averaged around that plane.
        """
        body, gravity = self.scenario.body, to_degree(self.scenario.body.gravity, GRID_DEGREE)
        if self.plane is None:
            return dataclasses.replace(body, gravity=gravity)
        return Body(round_plane(gravity, self.plane[2][2]))

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """A state at the centre of the target, at which the sizes of the cells are measured."""
        scenario = self.scenario
        if self.plane is None and (centre := target_set(scenario).body_centre) is not None:
            return centre
        arrivals = self.chart.from_inertial(target_set(scenario).arrivals(self._in_plane))
        return self._flattened(arrivals[np.argmax(np.abs(arrivals[:, TANGENTIAL]) - np.abs(arrivals[:, NORMAL]))])

    def starts(self, vectors: np.ndarray) -> np.ndarray:
        """Converts `vectors[..., 6]`, which have the same form as the scenario's start, to states in this frame.

        Unless the vectors give the frame's longitude directly, it is wrapped to within half a turn of that start's.
        """
        body, start = self.scenario.body, self.scenario.start
        states, own = (self.chart.from_body(body_states(body, start, given)) for given in (vectors, None))
        if self.plane is not None or "longitude" not in units_of(start):
            states[..., LONGITUDE] = own[LONGITUDE] + wrapped(states[..., LONGITUDE] - own[LONGITUDE])
        return self._flattened(states)

    def path(self, flight: Iterate) -> np.ndarray:
        """Returns the states of `flight` in this frame."""
        problem, states = flight.problem, flight.states
        return self._flattened(self.chart.path_from(problem.chart, problem.spherical(states), states[:, TIME]))

    @functools.cached_property
    def miss(self) -> Callable[[np.ndarray], np.ndarray]:
        """The target's `miss`, as a function of states in this frame."""
        return target_set(self.scenario).in_plane(self.chart, self._in_plane)

    @property
    def _in_plane(self) -> np.ndarray:
        """The inertial start, moved into the reference plane."""
        start = self.chart.from_inertial(inertial_start(self.scenario))
        return self.chart.to_inertial(dataclasses.replace(self, flat=True)._flattened(start))

    def _flattened(self, states: np.ndarray) -> np.ndarray:
        if self.plane is None or not self.flat:
            return states
        flat = states * ~np.isin(np.arange(6), (LATITUDE, NORMAL))
        flat[..., TANGENTIAL] = np.copysign(
            np.hypot(states[..., TANGENTIAL], states[..., NORMAL]), flat[..., TANGENTIAL]
        )
        return flat


def states_to_hold(frame: GridFrame, flights: Iterable[Iterate]) -> np.ndarray:
    """Returns the states that a grid must cover: the target's centre, the starts and the paths of the flights."""
    starts = frame.starts(np.array([start.vector for start in corners(frame.scenario)]))
    # Only the flights show at which longitude, or where on an orbit, the target is reached.
    has_centre = target_set(frame.scenario).body_centre is not None
    centres = [np.where(np.arange(6) == LONGITUDE, starts[0], frame.centre)] if has_centre else []
    return np.vstack([*centres, starts, *map(frame.path, flights)])


def cost_to_hold(scenario: Scenario, flights: Iterable[Iterate], horizon: float) -> float:
    """Returns the propellant in kg that a grid must cover.

    This is a little more than the most expensive flight needs, including the cost of counteracting the disturbance.
    """
    craft, disturbance = scenario.spacecraft, scenario.disturbance
    greatest = max(flight.cost for flight in flights)
    greatest /= 1 - disturbance * craft.wet_mass / craft.max_thrust
    greatest += craft.wet_mass * disturbance * horizon / craft.exhaust_velocity
    return float(min(max(1.08 * greatest, 0.01 * one_tolerance(scenario)), craft.propellant))


@dataclasses.dataclass(frozen=True, eq=False)
class Box:
    """The lower and upper ends of each of `axes`."""

    axes: Axes
    lo: np.ndarray
    hi: np.ndarray

    @classmethod
    def around(cls, axes: Axes, states: np.ndarray) -> "Box":
        """Returns the smallest box that contains the spherical `states`."""
        with np.errstate(all="ignore"):  # `is_regular` later rejects axes that are singular here.
            points = axes.to_grid(states)
        return cls(axes, points.min(0), points.max(0))

    @property
    def longitude(self) -> np.ndarray:
        """A Boolean mask that selects the longitude axis."""
        return np.array(self.axes.names) == "longitude"

    @property
    def extent(self) -> np.ndarray:
        """The length of each side. The longitude's side is at most one full circle."""
        return np.minimum(self.hi - self.lo, np.where(self.longitude, 2 * np.pi, np.inf))

    @property
    def periodic(self) -> bool:
        """Whether the longitude covers a full circle."""
        return bool(np.any(self.longitude & (self.extent >= 2 * np.pi * (1 - 1e-9))))

    @property
    def is_regular(self) -> bool:
        """Whether the coordinates are far from singular everywhere in the box."""
        return self.axes.is_regular(box_corners(self.lo, self.hi))

    def padded(self, padding: np.ndarray, scenario: Scenario, cells: np.ndarray) -> "Box":
        """Returns the box enlarged by `padding` on every side.

        The radius and the latitude are clipped to their useful ranges, and any bounds that the user gave take priority.
        """
        (least, greatest), names = scenario.radii, self.axes.names
        lo, hi = self.lo - padding, self.hi + padding
        # The stencil needs three cells beyond a radius limit. Far below the least radius, the harmonics would diverge.
        limits = {
            "radius": (max(least - 3 * cells[0], 0.8 * least), greatest + 3 * cells[0]),
            "latitude": (-_MAX_LATITUDE, _MAX_LATITUDE),
        }
        for index, name in enumerate(names):
            within_limits = np.clip([lo[index], hi[index]], *limits.get(name, (-np.inf, np.inf)))
            lo[index], hi[index] = scenario.solver.bounds.get(name, within_limits)
        if Box(self.axes, lo, hi).periodic:
            lo[self.longitude], hi[self.longitude] = -np.pi, np.pi
        return Box(self.axes, lo, hi)

    def time_step(self, nodes: np.ndarray, acceleration: float, other_crossings: float = 0.0) -> tuple[float, float]:
        """Estimates the longest stable time step of the upwind flux in s, and the toolbox's CFL number that gives it.

        The toolbox adds up the cells that can be crossed along each axis, as if the engine could apply its full thrust
        along all of them at once. Its CFL number can therefore be greater than the true one.
        """
        drift, pushes = self.axes.motion(box_corners(self.lo, self.hi))
        per_cell = (nodes - 1) / (self.hi - self.lo)
        coasting, pushing = np.abs(drift) @ per_cell + other_crossings, acceleration * per_cell @ np.abs(pushes)
        step = _COURANT / np.max(coasting + np.linalg.norm(pushing, axis=1))
        return float(step), float(step * np.max(coasting + pushing.sum(axis=1)))
