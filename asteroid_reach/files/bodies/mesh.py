"""Reading of shape models. A file is turned into a closed surface, and then into the gravity of a uniform body."""

import dataclasses
import io
import math
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, checked, one_of, positive, whole
from asteroid_reach.files.bodies.conventions import Label
from asteroid_reach.files.bodies.plates import Longitudes, Plates, fan, read_plates, require_few_faces
from asteroid_reach.files.quantities import metres_in
from asteroid_reach.files.text import decode, read_bytes
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT
from asteroid_reach.spacecraft.physics.shape import (
    centre_of_mass,
    outline,
    polyhedron_gravity,
    surface,
    volume,
    with_cavities,
)
from asteroid_reach.spacecraft.physics.surface import shape_of

MAX_DEGREE = 40
_DENSITIES = (100.0, 25_000.0)  # kg/m³
# The greatest distance from the origin to the centre of mass, as a fraction of the body's radius. Beyond it, the origin
# cannot be taken to lie on the spin axis.
_MAX_OFFSET = 0.05
# Real models have a few faces that fold over. If more than this fraction of the volume is affected, the mesh is
# rejected as having surfaces that cross.
_MAX_CROSSED = 5e-4
_FIELD = "body.shape"
# The `struct` code of each type, under both of its names.
_CODES = {
    name: code
    for code, *names in (
        ("b", "char", "int8"), ("B", "uchar", "uint8"), ("h", "short", "int16"), ("H", "ushort", "uint16"),
        ("i", "int", "int32"), ("I", "uint", "uint32"), ("f", "float", "float32"), ("d", "double", "float64"),
    )
    for name in names
}  # fmt: skip
# By name, the code of a property, or the codes of a list's length and of its entries.
_Properties = dict[str, str]


@checked
def read_shape(
    path: str | Path,
    *,
    mass: float | None = None,
    density: float | None = None,
    length_unit: float | str | None = None,
    rotation_period: float = math.inf,
    degree: int | None = None,
    longitudes: str | None = None,
) -> Body:
    """Reads a shape model, and returns a body of that shape with uniform density.

    The mesh must be closed, with its origin at the centre of mass and the spin axis along +z. Faces that point the
    wrong way are corrected, and a shell inside another shell is treated as a cavity. Give exactly one of `mass` and
    `density`.

    Args:
        path: The file to read. It is a plate model (a table of vertices and triangles), a grid of radii over latitude
            and longitude, or an OBJ, OFF, PLY or STL file.
        mass: The body's mass, in kg.
        density: The body's density, in kg/m³.
        length_unit: The mesh's unit of length, as a name such as `"km"` or as a number of metres. By default the unit
            comes from the Planetary Data System (PDS) label next to the file. Failing that, it is whichever of m and km
            gives a realistic density for `mass`. Failing that, it is km for a `.tab` file.
        rotation_period: The body's rotation period, in s. By default the body does not spin.
        degree: The highest degree of the spherical harmonics, from 0 to 40. If it is given, every flight uses those
            harmonics. By default the degree is 16, and flights close to the body use the exact gravity of the mesh.
        longitudes: The direction in which the longitudes of a grid of radii increase, `"east"` or `"west"`. By default
            it comes from the label. If the label does not say, it is required.

    Returns:
        The body, with its gravity field, enclosing radius and shape. It is named after the file.

    Raises:
        InputError: If the file cannot be read, the mesh is open or crosses itself, its unit of length is unknown, its
            density is implausible, or its centre of mass is far from the origin.
    """
    path = Path(path)
    if (mass is None) == (density is None):
        raise InputError(f"{_FIELD}: a shape needs exactly one of body.mass and body.density. Give one of them.")
    for name, value in (("mass", mass), ("density", density)):
        if value is not None:
            positive(f"body.{name}", value)
    highest = 16 if degree is None else whole("body.degree", degree, 0, MAX_DEGREE)
    if longitudes is not None:
        one_of("body.longitudes", longitudes, ("east", "west"))
    unit, label = metres_in(length_unit), Label.of(path, _FIELD)
    triangles = read_triangles(path, longitudes)
    triangles = triangles * (unit or label.length_unit() or _guess_unit(path, volume(triangles), mass))
    size, radius = volume(triangles), float(np.linalg.norm(triangles, axis=-1).max())
    mass = mass or size * (density or 0.0)
    if not _DENSITIES[0] <= mass / size <= _DENSITIES[1]:
        raise InputError(
            f"{_FIELD}: a density of {mass / size:.3g} kg/m³ is not plausible for a small body. Check "
            "body.length_unit, and the unit of body.mass or body.density."
        )
    centre = centre_of_mass(triangles)
    if np.linalg.norm(centre) > _MAX_OFFSET * radius:
        raise InputError(
            f"{_FIELD}: the centre of mass of {path} is at {np.round(centre, 1).tolist()} m. Move the mesh so that "
            "its centre of mass is at the origin."
        )
    gravity = polyhedron_gravity(triangles, GRAVITATIONAL_CONSTANT * mass, radius, highest)
    body = Body(gravity, rotation_period, path.stem, radius, outline=outline(triangles), surface=surface(triangles))
    return dataclasses.replace(body, shape=shape_of(triangles), harmonics_only=degree is not None)


def read_triangles(path: Path, longitudes: str | None = None) -> np.ndarray:
    """Returns the outward-facing triangles of a closed mesh, as an array `[face, corner, xyz]` in the file's unit."""
    where = f"{_FIELD}: {path}"

    def longitudes_of_grid(prose: str) -> str | None:
        return longitudes or Label.of(path, _FIELD, prose).longitudes()

    plates = _load(read_bytes(path, _FIELD), longitudes_of_grid, where)
    require_few_faces(len(plates.faces), where)
    if len(plates.faces) < 4 or not np.isfinite(plates.vertices).all():
        raise InputError(
            f"{where} has too few faces to enclose a solid, or has vertices that are not finite. Export it again as a "
            "triangle mesh."
        )
    # If the first or last vertex is unused, the vertices could be numbered from 0 or from 1. The wrong choice crumples
    # the surface, so both are tried and the less crumpled one is kept.
    closed = [mesh for base in plates.bases if (mesh := _closed(plates.vertices, plates.faces - base)) is not None]
    if not closed:
        raise InputError(
            f"{where} is open: some edges do not join exactly two faces. Close its holes in a mesh editor."
        )
    triangles, crossed = min((_oriented(mesh, where) for mesh in closed), key=_crumpling)
    if crossed > _MAX_CROSSED:
        raise InputError(
            f"{where} has surfaces that cross, such as overlapping lobes, so {crossed:.1%} of its volume would be "
            "counted wrongly. Join the parts with a boolean union in a mesh editor."
        )
    return triangles


def _load(data: bytes, longitudes: Longitudes, where: str) -> Plates:
    import trimesh  # It is imported here because the import is slow and most runs read no mesh.

    if len(data) == 84 + 50 * int.from_bytes(data[80:84], "little"):
        kind = "stl"
    elif re.match(rb"ply\s+format binary", data):
        kind = "binary ply"
    else:
        try:
            text = decode(data, where)
        except InputError:
            raise InputError(
                f"{where} is damaged or cut short: it is not text, and not a whole binary STL or PLY file. Download "
                "or export it again."
            ) from None
        if not (opening := re.match(r"\s*(?:(ply)\s|solid\b(?=.*\s+facet))", text, re.IGNORECASE)):
            return read_plates(text, longitudes, where)
        kind, data = "ply" if opening[1] else "stl", text.lstrip().encode()
    try:
        if kind == "binary ply":
            return read_binary_ply(data)
        mesh: Any = trimesh.load(io.BytesIO(data), file_type=kind, force="mesh", process=False)
        return Plates(np.asarray(mesh.vertices), np.arange(len(mesh.vertices))[mesh.faces])
    except Exception:  # The parsers in trimesh can raise any kind of exception.
        raise InputError(f"{where} is not a readable {kind[-3:].upper()} mesh. Export it again.") from None


def _closed(vertices: np.ndarray, faces: np.ndarray) -> Any:
    """Returns the mesh without degenerate or repeated faces, or None if it is open even with equal vertices merged."""
    import trimesh

    mesh = trimesh.Trimesh(vertices, faces, process=False)
    for joined in (False, True):
        if joined:
            mesh.merge_vertices()
        mesh.update_faces(np.all(mesh.faces != np.roll(mesh.faces, 1, axis=1), axis=1))
        mesh.update_faces(mesh.unique_faces())
        if len(mesh.faces) and mesh.is_watertight:
            return mesh
    return None


def _oriented(mesh: Any, where: str) -> tuple[np.ndarray, float]:
    import trimesh

    trimesh.repair.fix_winding(mesh)
    if not mesh.is_winding_consistent:
        raise InputError(
            f"{where} has faces that cannot be oriented consistently, so it has no inside and outside. Repair it in a "
            "mesh editor."
        )
    shells = trimesh.graph.connected_component_labels(mesh.face_adjacency, len(mesh.faces))
    return with_cavities(np.array(mesh.triangles), shells)


def _crumpling(solid: tuple[np.ndarray, float]) -> tuple[bool, float]:
    """Measures how crumpled a solid is: whether its surfaces cross, and its area relative to its volume."""
    triangles, crossed = solid
    area = np.linalg.norm(np.cross(*np.moveaxis(np.diff(triangles, axis=1), 1, 0)), axis=1).sum()
    return crossed > _MAX_CROSSED, area / max(volume(triangles), 1e-300) ** (2 / 3)


def _guess_unit(path: Path, size: float, mass: float | None) -> float:
    for unit in (1.0, 1000.0):
        if mass and _DENSITIES[0] <= mass / (size * unit**3) <= _DENSITIES[1]:
            return unit
    if path.suffix.lower() == ".tab":
        return 1000.0
    raise InputError(
        f'{_FIELD}: {path} does not state its unit of length. Set body.length_unit, for example to "km" or "m".'
    )


def read_binary_ply(data: bytes) -> Plates:
    """Parses the bytes of a file. If it is damaged, this raises `ValueError`, `LookupError` or `struct.error`."""
    offset = data.index(b"\n", data.index(b"end_header")) + 1
    header = [line.split() for line in data[:offset].decode("latin-1").splitlines() if line.strip()]
    order, vertices, faces = ">" if "big" in header[1][1] else "<", np.empty((0, 3)), list[list[int]]()
    for name, count, properties in _elements(header):
        if all(len(codes) == 1 for codes in properties.values()):
            table = np.frombuffer(data, [(key, order + code) for key, code in properties.items()], count, offset)
            offset += table.nbytes
            if name == "vertex":
                vertices = np.column_stack([table[axis] for axis in "xyz"]).astype(float)
            continue
        for _ in range(count):
            for key, codes in properties.items():
                (length,) = struct.unpack_from(order + codes[0], data, offset)
                layout = order + codes[0] + (f"{length}{codes[1]}" if codes[1:] else "")
                if name == "face" and key in ("vertex_indices", "vertex_index"):
                    faces += fan(struct.unpack_from(layout, data, offset)[1:])
                offset += struct.calcsize(layout)
    return Plates(vertices, np.arange(len(vertices))[np.array(faces, int).reshape(-1, 3)])


def _elements(header: list[list[str]]) -> list[tuple[str, int, _Properties]]:
    """Returns the name, the number of rows and the properties of each element."""
    elements = list[tuple[str, int, _Properties]]()
    for keyword, *words in header:
        if keyword == "element":
            elements.append((words[0], int(words[1]), {}))
        elif keyword == "property":
            elements[-1][2][words[-1]] = "".join(_CODES[kind] for kind in words[:-1] if kind != "list")
    return elements
