import json

import numpy as np
import pytest
import trimesh

import asteroid_reach as ar
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT
from tests.conftest import ROOT

INPUTS = ROOT / "tests/data/inputs"


def brick():
    return trimesh.creation.box([0.6, 0.4, 0.2])


def save(tmp_path, mesh, ending):
    path = tmp_path / f"brick.{ending}"
    mesh.export(path, file_type={"tab": "obj"}.get(ending, ending))
    return path


@pytest.mark.slow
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
        (brick(), {}, "exactly one of body.mass and body.density"),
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


def volume(path, **options):
    """In km³."""
    options = {"density": 2000, "length_unit": "km", "degree": 0} | options
    return ar.read_shape(path, **options).gravity.gm / GRAVITATIONAL_CONSTANT / 2000e9


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), json.loads((INPUTS / "expected.json").read_text()).items())
def test_files_that_people_bring(name, expected):
    def read():
        return ar.read_gravity(INPUTS / name).coefficients[0, 2, 2] if name.endswith("gfc") else volume(INPUTS / name)

    if expected == "refused":
        with pytest.raises(ar.InputError, match="cut short|overlapping lobes"):
            read()
    else:
        assert read() == pytest.approx(expected)


def rows(table, tag="", first=None):
    numbers = [""] * len(table) if first is None else range(first, first + len(table))
    return "".join(f"{tag}{number} {' '.join(map(str, row))}\n" for number, row in zip(numbers, table, strict=True))


V, F, SPARE = np.array(brick().vertices), np.array(brick().faces), [[0.0, 0.0, 0.0]]
LAYOUTS = {
    "spare first vertex, from 0": rows([*SPARE, *V], "v") + rows(F + 1, "f"),
    "spare first vertex, from 1": rows([*SPARE, *V], "v") + rows(F + 2, "f"),
    "spare last vertex, from 1": rows([*V, *SPARE], "v") + rows(F + 1, "f"),
    "counted back, with colours": rows(np.hstack([V, 0 * V]), "v") + rows(F - 8, "f"),
    "quadrilaterals": rows(V, "v") + "f 1/1 2/1 4/1 3/1\nf 5 7 8 6\nf 1 5 6 2\nf 3 4 8 7\nf 1 3 7 5\nf 2 6 8 4\n",
    "a repeated face": rows(V, "V") + rows([*F, F[0]], "F"),
    "bare, from 0, under a title": "A brick, model 2\n8 12\n" + rows(V) + rows(F),
    "with commas": ("8 12\n" + rows(V) + rows(F + 1)).replace(" ", ", "),
    "numbered from 0": "8 12\n" + rows(V, first=0) + rows(F, first=0),
    "each count above its rows": "8\n" + rows(V, first=1) + "12\n" + rows(F + 1, first=1),
    "one count": "8\n" + rows(V) + rows(F + 1),
    "OFF": "OFF\n8 12 0\n" + rows(V) + rows(F, "3"),
    "Gaskell": "1\n" + rows(np.vstack([V[V[:, axis] * side > 0] for axis in range(3) for side in (1, -1)])),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_is_told_by_content(tmp_path, layout):
    (tmp_path / "shape.dat").write_text(LAYOUTS[layout])
    assert volume(tmp_path / "shape.dat") == pytest.approx(0.048)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("8 12\n" + rows(V) + rows(F[:-1]), "states 8 vertices and 12 plates"),
        ("8 12\n" + rows(V) + rows(F + 2), "refer to vertices 2 to 9"),
        ("8 12\n" + rows(V).replace("0.3", "O.3", 1) + rows(F), "line 2"),
        (rows(V) + rows(F), "no line of counts"),
    ],
)
def test_a_broken_plate_model_is_refused(tmp_path, text, message):
    (tmp_path / "shape.txt").write_text(text)
    with pytest.raises(ar.InputError, match=message):
        volume(tmp_path / "shape.txt")


def box(sizes, centre=(0, 0, 0), inward=False):
    mesh = trimesh.creation.box(sizes).apply_translation(centre)
    return trimesh.Trimesh(mesh.vertices, mesh.faces[:, :: -1 if inward else 1], process=False)


@pytest.mark.parametrize(
    ("shells", "expected"),
    [
        ([box([3, 3, 3]), box([2, 2, 2], inward=True)], 19),
        ([box([3, 3, 3], inward=True), box([2, 2, 2]), box([1, 1, 1], inward=True)], 20),
        ([box([1, 1, 1], [1, 0, 0]), box([1, 1, 1], [-1, 0, 0], inward=True)], 2),
        ([box([1, 1, 1], [0, 0, 0.5]), box([2, 1, 0.5], [0, 0, -0.25]), box([1, 0.9, 0.3], [0, 0, -0.65])], 2.27),
        ([box([3, 1, 1]), box([1, 3, 0.5])], None),  # No corner of either lies inside the other.
        ([box([3, 3, 3]), box([1, 1, 1], [1.1, 0, 0])], None),
    ],
)
def test_cavities_are_subtracted_and_overlaps_refused(tmp_path, shells, expected):
    path = save(tmp_path, trimesh.util.concatenate(shells), "obj")
    if expected is None:
        with pytest.raises(ar.InputError, match="surfaces that cross"):
            volume(path)
    else:
        assert volume(path) == pytest.approx(expected)


def grid(latitudes, longitudes):
    """An ellipsoid of 3 × 2 × 1 km, whose long axis points to longitude 30°."""
    up, around = (angles.ravel() for angles in np.meshgrid(latitudes, longitudes))
    x, y = np.cos(np.radians(up)) * [np.cos(np.radians(around - 30)), np.sin(np.radians(around - 30))]
    return np.column_stack([up, around, 1 / np.linalg.norm([x / 3, y / 2, np.sin(np.radians(up))], axis=0)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "label", "options", "turn"),
    [
        (grid(np.arange(-90, 91, 3), np.arange(0, 361, 3)), "Coordinates increase to the west.", {}, -1),
        (grid(np.arange(90, -91, -3), np.arange(-180, 180, 3)), "", {"longitudes": "west"}, -1),
        (
            grid(np.arange(-88.5, 90, 3), np.arange(1.5, 360, 3))[:, [1, 0, 2, 2]] * [1, 1, 1000, 0],
            'POSITIVE_LONGITUDE_DIRECTION = "EAST"\nUNIT = "DEGREE"\nUNIT = "METER"', {}, 1,
        ),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error::UserWarning")
def test_grids_of_radii(tmp_path, table, label, options, turn):
    np.savetxt(tmp_path / "shape.tab", table)
    (tmp_path / "SHAPE.LBL").write_text(label)
    field = ar.read_shape(tmp_path / "shape.tab", density=2000, degree=2, **options).gravity
    assert field.gm == pytest.approx(GRAVITATIONAL_CONSTANT * 2000e9 * 8 * np.pi, rel=0.01)
    assert np.degrees(np.arctan2(*field.coefficients[::-1, 2, 2])) / 2 == pytest.approx(30 * turn, abs=0.1)


def turn_of_grid(tmp_path, statement, place, **options):
    """Returns 1 if the grid is read as eastward, and -1 if as westward."""
    table, is_attached = grid(np.arange(-90, 91, 30), np.arange(0, 361, 30)), place == "attached"
    np.savetxt(tmp_path / "shape.tab", table, header=statement if is_attached else "")
    (tmp_path / "shape.lbl").write_text("" if is_attached else statement)
    return np.sign(
        ar.read_shape(tmp_path / "shape.tab", density=2000, degree=2, **options).gravity.coefficients[1, 2, 2]
    )


@pytest.mark.slow
@pytest.mark.parametrize("place", ["label", "attached"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_only_a_clear_statement_of_the_longitudes_is_taken(tmp_path, place):
    for statement, turn in {
        "Longitudes are measured east. The westernmost longitude is 0": 1,
        "POSITIVE_LONGITUDE_DIRECTION = WEST\nEASTERNMOST_LONGITUDE = 0": -1,
        'NAME = "WEST_LONGITUDE"': -1,
        "Longitude increases\nwestward.": -1,
        "<cart:west_bounding_coordinate>0</cart:west_bounding_coordinate>\n"
        "<cart:longitude_direction>Positive East</cart:longitude_direction>": 1,
    }.items():
        assert turn_of_grid(tmp_path, statement, place) == turn, statement
    for statement in (
        "Longitudes are measured WEST, not as east longitudes",
        "Longitudes do not increase to the east.",
        "These are not\neast longitudes.",
        "Longitude increases clockwise.",
        "POSITIVE_LONGITUDE_DIRECTION = EAST\nLongitudes are measured west.",
    ):
        with pytest.raises(ar.InputError, match="does not clearly say.*Set body.longitudes"):
            turn_of_grid(tmp_path, statement, place)
        assert turn_of_grid(tmp_path, statement, place, longitudes="west") == -1


def test_a_plate_model_needs_no_word_on_longitudes(tmp_path):
    (tmp_path / "brick.lbl").write_text("The east end is rougher than the west end.")
    assert volume(save(tmp_path, brick(), "tab")) == pytest.approx(0.048)


@pytest.mark.parametrize("layout", ["a repeated face", "one count", "OFF", "Gaskell"])
def test_a_mesh_of_too_many_faces_is_refused_before_its_rows_are_read(tmp_path, monkeypatch, layout):
    monkeypatch.setattr("asteroid_reach.files.bodies.plates.MAX_FACES", 10)
    (tmp_path / "shape.dat").write_text(LAYOUTS[layout].replace("0.3", "0.3x", 1))
    with pytest.raises(ar.InputError, match="over 10 faces"):
        volume(tmp_path / "shape.dat")


def test_a_grid_needs_the_sense_of_its_longitudes_and_must_be_whole(tmp_path):
    table = grid(np.arange(-90, 91, 10), np.arange(0, 361, 10))
    np.savetxt(tmp_path / "shape.tab", table)
    with pytest.raises(ar.InputError, match="eastward or westward.*body.longitudes"):
        volume(tmp_path / "shape.tab")
    for part in (table[:500], table[table[:, 0] < 85], np.delete(table, 100, 0)):
        np.savetxt(tmp_path / "shape.tab", part)
        with pytest.raises(ar.InputError, match="Download it again"):
            volume(tmp_path / "shape.tab")
