import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar


@pytest.mark.parametrize(("cost", "levels", "error"), [(jnp.abs, 2, 1e-5), (jnp.square, 17, 5e-3)])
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


def test_refuses_what_it_cannot_minimise(double_integrator):
    with pytest.raises(ar.InputError, match="control_mode"):
        ar.Budgeted(double_integrator("max"), lambda state, control: 1.0)
    with pytest.raises(ar.InputError, match="idle"):
        ar.Budgeted(double_integrator(), lambda state, control: 1.0, idle=[2.0])
