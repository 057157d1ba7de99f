"""Meshes whose faces are not all triangles, and damaged binary files."""

import struct

import numpy as np
import pytest
import trimesh

import asteroid_reach as ar

# A cube, one of whose sides is two triangles.
CORNERS = np.array([[x, y, z] for x in (-50, 50) for y in (-50, 50) for z in (-50, 50)], float)
SIDES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7], [1, 7, 3]]


def volume_of(path):
    shape = ar.read_shape(path, density=2000, length_unit="m", degree=2).shape
    return np.linalg.det(shape.vertices[shape.faces]).sum() / 6


def binary_ply(order, index, code, coloured):
    lines = ["ply", f"format binary_{'little' if order == '<' else 'big'}_endian 1.0", "element vertex 8"]
    lines += [f"property float {axis}" for axis in "xyz"] + ["element face 7"]
    lines += [f"property list uchar {index} vertex_indices", *["property uchar red"] * coloured, "end_header", ""]
    faces = (struct.pack(f"{order}B{len(side)}{code}", len(side), *side) + b"\7" * coloured for side in SIDES)
    return "\n".join(lines).encode() + CORNERS.astype(f"{order}f4").tobytes() + b"".join(faces)


@pytest.mark.parametrize("layout", [("<", "int", "i", False), (">", "ushort", "H", True)])
def test_a_binary_ply_may_mix_triangles_and_quadrilaterals(tmp_path, layout):
    (tmp_path / "cube.ply").write_bytes(binary_ply(*layout))
    assert volume_of(tmp_path / "cube.ply") == pytest.approx(1e6)


@pytest.mark.parametrize(("header", "colour"), [("OFF\n8 7 0", ""), ("# A cube\r\nOFF 8 7 13", " 255 0 0")])
def test_an_off_file_may_have_polygons(tmp_path, header, colour):
    rows = [" ".join(map(str, corner)) for corner in CORNERS]
    rows += [" ".join(map(str, [len(side), *side])) + colour for side in SIDES]
    (tmp_path / "cube.off").write_text("\n".join([header, *rows]))
    assert volume_of(tmp_path / "cube.off") == pytest.approx(1e6)


@pytest.mark.parametrize(
    "data", [trimesh.creation.box().export(file_type="stl"), binary_ply("<", "int", "i", False)], ids=["stl", "ply"]
)
def test_a_binary_file_that_is_cut_short_is_to_be_exported_again(tmp_path, data):
    (tmp_path / "cube").write_bytes(data[:-9])
    with pytest.raises(ar.InputError, match="(?i)export it again") as caught:
        volume_of(tmp_path / "cube")
    assert "UTF-8" not in str(caught.value)
