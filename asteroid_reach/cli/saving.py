"""Saving what a command has computed, so that a late failure does not lose it."""

import functools
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from asteroid_reach.cli import report
from asteroid_reach.errors import InputError
from asteroid_reach.files.results.folder import add_files
from asteroid_reach.spacecraft.run.front import Front

_FIGURES = ("front", "transfer", "history")


def default_folder(name: str) -> Path:
    """Returns `out/NAME`. Path separators and the names "." and ".." are replaced, so the folder is inside `out`."""
    return Path("out", re.sub(rf"[/{re.escape(os.sep)}\0]|\A\.\.?\Z", "_", name))


def save(write: Callable[[Path], None], folder: Path) -> None:
    """Calls `write(folder)`. If that fails, writes to a temporary folder and raises an error that gives its path."""
    try:
        write(folder)
    except InputError as error:
        try:
            spare = Path(tempfile.mkdtemp(prefix="asteroid-reach-"))
            write(spare)
        except (InputError, OSError):
            raise error from None
        raise InputError(f"{error} The result was saved in {spare} instead, without figures.") from None


def add_figures(front: Front, folder: Path) -> None:
    """Adds the figures to the result in `folder`. A figure that fails is skipped, with a warning."""
    for name in _FIGURES:
        try:
            add_files(folder, {f"{name}.png": functools.partial(_draw, front, name)})
        except Exception as error:  # Matplotlib's import, fonts or settings can raise any kind of exception.
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            report.warn([f"{name}.png was not written ({reason}). The numerical results have been saved."])


def _draw(front: Front, name: str, path: Path) -> None:
    import matplotlib  # It is imported here so that bad input is reported without waiting for the import.

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from asteroid_reach import plots

    middle_flight = front.flights[len(front.flights) // 2]
    try:
        getattr(plots, name)(front if name == "front" else middle_flight)
        plt.savefig(path, dpi=130)
    finally:
        plt.close("all")
