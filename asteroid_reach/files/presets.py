"""The bodies that ship with the package."""

import dataclasses
import functools
import tomllib

import numpy as np

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.bundled import DATA
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.physics.body import Body


@functools.cache
def load_body(name: str) -> Body:
    """Returns a preset: `"castalia"`, `"itokawa"`, `"eros"`, `"bennu"`, `"vesta"` or `"ceres"`."""
    presets, key = tomllib.loads((DATA / "bodies" / "presets.toml").read_text("utf-8")), name.strip().lower()
    if key not in presets:
        raise InputError(
            f"body.name: {name!r} is not a preset.{suggestion(key, presets)} Use one of {', '.join(presets)}, "
            "or describe the body by gm, mass, gravity or shape."
        )
    silhouette = np.loadtxt(DATA / "bodies" / f"{key}_outline.csv", delimiter=",", skiprows=1)
    body = Body(read_gravity(DATA / "bodies" / f"{key}.gfc"), name=key.capitalize(), outline=silhouette)
    return dataclasses.replace(body, **presets[key])
