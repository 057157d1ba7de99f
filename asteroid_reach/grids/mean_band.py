"""A grid on mean elements, for flights of many turns."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.grids.miss import Miss
from asteroid_reach.grids.price_band import PriceBand
from asteroid_reach.grids.view import View
from asteroid_reach.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.mission.target import StateTarget
from asteroid_reach.pareto.price_problem import PriceProblem
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.physics.averaged import MEAN_UNITS, PHASES, AveragedDynamics, folds
from asteroid_reach.physics.elements import (
    ANOMALY,
    ECCENTRICITY,
    INCLINATION,
    NODE,
    NOUGHT,
    PERIAPSIS,
    SIZE,
    from_elements,
    short_period_size,
    to_elements,
)
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import oblateness, varies_with_longitude
from asteroid_reach.physics.motion import wrapped
from asteroid_reach.physics.units import with_unit
from asteroid_reach.plugins.price import Priced
from asteroid_reach.refinement import spiral
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.turns import TurnSchedule

# One phase of the averaged Hamiltonian takes as long as this many WENO derivatives.
_PHASE_WORK = 0.4


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MeanBand(PriceBand):
    """Its axes are those of `AveragedDynamics`, with a price in place of the budget.

    Attributes:
        inclination: In rad, where it is not an axis.
        max_precession: In rad/s.
        earliest: The deadline in s before which a flight has too few turns to average.
    """

    inclination: float
    max_precession: float
    earliest: float

    def problem(self, scenario: Scenario) -> PriceProblem:
        return dataclasses.replace(super().problem(scenario), earliest=self.earliest)

    def view(self, scenario: Scenario) -> View:
        return View(scenario, np.eye(3))

    def locate(self, scenario: Scenario, states: np.ndarray) -> np.ndarray:
        return self._on_grid(scenario, mean_states(scenario, self.view(scenario).chart.to_inertial(states)))[0]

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
            found.append(
                f"The spiral crosses the resonance with the spin at {with_unit(resonant, 'm', 4)}, "
                "which can give or take much Δv. "
                "Σ averages the field over the spin and leaves that out; the flights are verified through it."
            )
        return found

    def work(self) -> float:
        return super().work() * (1 + _PHASE_WORK * len(PHASES) / folds(self.axes) / (len(self.axes) - 1))

    def steer(
        self, function: ValueFunction, scenario: Scenario, start: np.ndarray, z: tuple[float, float], *_: Any
    ) -> TurnSchedule:
        """Flies the feedback law in the whole field. Its thrust is in the orbit's frame."""
        (propellant, final_time), craft, policy = z, scenario.spacecraft, function.policy

        def law(mean: np.ndarray, time: float, mass: float, ahead: np.ndarray) -> np.ndarray:
            node, phase = self._on_grid(scenario, mean)
            budget = self.final_mass * math.log(mass / (craft.wet_mass - propellant))
            program = np.reshape(_control(policy, np.append(node, budget), final_time - time), (len(PHASES), 4))
            held = np.transpose([np.interp(phase + ahead, PHASES, column, period=2 * np.pi) for column in program.T])
            return held[:, :3] * held[:, 3:] / np.maximum(np.linalg.norm(held[:, :3], axis=1, keepdims=True), 1e-300)

        return spiral.steered(scenario, law, final_time)

    def _priced(self, scenario: Scenario) -> Priced:
        craft, gm = scenario.spacecraft, scenario.body.gravity.gm
        craft = dataclasses.replace(craft, max_thrust=min(craft.max_thrust, self.thrust_limit))
        options = {"inclination": self.inclination, "final_mass": self.final_mass, "disturbance": scenario.disturbance}
        dynamics = AveragedDynamics(
            scenario.body, craft, (*self.axes[:-1], "budget"), **options, max_precession=self.max_precession
        )
        cell = self.lattice.spacings[0]
        crossing = cell * self.final_mass / craft.max_thrust
        eccentric = np.array([axis.startswith("eccentricity") for axis in self.axes[:-1]], float)
        return Priced(dynamics, jax.tree_util.Partial(_trespass, gm, scenario.radii, eccentric, cell, crossing))

    def _miss(self, scenario: Scenario) -> Miss:
        """An element that is no axis is the target's own."""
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

        if isinstance(true, StateTarget) and self.axes[1:-1] == ("eccentricity_x",):
            # An ellipse that only touches the target will do: at the apsis that faces away from the start.
            rising = np.linalg.norm(inertial_start(scenario)[:3]) < centre[SIZE]
            anomaly = target.centre[ANOMALY] if centre[ECCENTRICITY] else np.pi * rising
            angles = np.array([0, 0, 0, 0, sum(target.centre[PERIAPSIS:]) - anomaly, anomaly])
            chart = Chart(scenario.body.spin)
            anywhere = dataclasses.replace(true, semi_axes=(true.semi_axes[0], math.inf, *true.semi_axes[2:]))
            return lambda at: anywhere.miss(chart, chart.from_inertial(from_elements(true.gm, elements(at) + angles)))

        # A flight arrives at the phase at which the osculating size is most in its favour.
        circle = np.array([centre[SIZE], 0, centre[INCLINATION], 0, 0, 0])
        width = target.semi_axes[SIZE] + abs(float(short_period_size(oblateness(scenario.body.gravity), circle)))
        wider = dataclasses.replace(target, semi_axes=(width, *target.semi_axes[1:]))
        return lambda at: wider.inertial_miss(from_elements(target.gm, elements(at)))

    def _on_grid(self, scenario: Scenario, inertial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        node, phase = mean_coordinates(scenario, self.axes, inertial)
        if "node" in self.axes:
            middle = (self.lo[-2] + self.hi[-2]) / 2
            node[..., -1] = middle + wrapped(node[..., -1] - middle)
        return node, phase


def mean_states(scenario: Scenario, inertial: np.ndarray) -> np.ndarray:
    """Returns osculating `inertial[..., 6]` on orbits of the mean size. C₂₀ moves the other elements less."""
    gravity = scenario.body.gravity
    elements = to_elements(gravity.gm, inertial)
    share = (1 - short_period_size(oblateness(gravity), elements) / elements[..., SIZE])[..., None]
    return np.concatenate([inertial[..., :3] * share, inertial[..., 3:] / np.sqrt(share)], -1)


def mean_coordinates(scenario: Scenario, axes: tuple[str, ...], inertial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the coordinates on `axes` of `inertial[..., 6]`, and the phase on the orbit that goes with them."""
    target = target_set(scenario).as_orbit()
    size, eccentricity, inclination, node, periapsis, anomaly = np.moveaxis(to_elements(target.gm, inertial), -1, 0)
    level = np.abs(np.sin(inclination)) < NOUGHT
    if "node" in axes or "eccentricity_y" in axes:
        # An equatorial orbit may take any node, and so it takes the target's.
        if target.is_equatorial and "inclination" not in axes:
            level = np.abs(np.sin(inclination)) < 1
        line = np.where(level, target.centre[NODE], node)
        node, periapsis = line, periapsis + (node - line) * np.sign(np.cos(inclination))
    elif "eccentricity_x" in axes:
        periapsis = np.where(level | ("inclination" not in axes), 0.0, periapsis)
    columns = np.sqrt(target.gm / np.abs(size)), *eccentricity * np.array([np.cos(periapsis), np.sin(periapsis)])
    named = dict(zip(MEAN_UNITS, (*columns, inclination, node), strict=True))
    return np.stack([named[axis] for axis in axes if axis in named], -1), periapsis + anomaly


@jax.jit
def _control(policy: Any, state: Any, time_to_go: Any) -> jax.Array:
    return policy(state, time_to_go)


def _trespass(gm: Any, radii: Any, eccentric: Any, cell: Any, crossing: Any, state: jax.Array) -> jax.Array:
    """The rate that charges an apsis d cells beyond a radius at least d²/2, given the time of `crossing` one cell."""
    eccentricity = jnp.sqrt(jnp.sum(jnp.square(eccentric * state)))
    size = gm / state[0] ** 2
    beyond = jnp.maximum(radii[0] / size - 1 + eccentricity, 1 + eccentricity - radii[1] / size)
    # A push at the other apsis moves this one by 4 Δv/v of the orbit's size.
    return jnp.maximum(beyond, 0.0) * state[0] / (4 * cell) / crossing
