"""Tables of gravity coefficients, with rows of degree, order, C and S, and checks that a table is complete.

A table counts as truncated if it ends before its stated degree, or partway through a table with no gaps, whether it is
sorted by degree or by order.
"""

import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.errors import InputError, warn
from asteroid_reach.files.text import number

MAX_DEGREE = 360
# A table with up to this many rows may have been typed by hand, with its zero coefficients left out.
_TYPED = 6

# The number of a line in the file, and the words on that line, starting with the degree.
Row = tuple[int, list[str]]


def is_coefficient(words: list[str]) -> bool:
    """Returns whether `words` are a degree, an order, C and S.

    The header of a PDS SHADR table does not pass, because its fourth number is a degree of 1 or more.
    """
    n, m, cosine, sine = _numbers(words)
    return n % 1 == m % 1 == 0 and 0 <= m <= n and abs(cosine) < 1.5 and abs(sine) < 1


def kept_degree(highest: int, degree: int | None, where: str) -> int:
    """Returns the degree at which the field is truncated.

    Call this before parsing the rows, so that a very large field is rejected without delay.
    """
    kept = highest if degree is None else min(degree, highest)
    if not 0 <= kept <= MAX_DEGREE:
        raise InputError(f"{where} has degree {kept}. Set body.degree to at most {MAX_DEGREE}.")
    return kept


def table_of(rows: Sequence[Row], stated: tuple[int, int] | None, degree: int | None, where: str) -> np.ndarray:
    """Returns the coefficients up to `degree`, as an array `[C or S, degree, order]`.

    `stated` is the highest degree and order according to the file's header or label, if it gives them.
    """
    values = np.array([_numbers(words) for _, words in rows]).reshape(-1, 4)
    n, m = values.T[:2]
    highest = stated[0] if stated else int(np.max(n, where=np.isfinite(n), initial=0))
    kept = kept_degree(highest, degree, where)
    with np.errstate(invalid="ignore"):
        good = np.isfinite(values).all(1) & (n % 1 == 0) & (m % 1 == 0) & (m >= 0) & (m <= n) & (n <= highest)
    for index in np.flatnonzero(~good)[:1]:
        raise InputError(
            f"{where}, line {rows[index][0]}: the row is not valid. Write the degree (up to {highest}), the order, C "
            "and S as numbers."
        )
    firsts = np.unique(n * (highest + 1) + m, return_index=True)[1]
    for index in np.setdiff1d(np.arange(len(n)), firsts)[:1]:
        raise InputError(
            f"{where}, line {rows[index][0]}: degree {n[index]:g}, order {m[index]:g} appears twice. Remove one of "
            "the two rows."
        )
    _require_whole(values, *(stated or (highest, highest)), where)
    table, used = np.zeros((2, kept + 1, kept + 1)), n <= kept
    table[0, 0, 0] = 1.0
    table[:, n[used].astype(int), m[used].astype(int)] = values[used, 2:].T
    return table


def require_last_row(rows: Sequence[Row], text: str, where: str) -> None:
    """Rejects a file that is cut off inside its last S coefficient, where 1.5e-03 could be read as 1.5."""
    if len(rows) <= _TYPED or rows[-1][0] <= text.count("\n") or len(rows[-1][1]) > 4:
        return
    widths = [len(words[3].lstrip("+-")) for _, words in rows[-_TYPED:]]
    if len(set(widths[:-1])) == 1 and widths[-1] < widths[0]:
        raise InputError(
            f"{where} seems to be cut off inside line {rows[-1][0]}. Download it again, or add a line break if that "
            "line is complete."
        )


def _numbers(words: list[str]) -> tuple[float, ...]:
    return (*map(number, words[:4]), *[math.nan] * 4)[:4]


def _require_whole(values: np.ndarray, degree: int, order: int, where: str) -> None:
    """Rejects a table that is only the first part of a full one, whether it is sorted by degree or by order."""
    n, m = values[values[:, 0] >= 2, :2].astype(int).T
    last = values[-1, :2].astype(int) if len(values) else (0, 0)
    end = f"{where} states degree {degree} but ends at degree {last[0]}, order {last[1]}"
    if values[:, 0].max(initial=0) < degree:
        raise InputError(f"{end}. Download it again, or correct its header.")
    if degree < 2 or np.any((n == degree) & (m >= order)):
        return
    next_by_degree = np.where(m < np.minimum(n, order), [n, m + 1], [n + 1, 0 * m])
    next_by_order = np.where(n < degree, [n + 1, m], [np.maximum(m + 1, 2), m + 1])
    gapless = any(np.array_equal(step[:, :-1], [n[1:], m[1:]]) for step in (next_by_degree, next_by_order))
    if not (gapless and (n[0], m[0]) == (2, 0)):
        return
    remedy = f"If the remaining coefficients are zero, add a row of zeros for degree {degree}, order {order}."
    if len(values) > _TYPED or not values[:, 2:].any(1).all():
        raise InputError(f"{end}, so it seems to be cut short. Download it again. {remedy}")
    if len(n) > 1:
        warn(f"{end}, and may be cut short. {remedy}")
