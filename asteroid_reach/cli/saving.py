"""Saving what a command has computed, so that a late failure does not lose it."""

import functools
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from asteroid_reach.cli import report
from asteroid_reach.errors import InputError
from asteroid_reach.files.folder import add_files
from asteroid_reach.transfer.front import Front

_FIGURES = ("front", "transfer", "history")


def default_folder(name: str) -> Path:
    """Returns `out/NAME`. A name is text, so a separator in it, or the name "..", does not lead to another folder."""
    return Path("out", re.sub(rf"[/{re.escape(os.sep)}\0]|\A\.\.?\Z", "_", name))


def save(write: Callable[[Path], None], folder: Path) -> None:
    """Calls `write(folder)`. If that fails, the result goes to a new temporary folder, which the error names."""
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
    """Adds the figures to the result in `folder`. One that cannot be drawn or written is left out, with a warning."""
    for name in _FIGURES:
        try:
            add_files(folder, {f"{name}.png": functools.partial(_draw, front, name)})
        except Exception as error:  # Matplotlib can fail in any way: in its fonts, its settings or its import.
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            report.warn([f"{name}.png was not written ({reason}). The numbers are saved."])


def _draw(front: Front, name: str, path: Path) -> None:
    import matplotlib  # Imported late, so that bad input is refused sooner.

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from asteroid_reach import plots

    middle_flight = front.flights[len(front.flights) // 2]
    try:
        getattr(plots, name)(front if name == "front" else middle_flight)
        plt.savefig(path, dpi=130)
    finally:
        plt.close("all")
