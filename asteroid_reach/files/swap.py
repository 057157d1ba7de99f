"""Safe replacement of the package's own files in a folder that may also hold the user's files.

Result folders and stores are both written this way. Each has an *index*, which is the file that lists the others. The
new files are first written to a working folder inside the user's folder. Then comes the *swap*: the old files are moved
out, starting with the index, and the new files are moved in, ending with the index. A reader therefore never finds an
index together with the files of a different result.

The folder itself is never replaced, and a file that the index does not list is never moved, overwritten or removed. The
swap writes a journal before its first move, so it can be undone even after the process has been killed.
"""

import contextlib
import errno
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError

IN_THE_WAY = "is not from an earlier result, and would be overwritten"

_PREFIX = ".writing-"
# The names of the entries in a working folder.
_NEW, _OLD, _JOURNAL = "new", "old", "asteroid-reach-journal.json"
_REMEDIES = {
    errno.EEXIST: "Move that file",
    errno.EACCES: "Get permission to write there",
    errno.EPERM: "Get permission to write there",
    errno.EROFS: "Make the disk writable",
    errno.ENOSPC: "Free some disk space",
    errno.EDQUOT: "Free some disk space",
}


@contextlib.contextmanager
def replacing(folder: Path, index: str, listed: Callable[[], Iterable[str]]) -> Iterator[Path]:
    """Yields an empty folder for the new files, and then swaps them in. Any failure leaves `folder` as it was.

    Args:
        folder: The folder that receives the files. It is created if it does not exist.
        index: The name of the index, which must be among the new files.
        listed: A function that returns the names of the files to replace, according to the index in `folder`.
    """
    recover(folder)
    created = _missing(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        try:
            (work / _NEW).mkdir()
            yield work / _NEW
            _swap(work, index, {name for name in listed() if (folder / name).is_file()})
        except BaseException:
            _abandon(work)
            raise
        shutil.rmtree(work, ignore_errors=True)
    finally:
        _remove_if_empty(created)


def recover(folder: Path) -> None:
    """Undoes any swap in `folder` that an earlier process began and did not finish."""
    for journal in list(folder.glob(f"{_PREFIX}*/{_JOURNAL}")):
        _abandon(journal.parent)


def is_unused(folder: Path) -> bool:
    """Returns whether `folder` is missing or empty, ignoring any working folder that a killed process left behind."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(entry.name.startswith(_PREFIX) for entry in folder.iterdir())


def try_writing(folder: Path) -> None:
    """Raises `OSError` if `folder` cannot be written, so that this is known before a long computation."""
    existing = _nearest_existing(folder)
    if not existing.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{existing} is not a folder")
    Path(tempfile.mkdtemp(prefix=_PREFIX, dir=existing)).rmdir()


@contextlib.contextmanager
def write_errors_reported(field: str, folder: Path, alternative: str = "choose another folder") -> Iterator[None]:
    """Converts an `OSError` to an `InputError` that names `field`, the remedy for its cause, and an `alternative`."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Correct that")
        raise InputError(
            f"{field}: cannot write to {folder}: {error.strerror or error}. {remedy} and try again, or {alternative}."
        ) from None


def _swap(work: Path, index: str, earlier: set[str]) -> None:
    """Moves the `earlier` files out and the new ones in. The last move, that of the new index, completes the swap."""
    folder, arriving = work.parent, _files_in(work / _NEW, last=index)
    needed = {parent for name in arriving for parent in _missing((folder / name).parent)}
    journal = {
        "index": index,
        "files": {name: _fingerprint(work / _NEW / name) for name in arriving},
        "folders": [path.relative_to(folder).as_posix() for path in needed],
    }
    (work / _JOURNAL).write_text(json.dumps(journal))
    # When files are only being added, the old index remains valid throughout, so it is left in place until the new
    # index overwrites it.
    only_adding = earlier == {index}
    leaving = [] if only_adding else sorted(earlier, key=lambda name: name != index)
    for name in leaving:
        _move(folder / name, work / _OLD / name)
    for name in arriving:
        _move(work / _NEW / name, folder / name, overwrite=only_adding and name == index)
    _remove_if_empty({folder / parent for name in leaving for parent in Path(name).parents[:-1]})


def _abandon(work: Path) -> None:
    """Undoes an incomplete swap, and removes its working folder. If undoing fails, the working folder is kept."""
    try:
        journal = _read_journal(work)
        if journal and _exists(work / _NEW / journal["index"]):
            _undo(work, journal)
    except OSError as error:
        kept = f"Any earlier files that were moved are in {work}, and the next write to this folder puts them back"
        raise OSError(error.errno, f"{error.strerror or error}. {kept}") from None
    shutil.rmtree(work, ignore_errors=True)


def _read_journal(work: Path) -> dict[str, Any] | None:
    """Returns the journal, or None if it is missing or incomplete. In that case no file has been moved yet."""
    try:
        return json.loads((work / _JOURNAL).read_text())
    except (FileNotFoundError, ValueError):
        return None


def _undo(work: Path, journal: dict[str, Any]) -> None:
    """Moves every file back to where it was before the swap. If this is interrupted, it can safely be run again."""
    folder = work.parent
    for name, fingerprint in journal["files"].items():
        has_arrived = _exists(folder / name) and not _exists(work / _NEW / name)
        if has_arrived and _fingerprint(folder / name) == fingerprint:
            # Check the fingerprint, because the user may have overwritten the file since it was moved in.
            _move(folder / name, work / _NEW / name)
    _remove_if_empty(folder / name for name in journal["folders"])
    if _exists(work / _OLD):
        for name in _files_in(work / _OLD, last=journal["index"]):
            _move(work / _OLD / name, folder / name)
    (work / _JOURNAL).unlink()


def _move(source: Path, destination: Path, overwrite: bool = False) -> None:
    occupied = _nearest_existing(destination)
    is_free = overwrite if occupied == destination else occupied.is_dir()
    if not is_free:
        raise FileExistsError(errno.EEXIST, f"{occupied} {IN_THE_WAY}")
    if occupied not in (destination, destination.parent):
        destination.parent.mkdir(parents=True)
    source.replace(destination)


def _files_in(root: Path, last: str) -> list[str]:
    """Returns the names of all files under `root`, with `last` at the end.

    Unlike `Path.rglob`, this raises an error if a folder cannot be read.
    """
    names, pending = [], list(root.iterdir())
    while pending:
        path = pending.pop()
        if path.is_dir() and not path.is_symlink():
            pending += path.iterdir()
        else:
            names.append(path.relative_to(root).as_posix())
    return sorted(names, key=lambda name: (name == last, name))


def _fingerprint(path: Path) -> list[int]:
    status = path.lstat()
    return [status.st_size, status.st_mtime_ns]


def _exists(path: Path) -> bool:
    """Returns whether `path` exists. Unlike `Path.exists`, it counts a broken link, and raises if it cannot check."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _nearest_existing(path: Path) -> Path:
    return next(filter(_exists, (path, *path.parents)), path)


def _missing(folder: Path) -> list[Path]:
    """Returns the folders that would have to be created for `folder` to exist, including its missing parents."""
    return [path for path in (folder, *folder.parents) if not _exists(path)]


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):  # The reverse order puts each subfolder before its parent.
        with contextlib.suppress(OSError):
            folder.rmdir()
