"""The location of the package's data files, which include the built-in scenarios and the scenario template."""

from pathlib import Path

from asteroid_reach.errors import InputError

# In an installed wheel, `data/` is inside the package. In a checkout, it is next to the package.
_PACKAGE = Path(__file__).resolve().parents[1]
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def scenario_names() -> list[str]:
    """Returns the names of the built-in scenarios."""
    return sorted(path.stem for path in (DATA / "scenarios").glob("*.toml"))


def write_template(path: Path) -> None:
    """Writes the scenario template to `path`, which must not exist yet."""
    try:
        with path.open("xb") as file:
            file.write((DATA / "template.toml").read_bytes())
    except OSError as error:
        raise InputError(f"init: cannot create {path}: {error.strerror}. Give another file name.") from None
