"""What both kinds of store share: Zarr 3 groups that xarray opens, with a checksum on every time slice."""

import json
import shutil
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.record import damage_reported, require_format

METADATA = "zarr.json"
_CODECS = ["bytes", "crc32c"]


def zarr() -> Any:
    """Imports Zarr, which takes a third of a second that `run` need not pay.

    Give it a `Path`, never a string: it takes a string that holds "::" for a URL.
    """
    import zarr

    return zarr


def damage_in(path: Path) -> Any:
    """Returns a context that reports any failure to read the store at `path`."""
    return damage_reported(f"store: {path}", "Solve into a new folder.")


def read_header(path: Path, name: str, version: int, remedy: str) -> dict[str, Any]:
    """Returns the attributes of a store, which must have the format `name` and at most that `version`."""
    if not (path / METADATA).is_file():
        raise InputError(f"store: {path} is not a store. {remedy}")
    with damage_in(path):
        header = json.loads((path / METADATA).read_bytes()).get("attributes")
        require_format(header, name, version, f"store: {path}")
    return header


def open_array(path: Path, mode: str = "r", shape: tuple[int, ...] | None = None) -> Any:
    """Opens an array that `add_array` wrote, and checks its `shape`."""
    codecs = json.loads((path / METADATA).read_bytes())["codecs"]
    if [codec["name"] for codec in codecs] != _CODECS:  # Zarr would run whichever codec the file names.
        raise ValueError("its values use other codecs than were written")
    array = zarr().open_array(path, mode=mode, zarr_format=3)
    if array.shape != (shape or array.shape) or array.dtype.kind != "f":
        raise ValueError("its values do not match its grid")
    return array


def read(array: Any, index: int, part: Any = ()) -> np.ndarray:
    """Returns one slice of `array`, or a `part` of it."""
    values = array[(index, *part)]
    if np.isnan(values).any():  # Zarr fills a missing chunk with NaN.
        raise ValueError(f"time slice {index} is missing")
    return values


def add_array(group: Any, name: str, shape: Mapping[str, int], chunk: Any, dtype: Any, **attributes: str) -> Any:
    """Adds an empty array with that `shape` by dimension. Each slice along the first is cut into parts of `chunk`."""
    return group.create_array(
        name,
        shape=tuple(shape.values()),
        chunks=(1, *chunk),
        dtype=dtype,
        fill_value=np.nan,
        compressors=zarr().codecs.Crc32cCodec(),
        dimension_names=list(shape),
        attributes=attributes,
    )


def add_values(group: Any, nodes: Mapping[str, np.ndarray], units: Mapping[str, str], chunk: Any, meaning: str) -> Any:
    """Adds the empty array `value`, and the `nodes` of each of its dimensions."""
    for name, data in nodes.items():
        attributes = {"units": units[name]} if name in units else {}
        group.create_array(name, data=data, dimension_names=[name], attributes=attributes, fill_value=np.nan)
    shape = {name: len(data) for name, data in nodes.items()}
    return add_array(group, "value", shape, chunk, "float32", units="1", long_name=meaning)


def require_space(draft: Path, values: int, path: Path) -> None:
    """Refuses to write that many `values` if the disk lacks the room."""
    if (size := 4 * values) > shutil.disk_usage(draft).free:
        raise InputError(f"store: it needs {size / 1e9:.1f} GB, more than is free at {path}. Name another disk.")


def listed_files(path: Path, arrays: Mapping[str, Iterable[str]]) -> list[str]:
    """Returns every file that the metadata lists for the `arrays` of each group: their own, and their chunks."""
    files = []
    for group, names in arrays.items():
        files.append(Path(group, METADATA))
        for name in names:
            with damage_in(path):
                array = zarr().open_array(path / group / name, mode="r", zarr_format=3)
            chunks = map(array.metadata.encode_chunk_key, np.ndindex(array.cdata_shape))
            files += [Path(group, name, file) for file in (METADATA, *chunks)]
    return [file.as_posix() for file in files]


def consolidate(store: Any) -> None:
    """Copies all the metadata to the root, where xarray looks first."""
    with warnings.catch_warnings(action="ignore"):  # Zarr 3 has not standardised consolidated metadata.
        zarr().consolidate_metadata(store)
