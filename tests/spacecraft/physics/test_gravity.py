import dataclasses

import jax
import numpy as np
import pytest
import trimesh
from scipy.special import sph_harm_y

import asteroid_reach as ar
from asteroid_reach.spacecraft.physics.gravity import truncated
from asteroid_reach.spacecraft.physics.shape import outline, polyhedron_gravity, surface, surface_directions


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


def random_field(degree):
    table = np.tril(np.random.default_rng(degree).normal(size=(2, degree + 1, degree + 1))) * 0.01
    table[0, 0, 0] = 1
    return ar.Gravity(3.0, 2.0, table)


def test_castalia_against_the_exact_polyhedron(root):
    table = np.loadtxt(root / "tests/data/castalia_accelerations.csv", delimiter=",", skiprows=1)
    body = ar.load_body("castalia")
    ours = jax.vmap(body.gravity.acceleration)(table[:, :3])
    error = np.linalg.norm(ours - table[:, 3:], axis=1) / np.linalg.norm(table[:, 3:], axis=1)
    assert error[np.linalg.norm(table[:, :3], axis=1) > 1499].max() < 1e-6
    assert error.max() < 4e-4
    assert body.sphere_of_influence == pytest.approx(8740, abs=5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eros", "bennu", "vesta", "ceres"])
def test_the_measured_fields_against_pyshtools(root, name):
    """The table is from `MakeGravGridPoint` of pyshtools 4.14.1, on the archives' own coefficients."""
    rows = np.loadtxt(root / "tests/data/pyshtools_accelerations.csv", str, delimiter=",", skiprows=1)
    own = rows[rows[:, 0] == name, 1:].astype(float)
    assert len(own) == 4
    for radius, latitude, longitude, *expected in own:
        (sin_up, sin_round), (cos_up, cos_round) = (f(np.radians([latitude, longitude])) for f in (np.sin, np.cos))
        up, east = np.array([cos_up * cos_round, cos_up * sin_round, sin_up]), np.array([-sin_round, cos_round, 0])
        ours = np.array([up, np.cross(east, up), east]) @ ar.load_body(name).gravity.acceleration(radius * up)
        np.testing.assert_allclose(ours, expected, atol=1e-10 * abs(expected[0]), rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [0, 5, 200])
def test_potential_against_scipys_harmonics(degree):
    field, radius, colatitude, longitude = random_field(degree), 2.05, 0.7, -2.1
    n, m = np.tril_indices(degree + 1)
    harmonics = sph_harm_y(n, m, colatitude, longitude) * (-1.0) ** m * np.sqrt(4 * np.pi * (2 - (m == 0)))
    cosine, sine = field.coefficients[:, n, m]
    expected = 3 / radius * np.sum((2 / radius) ** n * (cosine * harmonics.real + sine * harmonics.imag))
    direction = np.sin(colatitude) * np.cos(longitude), np.sin(colatitude) * np.sin(longitude), np.cos(colatitude)
    assert field.potential(radius * np.array(direction)) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("position", [(1.5, -1.7, 0.9), (0.0, 0.0, 2.2), (0.0, 0.0, -3.0)])
def test_gravity_and_its_gradient_are_derivatives_of_the_potential_even_at_the_poles(position):
    field, position = random_field(9), np.array(position)
    np.testing.assert_allclose(field.acceleration(position), jax.grad(field.potential)(position), atol=1e-12)
    np.testing.assert_allclose(
        jax.jacfwd(field.acceleration)(position), jax.hessian(field.potential)(position), atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("leaf", ["radius", "first"])
@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_gravity_has_a_derivative_by_its_own_series(leaf, derivative):
    series, position = random_field(4).series, np.array([1.5, -1.7, 0.9])
    change = np.random.default_rng(0).normal(size=getattr(series, leaf).shape)

    def acceleration(step):
        changed = dataclasses.replace(series, **{leaf: getattr(series, leaf) + step * change})
        return changed.acceleration(position + 0.1 * step)

    expected = (acceleration(1e-6) - acceleration(-1e-6)) / 2e-6
    np.testing.assert_allclose(derivative(acceleration)(0.0), expected, rtol=1e-7)


@pytest.mark.slow
def test_the_derivative_by_a_coefficient_is_that_harmonics_gravity():
    field, position = random_field(4), np.array([1.5, -1.7, 0.9])
    table = field.coefficients.copy()
    table[0, 2, 2] += 1
    other = ar.Gravity(field.gm, field.radius, table)
    direction = jax.tree.map(np.subtract, other.series, field.series)
    slope = jax.jvp(lambda series: series.acceleration(position), (field.series,), (direction,))[1]
    np.testing.assert_allclose(slope, other.acceleration(position) - field.acceleration(position), rtol=1e-12)


def test_a_box_has_its_closed_form_moments_and_outline():
    triangles = trimesh.creation.box([6, 4, 2]).triangles
    table = np.zeros((2, 3, 3))
    table[0, 0, 0], table[0, 2, 0], table[0, 2, 2] = 1, (1 - (9 + 4) / 2) / 3 / 25, (9 - 4) / 12 / 25
    expected = ar.Gravity.from_unnormalised(1.0, 5.0, table).coefficients
    np.testing.assert_allclose(polyhedron_gravity(triangles, 1.0, 5.0, 2).coefficients, expected, atol=1e-14)
    np.testing.assert_allclose(np.abs(outline(triangles) / [3, 2]).max(1), 1)
    np.testing.assert_allclose(np.abs(surface(triangles)[..., None] * surface_directions() / [3, 2, 1]).max(-1), 1)


def test_truncation_keeps_its_promise():
    field, position = ar.load_body("castalia").gravity, np.array([2000.0, 1500.0, 0.0])
    short = truncated(field, 2500.0, 1e-5)
    assert 2 < short.degree < field.degree
    assert np.linalg.norm(short.acceleration(position) - field.acceleration(position)) < 1e-5 * field.gm / 2500**2


@pytest.mark.parametrize(
    "table", [np.ones((3, 3)), np.zeros((2, 2, 2)), np.ones((2, 2, 2)), np.full((2, 1, 1), np.nan)]
)
def test_arrays_in_another_layout_are_refused(table):
    with pytest.raises(ar.InputError, match="coefficients"):
        ar.Gravity(1.0, 1.0, table)
