"""What the figures share: colours, new axes, and names shown as they are."""

import unicodedata
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.text import Text

FLOWN, LEVEL_SET, THRUST, TARGET, MUTED = "#1f5fa8", "#d9730d", "#c62828", "#2e7d32", "#777777"


def as_plain_text(text: Text) -> None:
    """Keeps Matplotlib from reading a `text` that holds a user's name as mathematics or TeX.

    Control characters, and the surrogates of a file name that is not UTF-8, are shown as the replacement character.
    """
    drawable = ("\ufffd" if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in text.get_text())
    text.set(text="".join(drawable), parse_math=False, usetex=False)


def axes_or_new(ax: Any, projection: str | None = None) -> Any:
    """Returns `ax`, or new axes in a new figure."""
    return plt.figure(layout="constrained").add_subplot(projection=projection) if ax is None else ax
