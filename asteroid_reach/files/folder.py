"""Replacing one set of output files by another, in a folder that may also hold the user's own."""

import contextlib
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError

SUMMARY = "summary.json"
# Every name that the package writes. A summary's list of files is trusted for these alone.
_OURS = re.compile(r"(sigma|front|starts)\.csv|(front|transfer|history)\.png|trajectories/[\d-]+\.csv|summary\.json")

Writer = Callable[[Path], Any]


def require_writable(folder: Path) -> None:
    """Refuses a folder that cannot be written, or where a result would replace a file that is not ours."""
    with _reported(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"--out: {existing} is a file. Name a folder.")
        Path(tempfile.mkdtemp(dir=existing)).rmdir()
        present = {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("trajectories/*"))}
        foreign = sorted(set(filter(_OURS.fullmatch, present)) - set(_listed(folder)))
        if foreign or (folder / "trajectories").is_file():
            raise InputError(
                f"--out: {folder / [*foreign, 'trajectories'][0]} is not from an earlier result, and would be "
                "overwritten. Move it, or name another folder."
            )


def replace_files(folder: Path, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
    """Writes each file and the summary aside, then swaps them with the earlier result. Any failure puts that back."""
    require_writable(folder)
    with _reported(folder):
        folder.mkdir(parents=True, exist_ok=True)
        aside = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        done: list[tuple[Path, Path]] = []
        try:
            for name, write in writers.items():
                (aside / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                write(aside / "new" / name)
            text = json.dumps({**summary, "files": list(writers)}, indent=1, allow_nan=False, ensure_ascii=False)
            # Lists of numbers go on one line, or a gravity field would take thousands.
            text = re.sub(r"\[[-+\d.e,\s]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text)
            (aside / "new" / SUMMARY).write_text(text + "\n", "utf-8")
            # The old summary leaves last and the new one comes first, so old and new files are never side by side.
            moves = [(folder / name, aside / "old" / name) for name in _listed(folder)]
            for source, destination in moves + [(aside / "new" / name, folder / name) for name in (SUMMARY, *writers)]:
                destination.parent.mkdir(parents=True, exist_ok=True)
                source.replace(destination)
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                destination.replace(source)
            shutil.rmtree(aside)
            raise
        shutil.rmtree(aside)


def _listed(folder: Path) -> list[str]:
    """Returns the files of the earlier result that are still there, its summary last."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        names = [*summary["files"], SUMMARY] if summary["format"].startswith("asteroid-reach") else []
        return [name for name in dict.fromkeys(names) if _OURS.fullmatch(name) and (folder / name).is_file()]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


@contextlib.contextmanager
def _reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder}: {error.strerror}. Name another folder.") from None
