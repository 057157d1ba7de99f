"""An argument of the wrong kind is accepted if it is unambiguous, and otherwise refused by name."""

import dataclasses
import inspect
import math
import pickle
import re

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.errors import whole
from asteroid_reach.files.record import plain

# These are only ever made by the package.
RESULTS = (ar.Flight, ar.MonteCarlo, ar.Reconstruction, ar.NoTransferError, ar.InputError)


def public_callables():
    for thing in [getattr(module, name) for module in (ar, ar.plots) for name in module.__all__]:
        if inspect.isfunction(thing):
            yield thing
        elif inspect.isclass(thing) and thing not in RESULTS:
            members = (member for name, member in vars(thing).items() if name == "__init__" or name[0] != "_")
            yield from filter(inspect.isfunction, (getattr(member, "__func__", member) for member in members))


def test_every_public_number_refuses_text_by_name():
    tried = 0
    for function in public_callables():
        for name, parameter in inspect.signature(function).parameters.items():
            annotation = str(parameter.annotation)
            if re.search(r"\b(float|int)\b", annotation) and not re.search(r"Callable|\| str|, str\]", annotation):
                with pytest.raises(ar.InputError, match=f"{name}: .*in place of a number"):
                    function(**{name: "5 km"})
                tried += 1
    assert tried > 90


def test_also_inside_a_sequence_or_a_mapping(small):
    with pytest.raises(ar.InputError, match="nodes"):
        ar.SolverOptions(nodes={"radius": "40"})
    with pytest.raises(ar.InputError, match="position"):
        small.body.gravity.potential([1.0, "2", 3.0])


def test_every_public_object_and_path_refuses_another_kind_by_name():
    kinds = r"(\w+\.)*(Scenario|Solution|Front|Body|Spacecraft|Gravity|State|Sun|Tolerance|Path)\b"
    tried = 0
    for function in public_callables():
        if function.__module__.startswith("asteroid_reach.plots") or function is ar.save_value_function:
            continue
        for name, parameter in inspect.signature(function).parameters.items():
            if re.match(rf"(<class '|str \| )?{kinds}", str(parameter.annotation)) and name[0] != "_":
                with pytest.raises(ar.InputError, match=f"^{name}: this Weno5 cannot be used here"):
                    function(**{name: ar.Weno5()})
                tried += 1
    assert tried > 30


@pytest.fixture(scope="module")
def solution(root):
    return ar.open_store(root / "tests/data/version-1/store")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solution: ar.solve("rasie"), "scenario: 'rasie' is neither.*Did you mean 'raise'"),
        (lambda solution: ar.solve(solution), "scenario: this Solution .* instance of Scenario"),
        (lambda solution: ar.save_front(solution, "out"), "front: this Solution .* instance of Front"),
        (lambda solution: ar.front_of("store"), "solution: 'store' .* instance of Solution"),
        (lambda solution: ar.front_of(solution, (2400, 2757)), "start: this tuple .* Orbit or State"),
        (lambda solution: solution.transfer(solution.scenario.start), "deadline: this State .* a number"),
        (lambda solution: solution.sigmas([[5100, 0]]), "starts: this list .* Orbit or State"),
        (lambda solution: ar.load_body(solution.scenario.body), "name: this Body .* castalia"),
        (lambda solution: ar.monte_carlo(solution.scenario, 2757), "solution: this Scenario .* or ValueFunction"),
        (lambda solution: ar.monte_carlo(solution, None), "deadline: None is impossible"),
        (lambda solution: ar.monte_carlo(solution, 2757, seed=-1), "seed: -1 .* whole number of at least 0"),
        (lambda solution: ar.monte_carlo(solution, 2757, flights=2.5), "flights: 2.5 .* from 1 to 100,000"),
        (lambda solution: ar.viability(solution.scenario, shape=(9, 9, 9, 8.5)), "shape: 8.5"),
        (lambda solution: ar.viability(solution.scenario, shape=9), "shape: .* four numbers"),
    ],
)
def test_a_slip_is_refused_by_name(solution, call, message):
    with pytest.raises(ar.InputError, match=message):
        call(solution)


def test_a_name_or_a_path_stands_for_a_scenario_or_a_body(scenario_file):
    path = scenario_file(('"5100 m"', '"6117 m"'), ('"-2.4 m/s"', '"-2.5 m/s"'))
    assert plain(ar.solve(path).scenario) == plain(ar.solve(str(path)).scenario) == plain(ar.load_scenario(path))
    with pytest.raises(ar.InputError, match="needs a transfer between two orbits"):
        ar.flights_by_turns("correction")
    assert ar.State.circular("eros", 5e4) == ar.State.circular(ar.load_body("eros"), 5e4)
    assert pickle.loads(pickle.dumps(ar.solve)) is ar.solve


@pytest.mark.slow
def test_a_front_stands_for_its_solution_and_a_float_for_a_whole_number(root, solution):
    front = ar.front_of(solution, deadlines=2757)
    assert front.deadlines == (2757,)
    assert ar.front_of(front, deadlines=[2757]).cheapest().propellant == front.cheapest().propellant
    loose = ar.monte_carlo(front, 2757, bound=1e-5, flights=1e1, seed=3.0)
    strict = ar.monte_carlo(solution, 2757, bound=1e-5, flights=10, seed=3)
    np.testing.assert_array_equal(loose.propellant, strict.propellant)
    with pytest.raises(ar.InputError, match="solution: this front has no value function"):
        ar.front_of(ar.load_front(root / "tests/data/version-1/result"))


def test_counts_may_be_floats(root, small):
    changed = dataclasses.replace(small, points=1e1, solver=ar.SolverOptions(nodes={"radius": 16.0}))
    assert repr((changed.points, changed.solver.nodes)) == "(10, {'radius': 16})"
    assert ar.read_gravity(root / "data/bodies/eros.gfc", degree=4.0).degree == 4


def test_whole_numbers():
    accepted = [whole("count", value, 1) for value in (16, 16.0, 1e3, np.int32(3), np.float32(4), np.array(5), 2**70)]
    assert repr(accepted) == repr([16, 16, 1000, 3, 4, 5, 2**70])
    for value in (0, 2.5, math.nan, math.inf, True, np.True_, None, "3", [3], np.array([3, 4]), 3j):
        with pytest.raises(ar.InputError, match="^count: .* whole number of at least 1"):
            whole("count", value, 1)
