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
    """Turns the cache on for this process, unless the user has configured or disabled JAX's cache.

    JAX runs a cache entry without checking it, and never replaces an entry that it cannot read. This context manager
    therefore writes a checksum file for each new entry on exit. On entry, it removes every cache entry that does not
    match its checksum.
    """
    folder = _checked_folder() if _is_ours_to_set() else None
    if folder:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for entry in folder.glob(_ENTRIES) if folder else ():
                if not entry.with_suffix(_SEAL).exists():
                    entry.with_suffix(_SEAL).write_bytes(_checksum(entry))


def _is_ours_to_set() -> bool:
    return jax.config.values["jax_enable_compilation_cache"] and not jax.config.values["jax_compilation_cache_dir"]


def _checked_folder() -> Path | None:
    """Returns the cache folder after removing damaged entries, and the oldest entries beyond `MAX_BYTES`.

    Returns None if the folder cannot be used safely.
    """
    try:
        folder = platformdirs.user_cache_path("asteroid-reach", appauthor=False)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Anyone who can write an entry can run code as this user, so no one else may have write access.
        if hasattr(os, "getuid") and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022):
            return None
        room = MAX_BYTES
        for entry in sorted(folder.glob(_ENTRIES), key=os.path.getmtime, reverse=True):
            seal, room = entry.with_suffix(_SEAL), room - entry.stat().st_size
            if room < 0 or not seal.is_file() or seal.read_bytes() != _checksum(entry):
                entry.unlink(missing_ok=True)
        for seal in folder.glob(f"*{_SEAL}"):
            if not seal.with_suffix("").exists():
                seal.unlink(missing_ok=True)
    except (OSError, RuntimeError):  # RuntimeError is raised if the user has no home folder.
        return None
    return folder


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())
