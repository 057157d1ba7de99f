"""Shape models as uniform bodies: any file becomes a closed surface, and that a field."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.files.labels import Label
from asteroid_reach.files.plates import Longitudes, Plates, read_plates, require_few_faces
from asteroid_reach.files.quantities import metres_in
from asteroid_reach.files.text import MEGABYTE, decode, read_bytes
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT
from asteroid_reach.physics.shape import outline, polyhedron_gravity, volume
from asteroid_reach.physics.solid import with_cavities

MAX_BYTES = 256 * MEGABYTE
MAX_DEGREE = 40
_DENSITIES = (100.0, 25_000.0)  # kg/m³
# Farther than this share of the body's size from the centre of mass, the origin is not on the spin axis.
_MAX_OFFSET = 0.05
# Real models have a few plates that fold over. Beyond this share of the volume, surfaces cross.
_MAX_CROSSED = 5e-4
_FIELD = "body.shape"


@numeric
def read_shape(
    path: str | Path,
    *,
    mass: float | None = None,
    density: float | None = None,
    length_unit: float | str | None = None,
    rotation_period: float = math.inf,
    degree: int = 16,
    longitudes: str | None = None,
) -> Body:
    """Reads a closed mesh, with its origin at the centre of mass and its spin about +z, as a uniform body.

    Args:
        path: A plate model, a grid of radii, or an OBJ, PLY or STL file. Faces that point the wrong way are mended,
            and a shell inside another is a cavity.
        mass: In kg.
        density: In kg/m³, in place of `mass`.
        length_unit: The mesh's unit of length, such as `"km"`, or the metres in it. By default that of the PDS label
            beside it; else whichever of m and km makes a real density of `mass`; else km for a `.tab`.
        rotation_period: In s.
        degree: Of the harmonics.
        longitudes: `"east"` or `"west"`: the way that those of a grid grow. By default as its label says, or east.
    """
    path = Path(path)
    if (mass is None) == (density is None):
        raise InputError(f"{_FIELD}: give either body.mass or body.density with it.")
    for name, value in (("mass", mass), ("density", density)):
        if value is not None:
            positive(f"body.{name}", value)
    if not 0 <= degree <= MAX_DEGREE:
        raise InputError(f"body.degree: {degree} is not allowed for a shape. Give 0 to {MAX_DEGREE}.")
    if longitudes not in (None, "east", "west"):
        raise InputError(f'body.longitudes: {longitudes!r} is unknown. Use "east" or "west".')
    unit, label = metres_in(length_unit), Label.of(path, _FIELD)
    triangles = read_triangles(path, longitudes)
    triangles = triangles * (unit or label.length_unit() or _guess_unit(path, volume(triangles), mass))
    size, radius = volume(triangles), float(np.linalg.norm(triangles, axis=-1).max())
    mass = mass or size * (density or 0.0)
    if not _DENSITIES[0] <= mass / size <= _DENSITIES[1]:
        raise InputError(
            f"{_FIELD}: a density of {mass / size:.3g} kg/m³ is no small body's. "
            "Check body.length_unit, and the unit of body.mass or body.density."
        )
    centre = np.linalg.det(triangles) @ triangles.sum(1) / (24 * size)
    if np.linalg.norm(centre) > _MAX_OFFSET * radius:
        raise InputError(
            f"{_FIELD}: the centre of mass of {path} is at {np.round(centre, 1).tolist()} m. "
            "Move the mesh so that it is at the origin."
        )
    gravity = polyhedron_gravity(triangles, GRAVITATIONAL_CONSTANT * mass, radius, degree)
    return Body(gravity, rotation_period, path.stem, radius, outline=outline(triangles))


def read_triangles(path: Path, longitudes: str | None = None) -> np.ndarray:
    """Returns the `triangles[face, corner, xyz]` of a closed mesh in the file's unit, facing away from the solid."""
    where = f"{_FIELD}: {path}"

    def longitudes_of_grid(prose: str) -> str | None:
        return longitudes or Label.of(path, _FIELD, prose).longitudes()

    plates = _load(read_bytes(path, _FIELD, MAX_BYTES), longitudes_of_grid, where)
    require_few_faces(len(plates.faces), where)
    if len(plates.faces) < 4 or not np.isfinite(plates.vertices).all():
        raise InputError(f"{where} holds no solid, or has vertices that are not finite. Export it again as triangles.")
    # With a spare vertex at either end the numbering is in doubt. The wrong one crumples the surface.
    closed = [mesh for base in plates.bases if (mesh := _closed(plates.vertices, plates.faces - base)) is not None]
    if not closed:
        raise InputError(
            f"{where} is open: some edges do not join exactly two faces. Close its holes in a mesh editor."
        )
    triangles, crossed = min((_oriented(mesh, where) for mesh in closed), key=_crumpling)
    if crossed > _MAX_CROSSED:
        raise InputError(
            f"{where} has surfaces that cross, as overlapping lobes do, so {crossed:.1%} of its volume would be "
            "counted wrongly. Join them with a boolean union in a mesh editor."
        )
    return triangles


def _load(data: bytes, longitudes: Longitudes, where: str) -> Plates:
    import trimesh  # Slow to import, and most runs read no mesh.

    if len(data) == 84 + 50 * int.from_bytes(data[80:84], "little"):
        kind = "stl"
    elif re.match(rb"ply\s+format binary", data):
        kind = "ply"
    else:
        text = decode(data, where).lstrip()
        if not (opening := re.match(r"ply\s|solid\b(?=.*\s+facet)", text, re.IGNORECASE)):
            return read_plates(decode(data, where), longitudes, where)
        kind, data = "ply" if opening[0].lower().startswith("ply") else "stl", text.encode()
    try:
        mesh: Any = trimesh.load(io.BytesIO(data), file_type=kind, force="mesh", process=False)
        return Plates(np.asarray(mesh.vertices), np.arange(len(mesh.vertices))[mesh.faces])
    except Exception:  # trimesh lets through whatever its parsers meet.
        raise InputError(f"{where} is not a readable {kind.upper()} mesh. Export it again.") from None


def _closed(vertices: np.ndarray, faces: np.ndarray) -> Any:
    """Returns the mesh without collapsed or repeated faces, or None if it is open even with equal vertices joined."""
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
        raise InputError(f"{where} has no inside and outside. Repair it in a mesh editor.")
    shells = trimesh.graph.connected_component_labels(mesh.face_adjacency, len(mesh.faces))
    return with_cavities(np.array(mesh.triangles), shells)


def _crumpling(solid: tuple[np.ndarray, float]) -> tuple[bool, float]:
    """Returns whether its surfaces cross, and its area for its volume."""
    triangles, crossed = solid
    area = np.linalg.norm(np.cross(*np.moveaxis(np.diff(triangles, axis=1), 1, 0)), axis=1).sum()
    return crossed > _MAX_CROSSED, area / max(volume(triangles), 1e-300) ** (2 / 3)


def _guess_unit(path: Path, size: float, mass: float | None) -> float:
    for unit in (1.0, 1000.0):
        if mass and _DENSITIES[0] <= mass / (size * unit**3) <= _DENSITIES[1]:
            return unit
    if path.suffix.lower() == ".tab":
        return 1000.0
    raise InputError(f'{_FIELD}: {path} does not say its unit of length. Set body.length_unit, such as "km" or "m".')
