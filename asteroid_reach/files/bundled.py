"""The bodies and scenarios that ship with the package."""

import dataclasses
import difflib
import functools
import tomllib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.physics.body import Body

# The wheel holds `data/` inside the package; a checkout holds it beside.
_PACKAGE = Path(__file__).resolve().parents[1]
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def scenario_names() -> list[str]:
    """Returns the names of the built-in scenarios."""
    return sorted(path.stem for path in (DATA / "scenarios").glob("*.toml"))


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


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns " Did you mean ...?" for the closest of `choices`, or nothing."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, 1) or [c for c in choices if word.lower() in c.split("_")]
    return f" Did you mean {close[0]!r}?" if close else ""


def write_template(path: Path) -> None:
    """Writes the commented scenario to a new file."""
    try:
        with path.open("xb") as file:
            file.write((DATA / "template.toml").read_bytes())
    except OSError as error:
        raise InputError(f"init: cannot create {path}: {error.strerror}. Name another file.") from None
