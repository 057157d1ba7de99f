"""Derives the gravity, the shapes and the tables for figures in data/bodies: python tools/derive_bodies.py FOLDER

It needs the package fast-simplification.

FOLDER holds these, which data/bodies/presets.toml credits:
- 4769castalia.tab, a radar shape model;
- itokawa_64q.ply, Gaskell's shape model in km;
- eros007790.tab, n15acoeff.tab and n15acoeff.lbl, the shape and the field of Eros;
- bennu_measured.csv, rows of degree, order, C and S;
- VESTA20H.txt, a SHADR table in metres;
- JGDWN_CER18D_SHA.TAB with its label.
"""

import sys
from pathlib import Path

import fast_simplification
import numpy as np
import trimesh

from asteroid_reach.files.bodies.harmonics import read_gravity
from asteroid_reach.files.bodies.mesh import read_triangles
from asteroid_reach.files.bundled import DATA
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity
from asteroid_reach.spacecraft.physics.shape import outline, polyhedron_gravity, surface, volume
from asteroid_reach.spacecraft.physics.surface import Shape, shape_of

FACES = 2000
CASTALIA = (
    "the radar shape model of Hudson and Ostro (1994).\n"
    "NASA Planetary Data System, EAR-A-5-DDR-RADARSHAPE-MODELS-V2.0, 2004."
)
ITOKAWA = "Gaskell's shape model of 49,152 plates, from the images of Hayabusa.\nNASA Planetary Data System."


def write_icgem(gravity: Gravity, name: str, source: str) -> str:
    """Returns `gravity` as the text of an ICGEM file, with `source` above the header."""
    header = {
        "product_type": "gravity_field", "modelname": name, "gravity_constant": gravity.gm,
        "radius": gravity.radius, "max_degree": gravity.degree, "errors": "no", "norm": "fully_normalized",
    }  # fmt: skip
    lines = [source, "", "begin_of_head", *(f"{key} {value}" for key, value in header.items()), "end_of_head"]
    cosine, sine = gravity.coefficients
    pairs = zip(*np.tril_indices(len(cosine)), strict=True)
    return "\n".join([*lines, *(f"gfc {n:2} {m:2} {cosine[n, m]: .12e} {sine[n, m]: .12e}" for n, m in pairs), ""])


def write(name: str, gravity: Gravity, triangles: np.ndarray, source: str) -> None:
    (DATA / "bodies" / f"{name}.gfc").write_text(write_icgem(gravity, name, source))
    np.savetxt(DATA / "bodies" / f"{name}_outline.csv", outline(triangles), "%.1f", ",", header="x_m,y_m", comments="")
    header = "Radii in m, every 10 degrees: rows from the south pole to the north pole, columns eastward from 0."
    np.savetxt(DATA / "bodies" / f"{name}_surface.csv", surface(triangles), "%.0f", ",", header=header)
    print(f"{name}: farthest vertex {np.linalg.norm(triangles, axis=-1).max():.1f} m")


def write_shape(name: str, triangles: np.ndarray, source: str) -> None:
    """Writes a simplified surface that has the volume of `triangles`, and prints how far it lies from them."""
    real = shape_of(triangles)
    vertices, faces = fast_simplification.simplify(np.array(real.vertices), np.array(real.faces), target_count=FACES)
    vertices *= np.cbrt(volume(triangles) / volume(vertices[faces]))
    # No vertex may lie beyond the real body's enclosing sphere, even after rounding.
    vertices *= np.minimum((real.radius - 0.02) / np.linalg.norm(vertices, axis=1, keepdims=True), 1.0)
    simple = Shape(vertices.round(2), faces)
    gaps = np.abs([one.altitude(samples(other)) for one, other in ((real, simple), (simple, real))])
    rms = np.sqrt(np.mean(gaps**2))
    accuracy = f"{len(faces)} of {len(real.faces)} faces, {rms:.2g} m (rms) and at most {gaps.max():.3g} m away"
    lines = [f"Simplified from {source}", f"It has {accuracy}. Lengths are in m."]
    rows = [f"# {line}" for line in "\n".join(lines).splitlines()]
    rows += [f"v {x} {y} {z}" for x, y, z in simple.vertices] + [f"f {a} {b} {c}" for a, b, c in simple.faces + 1]
    (DATA / "bodies" / f"{name}.obj").write_text("\n".join(rows) + "\n")
    print(f"{name}: {accuracy}")


def samples(shape: Shape, count: int = 50_000) -> np.ndarray:
    """Returns the vertices of `shape` and random points on it, `count` in all."""
    mesh = trimesh.Trimesh(shape.vertices, shape.faces, process=False)
    return np.vstack([shape.vertices, trimesh.sample.sample_surface(mesh, count - len(shape.vertices), seed=0)[0]])


def from_mesh(name: str, path: Path, mass: float, radius: float, source: str) -> None:
    triangles = 1000 * read_triangles(path)
    gravity = polyhedron_gravity(triangles, GRAVITATIONAL_CONSTANT * mass, radius, 16)
    write(name, gravity, triangles, f"Uniform density, {mass:g} kg, in {source}")
    write_shape(name, triangles, source)


def ellipsoid(*semi_axes: float) -> np.ndarray:
    return trimesh.creation.icosphere(4).triangles * semi_axes


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    from_mesh("castalia", folder / "4769castalia.tab", 1.4091e12, 1000.0, CASTALIA)
    from_mesh("itokawa", folder / "itokawa_64q.ply", 3.51e10, 300.0, ITOKAWA)
    write(
        "eros",
        read_gravity(folder / "n15acoeff.tab"),
        1000 * read_triangles(folder / "eros007790.tab"),
        "The field NEAR15A, measured by NEAR: Konopliv, and Miller et al. (2002).\n"
        "NASA Planetary Data System, NEAR-A-5-COLLECTED-MODELS-V1.0.",
    )
    write_shape(
        "eros",
        1000 * read_triangles(folder / "eros007790.tab"),
        "NEAR's plate model of Eros.\nNASA Planetary Data System, NEAR-A-5-COLLECTED-MODELS-V1.0.",
    )
    write(
        "bennu",
        read_gravity(folder / "bennu_measured.csv", gm=4.89044967462, reference_radius=290.0, normalised=True),
        ellipsoid(282.37, 268.05, 249.25),
        "The field that OSIRIS-REx measured from ejected particles: Chesley et al. (2020).",
    )
    write(
        "vesta",
        read_gravity(folder / "VESTA20H.txt", length_unit="m"),
        ellipsoid(286300.0, 278600.0, 223200.0),
        "The field VESTA20H, measured by Dawn: Konopliv et al. (2014), NASA Planetary Data System.",
    )
    write(
        "ceres",
        read_gravity(folder / "JGDWN_CER18D_SHA.TAB"),
        ellipsoid(482600.0, 480600.0, 445600.0),
        "The field CERES18D, measured by Dawn: Konopliv, Park and Asmar (2018).\n"
        "NASA Planetary Data System, DAWN-A-RSS-5-CEGR-V4.0.",
    )
