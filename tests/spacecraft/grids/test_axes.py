import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.grids.axes import Axes, Cartesian, Elements, Inertial
from asteroid_reach.spacecraft.grids.band import AXES_KINDS

BODY, CRAFT = ar.load_body("castalia"), ar.Spacecraft(750, 0.1, 0.6, 40_000)
STATE = np.array([2500.0, 0.7, 0.2, 0.03, -1.2, 0.04])
EVERY = tuple(range(6))


@pytest.mark.parametrize("kind", AXES_KINDS)
def test_each_kind_maps_there_and_back(kind):
    axes = kind(BODY.gravity.gm, BODY.spin, EVERY)
    np.testing.assert_allclose(axes.from_grid(axes.to_grid(STATE)), STATE)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Axes, Inertial, Elements])
def test_its_dynamics_are_the_body_fixed_ones_by_the_chain_rule(kind):
    axes, control = kind(BODY.gravity.gm, BODY.spin, EVERY), jnp.array([0.01, -0.02, 0.02, 0.03])
    with jax.enable_x64():
        fixed = AXES_KINDS[0](BODY.gravity.gm, BODY.spin, EVERY).dynamics(BODY, CRAFT, ("budget",), 1000)
        expected = axes.jacobian(STATE) @ fixed(jnp.append(STATE, 0.05), control, jnp.zeros(3), 0.0)[:-1]
        dynamics = axes.dynamics(BODY, CRAFT, ("budget",), 1000)
        own = dynamics(jnp.append(axes.to_grid(STATE), 0.05), control, jnp.zeros(3), 0.0)
    np.testing.assert_allclose(own[:-1], expected, rtol=1e-5)


@pytest.mark.slow
def test_cartesian_dynamics_are_the_polar_ones_outside_the_body_and_finite_inside():
    axes, polar = (kind(BODY.gravity.gm, BODY.spin, (0, 1, 3, 4)) for kind in (Cartesian, Axes))
    state, control = STATE * [1, 1, 0, 1, 1, 0], np.array([0.01, -0.02, 0.03])
    node = axes.to_grid(state)
    local = axes.in_local_frame(node[None], control[None] * [1, 1, 0])[0] + [0, 0, control[2]]
    with jax.enable_x64():
        own, fixed = (each.dynamics(BODY, CRAFT, ("budget",), 1000) for each in (axes, polar))
        expected = axes.jacobian(state) @ fixed(jnp.append(polar.to_grid(state), 0.05), local, jnp.zeros(2), 0.0)[:-1]
        np.testing.assert_allclose(own(jnp.append(node, 0.05), control, jnp.zeros(2), 0.0)[:-1], expected, rtol=1e-5)
        assert not own.open_loop_dynamics(jnp.zeros(5), 0.0).any()


def test_a_coast_keeps_the_circular_speed_and_the_eccentricity():
    axes, node = Elements(94.0, 4e-4, (0, 3, 4)), np.array([0.2, 0.03, -0.04])
    rates = axes.motion(node[None])[0][0]
    assert np.abs([rates[0], rates[1:] @ node[1:]]).max() < 1e-9 * np.abs(rates).max()
