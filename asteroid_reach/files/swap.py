"""Replaces the package's own files in a folder that may also hold the user's files.

Result folders and stores are both written this way. Each has an *index*, which is the file that lists the others. A
writer locks a hidden working folder, writes a draft there, and renames the draft when it is whole. Until then the
earlier result is untouched. From then on the new one counts: the earlier files are removed and the new ones moved in,
and if the writer is killed meanwhile, the next reader or writer finishes that.

The index leaves first and arrives last, so it never stands beside the files of another result. A file that the index
does not list is never overwritten or removed.
"""

import contextlib
import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import filelock

from asteroid_reach.errors import InputError

IN_THE_WAY = "is not from an earlier result, and would be overwritten"
_WORK = ".asteroid-reach"
# The entries of the working folder, and the file in a draft that lists the files to remove.
_LOCK, _DRAFT, _READY, _LEAVING = "lock", "draft", "ready", "leaving.json"
_INDEXES = ("summary.json", "zarr.json")
_REMEDIES = {
    errno.EBUSY: "Wait for it to end",
    errno.EEXIST: "Move that file",
    errno.EACCES: "Get permission to write there",
    errno.EPERM: "Get permission to write there",
    errno.EROFS: "Make the disk writable",
    errno.ENOSPC: "Free some disk space",
    errno.EDQUOT: "Free some disk space",
}


@contextlib.contextmanager
def replacing(folder: Path, listed: Callable[[], Iterable[str]]) -> Iterator[Path]:
    """Yields an empty folder for the new files, and then puts them into `folder` in place of the `listed()` ones."""
    with reserved(folder):
        shutil.rmtree(draft := folder / _WORK / _DRAFT, ignore_errors=True)
        draft.mkdir()
        yield draft
        leaving = list(listed())
        for name in set(_files_in(draft)) - set(leaving):
            _require_free(folder / name)
        # When files are only added, the index stays valid, so it is left in place until the new one overwrites it.
        (draft / _LEAVING).write_text(json.dumps(leaving if len(leaving) > 1 else []))
        draft.rename(folder / _WORK / _READY)
        _finish(folder)


@contextlib.contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keeps every other writer out of `folder`, and first finishes the work of any that was killed.

    It raises `OSError` if the folder cannot be written, or if another writer is at work in it. A folder that did not
    exist is removed again if it stays empty.
    """
    work = folder.resolve() / _WORK
    new = [path for path in work.parents if not path.exists()]
    work.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(work / _LOCK, timeout=0, is_singleton=True)
        lock.acquire()
    except filelock.Timeout:
        raise OSError(errno.EBUSY, "another command is writing there") from None
    try:
        _finish(folder)
        yield
    finally:
        if lock.lock_counter == 1 and not (work / _READY).exists():
            shutil.rmtree(work, ignore_errors=True)
            _remove_if_empty(new)
        lock.release()


def has_index(folder: Path, index: str, field: str) -> bool:
    """Returns whether `folder` has an `index` to read, once any write is finished. Errors begin with `field`."""
    try:
        if not (folder / index).is_file() and (folder / _WORK / _READY).is_dir():
            with reserved(folder):
                pass
        return (folder / index).is_file()
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{field}: cannot open {folder}: {reason}. Check the path and permissions.") from None


def is_unused(folder: Path) -> bool:
    """Returns whether an existing `folder` is empty, apart from the working folder."""
    return all(entry.name == _WORK for entry in folder.iterdir())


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


def _finish(folder: Path) -> None:
    """Puts a draft that is ready in its place. If this is interrupted, it can safely be run again."""
    if not (ready := folder / _WORK / _READY).is_dir():
        return
    if (ready / _LEAVING).exists():
        leaving = json.loads((ready / _LEAVING).read_text())
        for name in sorted(leaving, key=lambda name: name not in _INDEXES):
            if (folder / name).parent.resolve().is_relative_to(folder.resolve()):  # The list may come from anyone.
                (folder / name).unlink(missing_ok=True)
        _remove_if_empty({folder / parent for name in leaving for parent in Path(name).parents[:-1]})
        (ready / _LEAVING).unlink()
    for name in sorted(_files_in(ready), key=lambda name: name in _INDEXES):
        if name not in _INDEXES:
            _require_free(folder / name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (ready / name).replace(folder / name)
    shutil.rmtree(ready)


def _require_free(path: Path) -> None:
    occupied = next(filter(os.path.lexists, (path, *path.parents)))
    if occupied == path or not occupied.is_dir():
        raise FileExistsError(errno.EEXIST, f"{occupied} {IN_THE_WAY}")


def _files_in(root: Path) -> list[str]:
    return [path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()]


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in sorted(folders, reverse=True):  # The reverse order puts each subfolder before its parent.
        with contextlib.suppress(OSError):
            folder.rmdir()
