import hj_reachability as hj
import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from asteroid_reach.names import AXES
from asteroid_reach.spacecraft.physics.dynamics import INERTIAL
from asteroid_reach.spacecraft.physics.frames import Chart, carried, from_turning
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations, propagate

CRAFT = ar.Spacecraft(10.0, 4.0, 0.002, 5.0)
START = np.array([1800.0, 0.4, 0.5, 0.05, -0.5, 0.1])


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


@pytest.mark.slow
def test_closed_form_control_and_hamiltonian_against_brute_force():
    dynamics, rng = (
        ar.AsteroidDynamics(ar.load_body("castalia"), CRAFT, AXES, disturbance=2e-5),
        np.random.default_rng(0),
    )
    state, directions = np.append(START, [11.0, 2.0]), rng.normal(size=(40_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    controls = np.column_stack([directions, np.ones(len(directions))]) * rng.choice(
        [0, 0.001, 0.002], (len(directions), 1)
    )
    drift, by_control = (
        dynamics.open_loop_dynamics(state, 0.0),
        controls @ np.array(dynamics.control_jacobian(state, 0.0)).T,
    )
    burns = []
    for costate in rng.normal(size=(20, 8)) * [1e-4, 1, 1, 1, 1, 1, 1, 1] * 1e-9:
        brute = costate @ drift + (by_control @ costate).min() + (2e-5 * directions @ costate[3:6]).max()
        control, disturbance = dynamics.optimal_control_and_disturbance(state, 0.0, costate)
        ours = dynamics.hamiltonian(state, 0.0, 0.0, costate)
        assert ours == pytest.approx(float(brute), abs=2e-16)
        assert costate @ dynamics(state, control, disturbance, 0.0) == pytest.approx(float(ours), rel=1e-9, abs=0)
        burns.append(float(control[3]))
    assert set(burns) == {0.0, 0.002}


@pytest.mark.parametrize("inertial", [False, True])
def test_spherical_and_cartesian_flights_agree(inertial):
    axes = [INERTIAL if inertial and axis == "tangential_velocity" else axis for axis in AXES]
    body, thrust = ar.load_body("castalia"), np.array([0.001, -0.0012, 0.0008])
    dynamics, control = ar.AsteroidDynamics(body, CRAFT, axes), np.append(thrust, np.linalg.norm(thrust))
    rates = jax.jit(lambda time, state: dynamics(state, control, np.zeros(3), time))
    end = solve_ivp(
        rates, (0, 3000), np.append(carried(START, body.spin * inertial), [10.0, 4.0]), "DOP853", rtol=1e-11, atol=1e-12
    ).y[:, -1]
    chart, equations = Chart(body.spin), CartesianEquations(body, 5.0)
    flown = propagate(
        equations, np.append(chart.to_inertial(START), 14.0), np.array([0.0, 3000.0]), thrust[None]
    ).states[-1]
    np.testing.assert_allclose(carried(chart.from_inertial(flown, 3000.0), body.spin * inertial), end[:6], rtol=1e-8)
    assert flown[6] == pytest.approx(end[6] + end[7])


def test_a_coast_keeps_the_jacobi_constant():
    body, times = ar.load_body("castalia"), np.linspace(0, 30_000, 12)
    first = np.append(Chart(body.spin).to_inertial(START), 1.0)
    states = propagate(CartesianEquations(body, 1.0), first, times, np.zeros((11, 3))).states
    states = from_turning(states, -body.spin, times)
    spun = body.spin**2 * np.sum(states[:, :2] ** 2, 1)
    jacobi = (np.sum(states[:, 3:6] ** 2, 1) - spun) / 2 - jax.vmap(body.gravity.potential)(states[:, :3])
    assert np.ptp(spun) > 0.1
    np.testing.assert_allclose(jacobi, jacobi[0], rtol=1e-7)


def test_the_apsides_are_found_between_rows():
    radius, climb, speed = 1000.0, -0.1, 0.3
    state = np.array([radius, 0, 0, climb, speed, 0, 1.0])
    path = propagate(
        CartesianEquations(ar.Body(ar.Gravity(100.0)), 1.0), state, np.array([0.0, 40_000.0]), np.zeros((1, 3))
    )
    axis = 1 / (2 / radius - (climb**2 + speed**2) / 100)
    eccentricity = np.sqrt(1 - (radius * speed) ** 2 / (100 * axis))
    assert (path.least_radius, path.greatest_radius) == pytest.approx(
        axis * (1 + np.array([-1, 1]) * eccentricity), rel=1e-8
    )


def test_axes_that_make_no_state_are_refused():
    with pytest.raises(ar.InputError, match="normal_velocity"):
        ar.AsteroidDynamics(
            ar.load_body("bennu"), CRAFT, ("radius", "latitude", "radial_velocity", "tangential_velocity", "budget")
        )


@pytest.mark.slow
@pytest.mark.parametrize(("longitude", "most"), [(False, 500), (True, 2000)])
def test_harmonics_do_not_swamp_the_stock_solvers_memory(make_grid, longitude, most):
    axes = ["radius", *["longitude"] * longitude, "radial_velocity", "tangential_velocity", "budget"]
    with jax.enable_x64(False):
        grid = make_grid([1000] * len(axes), [2000] * len(axes), (8,) * len(axes))
        dynamics, values = ar.AsteroidDynamics(ar.load_body("castalia"), CRAFT, axes), grid.states[..., 0]
        step = hj.step.lower(
            hj.SolverSettings.with_accuracy("low"), dynamics, grid, 0.0, values, -1.0, progress_bar=False
        )
    assert step.compile().memory_analysis().temp_size_in_bytes / values.size < most
