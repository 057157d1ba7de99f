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


@pytest.mark.slow
def test_clicking_a_point_shows_its_transfer(kept):
    left, right = ar.plots.explore(kept)
    canvas = left.figure.canvas
    for flight in kept.flights:
        canvas.draw()
        x, y = left.transData.transform((flight.duration, 1e3 * flight.propellant))
        canvas.callbacks.process("button_press_event", MouseEvent("button_press_event", canvas, x + 3, y, 1))
        assert right.get_title().endswith(f"in {flight.duration:.4g} s")


def with_body(flight, body, **changes):
    return dataclasses.replace(flight, scenario=dataclasses.replace(flight.scenario, body=body, **changes))


def test_the_body_is_drawn_at_its_true_size(kept):
    def drawn(flight):
        ax = ar.plots.transfer(flight, plt.figure().add_subplot(projection="3d"))
        return np.array(next(line for line in ax.lines if len(line.get_data_3d()[0]) == 19 * 37).get_data_3d())

    castalia = ar.load_body("castalia")
    radii = np.linalg.norm(drawn(with_body(kept.fastest, castalia)), axis=0)
    assert radii.min() < 0.4 and radii.max() == pytest.approx(0.881, rel=0.02)
    sphere = ar.Body(ar.Gravity(castalia.gravity.gm), castalia.rotation_period, enclosing_radius=900)
    np.testing.assert_allclose(np.linalg.norm(drawn(with_body(kept.fastest, sphere)), axis=0), 0.9)
    shaped = dataclasses.replace(sphere, enclosing_radius=None, surface=castalia.surface)
    np.testing.assert_allclose(np.linalg.norm(drawn(with_body(kept.fastest, shaped, min_radius=None)), axis=0), radii)


def test_a_short_hop_has_an_inset_that_shows_where_it_is(kept):
    flight = with_body(kept.fastest, ar.load_body("castalia"))
    assert not ar.plots.transfer(flight).child_axes
    rows = {"times": flight.times[:3], "states": flight.states[:3], "controls": flight.controls[:2]}
    (inset,) = ar.plots.transfer(dataclasses.replace(flight, **rows)).child_axes
    np.testing.assert_allclose(line(inset, "the hop")[0], flight.position[1, :2], atol=100)
    assert np.linalg.norm(inset.patches[0].get_xy(), axis=1).max() == pytest.approx(881, rel=0.02)


@pytest.mark.parametrize("projection", [None, "3d"])
def test_the_legend_and_the_tick_labels_cover_nothing(kept, projection):
    ax = plt.figure(figsize=(6, 6), layout="constrained").add_subplot(projection=projection)
    ar.plots.transfer(kept.fastest, ax).figure.canvas.draw()
    axes = [ax.xaxis, ax.yaxis, *([ax.zaxis] if projection else [])]
    ticks = [
        label.get_window_extent()
        for axis in axes
        for label, place in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
        if min(axis.get_view_interval()) <= place <= max(axis.get_view_interval())
    ]
    assert all(box.count_overlaps(ticks) == 1 for box in ticks)
    labels = [axis.label.get_window_extent() for axis in axes]
    assert ax.get_legend().get_window_extent().count_overlaps([ax.bbox, *ticks, *labels]) == 0


def test_sigma_is_drawn_only_up_to_what_the_engine_can_burn(kept):
    craft, least_time = kept.scenario.spacecraft, kept.fastest.duration
    most = craft.max_thrust / craft.exhaust_velocity * least_time
    time = least_time * np.array([1, 1, 1.2, 1.4])
    sigma = ar.Sigma(time, most * np.array([1.2, 0.98, 0.6, 0.5]), error=np.full(4, 0.1 * most))
    ax = ar.plots.front(dataclasses.replace(kept, sigma=sigma))
    assert max(np.nanmax(each.get_ydata()) for each in ax.lines if each.get_linestyle() in ("-", ":")) == pytest.approx(
        1e3 * most
    )
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1e3 * most)


@pytest.mark.parametrize(("last_cost", "is_named"), [(0.5, False), (1.0, True)])
def test_the_legend_names_a_dotted_part_of_sigma(last_cost, is_named):
    ax = ar.plots.sigma(ar.Sigma(np.array([1.0, 2, 3]), np.array([2.0, 1, last_cost])))
    assert ("Σ where more time saves nothing" in ax.get_legend_handles_labels()[1]) == is_named
    plt.close("all")
