"""JAX's compilation cache, kept in the user's cache folder.

A problem with the cache never causes an error. It only means that programs are compiled again.

JAX has no public way to check an entry, so this module relies on the names of its files and on one private function.
If JAX changes those names, no entry is checked. If it drops that function, new entries are removed as if damaged.
"""

import os
import warnings
import zlib
from pathlib import Path

import jax
import platformdirs

from asteroid_reach.files.text import MEGABYTE

MAX_BYTES = 64 * MEGABYTE
# The suffixes of an entry, of JAX's record of its last use, and of our checksum.
_ENTRY, _LAST_USE, _CHECKSUM = "-cache", "-atime", "-crc"


def use_compilation_cache() -> None:
    """Turns the cache on for this process, unless the user has configured or disabled JAX's cache."""
    folder = _private_folder() if _is_ours_to_set() else None
    if folder and remove_damaged_entries(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", MAX_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def remove_damaged_entries(folder: Path) -> bool:
    """Removes the entries that are damaged, and the records of those that are gone. Returns whether that succeeded.

    JAX never replaces an entry that it cannot read. It also stops adding entries if one has no record of its last use.
    """
    try:
        records = {*folder.glob(f"*{_LAST_USE}"), *folder.glob("*crc")}
        for entry in folder.glob(f"*{_ENTRY}"):
            key = entry.name.removesuffix(_ENTRY)
            last_use, checksum = folder / f"{key}{_LAST_USE}", folder / f"{key}{_CHECKSUM}"
            if _is_whole(entry.read_bytes(), checksum):
                last_use.touch()
                records -= {last_use, checksum}
            else:
                entry.unlink(missing_ok=True)
        for record in records:
            record.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _is_whole(entry: bytes, checksum: Path) -> bool:
    """Checks a new entry by decompressing it, and then writes its `checksum`, which is quicker to check next time."""
    found = b"%08x" % zlib.crc32(entry)
    if checksum.exists():
        return checksum.read_bytes() == found
    try:
        # JAX does not export this function, but only it knows which library compressed the entry.
        from jax._src.compilation_cache import decompress_executable

        decompress_executable(entry)
    except Exception:  # Each of those libraries has its own errors.
        return False
    checksum.write_bytes(found)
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
