"""Which files of a result folder are the package's own, and replacing them. `summary.json` lists them."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError
from asteroid_reach.files.swap import IN_THE_WAY, recover, replacing, try_writing, write_errors_reported

SUMMARY = "summary.json"
# Every name that the package writes. A summary's list of files is trusted for these alone.
_OURS = re.compile(r"(sigma|front|starts)\.csv|(front|transfer|history)\.png|trajectories/[\d-]+\.csv|summary\.json")
# A list of numbers in indented JSON. It cannot match inside a string, because JSON escapes a string's line breaks.
_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")
_FIELD = "--out"

Writer = Callable[[Path], Any]


def require_writable(folder: Path) -> None:
    """Refuses a folder that cannot be written, or where a result could replace a file that is not ours."""
    with write_errors_reported(_FIELD, folder):
        try_writing(folder)
        recover(folder)
        present = {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("trajectories/*"))}
        foreign = sorted(set(filter(_OURS.fullmatch, present)) - set(_listed(folder)))
        if "trajectories" in present and not (folder / "trajectories").is_dir():
            foreign.append("trajectories")
    if foreign:
        raise InputError(f"{_FIELD}: {folder / foreign[0]} {IN_THE_WAY}. Move it, or name another folder.")


def replace_files(folder: Path, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
    """Replaces the earlier result by the files that `writers` write, and their summary. Any failure leaves it whole."""
    with write_errors_reported(_FIELD, folder), replacing(folder, SUMMARY, lambda: _listed(folder)) as draft:
        for name, write in writers.items():
            (draft / name).parent.mkdir(exist_ok=True)
            write(draft / name)
        _write_summary(draft, {**summary, "files": list(writers)})


def add_file(folder: Path, name: str, write: Writer) -> None:
    """Adds a file to the result in `folder`, and lists it in the summary. The result stays readable throughout."""
    with replacing(folder, SUMMARY, lambda: [SUMMARY]) as draft:
        write(draft / name)
        summary = _read_summary(folder)
        summary["files"].append(name)
        _write_summary(draft, summary)


def _read_summary(folder: Path) -> Any:
    return json.loads((folder / SUMMARY).read_bytes())


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=1, allow_nan=False, ensure_ascii=False)
    # Lists of numbers go on one line, or a gravity field would take thousands.
    text = _NUMBER_LIST.sub(lambda numbers: json.dumps(json.loads(numbers[0])), text)
    # A file name that is not UTF-8 holds surrogates. Python's escape for them is also JSON's.
    (folder / SUMMARY).write_text(text + "\n", "utf-8", errors="backslashreplace")


def _listed(folder: Path) -> list[str]:
    """Returns the files of the earlier result that are still there, with its summary."""
    try:
        summary = _read_summary(folder)
        names = [*summary["files"], SUMMARY] if summary["format"].startswith("asteroid-reach") else []
        return [name for name in names if _OURS.fullmatch(name) and (folder / name).is_file()]
    except (FileNotFoundError, IsADirectoryError, ValueError, LookupError, TypeError, AttributeError):
        return []
