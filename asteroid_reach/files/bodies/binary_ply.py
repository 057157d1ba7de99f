"""Reading of a binary PLY mesh. trimesh reads one only if all its faces have the same number of corners."""

import struct

import numpy as np

from asteroid_reach.files.bodies.plates import Plates, fan

# The `struct` code of each type, under both of its names.
_CODES = {
    name: code
    for code, *names in (
        ("b", "char", "int8"), ("B", "uchar", "uint8"), ("h", "short", "int16"), ("H", "ushort", "uint16"),
        ("i", "int", "int32"), ("I", "uint", "uint32"), ("f", "float", "float32"), ("d", "double", "float64"),
    )
    for name in names
}  # fmt: skip
# By name, the code of a property, or the codes of a list's length and of its entries.
_Properties = dict[str, str]


def read_binary_ply(data: bytes) -> Plates:
    """Parses the bytes of a file. If it is damaged, this raises `ValueError`, `LookupError` or `struct.error`."""
    offset = data.index(b"\n", data.index(b"end_header")) + 1
    header = [line.split() for line in data[:offset].decode("latin-1").splitlines() if line.strip()]
    order, vertices, faces = ">" if "big" in header[1][1] else "<", np.empty((0, 3)), list[list[int]]()
    for name, count, properties in _elements(header):
        if all(len(codes) == 1 for codes in properties.values()):
            table = np.frombuffer(data, [(key, order + code) for key, code in properties.items()], count, offset)
            offset += table.nbytes
            if name == "vertex":
                vertices = np.column_stack([table[axis] for axis in "xyz"]).astype(float)
            continue
        for _ in range(count):
            for key, codes in properties.items():
                (length,) = struct.unpack_from(order + codes[0], data, offset)
                layout = order + codes[0] + (f"{length}{codes[1]}" if codes[1:] else "")
                if name == "face" and key in ("vertex_indices", "vertex_index"):
                    faces += fan(struct.unpack_from(layout, data, offset)[1:])
                offset += struct.calcsize(layout)
    return Plates(vertices, np.arange(len(vertices))[np.array(faces, int).reshape(-1, 3)])


def _elements(header: list[list[str]]) -> list[tuple[str, int, _Properties]]:
    """Returns the name, the number of rows and the properties of each element."""
    elements = list[tuple[str, int, _Properties]]()
    for keyword, *words in header:
        if keyword == "element":
            elements.append((words[0], int(words[1]), {}))
        elif keyword == "property":
            elements[-1][2][words[-1]] = "".join(_CODES[kind] for kind in words[:-1] if kind != "list")
    return elements
