"""The bodies that ship with the package."""

import dataclasses
import functools
import tomllib
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.bundled import DATA
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.physics.body import Body

_FORMER_RADIUS = "former_enclosing_radius"


@functools.cache
def load_body(name: str) -> Body:
    """Returns a preset: `"castalia"`, `"itokawa"`, `"eros"`, `"bennu"`, `"vesta"` or `"ceres"`."""
    presets, key = _presets(), name.strip().lower()
    if key not in presets:
        raise InputError(
            f"body.name: {name!r} is not a preset.{suggestion(key, presets)} Use one of {', '.join(presets)}, "
            "or describe the body by gm, mass, gravity or shape."
        )
    silhouette = np.loadtxt(DATA / "bodies" / f"{key}_outline.csv", delimiter=",", skiprows=1)
    body = Body(read_gravity(DATA / "bodies" / f"{key}.gfc"), name=key.capitalize(), outline=silhouette)
    return dataclasses.replace(body, **{name: value for name, value in presets[key].items() if name != _FORMER_RADIUS})


def as_formerly_shipped(body: Body) -> Body:
    """Returns a preset with the enclosing radius that earlier releases gave it, and any other body unchanged."""
    preset = _presets().get(body.name.lower(), {})
    if _FORMER_RADIUS in preset and body.enclosing_radius == preset["enclosing_radius"]:
        return dataclasses.replace(body, enclosing_radius=preset[_FORMER_RADIUS])
    return body


def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads((DATA / "bodies" / "presets.toml").read_text("utf-8"))
