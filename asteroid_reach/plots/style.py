"""The colours and the helpers that all figures share."""

import unicodedata
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.text import Text

FLOWN, LEVEL_SET, THRUST, TARGET, MUTED = "#1f5fa8", "#d9730d", "#c62828", "#2e7d32", "#777777"
BODY, COAST = "#b3aca2", "#7db8e8"
# The engine is drawn as off below this share of the flight's greatest thrust.
COAST_THRESHOLD = 0.02


def as_plain_text(text: Text) -> None:
    """Stops Matplotlib from reading `text`, which contains a name that the user chose, as mathematics or TeX.

    Control characters, and the surrogates of a file name that is not UTF-8, are shown as the replacement character.
    """
    drawable = ("\ufffd" if unicodedata.category(letter) in ("Cc", "Cs") else letter for letter in text.get_text())
    text.set(text="".join(drawable), parse_math=False, usetex=False)


def axes_or_new(ax: Any, projection: str | None = None) -> Any:
    """Returns `ax`, or new axes in a new figure if `ax` is None."""
    if ax is not None:
        return ax
    size = (8.4, 6.2) if projection == "3d" else None
    return plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)


def circle(radius: float) -> np.ndarray:
    """Returns the points `[121, 2]` of a closed circle around the origin."""
    angles = np.linspace(0, 2 * np.pi, 121)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])
