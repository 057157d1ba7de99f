"""Where the package keeps its data, and the scenarios among them."""

from pathlib import Path

from asteroid_reach.errors import InputError

# The wheel holds `data/` inside the package; a checkout holds it beside.
_PACKAGE = Path(__file__).resolve().parents[1]
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def scenario_names() -> list[str]:
    """Returns the names of the built-in scenarios."""
    return sorted(path.stem for path in (DATA / "scenarios").glob("*.toml"))


def write_template(path: Path) -> None:
    """Writes the commented scenario to a new file."""
    try:
        with path.open("xb") as file:
            file.write((DATA / "template.toml").read_bytes())
    except OSError as error:
        raise InputError(f"init: cannot create {path}: {error.strerror}. Name another file.") from None
