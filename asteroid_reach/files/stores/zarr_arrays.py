"""Writes and reads the arrays of a store. They are in Zarr 3, which xarray can open, with a checksum on each chunk."""

import json
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.files.record import damage_reported, plain
from asteroid_reach.files.swap import replacing

METADATA = "zarr.json"
_CODECS = ["bytes", "crc32c"]


def zarr() -> Any:
    """Imports and returns Zarr. The import takes a third of a second, and the `run` command does not need it.

    Always pass Zarr a `Path` and not a string, because it treats a string that contains "::" as a URL.
    """
    import zarr

    return zarr


def damage_in(path: Path) -> Any:
    """Returns a context manager that reports any failure to read the store at `path` as an `InputError`."""
    return damage_reported(f"store: {path}", "Solve again into a new folder.")


def open_array(path: Path, mode: str = "r", shape: tuple[int, ...] | None = None) -> Any:
    """Opens an array that `add_array` wrote, and checks its `shape`."""
    codecs = json.loads((path / METADATA).read_bytes())["codecs"]
    if [codec["name"] for codec in codecs] != _CODECS:  # Zarr would run any codec that the file names.
        raise ValueError("an array uses codecs that this package does not write")
    array = zarr().open_array(path, mode=mode, zarr_format=3)
    if array.shape != (shape or array.shape) or array.dtype.kind != "f":
        raise ValueError("an array does not match the shape of its grid, or does not hold floating-point numbers")
    return array


def read(array: Any, index: int, part: Any = ()) -> np.ndarray:
    """Returns one slice of `array`, or a `part` of it."""
    values = array[(index, *part)]
    if np.isnan(values).any():  # Zarr fills a missing chunk with NaN.
        raise ValueError(f"time slice {index} is missing")
    return values


def add_array(group: Any, name: str, shape: Mapping[str, int], chunk: Any, dtype: Any, **attributes: str) -> Any:
    """Adds an empty array to `group`. `shape` maps the name of each dimension to its size.

    Each slice along the first dimension is stored in chunks of the shape `chunk`.
    """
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


def add_values(
    group: Any, nodes: Mapping[str, np.ndarray], units: Mapping[str, str], chunk: Any, meaning: str, problem: Any
) -> Any:
    """Adds the empty array `value` to `group`, with a coordinate array of `nodes` for each of its dimensions.

    The array gets a checksum of `problem`, a record of what is solved. A reader then notices if it is replaced.
    """
    for name, data in nodes.items():
        attributes = {"units": units[name]} if units[name] else {}
        group.create_array(
            name,
            data=data,
            fill_value=np.nan,
            compressors=zarr().codecs.Crc32cCodec(),
            dimension_names=[name],
            attributes=attributes,
        )
    shape = {name: len(data) for name, data in nodes.items()}
    checksum = f"{zlib.crc32(json.dumps(plain(problem), sort_keys=True).encode()):08x}"
    return add_array(group, "value", shape, chunk, "float32", units="1", long_name=meaning, problem=checksum)


def problem_in(path: Path) -> str | None:
    """Returns the checksum of the problem whose values are now in the array at `path`, if it has one."""
    return json.loads((path / METADATA).read_bytes())["attributes"].get("problem")


def consolidate(store: Any) -> None:
    """Copies all the metadata to the root, where xarray looks first."""
    with warnings.catch_warnings(action="ignore"):  # Zarr warns that consolidated metadata is not yet standard.
        zarr().consolidate_metadata(store)


def completed(path: Path, files: Iterable[str], attributes: Mapping[str, Any]) -> None:
    """Adds `attributes` to the root of the store that has these `files`, and consolidates its metadata, in one step.

    Zarr is given an in-memory copy of the store's own metadata. Given the folder, it would also read any subfolders
    that the user has put there.
    """
    from zarr.buffer.cpu import Buffer

    documents = {name: Buffer.from_bytes((path / name).read_bytes()) for name in files if name.endswith(METADATA)}
    copy = zarr().storage.MemoryStore(documents)
    zarr().open_group(copy, mode="r+", use_consolidated=False).attrs.update(attributes)
    consolidate(copy)
    with replacing(path, lambda: [METADATA]) as draft:
        (draft / METADATA).write_bytes(documents[METADATA].to_bytes())


def write_array(group: Any, name: str, data: np.ndarray) -> None:
    """Writes `data` to `group`, with one chunk for each index of its first axis."""
    shape = {f"{name}_axis_{axis}": size for axis, size in enumerate(data.shape)}
    add_array(group, name, shape, data.shape[1:], data.dtype)[:] = data


def read_array(path: Path) -> np.ndarray:
    """Reads a whole array."""
    array = open_array(path)
    return np.stack([read(array, index) for index in range(array.shape[0])])
