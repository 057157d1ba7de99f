import dataclasses

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asteroid_reach as ar
from asteroid_reach.reach.numerics.derivatives import limited_fifth_order
from benchmarks import exact

pytestmark = pytest.mark.slow


SLOPES = st.lists(st.floats(-2, 2), min_size=3, max_size=3).map(np.array)


@given(SLOPES, SLOPES)
def test_the_flux_is_the_least_over_all_controls(left, right):
    dynamics, state = ar.Budgeted(exact.DoubleIntegrator(), lambda x, u: jnp.abs(u[0])), np.array([0.3, -0.7, 1.0])
    controls = np.linspace(-1, 1, 41)
    rates = np.column_stack([np.full(41, state[1]), controls, -np.abs(controls)])
    left[2] = -abs(left[2])
    least = np.min(rates @ (left + right) / 2 + np.abs(rates) @ (right - left) / 2)
    flux = dynamics.upwind_hamiltonian(jnp.array(state), 0.0, jnp.array(left), jnp.array(right))
    assert flux == pytest.approx(least, abs=1e-4)


def test_spending_alone_never_lowers_the_value(small):
    cart = ar.Budgeted(exact.DoubleIntegrator(), lambda x, u: jnp.abs(u[0]))
    for dynamics, state in (
        (cart, [0.3, -0.7, 1.0]),
        (ar.AsteroidDynamics(small.body, small.spacecraft), [5500, 0, 2, 0.02]),
    ):
        ripple = jnp.eye(len(state))[-1]
        assert dynamics.upwind_hamiltonian(jnp.array(state), 0.0, ripple, ripple) == 0


@pytest.mark.parametrize("disturbance", [0.0, 2e-4])
def test_where_the_value_is_smooth_it_is_the_hamiltonian(small, disturbance):
    dynamics, generator = (
        ar.AsteroidDynamics(small.body, small.spacecraft, disturbance=disturbance),
        np.random.default_rng(0),
    )
    state = jnp.array([5500.0, 0.4, -2.4, 0.02])
    for costate in jnp.array(generator.normal(size=(10, 4)) * [0.01, 20, 20, 100] - [0, 0, 0, 500]):
        flux = dynamics.upwind_hamiltonian(state, 0.0, costate, costate)
        assert flux == pytest.approx(float(dynamics.hamiltonian(state, 0.0, 0.0, costate)), rel=1e-4)


def test_the_stock_solver_gives_the_same_values():
    solved = exact.solve_cart((24, 24), cost_nodes=16, max_time=2.0, time_nodes=5)
    # The two choose their steps differently, so both take short ones.
    fused = dataclasses.replace(solved.settings, CFL_number=0.15)
    stock = dataclasses.replace(fused, time_integrator=hj.SolverSettings().time_integrator)
    ours, theirs = (
        np.asarray(hj.solve(settings, solved.dynamics, solved.grid, solved.times, solved.values[0], progress_bar=False))
        for settings in (fused, stock)
    )
    near_zero = np.abs(ours) < 1
    np.testing.assert_allclose(theirs[near_zero], ours[near_zero], atol=0.05)
    assert np.abs(theirs - ours)[near_zero].mean() < 1e-3


@pytest.mark.parametrize("scheme", [ar.Weno5(0.2), limited_fifth_order])
def test_one_derivative_along_a_drift_axis_gives_the_same_values(small, monkeypatch, scheme):
    grid = exact.make_grid([5000, -0.4, -2.7, 0], [6300, 0.6, -2.3, 0.02], (9, 8, 7, 8))
    values = np.random.default_rng(0).normal(size=grid.shape).astype(np.float32)
    settings = ar.fused_settings(upwind_scheme=scheme, artificial_dissipation_scheme=ar.upwind_dissipation)
    dynamics = ar.AsteroidDynamics(small.body, small.spacecraft)

    def stepped():
        return jax.jit(lambda: settings.time_integrator(settings, dynamics, grid, 0.0, values, -1e3)[1])()

    assert dynamics.drift_axes == (0,)
    one_sided = stepped()
    monkeypatch.setattr(ar.AsteroidDynamics, "drift_axes", ())
    assert np.abs(one_sided - values).max() > 0.1
    np.testing.assert_allclose(one_sided, stepped(), atol=1e-5)


@pytest.mark.parametrize(("guarded", "floor", "sinks"), [(False, 0.1, True), (True, 0.1, False), (True, -0.1, True)])
def test_a_guarded_valley_outside_the_reach_set_has_no_way_down(guarded, floor, sinks):
    values = floor + jnp.array([12.0, 6, 2, 0, 0, 2, 6, 12])
    left, right = ar.Weno5(guarded=guarded)(values, 1.0, hj.boundary_conditions.extrapolate)
    assert (right[3] < 0) == (left[4] > 0) == sinks
    assert right[2] == pytest.approx(-3)
