"""Reading of shape models in text files. A "plate" is a triangular face.

The layout is detected from the content, and is one of these:

- Tagged, as in OBJ files and the similar PDS tables: lines of `v x y z`, then lines of `f i j k`.
- Counted: the numbers of vertices and of plates, either together on the first line or each above its own rows. The rows
  may be numbered.
- OFF: that keyword, the counts, the vertices, and then each polygon's number of corners and its corners.
- Gaskell's quadrilaterals: a number Q, then the 6 (Q + 1)² vertices on the six faces of a cube.
- A grid: rows of latitude and longitude, in either order, followed by the radius.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.text import number, words_of

MAX_FACES = 1_000_000

# A function that takes the prose in a grid's file, and returns the direction in which the longitudes increase: "east",
# "west", or None if it is unknown.
Longitudes = Callable[[str], str | None]
_Rows = list[list[float]]


@dataclasses.dataclass(frozen=True, eq=False)
class Plates:
    """The vertices and triangular faces of a mesh.

    Attributes:
        vertices: The coordinates of the vertices, with shape `[count, 3]`.
        faces: The indices of each face's vertices, with shape `[count, 3]`.
        bases: The possible indices of the first vertex: 0, 1, or both if the file is ambiguous.
    """

    vertices: np.ndarray
    faces: np.ndarray
    bases: tuple[int, ...] = (0,)


def require_few_faces(count: int, where: str) -> None:
    """Rejects a mesh that has more than `MAX_FACES` faces."""
    if count > MAX_FACES:
        raise InputError(f"{where} has over {MAX_FACES:,} faces. Decimate it to at most that many.")


def fan(corners: Sequence[Any]) -> list[list[Any]]:
    """Splits a polygon into the triangles that share its first corner."""
    return [[corners[0], *pair] for pair in itertools.pairwise(corners[1:])]


def read_plates(text: str, longitudes: Longitudes, where: str) -> Plates:
    """Parses a shape model in any of the supported layouts."""
    face_lines = re.finditer(r"^[ \t]*f[ \t,]+-?\d", text, re.MULTILINE | re.IGNORECASE)
    if count := sum(1 for _ in face_lines):
        require_few_faces(count, where)
        return _tagged(text, where)
    text, is_off = re.subn(r"^[ \t]*[CN]{0,2}OFF\b", "", text, count=1, flags=re.MULTILINE)
    rows, prose = [], []
    for line, content in enumerate(text.split("\n"), 1):
        values = [number(word) for word in words_of(re.split("[#%!]", content)[0])]
        if values and all(map(math.isfinite, values)):
            rows.append(values)
            if len(rows) == 1:
                require_few_faces(_least_faces(values, text), where)
        elif rows and 2 * sum(map(math.isfinite, values)) > len(values):
            raise InputError(
                f"{where}, line {line}: {content.strip()[:60]!r} is not a row of numbers. Correct or remove the line."
            )
        else:
            prose.append(content)
    if len(rows) < 5:
        raise InputError(
            f"{where} does not contain a shape model. Give an OBJ, PLY or STL file, a table of vertices and plates "
            "with their counts on its first line, or rows of latitude, longitude and radius."
        )
    if is_off:
        return _polygons(rows, where)
    counts = [int(value) for value in rows[0] if value % 1 == 0 and value >= 4]
    if len(rows[0]) == 1 and rows[0][0] % 1 == 0 and len(rows) - 1 == 6 * (rows[0][0] + 1) ** 2:
        return _quadrilaterals(_array(rows[1:], where))
    if len(counts) >= min(len(rows[0]), 2) and (len(rows[0]) < 3 or len(rows) - 1 == sum(counts[:2])):
        return _counted(rows[1:], counts[:2], where)
    return _grid(_array(rows, where), longitudes("\n".join(prose)), where)


def _least_faces(first_row: list[float], text: str) -> int:
    """Returns a lower bound on the number of faces in an untagged layout, by counting its rows without parsing them."""
    rows = sum(1 for _ in re.finditer(r"^[ \t]*[-+.\d]", text, re.MULTILINE))
    count = first_row[0]
    if len(first_row) == 1 and rows - 1 == 6 * (count + 1) ** 2:
        return int(12 * count**2)
    # A counted layout begins with its number of vertices. A grid has nearly two faces for each row.
    return int(rows - 2 - max(count, 0))


def _tagged(text: str, where: str) -> Plates:
    vertices, faces = [], []
    for line, content in enumerate(text.replace("\\\n", " ").split("\n"), 1):
        content = content.partition("#")[0].lower()
        # If spaces separate the numbers, a comma between two digits is a decimal comma.
        content = re.sub(r"(?<=\d),(?=\d)", ".", content) if len(content.split()) > 3 else content
        tag, *words = words_of(content) or [""]
        if tag not in ("v", "f"):
            continue
        values = [number(word.partition("/")[0]) for word in words]
        if len(values) < 3 or not all(map(math.isfinite, values)):
            raise InputError(f"{where}, line {line}: the line is not valid. Write three numbers after {tag}.")
        if tag == "v":
            vertices.append(values[:3])
        else:  # A negative index counts back from the latest vertex.
            corners = [index + len(vertices) + 1 if index < 0 else index for index in values]
            faces += fan(corners)
    return _indexed(np.reshape(vertices, (-1, 3)), np.array(faces), (1, 0), where)


def _polygons(rows: _Rows, where: str) -> Plates:
    counts, *rows = rows
    vertices, polygons = rows[: int(counts[0])], rows[int(counts[0]) :]
    if [len(vertices), len(polygons)] != counts[:2] or not polygons or any(len(row) <= row[0] for row in polygons):
        raise InputError(f"{where} does not have the vertices and faces that it states. Download it again.")
    # A colour may follow the corners.
    faces = [face for row in polygons for face in fan(row[1 : 1 + int(row[0])])]
    return _indexed(_array(vertices, where)[:, :3], np.array(faces or [[0, 0, 0]]), (0, 1), where)


def _counted(rows: _Rows, counts: list[int], where: str) -> Plates:
    vertices, faces = rows[: counts[0]], rows[counts[0] :]
    if faces and len(faces[0]) == 1:
        counts, faces = [counts[0], int(faces[0][0])], faces[1:]
    if [len(vertices), len(faces)][: len(counts)] != counts or not faces:
        stated = " and ".join(f"{count} {name}" for count, name in zip(counts, ("vertices", "plates"), strict=False))
        raise InputError(
            f"{where} states {stated}, but has {len(rows)} rows. Download it again, or correct the counts."
        )
    points, plates = _array(vertices, where), _array(faces, where)
    # A row may begin with its own number, or a plate's row with its number of corners.
    numbered = [table.shape[1] > 3 and np.ptp(table[:, 0] - np.arange(len(table))) == 0 for table in (points, plates)]
    skipped = int(numbered[1] or (plates.shape[1] > 3 and np.all(plates[:, 0] == 3)))
    bases = (int(points[0, 0]), 1, 0) if numbered[0] else (1, 0)
    found = _indexed(points[:, int(numbered[0]) :][:, :3], plates[:, skipped:][:, :3], bases, where)
    return dataclasses.replace(found, bases=found.bases[:1]) if numbered[0] else found


def _indexed(vertices: np.ndarray, faces: np.ndarray, bases: tuple[int, ...], where: str) -> Plates:
    possible = tuple(base for base in bases if base <= faces.min() and faces.max() < len(vertices) + base)
    if not possible or np.any(faces % 1):
        raise InputError(
            f"{where} has {len(vertices)} vertices, but its plates refer to vertices {faces.min():g} to "
            f"{faces.max():g}. Number the vertices from 0 or from 1."
        )
    return Plates(vertices, faces.astype(int), possible)


def _quadrilaterals(rows: np.ndarray) -> Plates:
    side = math.isqrt(len(rows) // 6)
    return Plates(rows[:, :3], np.vstack([_cells(face) for face in np.arange(len(rows)).reshape(6, side, side)]))


def _grid(rows: np.ndarray, longitudes: str | None, where: str) -> Plates:
    latitude, longitude, radius = rows.T[[1, 0, 2] if np.ptp(rows[:, 0]) > np.ptp(rows[:, 1]) else [0, 1, 2]]
    (parallels, i), (meridians, j) = (np.unique(a.round(6), return_inverse=True) for a in (latitude, longitude % 360))
    radii = np.full((len(parallels), len(meridians)) if len(parallels) * len(meridians) <= 2 * len(rows) else 0, np.nan)
    if radii.size:
        radii[i, j] = radius
    if not radii.size or not _covers(parallels, meridians) or radius.min() <= 0:
        raise InputError(
            f"{where} has no line of counts, and is not a grid of latitude, longitude and radius that covers the "
            "whole body with angles in degrees. Download it again, or put the counts of vertices and plates on its "
            "first line."
        )
    # Each pole becomes one vertex, at the mean radius of the nearest parallel.
    poles, ring = np.nanmean(radii[[0, -1]], axis=1), np.abs(parallels) < 90
    for row, column in np.argwhere(np.isnan(radii) & ring[:, None])[:1]:
        raise InputError(
            f"{where} has no radius at latitude {parallels[row]:g}, longitude {meridians[column]:g}. Download it again."
        )
    if longitudes is None:
        raise InputError(
            f"{where} does not say whether its longitudes increase eastward or westward, and one reading is the mirror "
            'image of the other. Set body.longitudes to "east" or "west".'
        )
    up, around = np.radians(parallels[ring])[:, None], np.radians(meridians) * (-1 if longitudes == "west" else 1)
    directions = np.stack(np.broadcast_arrays(np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)), -1)
    vertices = np.vstack([[0, 0, -poles[0]], [0, 0, poles[1]], (radii[ring, :, None] * directions).reshape(-1, 3)])
    nodes = np.pad(np.arange(2, len(vertices)).reshape(-1, len(around)), ((1, 1), (0, 0)), constant_values=(0, 1))
    return Plates(vertices, _cells(np.column_stack([nodes, nodes[:, 0]])))


def _covers(parallels: np.ndarray, meridians: np.ndarray) -> bool:
    """Returns whether a grid covers the body, with no unusually wide gap at the poles or between meridians."""
    if len(parallels) < 3 or len(meridians) < 3 or np.abs(parallels).max() > 90:
        return False
    gaps = np.diff(meridians, append=meridians[0] + 360)
    caps, step = 90 + parallels[[0, -1]] * [1, -1], np.diff(parallels).max()
    return bool(gaps.max() < 1.5 * np.median(gaps) and caps.max() <= 1.01 * step and np.ptp(caps) < step / 4)


def _cells(nodes: np.ndarray) -> np.ndarray:
    """Returns two triangles for each cell of a table of vertices."""
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)


def _array(rows: _Rows, where: str) -> np.ndarray:
    for row in rows:
        if len(row) != len(rows[0]) or len(row) < 3:
            shown = " ".join(f"{value:g}" for value in row)
            raise InputError(f"{where} has the row {shown!r} among rows of {len(rows[0])} numbers. Download it again.")
    return np.array(rows)
