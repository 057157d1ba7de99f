"""Safe replacement of the package's own files in a folder that may also hold the user's files.

Result folders and stores are both written this way. Each has an *index*, which is the file that lists the others. The
new files are first written to a working folder inside the user's folder. Then comes the *swap*: the old files are moved
out, starting with the index, and the new files are moved in, ending with the index. A reader therefore never finds an
index together with the files of a different result.

The folder itself is never replaced, and a file that the index does not list is never moved, overwritten or removed. The
swap writes a journal before its first move, so it can be recovered from even after the process has been killed. A
writer locks its working folder, so that other processes can tell it from one that was left behind. While it is locked,
no other writer begins.

If a write or a move fails, the earlier files are restored. After a kill during the swap, the next reader or writer
restores them, or completes the new result if there was none. After a kill at any other time, the next writer removes
the leftover working folder. Ctrl-C and SIGTERM take effect once the numbers are saved.
"""

import contextlib
import contextvars
import errno
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock

from asteroid_reach.errors import InputError
from asteroid_reach.files.interrupts import postponed

IN_THE_WAY = "is not from an earlier result, and would be overwritten"

_PREFIX = ".writing-"
# The names of the entries in a working folder.
_NEW, _OLD, _JOURNAL, _LOCK = "new", "old", "asteroid-reach-journal.json", "asteroid-reach.lock"
# The time in s for which a process waits for another one to finish writing.
_PATIENCE = 5.0
# The folders that this thread has reserved.
_reserved = contextvars.ContextVar("reserved", default=frozenset[Path]())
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
def replacing(
    folder: Path, index: str, listed: Callable[[], Iterable[str]], interruptible: bool = False
) -> Iterator[Path]:
    """Yields an empty folder for the new files, and then swaps them in. Any failure leaves `folder` as it was.

    Ctrl-C and SIGTERM take effect afterwards. The work is then saved, and none of Zarr's threads is still writing.

    Args:
        folder: The folder that receives the files. It is created if it does not exist.
        index: The name of the index, which must be among the new files.
        listed: A function that returns the names of the files to replace, according to the index in `folder`.
        interruptible: Whether the `with` block may be interrupted, because it is slow and can be repeated.
    """
    with postponed() as interrupts_allowed, reserved(folder), _working_folder(folder) as work:
        (work / _NEW).mkdir()
        with interrupts_allowed() if interruptible else contextlib.nullcontext():
            yield work / _NEW
        try:
            _swap(work, index, {name for name in listed() if (folder / name).is_file()})
        except BaseException:
            _settle(work, _undo)
            raise


@contextlib.contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keeps every other writer out of `folder`, and first clears up after any that was killed.

    It raises `OSError` if the folder cannot be written, or if another writer is at work in it.
    """
    if (key := folder.resolve()) in _reserved.get():
        yield
        return
    if not (existing := _nearest_existing(folder)).is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{existing} is not a folder")
    with _working_folder(folder) as own:
        others = [work for work in folder.glob(f"{_PREFIX}*") if work.name != own.name and _is_working_folder(work)]
        if not all(map(_clear_up, others)):
            raise OSError(errno.EBUSY, "another command is writing there")
        before = _reserved.set(_reserved.get() | {key})
        try:
            yield
        finally:
            _reserved.reset(before)


def has_index(folder: Path, index: str, field: str) -> bool:
    """Returns whether `folder` has an `index` to read, if need be after recovering it. Errors begin with `field`."""
    try:
        if not (folder / index).is_file():
            # A working folder without a journal may be that of a writer that is just about to lock it.
            for journal in list(folder.glob(f"{_PREFIX}*/{_JOURNAL}")):
                _clear_up(journal.parent)
        return (folder / index).is_file()
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{field}: cannot open {folder}: {reason}. Check the path and permissions.") from None


def is_unused(folder: Path) -> bool:
    """Returns whether `folder` is missing or empty, ignoring any working folder that a killed process left behind."""
    if not folder.exists():
        return True
    return folder.is_dir() and all(entry.name.startswith(_PREFIX) for entry in folder.iterdir())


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


@contextlib.contextmanager
def _working_folder(folder: Path) -> Iterator[Path]:
    """Yields a new, locked working folder. Afterwards, `folder` is removed too if it is new and still empty."""
    created = _missing(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        try:
            with _locked(work):
                yield work
        finally:
            _discard(work)
    finally:
        _remove_if_empty(created)


@contextlib.contextmanager
def _locked(work: Path) -> Iterator[None]:
    """Holds the lock of a working folder, or raises `filelock.Timeout` if another process keeps it.

    The system releases the lock when its holder dies. Where it offers no such lock, the block runs without one.
    """
    lock = filelock.FileLock(work / _LOCK, _PATIENCE, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        lock.release()


def _is_working_folder(path: Path) -> bool:
    try:
        return {entry.name for entry in path.iterdir()} <= {_NEW, _OLD, _JOURNAL, _LOCK}
    except OSError:
        return False


def _clear_up(work: Path) -> bool:
    """Ends any unfinished swap in a working folder, and removes that folder. Returns false if its writer is alive."""
    with postponed(), contextlib.suppress(filelock.Timeout):
        with _locked(work):
            _settle(work, _keep_one_result)
        _discard(work)
        return True
    return False


def _discard(work: Path) -> None:
    """Removes a working folder, unless it holds files from an unfinished swap."""
    with contextlib.suppress(OSError):
        if not _unfinished_swap(work):
            shutil.rmtree(work, ignore_errors=True)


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


def _settle(work: Path, action: Callable[[Path, dict[str, Any]], None]) -> None:
    """Applies `action` to the swap in `work` and its journal, if that swap is unfinished."""
    try:
        if journal := _unfinished_swap(work):
            action(work, journal)
    except OSError as error:
        kept = f"Any earlier files that were moved are in {work}, and the next write to this folder puts them back"
        raise OSError(error.errno, f"{error.strerror or error}. {kept}") from None


def _unfinished_swap(work: Path) -> dict[str, Any] | None:
    """Returns the journal of a swap that has begun and has not ended. Until the journal is whole, none has begun."""
    try:
        journal = json.loads((work / _JOURNAL).read_text())
    except (FileNotFoundError, ValueError):
        return None
    return journal if _exists(work / _NEW / journal["index"]) else None


def _keep_one_result(work: Path, journal: dict[str, Any]) -> None:
    """Restores the earlier result. If there was none, moves the rest of the new one in, which is whole by now."""
    folder, index = work.parent, journal["index"]
    waiting = _files_in(work / _NEW, last=index)
    is_first = not _exists(work / _OLD / index) and not _exists(folder / index)
    if is_first and all(name in waiting or _has_arrived(work, journal, name) for name in journal["files"]):
        with contextlib.suppress(FileExistsError):
            for name in waiting:
                _move(work / _NEW / name, folder / name)
            return
    _undo(work, journal)


def _has_arrived(work: Path, journal: dict[str, Any], name: str) -> bool:
    """Returns whether a new file was moved in, and has not been overwritten by the user since."""
    path = work.parent / name
    return _exists(path) and not _exists(work / _NEW / name) and _fingerprint(path) == journal["files"][name]


def _undo(work: Path, journal: dict[str, Any]) -> None:
    """Moves every file back to where it was before the swap. If this is interrupted, it can safely be run again."""
    folder = work.parent
    for name in journal["files"]:
        if _has_arrived(work, journal, name):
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
