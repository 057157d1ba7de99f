"""JAX's compilation cache in the user's cache folder. Whatever is wrong with it costs only time."""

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
    """Turns the cache on for the process, unless the user has set up JAX's own or turned it off.

    JAX runs an entry without checking it, and never replaces one that it cannot read. So each new entry is sealed with
    a checksum on the way out, and one that does not match is removed on the way in.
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
    """Returns the folder, with only sound entries and the newest that fit. None if it cannot be made so."""
    try:
        folder = platformdirs.user_cache_path("asteroid-reach", appauthor=False)
        folder.mkdir(0o700, parents=True, exist_ok=True)
        # Whoever can write an entry can run code as this user.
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
    except (OSError, RuntimeError):  # The second is for a user with no home.
        return None
    return folder


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())
