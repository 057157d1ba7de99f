"""The bodies that ship with the package."""

import dataclasses
import functools
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.bodies.harmonics import read_gravity
from asteroid_reach.files.bundled import DATA
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.gravity import to_degree
from asteroid_reach.spacecraft.physics.surface import Shape

_ORIENTATION = "orientation"


def load_body(name: str) -> Body:
    """Returns one of the built-in bodies, with its gravity field, spin, size and shape.

    Args:
        name: One of `"castalia"`, `"itokawa"`, `"eros"`, `"bennu"`, `"vesta"` and `"ceres"`, in upper or lower case.

    Raises:
        InputError: If no built-in body has that name.
    """
    if not isinstance(name, str):
        raise InputError(f"name: this {type(name).__name__} is not a name. Use one of {', '.join(_presets())}.")
    return _built_in(name)


@functools.cache
def _built_in(name: str) -> Body:
    presets, key = _presets(), name.strip().lower()
    if key not in presets:
        raise InputError(
            f"body.name: {name!r} is not a built-in body.{suggestion(key, presets)} Use one of {', '.join(presets)}, "
            "or describe your own body with gm, mass, gravity or shape."
        )
    outline = np.loadtxt(DATA / "bodies" / f"{key}_outline.csv", delimiter=",", skiprows=1)
    surface = np.loadtxt(DATA / "bodies" / f"{key}_surface.csv", delimiter=",")
    body = Body(read_gravity(DATA / "bodies" / f"{key}.gfc"), name=key.capitalize(), outline=outline, surface=surface)
    numbers = {name: value for name, value in presets[key].items() if name != _ORIENTATION}
    return dataclasses.replace(body, **numbers, shape=_shape(DATA / "bodies" / f"{key}.obj"))


def _shape(path: Path) -> Shape | None:
    """Reads one of the package's own meshes, which need none of the checks that make `read_shape` slow."""
    if not path.exists():
        return None
    rows = np.array([line.split() for line in path.read_text("utf-8").splitlines() if not line.startswith("#")])
    return Shape(rows[rows[:, 0] == "v", 1:].astype(float), rows[rows[:, 0] == "f", 1:].astype(int) - 1)


def oriented(body: Body, days: float) -> Body:
    """Returns a built-in body with its IAU orientation at `days` after J2000, unless it has an orientation already.

    A body counts as built in if it has the name, the spin and the field of one. Any other body is unchanged.
    """
    if body.pole_ra is not None or _ORIENTATION not in (record := _presets().get(body.name.lower(), {})):
        return body
    field = to_degree(load_body(body.name).gravity, body.gravity.degree).coefficients
    if body.rotation_period != record["rotation_period"] or not np.array_equal(field, body.gravity.coefficients):
        return body
    pole_ra, pole_dec, meridian, rate = np.radians(record[_ORIENTATION]).tolist()
    meridian = (meridian + rate * days) % (2 * np.pi)
    return dataclasses.replace(body, pole_ra=pole_ra, pole_dec=pole_dec, prime_meridian=meridian)


def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads((DATA / "bodies" / "presets.toml").read_text("utf-8"))
