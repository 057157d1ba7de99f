import numpy as np
import pytest
import trimesh

import asteroid_reach as ar
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT

ICGEM = """The radius and norm of this model were fitted (Müller 2001).
product_type gravity_field
earth_gravity_constant 0.94D+02
radius 1.0d3
max_degree 2
norm unnormalized
end_of_head ====
gfc 0 0 1.0 0.0
gfc 2 0 -0.6909D-01 0.0 1e-9 0
gfc 2 2 0.2813D-01 0.0
"""
ROWS = """1, 0, 0.0, 0.0, 0, 0
1, 1, 0.0, 0.0, 0, 0
2, 0, -3.089798731309E-02, 0.0, 0, 0
2, 1, 0.0, 0.0, 0, 0
2, 2, 4.357880861153D-02, 0.0, 0, 0
"""


def read(tmp_path, text, **options):
    (tmp_path / "field").write_bytes(text.encode("cp1252"))
    return ar.read_gravity(tmp_path / "field", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (ICGEM, {}),
        ("A label, 2 lines long\nRECORDS = 6\n1.0, 9.4E-08, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, {}),
        ("94.0, 1000.0 0.0, 2, 2, 1, 0.0, 0.0\r\n" + ROWS, {"length_unit": 1.0}),
        ("1.0, 9.4E-08, 0.0, 2, 2, 0, 0.0, 0.0\n2, 0, -0.06909, 0.0\n2, 2, 0.02813, 0.0\n", {}),
    ],
)
def test_each_format_gives_the_same_field(tmp_path, text, options):
    field, expected = read(tmp_path, text, **options), ar.load_scenario("close").body.gravity
    assert (field.gm, field.radius) == pytest.approx((94, 1000))
    np.testing.assert_allclose(field.coefficients, expected.coefficients, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1000.0, 94.0, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, "could be in km.*length_unit"),
        ("1000.0, 9.4E-08, 0.0, 2, 2, 1, 0.0, 0.0\n" + ROWS, "not clearly"),
        ("1.0, 9.4E-08, 0.0, 2, 2, 2, 0.0, 0.0\n" + ROWS, "normalisation state 2"),
        ("1.0, 9.4E-08, 0.0, 3, 3, 1, 0.0, 0.0\n" + ROWS, "states degree 3 but ends"),
        (ICGEM.replace("max_degree 2", "max_degree 2190"), "body.degree"),
        (ICGEM.replace("radius 1.0d3\n", ""), "no readable radius"),
        (ICGEM.replace("radius 1.0d3", "radius 1.0d3\nradius 2"), "both"),
        (ICGEM.replace("unnormalized", "schmidt"), "norm"),
        (ICGEM.replace("0.2813D-01", "0,2813D-01"), "line 10"),
        (ICGEM.replace("end_of_head", ""), "end_of_head"),
        (ICGEM + "gfc 2 2 0.1 0.0\n", "twice"),
        (ICGEM + "trnd 2 0 0.1 0.0\n", "static"),
        ("hello", "neither"),
    ],
    ids=lambda text: text[-20:],
)
def test_an_ambiguous_or_broken_field_is_refused(tmp_path, text, message):
    with pytest.raises(ar.InputError, match=message):
        read(tmp_path, text)


def brick():
    return trimesh.creation.box([0.6, 0.4, 0.2])


def save(tmp_path, mesh, ending):
    path = tmp_path / f"brick.{ending}"
    mesh.export(path, file_type={"tab": "obj"}.get(ending, ending))
    return path


@pytest.mark.parametrize("ending", ["tab", "obj", "ply", "stl"])
@pytest.mark.parametrize("flipped", [slice(0), slice(None), slice(0, None, 3)])
def test_meshes_in_any_format_and_winding(tmp_path, ending, flipped):
    faces = np.array(brick().faces)
    faces[flipped] = faces[flipped, ::-1]
    path = save(tmp_path, trimesh.Trimesh(brick().vertices, faces, process=False), ending)
    body = ar.read_shape(path, mass=2000 * 48e6, degree=2)
    assert body.enclosing_radius == pytest.approx(np.linalg.norm([300, 200, 100]))
    assert body.gravity.coefficients[0, 2, 0] * np.sqrt(5) == pytest.approx((1 - 6.5) / 3 / 14, rel=1e-6)


def test_a_scenario_takes_a_mesh_with_a_density(tmp_path, scenario_file):
    path = save(tmp_path, brick(), "obj")
    path.write_bytes(path.read_text().encode("utf-16"))
    lines = f'shape = "{path.as_posix()}"\ndensity = "2 g/cm^3"\nlength_unit = "km"\ndegree = 2'
    body = ar.load_scenario(scenario_file(('gm = "94.0475613 m^3/s^2"', lines))).body
    assert body.gravity.gm == pytest.approx(GRAVITATIONAL_CONSTANT * 2000 * 48e6)


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (trimesh.Trimesh(brick().vertices, brick().faces[1:]), {"mass": 1e11}, "is open"),
        (brick(), {"density": 2000}, "length_unit"),
        (brick(), {"density": 2, "length_unit": 1000}, "density of 2 "),
        (brick().apply_translation([0.3, 0, 0]), {"mass": 1e11}, "centre of mass"),
        (brick(), {}, "mass or body.density"),
        (brick(), {"mass": 1e11, "degree": 99}, "body.degree"),
    ],
)
def test_a_doubtful_mesh_is_refused(tmp_path, mesh, options, message):
    with pytest.raises(ar.InputError, match=message):
        ar.read_shape(save(tmp_path, mesh, "obj"), **options)


@pytest.mark.parametrize("ending", ["tab", "obj", "ply", "stl", "xyz"])
def test_a_file_that_is_no_mesh_is_refused(tmp_path, ending):
    (tmp_path / f"a.{ending}").write_text("v 1 2\nf 7 8 9\n")
    with pytest.raises(ar.InputError, match="body.shape"):
        ar.read_shape(tmp_path / f"a.{ending}", mass=1e11)
