import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hj_reachability.finite_differences import upwind_first
from hypothesis import given
from hypothesis import settings as run
from hypothesis import strategies as st

import asteroid_reach as ar
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.numerics.boundary import extrapolate_upward
from asteroid_reach.reach.numerics.integrator import _speeds
from benchmarks.systems import Affine
from tests.reach.numerics.functions import composed

pytestmark = pytest.mark.slow


def assert_same_as_stock(dynamics, grid, values, time, **overrides):
    stock, fused = (
        hj.step(settings, dynamics, grid, 0.0, values, time, progress_bar=False)
        for settings in (hj.SolverSettings(**overrides), ar.fused_settings(**overrides))
    )
    assert np.abs(stock - values).max() > 0.05
    np.testing.assert_allclose(fused, stock, atol=2e-5 * np.abs(values).max())


def test_air3d_tube_matches_very_high_accuracy(make_grid):
    grid = make_grid([-6, -10, 0], [20, 10, 2 * np.pi], (21, 20, 18), periodic_dims=2)
    values = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 5
    tube, times = {"hamiltonian_postprocessor": hj.solver.backwards_reachable_tube}, np.array([0, -0.3, -0.8])
    stock, fused = (
        hj.solve(settings, hj.systems.Air3d(), grid, times, values, progress_bar=False)
        for settings in (hj.SolverSettings.with_accuracy("very_high", **tube), ar.fused_settings(**tube))
    )
    np.testing.assert_allclose(fused, stock, atol=2e-4)


def test_asteroid_with_obstacle_and_static_axis(make_grid):
    scenario = ar.load_scenario("raise")
    dynamics = ar.FreeFinalTime(ar.AsteroidDynamics(scenario.body, scenario.spacecraft))
    grid = make_grid([5900, -0.2, -2.7, -0.002, 0], [6300, 0.3, -2.3, 0.01, 150], (9, 8, 7, 8, 3))
    obstacle = -grid.states[..., 3] / 0.002
    distance = jnp.linalg.norm((grid.states[..., :3] - np.array([6117, 0, -2.5])) / np.array([50, 0.05, 0.05]), axis=-1)
    values = jnp.maximum(distance - 1, obstacle)
    assert_same_as_stock(
        dynamics,
        grid,
        values,
        -1.0,
        upwind_scheme=ar.Weno5(10.0),
        value_postprocessor=hj.solver.static_obstacle(obstacle),
    )
    speeds = _speeds(ar.fused_settings(), dynamics, grid, 0.0, values)
    assert [broadcast.is_zero(speed) for speed in speeds] == [False, False, False, False, True]


class Awkward(hj.Dynamics):
    """Time-varying, with a table look-up, a value-dependent Hamiltonian, and dissipation that reads the costates."""

    def __init__(self):
        super().__init__("min", "max", hj.sets.Ball(jnp.zeros(2), 1.0), hj.sets.Ball(jnp.zeros(2), 0.0))

    def __call__(self, state, control, disturbance, time):
        wind = jnp.interp(state[0], jnp.linspace(-2, 2, 200), jnp.sin(jnp.linspace(-2, 2, 200)))
        return control.at[1].add(wind * jnp.cos(time))

    def optimal_control_and_disturbance(self, state, time, grad_value):
        return self.control_space.extreme_point(-grad_value), jnp.zeros(2)

    def hamiltonian(self, state, time, value, grad_value):
        return super().hamiltonian(state, time, value, grad_value) - 0.1 * value

    def partial_max_magnitudes(self, state, time, value, grad_value_box):
        return 2 + 0.2 * grad_value_box.max_magnitudes


class ReadsEachBox(Awkward):
    def partial_max_magnitudes(self, state, time, value, grad_value_box):
        return 2 + 0.2 * jnp.diagonal(grad_value_box.max_magnitudes) + 0.1 * jnp.abs(grad_value_box.lo[0, 1])


def test_local_lax_friedrichs_and_whole_numbers(make_grid):
    grid = make_grid([-2, -2], [2, 2], (17, 16))
    values, local = jnp.where(grid.states[..., 0] > 0.3, 1, -1), hj.artificial_dissipation.local_lax_friedrichs
    assert_same_as_stock(ReadsEachBox(), grid, values, -0.3, artificial_dissipation_scheme=local)


@run(max_examples=4)
@given(composed(), st.sampled_from([("min", "max"), ("max", "min")]), st.sampled_from([-0.2, 0.2]))
def test_random_dynamics_match_the_stock_solver(make_grid, function, modes, time):
    dynamics = Affine(lambda xp, x, u, t: jnp.tanh(function(x)) * (1 + t) + u * jnp.cos(x[::-1]), 3, modes=modes)
    grid = make_grid([-1, -1, 0], [1, 1, 2], (7, 8, 6), periodic_dims=2)
    assert_same_as_stock(dynamics, grid, jnp.linalg.norm(grid.states - 0.1, axis=-1) - 1, time)


def mirrored(values, width):
    return jnp.pad(values, width, "reflect")


@pytest.mark.parametrize(
    ("conditions", "time", "overrides"),
    [
        ((mirrored, hj.boundary_conditions.extrapolate), -0.3, {}),
        ((extrapolate_upward, hj.boundary_conditions.periodic), 0.3, {"upwind_scheme": upwind_first.WENO3}),
        (None, -0.3, {"artificial_dissipation_scheme": hj.artificial_dissipation.local_local_lax_friedrichs}),
    ],
)
def test_any_dynamics_boundary_scheme_and_direction(make_grid, conditions, time, overrides):
    grid = make_grid([-2, -2], [2, 2], (17, 16), boundary_conditions=conditions)
    assert_same_as_stock(Awkward(), grid, jnp.linalg.norm(grid.states - 0.1, axis=-1) - 1, time, **overrides)


@pytest.mark.parametrize(("spacing", "size"), [(1e-4, 1e-4), (1.0, 1e6), (1e3, 1.0)])
def test_weno_stays_finite_and_exact_at_extreme_scales(spacing, size):
    values = size * np.abs(np.linspace(-1, 1.3, 24), dtype=np.float32)
    condition = hj.boundary_conditions.extrapolate
    ours = ar.Weno5(upwind_first.WENO_EPS * spacing**2)(jnp.asarray(values), spacing, condition)
    with jax.enable_x64():
        exact = np.array(upwind_first.WENO5(jnp.asarray(values, float), spacing, condition))
    np.testing.assert_allclose(ours, exact, atol=1e-4 * np.abs(exact).max())
