"""Shape models: PDS `.tab`, OBJ, PLY and STL."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.text import MEGABYTE, decode, read_bytes
from asteroid_reach.physics.body import Body, require_positive
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT
from asteroid_reach.physics.shape import outline, polyhedron_gravity, volume

MAX_BYTES = 256 * MEGABYTE
MAX_FACES = 1_000_000
MAX_DEGREE = 40
_DENSITIES = (100.0, 25_000.0)  # kg/m³
# Farther than this share of the body's size from the centre of mass, the origin is not on the spin axis.
_MAX_OFFSET = 0.05
_FIELD = "body.shape"


def read_shape(
    path: str | Path,
    *,
    mass: float | None = None,
    density: float | None = None,
    length_unit: float | None = None,
    rotation_period: float = math.inf,
    degree: int = 16,
) -> Body:
    """Reads a closed mesh, with its origin at the centre of mass and its spin about +z, as a uniform body.

    Args:
        path: A PDS `.tab` of `v` and `f` lines, or an OBJ, PLY or STL file. Faces that point inward are mended.
        mass: In kg.
        density: In kg/m³, in place of `mass`.
        length_unit: The metres in the mesh's unit of length. By default 1000 for `.tab`; else, given a mass, whichever
            of 1 and 1000 makes a real density.
        rotation_period: In s.
        degree: Of the harmonics.
    """
    path = Path(path)
    if (mass is None) == (density is None):
        raise InputError(f"{_FIELD}: give either body.mass or body.density with it.")
    for name, value in (("mass", mass), ("density", density), ("length_unit", length_unit)):
        if value is not None:
            require_positive(f"body.{name}", value)
    if not 0 <= degree <= MAX_DEGREE:
        raise InputError(f"body.degree: {degree} is not allowed for a shape. Give 0 to {MAX_DEGREE}.")
    triangles = read_triangles(path)
    triangles = triangles * (length_unit or _guess_unit(path, volume(triangles), mass))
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


def read_triangles(path: Path) -> np.ndarray:
    """Returns the outward-facing `triangles[face, corner, xyz]` of a closed mesh, in the file's unit."""
    mesh, where = _load(path), f"{_FIELD}: {path}"
    if len(mesh.faces) > MAX_FACES:
        raise InputError(f"{where} has {len(mesh.faces)} faces. Decimate it to at most {MAX_FACES}.")
    if len(mesh.faces) < 4 or not np.isfinite(mesh.vertices).all():
        raise InputError(f"{where} holds no solid, or has vertices that are not finite. Export it again as triangles.")
    mesh.merge_vertices(merge_tex=True, merge_norm=True)
    if not mesh.is_watertight:
        raise InputError(
            f"{where} is open: some edges do not join exactly two faces. Close its holes in a mesh editor."
        )
    mesh.fix_normals(multibody=True)
    if not (mesh.is_winding_consistent and volume(mesh.triangles) > 0):
        raise InputError(f"{where} has no inside and outside. Repair it in a mesh editor.")
    return np.array(mesh.triangles)


def _load(path: Path) -> Any:
    import trimesh  # Slow to import, and most runs read no mesh.

    kind = {".tab": "obj", ".obj": "obj", ".ply": "ply", ".stl": "stl"}.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{_FIELD}: {path} has an unknown ending. Use .tab, .obj, .ply or .stl.")
    data = read_bytes(path, _FIELD, MAX_BYTES)
    opening = data[:64].replace(b"\0", b"").lower()
    is_binary_stl = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if kind == "obj" or (kind == "ply" and b"ascii" in opening) or (kind == "stl" and not is_binary_stl):
        text = decode(data, f"{_FIELD}: {path}")
        if kind == "obj":  # Only the geometry: materials would send trimesh after other files.
            rows = re.findall(r"^[ \t]*([vf][ \t][^#\n]*)", text, re.MULTILINE)
            text = "\n".join(" ".join(re.sub(r"/\S*", "", row).lower().replace("d", "e").split()) for row in rows)
            if re.search(r"^f.* 0\b", text, re.MULTILINE):
                raise InputError(f"{_FIELD}: {path} numbers its vertices from 0. Number them from 1.")
        data = text.encode()
    try:
        return trimesh.load_mesh(io.BytesIO(data), file_type=kind, process=False)
    except Exception:  # trimesh lets through whatever its parsers meet.
        raise InputError(f"{_FIELD}: {path} is not a readable {kind.upper()} mesh. Export it again.") from None


def _guess_unit(path: Path, size: float, mass: float | None) -> float:
    if path.suffix.lower() == ".tab":
        return 1000.0
    for unit in (1.0, 1000.0):
        if mass and _DENSITIES[0] <= mass / (size * unit**3) <= _DENSITIES[1]:
            return unit
    raise InputError(f'{_FIELD}: {path} does not say its unit of length. Set body.length_unit, such as "km" or "m".')
