"""Reading of the label that describes a table in NASA's Planetary Data System (PDS).

The constants that we need often appear only in the label's prose, so the prose is searched too.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError
from asteroid_reach.files.bodies.conventions import LONGITUDES, NORMALISATION
from asteroid_reach.files.text import MEGABYTE, NUMBER, number, read_text

ENDINGS = (".lbl", ".xml")
_METRE = r"(?:k?m\b|(?:kilo)?met(?:er|re)s?\b)"
_IS = r"\s*(?:[=:]|is\b|of\b)\s*\"?"


@dataclasses.dataclass(frozen=True)
class Label:
    """The `text` of a PDS3 or PDS4 label. Looking up a value that the label does not state gives None."""

    text: str
    where: str

    @classmethod
    def of(cls, path: Path, field: str, attached: str = "") -> "Label":
        """Returns the label of the table at `path`: any text `attached` to the table, and the label file next to it."""
        try:
            named = (other for other in path.parent.iterdir() if other.stem.lower() == path.stem.lower())
            beside = sorted(other for other in named if other.suffix.lower() in ENDINGS and other != path)
        except OSError:
            beside = []
        for other in beside[:1]:
            text = read_text(other, field, MEGABYTE)
            return cls(f"{attached}\n\n{text}", f"{field}: {path} or its label {other.name}")
        return cls(attached, f"{field}: {path}")

    def gm(self) -> float | None:
        """Returns GM in m³/s²."""
        cubed = r"(k?m)\s*(?:\^|\*\*)?\s*[3³]\s*(?:/\s*s(?:ec)?\s*(?:\^|\*\*)?\s*[2²]|s\s*(?:\^|\*\*)?\s*-2)"
        found = self._find(rf"(?:\bGM\)?|gravitational[ _]constant){_IS}({NUMBER})\s*[<(\[]?{cubed}")
        return self._one("GM", [number(value) * _metres(unit) ** 3 for value, unit in found])

    def reference_radius(self) -> float | None:
        """Returns the reference radius in m."""
        found = self._find(rf"reference[ _]radius{_IS}({NUMBER})\s*[<(\[]?({_METRE})")
        return self._one("the reference radius", [number(value) * _metres(unit) for value, unit in found])

    def length_unit(self) -> float | None:
        """Returns the unit of the table's columns of length, in metres."""
        units = {_metres(unit) for unit in self._find(rf"(?:\bUNIT\s*=\s*\"?|<unit>)({_METRE})(?![*^/])")}
        return units.pop() if len(units) == 1 else None

    def normalised(self) -> bool | None:
        """Returns whether the coefficients are normalised."""
        return NORMALISATION.stated_in(self.text, self.where)

    def degree(self) -> int | None:
        """Returns the field's highest degree."""
        found = self._find(r"^\s*degree\s*[:=]\s*(\d+)\s*$") or self._find(r"\b(\d+)(?:st|nd|rd|th) degree\s+and order")
        return int(found[0]) if len(set(found)) == 1 else None

    def is_rotated(self) -> bool:
        """Returns whether the label states a reference longitude or latitude that is not zero."""
        return any(map(number, self._find(rf"reference[ _](?:longitude|latitude){_IS}({NUMBER})")))

    def longitudes(self) -> str | None:
        """Returns the direction in which longitude increases, `"east"` or `"west"`."""
        return LONGITUDES.stated_in(self.text, self.where)

    def _find(self, pattern: str) -> list[Any]:
        return re.findall(pattern, self.text, re.IGNORECASE | re.MULTILINE)

    def _one(self, name: str, values: list[float]) -> float | None:
        if values and max(values) > 1.001 * min(values):
            raise InputError(
                f"{self.where} gives both {min(values):g} and {max(values):g} for {name}, in SI units. Set body.gm "
                "and body.reference_radius."
            )
        return values[0] if values else None


def _metres(unit: str) -> float:
    return 1000.0 if unit.lower().startswith("k") else 1.0
