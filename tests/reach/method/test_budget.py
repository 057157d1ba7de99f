import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from benchmarks.systems import Affine


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "levels", "error"), [(jnp.abs, 2, 1e-5), (jnp.square, 17, 5e-3), (jnp.square, None, 1e-4)]
)
def test_hamiltonian_against_brute_force(double_integrator, cost, levels, error):
    dynamics = ar.Budgeted(double_integrator(), lambda state, control: cost(control[0]), levels=levels)
    state, controls = jnp.array([0.3, -0.7, 1.0]), jnp.linspace(-1, 1, 401)[:, None]
    rates = jax.vmap(lambda control: dynamics(state, control, jnp.zeros(1), 0.0))(controls)
    costates = np.random.default_rng(0).uniform([-2, -2, -2], [2, 2, 0], (50, 3))
    ours = jax.vmap(lambda costate: dynamics.hamiltonian(state, 0.0, 0.0, costate))(costates)
    flown = jax.vmap(lambda q: q @ dynamics(state, dynamics.optimal_control(state, 0.0, q), jnp.zeros(1), 0.0))(
        costates
    )
    np.testing.assert_allclose(ours, (costates @ rates.T).min(1), atol=error)
    np.testing.assert_allclose(flown, ours, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ball", "cost"),
    [
        (False, lambda u: jnp.abs(u[0]) + u[0] ** 2 + 3 * u[1] ** 4),
        (False, lambda u: u @ u + 1.9 * u[0] * u[1]),
        (False, jnp.linalg.norm),
        (True, lambda u: u @ u),
        (True, lambda u: jnp.abs(u).sum()),
    ],
)
def test_two_controls_with_any_convex_cost_against_brute_force(ball, cost):
    dynamics = ar.Budgeted(Affine(lambda xp, x, u, t: [u[0], u[1]], 2, ball), lambda state, control: cost(control))
    controls = np.stack(np.meshgrid(*[np.linspace(-1, 1, 401)] * 2), -1).reshape(-1, 2)
    controls = controls / np.maximum(np.linalg.norm(controls, axis=1, keepdims=True), 1) if ball else controls
    costates = np.random.default_rng(0).uniform([-2, -2, -2], [2, 2, 0], (40, 3))
    least = (costates @ np.column_stack([controls, -jax.vmap(cost)(controls)]).T).min(1)
    ours = jax.jit(jax.vmap(lambda costate: dynamics.hamiltonian(jnp.zeros(3), 0.0, 0.0, costate)))(costates)
    assert -1e-4 < np.min(ours - least) <= np.max(ours - least) < 1e-3


@pytest.mark.slow
def test_the_work_does_not_explode_with_the_controls():
    def operations(controls):
        dynamics = ar.Budgeted(Affine(lambda xp, x, u, t: [u.sum()], controls), lambda x, u: u @ u, levels=5)
        flux = jax.make_jaxpr(dynamics.upwind_hamiltonian)(jnp.zeros(2), 0.0, jnp.zeros(2), jnp.zeros(2))
        speeds = jax.make_jaxpr(dynamics.partial_max_magnitudes)(jnp.zeros(2), 0.0, 0.0, dynamics.control_space)
        return len(flux.eqns) + len(speeds.eqns)

    assert operations(6) < 4 * operations(2)


@pytest.mark.slow
def test_no_candidate_leaves_a_set_that_is_no_box():
    class Engine(Affine):
        def __init__(self):
            super().__init__(lambda xp, x, u, t: [u[0]], 2)
            self.control_space = ar.ThrustSet(1.0, directions=1)

    dynamics = ar.Budgeted(Engine(), lambda state, control: control[1], levels=2)
    assert dynamics.optimal_control(jnp.zeros(2), 0.0, jnp.array([-2.0, -1.0])).tolist() == [1, 1]


def test_a_costate_box_with_a_row_for_each_state_loses_its_last_row_too():
    class Reader(Affine):
        def partial_max_magnitudes(self, state, time, value, grad_value_box):
            return jnp.diagonal(grad_value_box.hi)

    dynamics = ar.FreeFinalTime(ar.Budgeted(Reader(lambda xp, x, u, t: [u[0], x[0]]), lambda x, u: u @ u))
    box = hj.sets.Box(jnp.zeros((4, 4)), jnp.arange(16.0).reshape(4, 4))
    assert dynamics.partial_max_magnitudes(jnp.ones(4), 0.0, 0.0, box).tolist() == [0, 5, 1, 0]


def test_refuses_an_idle_control_outside_the_space(double_integrator):
    with pytest.raises(ar.InputError, match="idle"):
        ar.Budgeted(double_integrator(), lambda state, control: 1.0, idle=[2.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "inside", "outside"),
    [
        (hj.sets.Ball(jnp.array([1.0, 1.0]), 1.2), [0.2, 0.2], None),
        (ar.ThrustSet(2e-3, directions=1), [0.0, 0.0], [1e-3, 0.9e-3]),
        (ar.ThrustSet(2.0, directions=2), [1.0, 1.0, 1.42], [1.0, 1.0, 1.4]),
    ],
)
def test_idle_must_lie_in_the_set_and_not_just_in_its_bounding_box(space, inside, outside):
    dynamics = Affine(lambda xp, x, u, t: [u[0]], len(inside))
    dynamics.control_space = space
    assert ar.Budgeted(dynamics, lambda x, u: u @ u, idle=inside).idle.tolist() == inside
    with pytest.raises(ar.InputError, match="idle: .* is outside the control space"):
        ar.Budgeted(dynamics, lambda x, u: u @ u, idle=outside)
