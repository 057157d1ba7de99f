"""A window in which clicking a point on the front shows its transfer."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from asteroid_reach.plots import flights, fronts
from asteroid_reach.plots.style import THRUST, as_plain_text
from asteroid_reach.spacecraft.run.front import Front


def explore(front: Front, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draws the front on the first of two axes. Clicking one of its flights draws that flight on the second.

    Call `plt.show()` afterwards to open the window.
    """
    if axes is None:
        figure = plt.figure(figsize=(12, 5.5), layout="constrained")
        axes = figure.add_subplot(121), figure.add_subplot(122, projection=flights.projection(front.fastest))
    left, right = axes
    fronts.front(front, left)
    as_plain_text(left.set_title(f"{front.scenario.name}: click a flight"))
    points = fronts.points(front)
    (ring,) = left.plot([], [], "o", markersize=14, markerfacecolor="none", color=THRUST)

    def show(index: int) -> None:
        ring.set_data(*points[index, :, None])
        right.clear()
        flights.transfer(front.flights[index], right)
        left.figure.canvas.draw_idle()

    def on_click(event: Any) -> None:
        if event.inaxes is left:
            show(int(np.linalg.norm(left.transData.transform(points) - [event.x, event.y], axis=1).argmin()))

    left.figure.canvas.mpl_connect("button_press_event", on_click)
    show(len(points) // 2)
    return axes
