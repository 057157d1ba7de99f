import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent

import asteroid_reach as ar


@pytest.fixture
def kept(root):
    yield ar.load_front(root / "tests/data/version-1/result")
    plt.close("all")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_figures_draw_the_data_on_the_given_axes(kept):
    left, right = plt.subplots(1, 2)[1]
    assert ar.plots.front(kept, left) is left
    np.testing.assert_allclose(line(left, "verified flights"), [(f.duration, 1e3 * f.propellant) for f in kept.flights])
    assert ar.plots.transfer(kept.fastest, right) is right
    np.testing.assert_allclose(line(right, "transfer")[-1], kept.fastest.position[-1, :2] / 1e3)
    np.testing.assert_allclose(np.linalg.norm(line(right, "target orbit"), axis=1), 6.1175, rtol=1e-3)
    assert len(ar.plots.history(kept.fastest)) == 4


def test_a_transfer_off_the_equator_gets_a_3d_view(kept):
    flight = dataclasses.replace(kept.fastest, scenario=ar.load_scenario("plane-change"))
    assert ar.plots.transfer(flight).name == "3d"
    assert len(ar.plots.history(flight)) == 5


def test_clicking_a_point_shows_its_transfer(kept):
    left, right = ar.plots.explore(kept)
    canvas = left.figure.canvas
    for flight in kept.flights:
        canvas.draw()
        x, y = left.transData.transform((flight.duration, 1e3 * flight.propellant))
        canvas.callbacks.process("button_press_event", MouseEvent("button_press_event", canvas, x + 3, y, 1))
        assert right.get_title().endswith(f"in {flight.duration:.4g} s")
