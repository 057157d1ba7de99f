"""A grid on mean elements, for flights of many turns."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.numerics.compiling import small_jit
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.priced import Priced
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.flights.edelbaum import estimate
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem
from asteroid_reach.spacecraft.grids.band import NORMAL_AXIS, Band, GuidanceLaw, for_each, numbers_of, rounded_shape
from asteroid_reach.spacecraft.grids.box import GridFrame
from asteroid_reach.spacecraft.grids.mean_box import MeanBox, in_plane, mean_coordinates, mean_states, seen_from
from asteroid_reach.spacecraft.grids.miss import Miss
from asteroid_reach.spacecraft.grids.plan import Plan, Requirements
from asteroid_reach.spacecraft.grids.price_band import LONGEST, WIDE_PADDING, PriceBand, price_plans, with_price_axis
from asteroid_reach.spacecraft.mission.flight import Flight, mean_mass, propellant_for
from asteroid_reach.spacecraft.mission.scenario import MAX_ORBITS, Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.physics.averaged import MEAN_UNITS, NEAR_EQUATOR, PHASES, AveragedDynamics, folds
from asteroid_reach.spacecraft.physics.frames import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    NODE,
    PERIAPSIS,
    SIZE,
    Chart,
    from_elements,
    short_period_size,
    wrapped,
)
from asteroid_reach.spacecraft.physics.gravity import oblateness, varies_with_longitude, zonal
from asteroid_reach.spacecraft.spiral.guidance import steered
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem
from asteroid_reach.units import with_unit

# Evaluating the averaged Hamiltonian at one phase takes as long as this many WENO derivatives.
_PHASE_WORK = 1.2
# The resolution is the number of cells that span the transfer's Δv. The first value is its minimum. Its maximum is the
# second value times the turns of the fastest flight, clipped to the range that follows.
_LEAST_RESOLUTION, _CELLS_PER_TURN, _MOST_RESOLUTION = 6.0, 8.0, (32.0, 64.0)
# The work that a solve aims for, and the extra work that the coarsest grid may take, both in WENO derivatives.
_WORK, _MOST_WORK = 1e10, 1.5e10
# Averaging changes the least time by up to about this many turns, as measured on random transfers of one to six turns.
_AVERAGING_ERROR = 0.15
# The greatest padding of an eccentricity axis. Very eccentric corners would make the time step many times shorter.
_ECCENTRIC_PADDING = 0.12
# The horizon is at least this multiple of the estimated least time, unless that exceeds `MAX_ORBITS`.
_REACH = 1.5
# If Σ is within this fraction of the flights, the box is considered large enough.
_GAP = 0.03
# The engine is throttled so that a band's fastest flight burns for at least this fraction of its duration, which adds
# less than 1% to the cost. A band's first deadline is also at least this fraction of its last.
_LEAST_DUTY = 1 / 6
# The precession rate is capped at this multiple of its greatest value at the start or the target. Orbits that precess
# faster are far from any flight.
_FASTER = 2.0
_CFL_NUMBER, _TIMES = 1.3, (48, 96)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MeanBand(PriceBand):
    """A band on the mean elements of `AveragedDynamics`, with a price axis in place of the budget axis.

    Attributes:
        inclination: The inclination in rad, which is used if it is not an axis.
        max_precession: The cap on the precession rate, in rad/s.
    """

    inclination: float
    max_precession: float

    own_axis, units = "mean_speed", PriceBand.units | MEAN_UNITS

    @property
    def direct_until(self) -> float:
        return self.earliest

    def time_shares(self, scenario: Scenario) -> tuple[float, ...]:
        """In a field that varies with longitude a flight can run late, so further attempts aim to arrive early."""
        return (1.0, 0.9, 0.75) if varies_with_longitude(scenario.body.gravity) else (1.0,)

    def timing_error(self, scenario: Scenario) -> float:
        """Averaging ignores where on its orbit a flight begins and ends, which shifts the time of arrival."""
        return _AVERAGING_ERROR * float(estimate(scenario).periods.max())

    def is_too_small(self, scenario: Scenario, flight: Iterate, gap: float) -> bool:
        """Osculating elements oscillate beyond the mean ones, so an edge counts only if Σ is also inaccurate."""
        comparable = not (scenario.disturbance or self.omissions(scenario))
        return comparable and _GAP < gap < math.inf and super().is_too_small(scenario, flight, gap)

    def frame(self, scenario: Scenario) -> GridFrame:
        return GridFrame(scenario, np.eye(3))

    def locate(self, scenario: Scenario, states: np.ndarray, times: Any = 0.0) -> np.ndarray:
        return self._on_grid(scenario, mean_states(scenario, self.frame(scenario).chart.to_inertial(states)))[0]

    def ignored(self, scenario: Scenario) -> set[str]:
        any_node = not target_set(scenario).as_orbit().binds(NODE) and not target_set(scenario).as_orbit().binds(
            PERIAPSIS
        )
        any_apse = "eccentricity_x" not in self.axes or not {"eccentricity_y", "inclination"} & set(self.axes)
        return {"true_anomaly", *["node", "longitude"] * any_node, *["periapsis_argument"] * any_apse}

    def omissions(self, scenario: Scenario) -> list[str]:
        body, found = scenario.body, super().omissions(scenario)
        sizes = estimate(scenario).ends[:, SIZE]
        resonant = (body.gravity.gm / body.spin**2) ** (1 / 3) if body.spin else math.inf
        if varies_with_longitude(body.gravity) and sizes.min() < resonant < sizes.max():
            found.append(f"resonance with the body's spin at a radius of {with_unit(resonant, 'm', 4)}")
        return found

    def modelled(self, scenario: Scenario) -> Scenario:
        body = dataclasses.replace(scenario.body, gravity=zonal(scenario.body.gravity))
        return dataclasses.replace(super().modelled(scenario), body=body)

    def work(self) -> float:
        return super().work() * (1 + _PHASE_WORK * len(PHASES) / folds(self.axes) / (len(self.axes) - 1))

    def cells_per_second(self, scenario: Scenario) -> float:
        """Returns the greatest rate at which the state crosses cells, which sets the time step.

        The greatest rate occurs at a corner of the grid, or at a nearly equatorial inclination.
        """
        samples = [[low, high] for low, high in zip(self.lo, self.hi, strict=True)]
        if "inclination" in self.axes:
            ends = samples[self.axes.index("inclination")]
            ends += np.clip([NEAR_EQUATOR, np.pi - NEAR_EQUATOR], min(ends), max(ends)).tolist()
        speeds = _speeds(self._priced(scenario), np.array(list(itertools.product(*samples))))
        return float(np.max(np.asarray(speeds) @ (1 / self.lattice.spacings)))

    def guess(self, function: ValueFunction, problem: SpacecraftProblem, start: np.ndarray, z: Any) -> Guess:
        if z[1] <= self.earliest:  # The averaged model does not apply to so short a flight.
            return Guess(problem, problem.cold_start(z[1]))
        return self._steered(function, problem.scenario, z)

    def fly(self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: Any) -> Flight:
        problem, schedule = self._steered(function, scenario, z)
        return problem.fly(simulate(problem, schedule, None))

    def guidance_law(self, function: ValueFunction, scenario: Scenario, final_mass: float) -> tuple[GuidanceLaw, Any]:
        """Returns a feedback law that looks up a whole turn's thrust, and repeats that every quarter of an orbit."""
        programs, renewal = (np.empty(0), np.empty(0)), 0.0

        def guidance_law(states: np.ndarray, time: float, time_to_go: float) -> Sequence[np.ndarray]:
            nonlocal programs, renewal
            nodes, phases = self._on_grid(scenario, mean_states(scenario, states[:, :6]))
            if time >= renewal:
                programs = self._programs(function, nodes, 1 + states[:, -1] / final_mass, time_to_go)
                renewal = time + scenario.orbital_period / 4
            return _at_phases(programs[0], phases), _at_phases(programs[1], phases), NORMAL_AXIS[None]

        return guidance_law, "orbit"

    def _steered(self, function: ValueFunction, scenario: Scenario, z: Any) -> Guess:
        """Simulates the feedback law in the optimiser's model of a spiral, and returns the result as a guess."""
        propellant, final_time = min(z[0], self.max_cost), z[1]
        problem = OrbitalProblem(scenario)

        def law(mean: np.ndarray, time: float, mass: float, ahead: np.ndarray) -> np.ndarray:
            nodes, phases = self._on_grid(scenario, mean[None])
            mass_ratio = mass / (scenario.spacecraft.wet_mass - propellant)
            return _at_phases(self._programs(function, nodes, mass_ratio, final_time - time)[0], phases + ahead)

        return Guess(problem, steered(problem, law, final_time))

    def _programs(self, function: ValueFunction, nodes: np.ndarray, mass_ratios: Any, time_to_go: float) -> Any:
        """Returns the thrust and the worst disturbance over one turn, each as `[count, phases, 3]`.

        `mass_ratios` is the present mass divided by the final mass.
        """
        budgets = self.final_mass * np.log(mass_ratios)
        vectors = for_each(function.feedback, np.column_stack([nodes, budgets]), time_to_go)
        return [np.asarray(each, float).reshape(len(nodes), len(PHASES), -1)[..., :3] for each in vectors]

    def _delays(self, arrivals: np.ndarray, on_grid: np.ndarray, real: np.ndarray) -> np.ndarray:
        """The averaged motion is proportional to the acceleration, so the whole flight is stretched."""
        return arrivals * (real - on_grid) / np.maximum(on_grid, 1e-300)

    def _priced(self, scenario: Scenario) -> Priced:
        craft, gm = scenario.spacecraft, scenario.body.gravity.gm
        craft = dataclasses.replace(craft, max_thrust=min(craft.max_thrust, self.thrust_limit))
        options = {"inclination": self.inclination, "final_mass": self.final_mass, "disturbance": scenario.disturbance}
        dynamics = AveragedDynamics(
            in_plane(scenario, self.plane).body,
            craft,
            (*self.axes[:-1], "budget"),
            **options,
            max_precession=self.max_precession,
            out_of_plane=self.cancels(scenario),
        )
        cell = self.lattice.spacings[0]
        crossing = cell * self.final_mass / craft.max_thrust
        eccentric = np.array([axis.startswith("eccentricity") for axis in self.axes[:-1]], float)
        return Priced(dynamics, jax.tree_util.Partial(_radius_penalty, gm, scenario.radii, eccentric, cell, crossing))

    def _miss(self, scenario: Scenario) -> Miss:
        """Returns the target's miss as a function of the grid's states.

        An element that has no axis takes the target's value.
        """
        scenario = in_plane(scenario, self.plane)
        true, target = target_set(scenario), target_set(scenario).as_orbit()
        centre = target.nearest(inertial_start(scenario))

        def elements(nodes: np.ndarray) -> np.ndarray:
            named = dict(zip(self.axes, np.moveaxis(nodes, -1, 0), strict=False))
            along, across = named.get("eccentricity_x", centre[ECCENTRICITY]), named.get("eccentricity_y", 0.0)
            apse = (np.hypot(along, across), np.arctan2(across, along)) if "eccentricity_y" in named else (along, 0.0)
            plane = named.get("inclination", centre[INCLINATION]), named.get("node", centre[NODE])
            return np.stack(
                np.broadcast_arrays(target.gm / named["mean_speed"] ** 2, apse[0], *plane, apse[1], 0.0), -1
            )

        if not true.is_orbit and self.axes[1:-1] == ("eccentricity_x",):
            # The orbit need only touch the target, at the apsis that is farther from the starting radius.
            rising = np.linalg.norm(inertial_start(scenario)[:3]) < centre[SIZE]
            anomaly = target.centre[ANOMALY] if centre[ECCENTRICITY] else np.pi * rising
            angles = np.array([0, 0, 0, 0, sum(target.centre[PERIAPSIS:]) - anomaly, anomaly])
            chart = Chart(scenario.body.spin)
            anywhere = dataclasses.replace(true, semi_axes=(true.semi_axes[0], math.inf, *true.semi_axes[2:]))
            return lambda at: anywhere.miss(chart, chart.from_inertial(from_elements(true.gm, elements(at) + angles)))

        # A flight can arrive at the phase where the osculating semi-major axis is most favourable, so widen the target
        # by the short-period variation.
        circle = np.array([centre[SIZE], 0, centre[INCLINATION], 0, 0, 0])
        width = target.semi_axes[SIZE] + abs(float(short_period_size(oblateness(scenario.body.gravity), circle)))
        wider = dataclasses.replace(target, semi_axes=(width, *target.semi_axes[1:]))
        return lambda at: wider.inertial_miss(from_elements(target.gm, elements(at)))

    def _on_grid(self, scenario: Scenario, inertial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        node, phase = mean_coordinates(in_plane(scenario, self.plane), self.axes, seen_from(self.plane, inertial))
        if "node" in self.axes:
            middle = (self.lo[-2] + self.hi[-2]) / 2
            node[..., -1] = middle + wrapped(node[..., -1] - middle)
        return node, phase


def _at_phases(programs: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Interpolates `programs[count or 1, phases, 3]` at `phases`, treating direction and magnitude separately."""
    below, share = np.divmod((np.nan_to_num(phases) - PHASES[0]) / (PHASES[1] - PHASES[0]), 1)
    ends = programs[np.arange(len(programs))[:, None], (below.astype(int)[:, None] + [0, 1]) % len(PHASES)]
    weights = np.column_stack([1 - share, share])
    vectors, sizes = np.einsum("ne,nei->ni", weights, ends), np.sum(weights * np.linalg.norm(ends, axis=-1), 1)
    return vectors * (sizes / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300))[:, None]


def spiral_plans(requirements: Requirements) -> Iterator[Plan | None]:
    """Yields the grids to try for a spiral.

    They begin with price bands for the flights that are too short for averaging, if those are affordable.
    """
    scenario, short = requirements.scenario, next(filter(None, price_plans(requirements)), None)
    earlier = short.bands if short else ()
    horizon = max(
        requirements.deadlines[-1], min(_REACH * requirements.least_time, MAX_ORBITS * scenario.orbital_period)
    )
    box = MeanBox(scenario, horizon, [flight for flight in requirements.flights if not flight.problem.runs_on_time])

    def sized(resolution: float) -> list[Band]:
        return [*earlier, *_sized(requirements, box, horizon, earlier[-1].max_cost if earlier else 0.0, resolution)]

    work = requirements.effort * _WORK + (short.work() if short else 0.0)
    # On a flight of few turns, the error of averaging would hide what a finer grid gains.
    most = np.clip(_CELLS_PER_TURN * requirements.least_time / box.estimate.mean_period, *_MOST_RESOLUTION)
    yield requirements.plan(sized, work, _LEAST_RESOLUTION, most * min(requirements.effort, 2) ** 0.5)
    yield requirements.plan(
        sized, math.inf if requirements.stored else work + _MOST_WORK, _LEAST_RESOLUTION, _LEAST_RESOLUTION
    )


def _sized(
    requirements: Requirements, box: MeanBox, horizon: float, least_cost: float, resolution: float
) -> list[MeanBand]:
    """Returns bands with `resolution` cells across the transfer's Δv. They cover at least `least_cost` kg."""
    craft = requirements.scenario.spacecraft
    cells = np.maximum(box.delta_v / resolution / box.worth, (box.hi - box.lo) / (LONGEST * resolution))
    most_padding = np.where(np.char.startswith(box.axes, "eccentricity"), _ECCENTRIC_PADDING, np.inf)
    padding = np.minimum(WIDE_PADDING * cells, most_padding)
    lo, hi = box.lo - padding, box.hi + padding
    lo[0] = max(lo[0], box.speeds.min() / 5)
    if periodic := bool(box.axes[-1] == "node" and hi[-1] - lo[-1] >= 2 * np.pi):
        lo[-1], hi[-1] = -np.pi, np.pi
    mass = mean_mass(craft, box.delta_v)
    # Compiling takes most of the time of such a solve, and even counts let more grids share a compiled solver.
    states = Lattice(lo, hi, rounded_shape(2 * np.ceil(((hi - lo) / cells + 1) / 2)), ())
    lattice = with_price_axis(states, mass / craft.exhaust_velocity * float(np.max(cells * box.worth)))
    spirals = (flight.cost for flight in requirements.flights if not flight.problem.runs_on_time)
    greatest_cost = max([float(propellant_for(craft, box.delta_v)), *spirals])

    max_precession = _FASTER * float(np.abs(box.estimate.precession).max())
    first = min(max(requirements.direct_until, box.estimate.least_time), horizon)
    count = max(math.ceil(math.log(first / horizon, _LEAST_DUTY)), 1)
    bands = []
    for begin, end in itertools.pairwise(np.geomspace(first, horizon, count + 1).tolist()):
        thrust_limit = mass * box.delta_v / (_LEAST_DUTY * begin)
        times = np.linspace(0.0, end, int(np.clip(24 * end / begin, *_TIMES)))
        band = MeanBand(
            axes=(*box.axes, "log_price"),
            **numbers_of(lattice),
            periodic=periodic,
            times=tuple(times.tolist()),
            max_cost=min(max(1.5 * greatest_cost, least_cost), craft.propellant),
            final_mass=mass,
            steps=0,
            cfl_number=_CFL_NUMBER,
            thrust_limit=thrust_limit,
            inclination=float(box.estimate.ends[1, INCLINATION]),
            max_precession=max_precession,
            earliest=requirements.direct_until,
            plane=box.plane,
        )
        steps = end * band.cells_per_second(requirements.scenario) / _CFL_NUMBER + len(times) / 2
        bands.append(dataclasses.replace(band, steps=math.ceil(steps)))
    return bands


@functools.partial(small_jit, optimised=False)
def _speeds(dynamics: Priced, nodes: Any) -> jax.Array:
    return jax.vmap(lambda node: dynamics.partial_max_magnitudes(node, 0.0, 0.0, None))(nodes)


def _radius_penalty(
    gm: Any, radii: Any, eccentric: Any, cell: Any, crossing: Any, state: jax.Array, time: Any
) -> jax.Array:
    """Returns the penalty rate for an apsis that lies beyond a radius limit.

    An excursion of d cells accumulates at least d²/2. `crossing` is the time that it takes to cross one cell.
    """
    eccentricity = jnp.sqrt(jnp.sum(jnp.square(eccentric * state)))
    size = gm / state[0] ** 2
    beyond = jnp.maximum(radii[0] / size - 1 + eccentricity, 1 + eccentricity - radii[1] / size)
    # A burn at the opposite apsis moves this apsis by 4 Δv/v times the semi-major axis.
    return jnp.maximum(beyond, 0.0) * state[0] / (4 * cell) / crossing
