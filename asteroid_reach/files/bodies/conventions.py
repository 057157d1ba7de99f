"""Reads the conventions that a file's own text or its label states, such as the normalisation and the longitudes.

This module does not try to interpret prose. It accepts a statement only if the whole statement matches one of a few
known forms. Any other statement on the same topic could mean the opposite, so an error asks the user to decide.

These forms are accepted, in any case and in British or American spelling:

- `NORMALIZED = TRUE` or `FALSE`, `Coefficients Normalized: Yes` or `No`, and `norm fully_normalized` or `unnormalized`.
- "The coefficients are fully normalized.", or "not normalized", or "unnormalized".
- `POSITIVE_LONGITUDE_DIRECTION = EAST` or `WEST`, PDS4's `longitude_direction`, and a column named `WEST LONGITUDE`.
- "Longitudes are measured east." and "Longitude increases to the west."

When a SHADR header or an ICGEM `norm` line states the normalisation, the prose about it is ignored.

The constants that we need often appear only in the label's prose, so the prose is searched too.
"""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

from asteroid_reach.errors import InputError
from asteroid_reach.files.text import MEGABYTE, NUMBER, number, read_text

_Answer = TypeVar("_Answer")

_KEYWORD_LINE = re.compile(r"[\w^ ]+[:=]")
# These match a value of one or two words, in quotes or in an XML element. Such a value is kept together with its
# keyword. A longer value is treated as prose.
_QUOTED_VALUE = re.compile(r"""(?<=[:=]) ?["'](\w+(?: \w+)?)["']""")
_XML_VALUE = re.compile(r"<(?:\w+:)?(\w+)[^<>]*> ?(\w+(?: \w+)?) ?</[^<>]*>")
# A statement ends at a full stop, a semicolon, a quotation mark around a keyword's text, or an XML tag.
_END_OF_STATEMENT = re.compile(r'\."?(?=[ <]|$)|;|= ?"|"$|</?[A-Za-z][^<>]*>')
ENDINGS = (".lbl", ".xml")
_METRE = r"(?:k?m\b|(?:kilo)?met(?:er|re)s?\b)"
_IS = r"\s*(?:[=:]|is\b|of\b)\s*\"?"


@dataclasses.dataclass(frozen=True)
class Convention(Generic[_Answer]):
    """A question that the text of a file may answer.

    The patterns are matched against statements in lower case, with underscores replaced by spaces.

    Attributes:
        question: The question, worded to follow "does not clearly say".
        remedy: A sentence that tells the user how to give the answer.
        topic: A pattern that is found in every statement that may be relevant to the question.
        forms: The pattern of each statement that is understood, with its answer. The answer None marks a statement that
            is ignored.
    """

    question: str
    remedy: str
    topic: str
    forms: Mapping[str, _Answer | None]

    def stated_in(self, text: str, where: str) -> _Answer | None:
        """Returns the answer that `text` gives, or None if it gives none. Rejects unclear or contradictory text."""
        answers: dict[_Answer, str] = {}
        for statement in _statements(text):
            words = statement.lower().replace("_", " ")
            if not re.search(self.topic, words):
                continue
            form = next((form for form in self.forms if re.fullmatch(form, words)), None)
            if form is None:
                raise self._unclear(repr(statement[:120]), where)
            if (answer := self.forms[form]) is not None:
                answers[answer] = statement
        if len(answers) > 1:
            raise self._unclear(f"both {' and '.join(map(repr, answers.values()))}", where)
        return next(iter(answers), None)

    def _unclear(self, quoted: str, where: str) -> InputError:
        return InputError(f"{where} does not clearly say {self.question}: it contains {quoted}. {self.remedy}")


_NORMALISED = r"(fully[- ])?normali[sz]ed"
_UNNORMALISED = r"(un-?|non-?|not )normali[sz]ed"
_COEFFICIENTS = r"(the |all |these )?(gravity |spherical[- ]harmonic |stokes ){0,2}coefficients"
_ARE = rf"({_COEFFICIENTS}|they) are"
_FLAG = r"(coefficients )?normali[sz](ed|ation)( coefficients)? ?[:=] ?"
_NORM = r"(norm|normali[sz]ation)( ?[:=] ?| )"

NORMALISATION = Convention(
    question="whether the coefficients are normalised",
    remedy="Set body.normalised to true or false.",
    topic=r"normal-? ?i[sz]|normed|schmidt|^norm( ?[:=]| \S+$)",
    forms={
        rf"{_FLAG}(yes|true)|{_NORM}{_NORMALISED}": True,
        rf"{_FLAG}(no|false|none)|{_NORM}{_UNNORMALISED}": False,
        rf"{_ARE} {_NORMALISED}(, (for|with) gm .*)?": True,
        rf"{_ARE} {_UNNORMALISED}(, (for|with) gm .*)?": False,
        # The label of a SHADR table uses these words to describe a column of the header. They give no answer.
        r"name = normalization state|the normalization indicator": None,
        r"(for gravity field: )?0 coefficients are unnormalized( 1 coefficients are normalized)?( 2 other)?": None,
    },
)


def _grows(way: str) -> str:
    direction = rf"(positive )?(to the )?{way}(wards?)?"
    keyword = rf"(positive )?longitude direction ?[:=] ?{direction}|(name|description) = {way} longitude"
    sentence = rf"(the |all )?(longitudes?|coordinates) (increases?|(is|are)( measured| given)?) {direction}"
    return f"{keyword}|{sentence}"


LONGITUDES = Convention(
    question="in which direction longitude increases",
    remedy='Set body.longitudes to "east" or "west".',
    topic=r"\b(east|west)(wards?)?\b(?! bounding)|\b(eastern|western) longitude|clockwise",
    forms={_grows("east"): "east", _grows("west"): "west"},
)


def _statements(text: str) -> list[str]:
    """Splits `text` into sentences and keyword-value pairs. A sentence may run over several lines."""
    paragraphs: list[list[str]] = [[]]
    for raw_line in text.split("\n"):
        line = " ".join(raw_line.strip().lstrip("#%!/*").split())
        is_keyword, is_capitalised = _KEYWORD_LINE.match(line), re.match("[A-Z][a-z]", line)
        if is_keyword or is_capitalised or not line:
            paragraphs.append([])
        paragraphs[-1].append(line)
        has_open_quote = line.count('"') % 2
        if (is_keyword and not has_open_quote) or line.endswith('"'):
            paragraphs.append([])
    statements: list[str] = []
    for lines in paragraphs:
        paragraph = _XML_VALUE.sub(r";\1 = \2;", _QUOTED_VALUE.sub(r" \1", " ".join(lines)))
        statements += map(str.strip, _END_OF_STATEMENT.split(paragraph))
    return statements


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
