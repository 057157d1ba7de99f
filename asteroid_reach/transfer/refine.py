"""Refinement of a thrust programme by successive convexification."""

import dataclasses
import math

import numpy as np

from asteroid_reach.physics.gravity import Gravity, keeps_plane, truncated
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, MASS, RADIAL, RADIUS, TANGENTIAL, wrapped
from asteroid_reach.transfer.flight import Flight, fly
from asteroid_reach.transfer.programme import Programme
from asteroid_reach.transfer.scenario import MAX_ORBITS, Scenario, is_planar
from asteroid_reach.transfer.shooting import Model
from asteroid_reach.transfer.subproblem import PENALTY, Subproblem

# Flights aim this far inside the target and the limits, in tolerances, and count as there with a quarter of it left.
_MARGIN = 4e-4
# The descent stops when a step promises less than this share of the objective.
_CONVERGED = 5e-5
_MAX_ITERATIONS = 60
_MAX_STRETCH = 0.3
# The weight that damps each step stands in for the curvature, and adapts between these bounds.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.02, 1e-4, 1e4
# Harmonics that pull less than this share of GM/ρ² are left to verification, which falls back on the whole field.
_NEGLIGIBLE_PULL = 1e-6
# The radius is constrained at these shares of each interval, on the cubic through its ends.
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])[:, None]
_HERMITE = np.hstack([
    (1 + 2 * _SHARES) * (1 - _SHARES) ** 2, _SHARES * (1 - _SHARES) ** 2,
    _SHARES**2 * (3 - 2 * _SHARES), _SHARES**2 * (_SHARES - 1),
])  # fmt: skip


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """A programme, its states `[intervals + 1, 7]` in the refinement's model, and how far it breaks the constraints."""

    programme: Programme
    states: np.ndarray
    violation: float

    @property
    def feasible(self) -> bool:
        """Whether, in the model, it ends in the target and keeps the limits that it was refined under."""
        return self.violation <= 0.75 * _MARGIN

    @property
    def duration(self) -> float:
        """t_f, in s."""
        return self.programme.duration

    @property
    def propellant(self) -> float:
        """The propellant used, in kg."""
        return float(self.states[0, MASS] - self.states[-1, MASS])


class Refiner:
    """Turns rough programmes into locally optimal ones for one scenario.

    A `deadline` asks for the cheapest flight that arrives by then, whatever is on board. `None` asks for the fastest
    flight on the propellant that is on board.
    """

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, care: int = 1) -> None:
        lowest = max(scenario.radii[0], 0.6 * min(scenario.start.radius, scenario.target.radius))
        gravity = gravity or truncated(scenario.body.gravity, lowest, _NEGLIGIBLE_PULL)
        self.scenario, self.gravity, self._care = scenario, gravity, care
        self._model = Model(scenario, gravity)
        self._planar = is_planar(scenario) and keeps_plane(gravity)
        self._waviness = 2.0 if gravity.coefficients[:, :, 1:].any() else 0.0
        self._judged = np.flatnonzero(np.isfinite(scenario.semi_axes))
        # A start on a limit cannot stand off from it.
        room = np.abs(np.array(scenario.radii) - scenario.start.radius)
        self._standoff = np.minimum(_MARGIN * care * scenario.tolerance.radius, room)

    def refine(self, programme: Programme, deadline: float | None) -> Candidate:
        """Descends from `programme`, then again on finer meshes around the burns while that pays."""
        if deadline is not None and programme.duration > deadline:
            programme = programme.lasting(deadline)
        intervals = self._intervals(programme.duration)
        best = self._descend(programme.remeshed(intervals), deadline)
        for _ in range(3):
            if not best.feasible or _partial_share(best.programme) < 0.12:
                break
            finer = self._descend(best.programme.remeshed(intervals), deadline)
            gain = 1 - _objective(finer, deadline) / _objective(best, deadline) if finer.feasible else -1.0
            best = finer if gain > 0 else best
            if gain < 1e-3:
                break
        return best

    def verify(self, candidate: Candidate, deadline: float | None) -> Flight:
        """Flies `candidate`. If the model's errors spoil it, refines in the whole field with more care and flies again."""
        programme, craft = candidate.programme, self.scenario.spacecraft
        flight = fly(self.scenario, programme.times, programme.throttle * craft.max_thrust)
        if flight.verified or not candidate.feasible or candidate.propellant > craft.propellant or self._care > 16:
            return flight
        careful = Refiner(self.scenario, self.scenario.body.gravity, 4 * self._care)
        return careful.verify(careful._descend(programme, deadline), deadline)

    def from_path(self, times: np.ndarray, states: np.ndarray) -> Programme:
        """Returns thrust that roughly follows `states[times, 6]`, which need not be a flight."""
        intervals = self._intervals(times[-1])
        programme = Programme(np.linspace(0.0, times[-1], intervals + 1), np.zeros((intervals, 3)))
        columns = [np.interp(programme.times, times, column) for column in states.T]
        states = np.column_stack([*columns, np.full(intervals + 1, self._model.start[MASS])])
        max_step = self._max_step(states, programme.duration)
        for _ in range(4):
            predicted, derivatives = self._model.linearise(programme, states, max_step)
            if not np.isfinite(derivatives).all():
                break
            problem = self._subproblem(programme, predicted, derivatives, times[-1], times[-1] / 2, 1.0)
            if (solved := dataclasses.replace(problem, stretch=(-1e-9, 0.0)).solve(np.empty(0, int))) is None:
                break
            programme, states = _changed(programme, solved[0], times[-1]), predicted + derivatives @ solved[0]
        return programme

    def _intervals(self, duration: float) -> int:
        """A few sizes only, as each is compiled."""
        turns = duration / self.scenario.orbital_period
        return 48 if turns < 1.0 else 96 if turns < 3 else 192

    def _max_step(self, states: np.ndarray, duration: float) -> float:
        """The Runge-Kutta step, in s, whose error stays well inside the margin."""
        body, radius = self.scenario.body, np.maximum(states[:, RADIUS], self.scenario.radii[0])
        inertial = states[:, RADIAL:MASS] + np.outer(body.spin * radius, [0, 1, 0])
        steepness = 1 / np.maximum(np.abs(np.cos(states[:, LATITUDE])), 0.05)
        rates = np.linalg.norm(inertial, axis=1) * steepness + self._waviness * np.abs(states[:, TANGENTIAL])
        rate = np.max(rates / radius + np.sqrt(body.gravity.gm / radius**3))
        allowed = 50 * _MARGIN * self.scenario.tolerance.radius / (radius.max() * max(1.0, rate * duration))
        return float(min(allowed**0.25, 0.2) / rate / math.sqrt(self._care))

    def _descend(self, programme: Programme, deadline: float | None) -> Candidate:
        """Damped convex steps, each judged by a flight of the model. Returns the best feasible iterate, else the last."""
        max_step = self._max_step(np.array([self._model.start]), programme.duration)
        current = self._judge(programme, deadline, max_step)
        best, damping, prices, working = current, _FIRST_DAMPING, np.zeros(2), np.empty(0, int)
        for _ in range(_MAX_ITERATIONS):
            if not math.isfinite(current.violation) or damping > _MOST_DAMPING:
                break
            if (needed := self._max_step(current.states, current.duration)) < 0.7 * max_step:
                max_step = max(needed, current.duration / 5000)
                best = current = self._judge(current.programme, deadline, max_step)
            derivatives = self._model.linearise(current.programme, current.states, max_step)[1]
            scale = max(_objective(current, deadline), 1e-4 * current.duration)
            if not current.feasible:
                scale = max(scale, 0.02 * current.duration)
            problem = self._subproblem(current.programme, current.states, derivatives, deadline, scale, damping)
            if not np.isfinite(derivatives).all() or (solved := problem.solve(working)) is None:
                damping *= 10
                continue
            change, multipliers, working = solved
            prices = np.minimum(np.maximum(1.5 * multipliers, (prices + 1.5 * multipliers) / 2) + 1e-3, PENALTY)
            search = _LineSearch(self, current, problem, deadline, max_step, scale, prices)
            promised = search.promised(change)
            if promised < _CONVERGED * (1 + prices @ search.breach) and (current.feasible or search.stuck(change)):
                break
            current, quality = search.step(change, promised, working)
            damping = max(damping * (0.3 if quality > 0.7 else 1.0 if quality > 0.3 else 4.0), _LEAST_DAMPING)
            if not best.feasible or (current.feasible and _objective(current, deadline) < _objective(best, deadline)):
                best = current
        return best

    def _judge(self, programme: Programme, deadline: float | None, max_step: float) -> Candidate:
        states = self._model.shoot(programme, max_step)
        if not np.isfinite(states).all():
            return Candidate(programme, states, math.inf)
        return Candidate(programme, states, float(_breach(*self._residuals(programme, states, deadline), self._aim).max()))

    @property
    def _aim(self) -> float:
        return 1 - _MARGIN * self._care

    def _residuals(self, programme: Programme, states: np.ndarray, deadline: float | None) -> tuple[np.ndarray, ...]:
        """The arrival's offset in tolerances, and the excess over each limit on the way."""
        scenario, offset = self.scenario, states[-1, :MASS] - self.scenario.target.vector
        offset[LONGITUDE] = wrapped(offset[LONGITUDE])
        durations = np.diff(programme.times)
        # Between two samples the path bulges by its radial acceleration times their spacing squared, over eight.
        bulge = np.repeat(np.diff(states[:, RADIAL]) * durations / (8 * len(_SHARES) ** 2), len(_SHARES))
        least = scenario.radii[0] + self._standoff[0] + np.maximum(bulge, 0)
        greatest = scenario.radii[1] - self._standoff[1] + np.minimum(bulge, 0)
        floor = self._model.start[MASS] - scenario.spacecraft.propellant * self._aim if deadline is None else -np.inf
        limits = np.concatenate([-least / scenario.tolerance.radius, greatest / scenario.tolerance.radius])
        limits = np.append(limits, -floor / scenario.spacecraft.propellant)
        return (offset / scenario.semi_axes)[self._judged], self._limited(durations, states[..., None])[:, 0] - limits

    def _limited(self, durations: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The linear map from `states[nodes, 7, any]` to the scaled quantities that have an upper limit."""
        radius, climb = states[:, RADIUS], states[:, RADIAL]
        ends = np.stack([radius[:-1], climb[:-1] * durations[:, None], radius[1:], climb[1:] * durations[:, None]], 1)
        samples = (_HERMITE @ ends).reshape(-1, states.shape[-1]) / self.scenario.tolerance.radius
        return np.vstack([-samples, samples, -states[-1, MASS] / self.scenario.spacecraft.propellant])

    def _subproblem(
        self,
        programme: Programme,
        states: np.ndarray,
        derivatives: np.ndarray,
        deadline: float | None,
        scale: float,
        damping: float,
    ) -> Subproblem:
        durations, gradient = np.diff(programme.times), np.zeros(derivatives.shape[-1])
        if deadline is None:
            gradient[-1] = programme.duration / scale
        else:
            gradient[3:-1:4], gradient[-1] = durations / scale, programme.burn_time / scale
        latest = deadline or MAX_ORBITS * self.scenario.orbital_period
        miss, excess = self._residuals(programme, states, deadline)
        return Subproblem(
            controls=np.column_stack([programme.throttle, programme.levels]),
            planar=self._planar,
            gradient=gradient,
            curvature=damping * np.append(np.repeat(durations / scale, 4), 10.0),
            miss=miss,
            miss_rows=derivatives[-1, self._judged] / self.scenario.semi_axes[self._judged, None],
            aim=self._aim,
            excess=excess,
            excess_rows=self._limited(durations, derivatives),
            stretch=(-_MAX_STRETCH, min(latest / programme.duration - 1, _MAX_STRETCH)),
        )


@dataclasses.dataclass(eq=False)
class _LineSearch:
    """Judges a convex step by the objective plus `prices` times the breach of the constraints."""

    refiner: Refiner
    current: Candidate
    problem: Subproblem
    deadline: float | None
    max_step: float
    scale: float
    prices: np.ndarray

    @property
    def breach(self) -> np.ndarray:
        return _breach(self.problem.miss, self.problem.excess, self.problem.aim)

    def _predicted_breach(self, change: np.ndarray) -> np.ndarray:
        problem = self.problem
        return _breach(problem.miss + problem.miss_rows @ change, problem.excess + problem.excess_rows @ change, problem.aim)

    def promised(self, change: np.ndarray) -> float:
        return float(self.prices @ (self.breach - self._predicted_breach(change)) - self.problem.gradient @ change)

    def stuck(self, change: np.ndarray) -> bool:
        return bool(self._predicted_breach(change).max() > self.breach.max() / 2)

    def step(self, change: np.ndarray, promised: float, working: np.ndarray) -> tuple[Candidate, float]:
        """Returns the next iterate, and the share of the promised gain that the full step delivered."""
        trial, gain = self._try(change)
        if gain < 0.7 * promised and math.isfinite(trial.violation):
            # A second-order correction: the same step again, knowing what the linear model missed.
            miss, excess = self.refiner._residuals(trial.programme, trial.states, self.deadline)
            miss, excess = miss - self.problem.miss_rows @ change, excess - self.problem.excess_rows @ change
            if (solved := dataclasses.replace(self.problem, miss=miss, excess=excess).solve(working)) is not None:
                trial, gain = max((trial, gain), self._try(solved[0]), key=lambda tried: tried[1])
        if gain > 0.1 * promised:
            return trial, gain / max(promised, 1e-300)
        for share in 0.4 ** np.arange(1, 7):
            trial, gain = self._try(share * change)
            if gain > 0.1 * share * promised:
                return trial, 0.0
        return self.current, 0.0

    def _try(self, change: np.ndarray) -> tuple[Candidate, float]:
        programme = _changed(self.current.programme, change, self.deadline)
        trial = self.refiner._judge(programme, self.deadline, self.max_step)
        if not math.isfinite(trial.violation):
            return trial, -math.inf
        breach = _breach(*self.refiner._residuals(programme, trial.states, self.deadline), self.problem.aim)
        saved = _objective(self.current, self.deadline) - _objective(trial, self.deadline)
        return trial, saved / self.scale + float(self.prices @ (self.breach - breach))


def _objective(candidate: Candidate, deadline: float | None) -> float:
    """In seconds: of flight for the fastest, of full thrust for the cheapest. Never quite zero."""
    return (candidate.duration if deadline is None else candidate.programme.burn_time) + 1e-300


def _breach(miss: np.ndarray, excess: np.ndarray, aim: float) -> np.ndarray:
    return np.maximum([np.linalg.norm(miss) - aim, excess.max()], 0.0)


def _changed(programme: Programme, change: np.ndarray, deadline: float | None) -> Programme:
    duration = programme.duration * (1 + change[-1])
    if deadline is not None and duration > deadline * (1 - 1e-6):
        duration = deadline
    return Programme(programme.times, programme.throttle + change[:-1].reshape(-1, 4)[:, :3]).lasting(duration).cleaned()


def _partial_share(programme: Programme) -> float:
    """The share of the propellant that is burnt at part throttle: high when the mesh blurs the switches."""
    levels = programme.levels
    return float((levels * (1 - levels)) @ np.diff(programme.times) / (programme.burn_time + 1e-300))
