"""JAX's compilation cache, kept in the user's cache folder.

A problem with the cache never causes an error. It only means that programs are compiled again.
"""

import contextlib
import os
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

from asteroid_reach.files.text import MEGABYTE

MAX_BYTES = 64 * MEGABYTE
_ENTRIES, _SEAL = "*-cache", ".crc"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Turns the cache on for this process, unless the user has configured or disabled JAX's cache."""
    folder = _private_folder() if _is_ours_to_set() else None
    if not folder or not remove_unusable_entries(folder, MAX_BYTES):
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    try:
        yield
    finally:
        seal_new_entries(folder)


def seal_new_entries(folder: Path) -> None:
    """Writes a checksum file for each entry that has none.

    JAX runs a cache entry without checking it, and never replaces an entry that it cannot read. The checksums let
    `remove_unusable_entries` find the damaged ones.
    """
    with contextlib.suppress(OSError):
        for entry in folder.glob(_ENTRIES):
            if not entry.with_suffix(_SEAL).exists():
                entry.with_suffix(_SEAL).write_bytes(_checksum(entry))


def remove_unusable_entries(folder: Path, max_bytes: float) -> bool:
    """Removes the entries that do not match their checksums, and the oldest entries beyond `max_bytes`.

    Returns whether that succeeded.
    """
    try:
        room = max_bytes
        for entry in sorted(folder.glob(_ENTRIES), key=os.path.getmtime, reverse=True):
            seal, room = entry.with_suffix(_SEAL), room - entry.stat().st_size
            if room < 0 or not seal.is_file() or seal.read_bytes() != _checksum(entry):
                entry.unlink(missing_ok=True)
        for seal in folder.glob(f"*{_SEAL}"):
            if not seal.with_suffix("").exists():
                seal.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _is_ours_to_set() -> bool:
    return jax.config.values["jax_enable_compilation_cache"] and not jax.config.values["jax_compilation_cache_dir"]


def _private_folder() -> Path | None:
    """Returns the cache folder, or None if it cannot be used safely."""
    try:
        folder = platformdirs.user_cache_path("asteroid-reach", appauthor=False)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Anyone who can write an entry can run code as this user, so no one else may have write access.
        if hasattr(os, "getuid") and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022):
            return None
    except (OSError, RuntimeError):  # RuntimeError is raised if the user has no home folder.
        return None
    return folder


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())
