"""Writing and replacing the package's own files in a result folder. `summary.json` lists those files."""

import contextlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError
from asteroid_reach.files.swap import IN_THE_WAY, replacing, reserved, write_errors_reported

SUMMARY = "summary.json"
TABLE_NAME = re.compile(r"trajectories/[\d-]+\.csv")
# These match every file name that a run writes, and every name that an export adds. Any other name in a summary's list
# of files is ignored, so that a changed summary cannot cause a user's file to be removed.
_OURS = re.compile(rf"(sigma|front|starts)\.csv|(front|transfer|history)\.png|{TABLE_NAME.pattern}|summary\.json")
_EXPORTED = re.compile(r"trajectories/[\d-]+\.oem")
# This matches a list of numbers in indented JSON. It cannot match inside a string, because JSON escapes the line breaks
# in a string.
_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")
_FIELD = "--out"

Writer = Callable[[Path], Any]


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Reserves `folder` for a result that is about to be computed.

    It rejects a folder that cannot be written, or in which a result could overwrite one of the user's own files.
    """
    with contextlib.ExitStack() as held:
        with write_errors_reported(_FIELD, folder):
            held.enter_context(reserved(folder))
            _require_room(folder)
        yield


def _require_room(folder: Path) -> None:
    present = {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("trajectories/*"))}
    foreign = sorted(set(filter(_OURS.fullmatch, present)) - set(_listed(folder)))
    if "trajectories" in present and not (folder / "trajectories").is_dir():
        foreign.append("trajectories")
    if foreign:
        raise InputError(f"{_FIELD}: {folder / foreign[0]} {IN_THE_WAY}. Move it, or choose another folder.")


def replace_files(folder: Path, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
    """Replaces the result in `folder` by the files that `writers` write and a new summary.

    If anything fails, the earlier result is left unchanged.
    """
    with write_errors_reported(_FIELD, folder), replacing(folder, lambda: _listed(folder)) as draft:
        _write_all(draft, writers)
        _write_summary(draft, {**summary, "files": list(writers)})


def add_files(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Adds files to the result in `folder` and to its summary. A file is overwritten only if the summary lists it."""
    with replacing(folder, lambda: {SUMMARY, *writers} & set(_listed(folder))) as draft:
        _write_all(draft, writers)
        summary = _read_summary(folder)
        summary["files"] = list(dict.fromkeys([*summary["files"], *writers]))
        _write_summary(draft, summary)


def _write_all(draft: Path, writers: Mapping[str, Writer]) -> None:
    for name, write in writers.items():
        (draft / name).parent.mkdir(exist_ok=True)
        write(draft / name)


def _read_summary(folder: Path) -> Any:
    return json.loads((folder / SUMMARY).read_bytes())


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=1, allow_nan=False, ensure_ascii=False)
    # Put each list of numbers on one line. Otherwise a gravity field would take thousands of lines.
    text = _NUMBER_LIST.sub(lambda numbers: json.dumps(json.loads(numbers[0])), text)
    # A file name that is not valid UTF-8 contains surrogates. Python's backslash escape for them is also valid JSON.
    (folder / SUMMARY).write_text(text + "\n", "utf-8", errors="backslashreplace")


def _listed(folder: Path) -> list[str]:
    """Returns the names of the earlier result's files that still exist, including its summary."""
    try:
        summary = _read_summary(folder)
        names = [*summary["files"], SUMMARY] if summary["format"].startswith("asteroid-reach") else []
        ours = (name for name in names if _OURS.fullmatch(name) or _EXPORTED.fullmatch(name))
        return [name for name in ours if (folder / name).is_file()]
    except (FileNotFoundError, IsADirectoryError, ValueError, LookupError, TypeError, AttributeError):
        return []
