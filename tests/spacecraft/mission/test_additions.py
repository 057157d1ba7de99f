"""A force and a constraint that the package has never seen, each written as one class."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from asteroid_reach.shooting.optimiser import polish, verify
from asteroid_reach.spacecraft.flights.direct import DirectProblem
from asteroid_reach.spacecraft.mission.flight import fly

pytestmark = pytest.mark.slow


DEADLINE = 2757.0


@dataclasses.dataclass(frozen=True)
class Leak(ar.Force):
    """A leak that pushes with a constant force, in a fixed direction."""

    force: tuple[float, float, float]

    def acceleration(self, position, time, mass, xp):
        return xp.asarray(self.force) / mass


@dataclasses.dataclass(frozen=True)
class Plume(ar.Constraint):
    """A ball that is fixed to the body."""

    centre: tuple[float, float, float]
    radius: float

    def depth(self, positions, times):
        return self.radius - np.linalg.norm(positions - self.centre, axis=-1)


LEAK = Leak((0.04, -0.02, 0.0))


def path_of(flight, leak):
    """Flies the table of thrust again with nothing of the package, and returns many body-fixed positions."""
    body, craft, found = flight.scenario.body, flight.scenario.spacecraft, []
    state = np.append(flight.inertial[0], craft.wet_mass)

    def rates(time, state, thrust):
        up = state[:3] / np.linalg.norm(state[:3])
        east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
        push = (thrust @ [up, east, np.cross(up, east)] + leak) / state[6]
        pull = -body.gravity.gm * up / (state[:3] @ state[:3])
        return [*state[3:6], *(pull + push), -np.linalg.norm(thrust) / craft.exhaust_velocity]

    for begin, end, thrust in zip(flight.time, flight.time[1:], flight.thrust, strict=False):
        times = np.linspace(begin, end, 40)
        states = solve_ivp(rates, (begin, end), state, t_eval=times, args=(thrust,), rtol=1e-10, atol=1e-9).y
        flat, state = (states[0] + 1j * states[1]) * np.exp(-1j * body.spin * times), states[:, -1]
        found.append(np.column_stack([flat.real, flat.imag, states[2]]))
    return np.vstack(found)


def flown(scenario, flight):
    return fly(scenario, flight.time, flight.thrust[:-1])


@pytest.fixture(scope="module")
def leaking(small):
    problem = DirectProblem(dataclasses.replace(small, forces=(LEAK,)))
    return verify(polish(problem, problem.cold_start(DEADLINE), DEADLINE), DEADLINE)


@pytest.fixture(scope="module")
def plume(leaking):
    """It lies across the best flight, and a little above it."""
    middle = leaking.position[np.searchsorted(leaking.time, DEADLINE / 2)]
    return Plume(tuple((1.05 * middle).tolist()), 350.0)


@pytest.fixture(scope="module")
def front(leaking, plume):
    nodes = {"radius": 16, "longitude": 16, "radial_velocity": 14, "tangential_velocity": 8, "budget": 16, "time": 12}
    changes = {"constraints": (plume,), "times": (DEADLINE,), "solver": ar.SolverOptions(nodes=nodes)}
    return ar.solve(dataclasses.replace(leaking.scenario, **changes))


def test_a_flight_obeys_both(front, leaking, plume):
    flight = front.cheapest(DEADLINE)
    path = path_of(flight, LEAK.force)
    assert np.linalg.norm(path[-1] - flight.position[-1]) < 0.01
    assert -2 < plume.depth(path, 0.0).max() <= 0 < plume.depth(leaking.position, 0.0).max()
    assert flight.verified and flight.propellant > leaking.propellant


def test_verification_enforces_both(small, leaking, plume):
    assert leaking.verified
    assert "misses the target" in flown(small, leaking).faults[0]
    (fault,) = flown(dataclasses.replace(leaking.scenario, constraints=(plume,)), leaking).faults
    assert fault.endswith("into the constraint Plume")


def test_verification_finds_a_speck_between_the_rows(leaking):
    point = path_of(leaking, LEAK.force)[40 * (len(leaking.time) // 2) + 13]
    for height, is_hit in ((0.0, True), (0.2, False)):
        speck = Plume(tuple((point + [0, 0, height]).tolist()), 0.1)
        assert speck.depth(leaking.position, 0.0).max() < 0
        assert flown(dataclasses.replace(leaking.scenario, constraints=(speck,)), leaking).verified != is_hit


def test_the_grid_has_the_constraint_and_says_that_it_lacks_the_force(front, plume):
    assert front.solution._plan.bands[-1].omissions(front.scenario) == ["force Leak"]
    assert any("Σ" in warning and "force Leak" in warning for warning in front.warnings)
    function, axes = front.solution.value_function, front.solution.axes
    radius, longitude = np.meshgrid(*function.grid.coordinate_vectors[:2], indexing="ij")
    inside = plume.depth(np.stack([radius * np.cos(longitude), radius * np.sin(longitude), 0 * radius], -1), 0.0) > 0
    reachable = np.min(function.values, axis=(0, 3, 4, 5)) <= 0
    assert axes[:2] == ("radius", "longitude") and inside.any() and not reachable[inside].any()
    assert reachable[inside.any(1)].any()


def test_a_result_records_both(front, tmp_path):
    ar.save_front(front, tmp_path)
    loaded = ar.load_front(tmp_path).scenario
    assert (loaded.forces, loaded.constraints) == (front.scenario.forces, front.scenario.constraints)
    summary = json.loads((tmp_path / "summary.json").read_text())
    summary["scenario"]["forces"][0]["kind"] = "Drag"
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(ar.InputError, match="needs the force Drag. Define that class"):
        ar.load_front(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraints": (Plume((5100.0, 0.0, 0.0), 10.0),)}, "start: it is 10 m inside the constraint Plume"),
        ({"constraints": (Plume((np.nan, 0.0, 0.0), 10.0),)}, "constraints: .* one finite depth"),
        ({"forces": (Leak((1.0, 0.0)),)}, "forces: .* Return an array of three numbers"),
        ({"forces": (Leak(np.zeros(3)),)}, "forces: make the force Leak a frozen dataclass"),
        ({"forces": (Plume((0.0, 0.0, 0.0), 1.0),)}, "forces: .* an instance of Force"),
    ],
)
def test_one_that_cannot_be_used_is_refused(small, change, message):
    with pytest.raises(ar.InputError, match=message):
        dataclasses.replace(small, **change)
