"""The exact gravity of a shape, and distances to its surface."""

import jax
import numpy as np
import pytest
import trimesh
from scipy.special import roots_legendre

import asteroid_reach as ar
from asteroid_reach.spacecraft.physics import shape as shapes
from asteroid_reach.spacecraft.physics.propagation import face_integrals
from asteroid_reach.spacecraft.physics.surface import coarsened, nearest

HALF_SIDES = np.array([3.0, 2.0, 1.0])
POINTS = np.random.default_rng(0).uniform(-5, 5, (200, 3))


@pytest.fixture(scope="module")
def box():
    mesh = trimesh.creation.box(2 * HALF_SIDES)
    return ar.Shape(mesh.vertices, mesh.faces)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield


@pytest.mark.slow
def test_the_field_of_a_box_is_the_sum_over_its_volume(box):
    nodes, weights = roots_legendre(40)
    masses = np.stack(np.meshgrid(*np.outer(HALF_SIDES, nodes), indexing="ij"), -1).reshape(-1, 3)
    shares = np.einsum("i,j,k", weights, weights, weights).ravel() / 8
    for point in np.array([[0.5, 0.3, 2.0], [4.0, -3.0, 0.0]]):  # The first is inside the enclosing sphere.
        distances = np.linalg.norm(masses - point, axis=1)
        expected = 7.0 * shares / distances**3 @ (masses - point)
        np.testing.assert_allclose(box.gravity(7.0).acceleration(point), expected, rtol=1e-8, atol=1e-12)
        assert box.gravity(7.0).potential(point) == pytest.approx(7.0 * shares @ (1 / distances), rel=1e-8)


@pytest.mark.slow
def test_the_derivatives_obey_poissons_equation(box):
    field = box.gravity(7.0)
    gradients = jax.jit(jax.vmap(jax.jacfwd(field.acceleration)))(POINTS)
    inside = np.all(np.abs(POINTS) < HALF_SIDES, axis=1)
    assert inside.any()
    np.testing.assert_allclose(np.trace(gradients, axis1=1, axis2=2), -4 * np.pi * 7.0 / 48 * inside, atol=1e-10)
    np.testing.assert_allclose(jax.jit(jax.grad(field.potential))(POINTS[0]), field.acceleration(POINTS[0]), rtol=1e-9)


@pytest.mark.slow
def test_the_field_is_finite_on_faces_edges_and_corners(box):
    points = np.array([[0.0, 0.5, 1.0], [0.0, 2.0, 1.0], [3.0, 2.0, 1.0]])
    on, beside = (jax.vmap(box.gravity(1.0).acceleration)(each) for each in (points, points * (1 + 1e-9)))
    np.testing.assert_allclose(on, beside, atol=1e-7)


@pytest.mark.slow
def test_the_verifier_agrees_with_the_optimiser(box):
    ours, theirs = jax.vmap(box.gravity(7.0).acceleration)(POINTS[:20]), face_integrals(box, 7.0)
    np.testing.assert_allclose([theirs.acceleration(point) for point in POINTS[:20]], ours, atol=1e-12)


@pytest.mark.slow
def test_the_preset_of_castalia_has_the_field_of_its_source(root):
    table, body = np.loadtxt(root / "tests/data/castalia_accelerations.csv", delimiter=",", skiprows=1), "castalia"
    field = (body := ar.load_body(body)).shape.gravity(body.gravity.gm)
    errors = np.linalg.norm(jax.vmap(field.acceleration)(table[:, :3]) - table[:, 3:], axis=1)
    assert np.max(errors / np.linalg.norm(table[:, 3:], axis=1)) < 1e-3


def test_the_altitude_is_the_signed_distance(box):
    beyond = np.abs(POINTS) - HALF_SIDES
    expected = np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(1), 0)
    altitudes, normals = nearest(box, POINTS)
    np.testing.assert_allclose(altitudes, expected, atol=1e-9)
    np.testing.assert_allclose(box.altitude(POINTS - altitudes[:, None] * normals), 0, atol=1e-9)
    assert (box.radius_at(np.pi / 2, 0.0), box.radius_at(0.0, np.pi)) == pytest.approx((1.0, 3.0))


def test_a_coarse_shape_keeps_the_volume_and_the_centre_of_mass():
    real = ar.load_body("eros").shape
    fine, coarse = (each.vertices[each.faces] for each in (real, coarsened(real, 200)))
    assert 100 < len(coarse) <= 200
    assert shapes.volume(coarse) == pytest.approx(shapes.volume(fine))
    np.testing.assert_allclose(shapes.centre_of_mass(coarse), shapes.centre_of_mass(fine), atol=1e-6)


@pytest.mark.slow
def test_small_faces_need_fewer_points_for_the_same_harmonics(monkeypatch):
    shape = ar.load_body("itokawa").shape
    arguments = shape.vertices[shape.faces], 1.0, shape.radius, 12
    quick = shapes.polyhedron_gravity(*arguments).coefficients
    monkeypatch.setattr(shapes, "_QUADRATURE_ERROR", 0.0)
    assert 0 < np.abs(quick - shapes.polyhedron_gravity(*arguments).coefficients).max() < 1e-11


def test_an_open_or_inverted_mesh_is_refused(box):
    for faces in (box.faces[1:], box.faces[:, ::-1]):
        with pytest.raises(ar.InputError, match="shape: the mesh is open, or some faces point inward"):
            ar.Shape(box.vertices, faces)
