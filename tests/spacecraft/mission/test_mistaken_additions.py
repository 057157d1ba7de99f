"""A mistake in a user's force or constraint is reported with the name of its class."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.mission.flight import fly


def force(acceleration):
    members = {"acceleration": lambda self, position, time, mass, xp: acceleration(position, time, xp)}
    return {"forces": (dataclasses.make_dataclass("Mine", [], bases=(ar.Force,), namespace=members, frozen=True)(),)}


def constraint(depth):
    members = {"depth": lambda self, positions, times: depth(positions, times)}
    kind = dataclasses.make_dataclass("Mine", [], bases=(ar.Constraint,), namespace=members, frozen=True)
    return {"constraints": (kind(),)}


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (force(lambda position, time, xp: (0.0, 0.0, 1e-6)), "returns a tuple"),
        (force(lambda position, time, xp: position / np.linalg.norm(position) * 1e-6), "xp in place of np"),
        (force(lambda position, time, xp: xp.ones(3) * (1e-6 if time < 5 else 0)), "xp.where in place of if"),
        (force(lambda position, time, xp: xp.ones(2)), "the shape"),
        (constraint(lambda positions, times: positions[..., 2] > 100), "returns booleans"),
        (
            constraint(lambda positions, times: positions[..., 2] - (100 if times < 5 else 50)),
            "np.where in place of if",
        ),
        (constraint(lambda positions, times: positions[:, 2] - 100), "the shape"),
    ],
)
def test_a_mistake_is_refused_when_the_scenario_is_built(small, addition, message):
    with pytest.raises(ar.InputError, match=f"Mine .*{message}"):
        dataclasses.replace(small, **addition)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    "run",
    [lambda case: fly(case, np.array([0, 2e3]), np.zeros((1, 3))), pytest.param(ar.solve, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    "addition",
    [
        force(lambda position, time, xp: xp.ones(3) * 1e-9 * xp.sqrt(1000 - time)),
        constraint(lambda positions, times: positions[..., 2] - 500 - np.sqrt(1000 - times)),
    ],
)
def test_nan_in_mid_flight_is_refused(small, addition, run):
    with pytest.raises(ar.InputError, match="Mine gives .*time"):
        run(dataclasses.replace(small, **addition))
