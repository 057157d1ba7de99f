"""Suggestions for a name that is unknown.

Names that look alike often mean different things, as `min_thrust` and `max_thrust` do, and a wrong suggestion leads to
a wrong answer. A name is therefore suggested only for a slip of the fingers, or for another name of the same thing.
"""

import re
from collections.abc import Container, Iterable

# Other names for a key, without separators.
_SYNONYMS = {
    "mu": "gm", "spinperiod": "rotation_period", "thrust": "max_thrust", "specificimpulse": "isp",
    "fuel": "propellant", "propellantmass": "propellant", "lat": "latitude", "lon": "longitude",
    "sma": "semi_major_axis", "ecc": "eccentricity", "inc": "inclination", "raan": "node", "ascendingnode": "node",
    "argumentofperiapsis": "periapsis_argument", "time": "times", "deadlines": "times",
}  # fmt: skip
# Words that are one slip away from a key, but have a meaning of their own.
_NOT_SLIPS = ("star", "font")
_UNIT_SUFFIX = re.compile(r"\s*[(\[].*|_(k?m|k?m_s|k?g|n|s|h|deg|rad)$")
# In a shorter word, one changed letter often gives another word, as with Eris and Eros.
_LONG_WORD = 6


def suggestion(name: str, choices: Iterable[str], known_elsewhere: Container[str] = ()) -> str:
    """Returns " Did you mean ...?" if `name` can stand for only one of `choices`, and otherwise an empty string.

    A name that is `known_elsewhere` is in the wrong place, so it is not taken for a misspelling.
    """
    words = _words(_UNIT_SUFFIX.sub("", name.lower()))
    may_be_misspelt = name not in known_elsewhere and name.lower() not in _NOT_SLIPS
    meant = [
        choice
        for choice in choices
        if _is_same_name(words, choice) or (may_be_misspelt and _is_misspelling(words, _words(choice)))
    ]
    return f" Did you mean {meant[0]!r}?" if len(meant) == 1 else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name)


def _is_same_name(words: list[str], choice: str) -> bool:
    """Returns whether `words` are a synonym of `choice`, or differ from it only in their order or their separators."""
    joined, right = "".join(words), _words(choice)
    return joined == "".join(right) or sorted(words) == sorted(right) or _SYNONYMS.get(joined) == choice


def _is_misspelling(words: list[str], right: list[str]) -> bool:
    return len(words) == len(right) and all(map(_is_within_one_slip, words, right))


def _is_within_one_slip(typed: str, right: str) -> bool:
    if typed == right:
        return True
    # A slip seldom changes the first letter, and "altitude" is no misspelling of "latitude".
    if typed[0] != right[0] or len(right) < 3 or not right.isalpha():
        return False
    if right in _with_a_letter_dropped(typed):
        return len(right) >= _LONG_WORD or typed == f"{right}s" or set(typed) == set(right)
    if len(typed) != len(right):
        return typed in _with_a_letter_dropped(right)
    wrong = [index for index in range(len(right)) if typed[index] != right[index]]
    is_swap = wrong == [wrong[0], wrong[0] + 1] and sorted(typed) == sorted(right)
    return is_swap or (len(wrong) == 1 and len(right) >= _LONG_WORD)


def _with_a_letter_dropped(word: str) -> set[str]:
    return {word[:index] + word[index + 1 :] for index in range(len(word))}
