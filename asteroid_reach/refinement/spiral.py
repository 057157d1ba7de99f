"""Closes a spiral on its target.

Its shape is optimised first, in the field's mean over longitude, where the number of turns can change smoothly. The
real field may be chaotic, as it is across a resonance. There the early turns are left as they are, and the last ones
take up the miss.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from asteroid_reach.mission.ends import Orbit
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.holding import fly_held, reheld
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.optimiser.descent import descend
from asteroid_reach.physics.gravity import Gravity, varies_with_longitude, zonal
from asteroid_reach.physics.motion import MASS
from asteroid_reach.refinement.edelbaum import estimate
from asteroid_reach.refinement.iterate import Iterate, best
from asteroid_reach.refinement.schedule import ThrustSchedule
from asteroid_reach.refinement.shooting import modelled_gravity
from asteroid_reach.refinement.turn_transcription import TurnTranscription
from asteroid_reach.refinement.turns import ANGLE, INTERVAL, PER_TURN, TIME, TurnModel, TurnSchedule

_ITERATIONS = 25
# The real field is rough if it moves the arrival by more than this many tolerances.
_ROUGH = 2.0
# The last turns that take up a miss, at each try.
_LAST_TURNS = (12, 5, 24)

# A spiral's wider margin lets its rows be longer where they are restated in the local frame.
_HOLDING_STRICTNESS = 0.3

# Maps the mean inertial state, the time and the mass to the thrust in N at angles ahead along the orbit, in its frame.
Law = Callable[[np.ndarray, float, float, np.ndarray], np.ndarray]


def steered(scenario: Scenario, law: Law, duration: float) -> TurnSchedule:
    """Flies `law` in the whole field for `duration`, asking it twice a turn."""
    whole = _transcription(scenario)
    model, state, half = whole.model, whole.first, PER_TURN // 2
    coast = TurnSchedule.of(np.zeros((PER_TURN, 3)))
    step, throttles, times = whole.step_for(coast), list[np.ndarray](), [np.zeros(1)]
    while state[TIME] < duration:
        # Averaging over a turn's coast takes out the field's short-period terms.
        mean = model.shoot(state, coast, step)[:-1, :ANGLE].mean(0) if whole.gravity.degree else state[:ANGLE]
        here = model.chart.to_inertial(model.to_chart(np.append(mean, state[ANGLE:])))
        throttle = np.nan_to_num(law(here, state[TIME], state[MASS], INTERVAL * (np.arange(half) + 0.5)))
        throttle /= whole.scenario.spacecraft.max_thrust
        states = model.shoot(state, part := TurnSchedule.of(throttle), step)
        if throttles and not (np.isfinite(states).all() and np.hypot(*states[-1, 1:3]) < 1):
            break
        state = states[-1]
        throttles.append(part.throttle)
        times.append(states[1:, TIME])
    edges = np.concatenate(times)
    count = max(int(np.abs(edges - duration).argmin()), 1)
    return TurnSchedule(edges[: count + 1], np.vstack(throttles)[:count], np.full(count, INTERVAL))


def by_turns(flight: Flight) -> TurnSchedule:
    """Returns the thrust of `flight` on a mesh in true longitude."""
    whole, thrusts = _transcription(flight.scenario), reheld(flight.thrust[:-1], flight.frame, "orbit", flight.inertial)
    angles = np.unwrap(whole.model.from_chart(_in_chart(whole, flight), flight.time)[:, ANGLE])
    return TurnSchedule.of(thrusts / whole.scenario.spacecraft.max_thrust, np.diff(angles)).evened()


def refine(scenario: Scenario, guess: TurnSchedule, deadline: float | None) -> Iterate:
    """Returns the spiral from `guess` that arrives, or the nearest miss."""
    whole = _transcription(scenario)
    smooth = _transcription(scenario, zonal(whole.gravity) if varies_with_longitude(whole.gravity) else None)
    shaping = dataclasses.replace(smooth, target=target_set(scenario).as_orbit(), by_gain=True)
    shaped = descend(shaping, guess, deadline, _ITERATIONS)
    schedule = _whole_turns(shaped.schedule) if shaped.feasible else guess
    here, there = (_judged(field, schedule, deadline) for field in (whole, smooth))
    rough = not np.linalg.norm(whole.residuals(here, deadline)[0] - smooth.residuals(there, deadline)[0]) < _ROUGH
    if not isinstance(scenario.target, Orbit):
        schedule, guess = (_phased(whole, one, deadline) for one in (schedule, guess))
    found = _judged(whole, guess, deadline) if rough else _descended(whole, schedule, deadline)
    for turns in _LAST_TURNS:
        if found.feasible:
            break
        found = best([found, _with_new_end(whole, found, turns, deadline)], deadline)
    return found


def verify(scenario: Scenario, iterate: Iterate, deadline: float | None) -> Flight:
    """Flies `iterate`. If the model's errors spoil it, refines its last turns from where the flight really is."""
    flight = flown(scenario, iterate.schedule)
    for turns in _LAST_TURNS if iterate.feasible and np.isfinite(flight.position).all() else ():
        if flight.verified or iterate.propellant > scenario.spacecraft.propellant:
            break
        strict = dataclasses.replace(_transcription(scenario, scenario.body.gravity), strictness=3)
        states = _in_chart(strict, flight)[np.searchsorted(flight.time, iterate.schedule.times)]
        if (mended := _with_new_end(strict, dataclasses.replace(iterate, states=states), turns, deadline)).feasible:
            iterate, flight = mended, flown(scenario, mended.schedule)
    return flight


def flown(scenario: Scenario, schedule: ThrustSchedule) -> Flight:
    """Returns the flight of a `schedule` in the orbit's frame."""
    thrusts = schedule.throttle * _derated(scenario).spacecraft.max_thrust
    return fly_held(scenario, "orbit", schedule.times, thrusts, _HOLDING_STRICTNESS)


@functools.lru_cache(8)
def _derated(scenario: Scenario) -> Scenario:
    """Returns it with no more thrust than gives half of its Δv in one interval. Throttles are shares of that."""
    craft = scenario.spacecraft
    enough = craft.wet_mass * estimate(scenario).delta_v / 2 * PER_TURN / scenario.orbital_period
    if enough >= craft.max_thrust:
        return scenario
    return dataclasses.replace(scenario, spacecraft=dataclasses.replace(craft, max_thrust=enough), disturbance=0.0)


def _in_chart(transcription: TurnTranscription, flight: Flight) -> np.ndarray:
    return np.column_stack([transcription.model.chart.from_inertial(flight.inertial), flight.mass])


def _transcription(scenario: Scenario, gravity: Gravity | None = None) -> TurnTranscription:
    gravity = gravity or modelled_gravity(scenario, dip=0.8)
    model = TurnModel(scenario := _derated(scenario), gravity)
    return TurnTranscription(scenario, gravity, model, target_set(scenario), model.start)


def _judged(transcription: TurnTranscription, schedule: TurnSchedule, deadline: float | None) -> Iterate:
    return transcription.judge(schedule, deadline, transcription.step_for(schedule))


def _descended(transcription: TurnTranscription, schedule: TurnSchedule, deadline: float | None) -> Iterate:
    """Descends, and again on an even mesh while the last turns are stretched far."""
    found = descend(transcription, schedule, deadline, _ITERATIONS)
    for _ in range(3):
        last = found.schedule
        if not isinstance(last, TurnSchedule) or 0.6 < last.widths[-2:][0] / INTERVAL < 1.3:
            break
        found = best([found, descend(transcription, last.evened(), deadline, _ITERATIONS)], deadline)
    return found


def _whole_turns(schedule: ThrustSchedule) -> TurnSchedule:
    """Returns it with a gain of 1, by repeating or dropping whole turns evenly along it."""
    assert isinstance(schedule, TurnSchedule)
    count = len(schedule.widths)
    added = max(round((schedule.gain - 1) * count / PER_TURN), 1 - count // PER_TURN) if count >= PER_TURN else 0
    rows = np.arange(count + added * PER_TURN)
    rows = rows - PER_TURN * np.round(added * rows / len(rows)).astype(int)
    rows = np.where(rows < 0, rows + PER_TURN, np.where(rows >= count, rows - PER_TURN, rows))
    return TurnSchedule.of(schedule.throttle[rows], schedule.widths[rows])


def _phased(transcription: TurnTranscription, schedule: TurnSchedule, deadline: float | None) -> TurnSchedule:
    """Coasts on to where the orbit passes nearest to a target that is a state."""
    waiting = PER_TURN * (4 if transcription.target.is_rendezvous else 1)
    longer = TurnSchedule.of(np.vstack([schedule.throttle, np.zeros((waiting, 3))]))
    flown = _judged(transcription, longer, deadline)
    states, times = flown.states[-waiting - 1 :], flown.schedule.times[-waiting - 1 :]
    distance = np.linalg.norm(transcription.target.miss(flown.chart, states, times), axis=1)
    return longer.part(slice(len(schedule.widths) + np.nan_to_num(distance + np.arange(waiting + 1) / 4).argmin()))


def _with_new_end(transcription: TurnTranscription, iterate: Iterate, turns: int, deadline: float | None) -> Iterate:
    """Returns `iterate` with its last `turns` refined, from its own state where they begin."""
    old = iterate.schedule
    assert isinstance(old, TurnSchedule)
    kept = max(len(old.widths) - turns * PER_TURN, 0)
    if not np.isfinite(iterate.states[kept]).all():
        return iterate
    first = transcription.model.from_chart(iterate.states[kept], old.times[kept])
    end = _descended(dataclasses.replace(transcription, first=first), old.part(slice(kept, None)), deadline)
    new = end.schedule
    assert isinstance(new, TurnSchedule)
    schedule = TurnSchedule(
        times=np.append(old.times[:kept], old.times[kept] + new.times),
        throttle=np.vstack([old.throttle[:kept], new.throttle]),
        widths=np.append(old.widths[:kept], new.widths),
    )
    joined = dataclasses.replace(end, schedule=schedule, states=np.vstack([iterate.states[:kept], end.states]))
    return transcription.rated(joined, deadline) if end.feasible else joined  # The early turns may break a radius.
