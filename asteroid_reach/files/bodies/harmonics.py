"""Reading of gravity coefficient files.

The formats are ICGEM `.gfc`, and tables from NASA's Planetary Data System (PDS). A table may have a header in the PDS
format for spherical harmonics (SHADR), a PDS label, or neither.
"""

import math
from pathlib import Path

import numpy as np

from asteroid_reach.errors import InputError, RangeError, checked, positive, whole
from asteroid_reach.files.bodies.coefficients import (
    Row,
    is_coefficient,
    is_icgem,
    kept_degree,
    read_icgem,
    require_last_row,
    table_of,
)
from asteroid_reach.files.bodies.conventions import ENDINGS, Label
from asteroid_reach.files.quantities import metres_in
from asteroid_reach.files.text import number, read_text, words_of
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity
from asteroid_reach.units import IN_METRES

# The plausible range of the mean density inside the reference sphere, in kg/m³. It covers everything from a slender
# comet to an iron ball.
_DENSITIES = (20.0, 30_000.0)
# Two values for the same constant must agree within this relative tolerance.
_SAME = 1e-3
_FIELD = "body.gravity"
_ROTATED = "has a reference longitude or latitude that is not zero. Rotate the field to the body-fixed frame."


@checked
def read_gravity(
    path: str | Path,
    *,
    length_unit: float | str | None = None,
    degree: int | None = None,
    gm: float | None = None,
    reference_radius: float | None = None,
    normalised: bool | None = None,
) -> Gravity:
    """Reads a spherical-harmonic gravity field from a file.

    The file is either in the ICGEM format, or a table with rows of degree, order, C and S, such as those of NASA's
    Planetary Data System (PDS). The format is detected from the content.

    A table's GM, reference radius and normalisation come from its SHADR header, if it has one. Otherwise they come from
    the arguments, and failing that from the PDS label next to the file. An argument that contradicts the file's header
    is an error.

    Args:
        path: The file to read.
        length_unit: The unit of length in the header, as a name such as `"km"` or as a number of metres. By default an
            ICGEM header is in metres. A SHADR header is in whichever of metres and kilometres gives the radius of a
            small body or a planet. If both do, the label decides.
        degree: The degree at which to truncate the field. By default the whole field is kept. At most degree 360 can be
            kept.
        gm: The gravitational parameter GM, in m³/s².
        reference_radius: The reference radius of the coefficients, in m.
        normalised: Whether the coefficients are 4π-normalised. It is required unless the file or its label says so in
            one of a few standard phrases. An ICGEM file is normalised by default, as that format prescribes.

    Returns:
        The gravity field, in SI units and with normalised coefficients.

    Raises:
        InputError: If the file cannot be read, is incomplete or ambiguous, or contradicts an argument.
    """
    path, unit = Path(path), metres_in(length_unit)
    degree = None if degree is None else whole("body.degree", degree, 0)
    text, where = read_text(path, _FIELD), f"{_FIELD}: {path}"
    given = {"gm": gm and positive("body.gm", gm), "normalised": normalised}
    given["reference_radius"] = reference_radius and positive("body.reference_radius", reference_radius)
    if is_icgem(text):
        gm, reference_radius, normalised, table = read_icgem(text, degree, unit, normalised, where)
    else:
        prose, header, rows = _parts(text, path, degree, where)
        label = Label.of(path, _FIELD, prose)
        if header is None:
            gm, reference_radius, normalised = _without_header(label, gm, reference_radius, normalised, where)
            stated = None if (highest := label.degree()) is None else (highest, highest)
        else:
            gm, reference_radius, normalised = _from_header(header, unit, label, where)
            stated = int(header[3]), int(header[4])
        table = table_of(rows, stated, degree, where)
        require_last_row(rows, text, where)
    for name, found in (("gm", gm), ("reference_radius", reference_radius), ("normalised", normalised)):
        if (value := given[name]) is not None and not math.isclose(value, found, rel_tol=_SAME):
            raise InputError(
                f"body.{name}: {value} conflicts with {found} in the header of {path}. Remove body.{name}."
            )
    try:
        return (Gravity if normalised else Gravity.from_unnormalised)(gm, reference_radius, table)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _parts(text: str, path: Path, degree: int | None, where: str) -> tuple[str, np.ndarray | None, list[Row]]:
    """Returns the prose above and below the table, the SHADR header if there is one, and the table's rows."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        header = np.array([number(word) for word in words_of(line)[:9]])
        is_header = 6 <= len(header) <= 8 and np.isfinite(header).all() and not (header[3:6] % 1).any()
        if (is_row := is_coefficient(words_of(line))) or is_header:
            if not is_row:
                kept_degree(int(header[3]), degree, where)
            rows, comments = _rows_and_comments(lines, index if is_row else index + 1)
            return "\n".join([*lines[:index], "", *comments]), None if is_row else header, rows
    hint = (
        "This seems to be a label, so give the path of the table that it describes."
        if path.suffix.lower() in ENDINGS
        else "For a mesh, use body.shape."
    )
    raise InputError(
        f"{where} is neither an ICGEM file (it has no end_of_head line) nor a table of degree, order, C and S. {hint}"
    )


def _rows_and_comments(lines: list[str], first: int) -> tuple[list[Row], list[str]]:
    rows, comments = [], []
    for line, content in enumerate(lines[first:], first + 1):
        words = words_of(content)
        if words and not _is_comment(words):
            rows.append((line, words))
        else:
            comments.append(content)
    return rows, comments


def _is_comment(words: list[str]) -> bool:
    return words[0][0] in "#%!/" or sum(math.isfinite(number(word)) for word in words[:4]) < min(2, len(words))


def _without_header(
    label: Label, gm: float | None, radius: float | None, normalised: bool | None, where: str
) -> tuple[float, float, bool]:
    gm, radius = gm or label.gm(), radius or label.reference_radius()
    if not gm or not radius:
        missing = " and ".join(
            f"body.{name}" for name, value in (("gm", gm), ("reference_radius", radius)) if not value
        )
        raise InputError(f"{where} has no header, and no label that gives its constants. Set {missing}.")
    if label.is_rotated():
        raise InputError(f"{label.where} {_ROTATED}")
    if not _is_a_body(gm, radius):
        raise RangeError(
            f"{where}: no real body has a GM of {gm:g} m³/s² within a radius of {radius:g} m. Check the units of "
            "body.gm and body.reference_radius.",
            {
                "body.gm": 'A bare number is in m³/s². For another unit, write for example "5 km^3/s^2".',
                "body.reference_radius": IN_METRES,
            },
        )
    if normalised is None and (normalised := label.normalised()) is None:
        raise InputError(
            f"{where} does not say whether its coefficients are normalised or unnormalised, and the two give different "
            "fields. Set body.normalised to true or false."
        )
    return gm, radius, normalised


def _from_header(header: np.ndarray, unit: float | None, label: Label, where: str) -> tuple[float, float, bool]:
    """Returns GM and the reference radius in SI units, and whether the coefficients are normalised.

    The header may give GM and the radius in either order, so the order that gives a plausible density is used. That
    density is the same whether the header is in km or in m.
    """
    if header[5] not in (0, 1):
        raise InputError(
            f"{where} has normalisation state {header[5]:g}, which is not supported. Convert the coefficients to "
            "state 0 (unnormalised) or 1 (4π-normalised)."
        )
    if header[6:].any():
        raise InputError(f"{where} {_ROTATED}")
    first, second = header[:2].tolist()
    fitting = [pair for pair in ((second, first), (first, second)) if _is_a_body(*pair)]
    if len(fitting) != 1:
        raise InputError(
            f"{where}: the header's values {first:g} and {second:g} are not clearly a reference radius and a GM in "
            "the same unit of length. Give the radius in km, then GM in km³/s²."
        )
    gm, radius = fitting[0]
    unit = unit or _header_unit(radius, label, where)
    return gm * unit**3, radius * unit, header[5] == 1


def _header_unit(radius: float, label: Label, where: str) -> float:
    # No field has been measured for a body under 50 m in radius, and no planet has a radius over 100,000 km.
    units = [metres for metres in (1000.0, 1.0) if 50 <= radius * metres <= 1e8]
    if len(units) > 1:
        # A table that was converted to metres may still have its old label. The radius that the label states is
        # therefore trusted more than the unit that it names.
        stated = label.reference_radius()
        agreeing = [metres for metres in units if stated and math.isclose(radius * metres, stated, rel_tol=_SAME)]
        units = agreeing or [metres for metres in units if metres == label.length_unit()]
    if len(units) != 1:
        raise InputError(
            f"{where}: the reference radius, {radius:g}, could be in km, as is standard in PDS, or in m. Put the "
            'table\'s label in the same folder, or set body.length_unit to "km" or "m".'
        )
    return units[0]


def _is_a_body(gm: float, radius: float) -> bool:
    volume = 4 / 3 * math.pi * min(radius, 1e100) ** 3
    return volume > 0 and _DENSITIES[0] < gm / (GRAVITATIONAL_CONSTANT * volume) < _DENSITIES[1]
