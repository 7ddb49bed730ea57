import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import as_array
from plain_town import plain_town

import scenesegs as ss
from scenesegs.methods import METHODS
from scenesegs.methods.watershed import Watershed
from scenesegs.runtime.windows import Window
from scenesegs.scene.lazy import lazy_array
from scenesegs.scene.pixels import Pixels
from scenesegs.view.compare import _split
from scenesegs.view.compare.baselines import PEERS
from scenesegs.view.pixels_in_view import View, boundary_lines


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_report_is_self_contained_and_shows_any_method(
    town, tmp_path, monkeypatch, quick_default
):
    monkeypatch.setitem(METHODS, "novel", type("Novel", (Watershed,), {"name": "novel"})())
    samples, reference = (
        one.replace({"roof": "<script>$x_$"}) for one in (town.samples, town.reference)
    )
    scores = ss.compare(
        town.scene, samples, tmp_path / "r.html", reference=reference, population=4, generations=2
    )
    assert list(scores) == [*METHODS, "Felzenszwalb", "SLIC", "pixel", "pixel + median"]
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;$x_$" in page and "<td>novel</td>" in page
    assert all(source.startswith("data:") for source in re.findall('(?:src|href)="([^"]*)', page))
    assert page.count("<img") == 1 + (1 + len(scores)) + len(METHODS)
    model = ss.train(town.scene, samples, "watershed", population=4, generations=2)
    assert (
        scores["watershed"].to_dict()
        == ss.evaluate(ss.segment(town.scene, model), reference, town.scene).to_dict()
    )


@pytest.mark.parametrize("budget", [2_500_000, 200_000])
def test_compare_agrees_with_segment_then_evaluate(tmp_path, monkeypatch, budget):
    """The samples lie in one corner, so a window around them would cut their segments."""
    town, path = plain_town(512), tmp_path / "r.html"
    monkeypatch.setattr(sys.modules["scenesegs.view.compare"], "_SCORED_PIXELS", budget)
    slic, _ = PEERS["SLIC"]
    monkeypatch.setitem(PEERS, "SLIC", (slic, [settings := {"size": 400, "compactness": 0.1}]))
    monkeypatch.delitem(PEERS, "Felzenszwalb")
    scores = ss.compare(
        town.scene, town.samples, path, reference=town.samples, methods=["watershed"], generations=2
    )
    segments = ss.segment(
        town.scene, ss.train(town.scene, town.samples, "watershed", generations=2)
    )
    assert (
        scores["watershed"].to_dict() == ss.evaluate(segments, town.samples, town.scene).to_dict()
    )

    labels = slic(Pixels.of(town.scene).block(Window.whole((512, 512))).run(), settings) + 1
    whole = ss.evaluate(segments.copy(data=labels), town.samples, town.scene)
    is_exact = scores["SLIC"].to_dict() == whole.to_dict()
    assert is_exact == (budget > 512**2) != ("are estimates" in path.read_text("utf-8"))


@pytest.mark.parametrize("as_raster", [False, True])
def test_a_split_gives_each_labelled_pixel_to_one_side(town, as_raster):
    labels = np.indices((256, 256))[1] // 64 % 2 + 1
    samples = ss.open_samples(labels if as_raster else town.reference, town.scene)
    counts = [dict(zip(side.classes, side.pixels)) for side in _split(samples)]
    assert [sum(side.get(name, 0) for side in counts) for name in samples.classes] == list(
        samples.pixels
    )
    assert min(sum(side.values()) for side in counts) > sum(samples.pixels) / 5


def test_boundary_lines():
    lines = boundary_lines(np.array([[1, 1, 2], [3, 3, 2]]))
    assert lines.tolist() == [[[0, 1], [2, 1]], [[2, 0], [2, 2]]]


def test_a_wide_view_is_every_nth_pixel():
    values = np.arange(2 * 2500 * 2300, dtype="i4").reshape(2, 2500, 2300)
    view = View.of((3, 2500, 0, 2290), values.shape[1:], 400)
    np.testing.assert_array_equal(view.read(values), values[:, 3::7, :2290:7])


def test_a_window_reads_only_what_it_shows():
    class Endless:
        shape, dtype, pixels = (3, 50_000, 50_000), np.dtype("u1"), 0

        def read(self, window):
            self.pixels += window.area
            return np.ones((3, *window.shape), "u1")

    ax = ss.plot(as_array(lazy_array(reader := Endless(), 2048)), window=(9000, 9100, 500, 700))
    assert reader.pixels == 100 * 200 and ax.images[0].get_extent() == [500, 700, 9100, 9000]


def test_layers_are_drawn(town, town_segments, probashed_model):
    classes = ss.classify(town.scene, town_segments, town.samples).classes
    memberships = ss.memberships(town.scene, probashed_model)
    images = []
    for layer in (
        {"samples": town.samples},
        {"classes": classes},
        {"memberships": probashed_model},
        {"memberships": memberships},
    ):
        ax = ss.plot(town.scene, segments=town_segments, **layer)
        ax.figure.canvas.draw()
        assert [text.get_text() for text in ax.get_legend().get_texts()] == list(
            probashed_model.classes
        )
        assert len(ax.lines) == 1
        images.append(np.asarray(ax.images[1].get_array()))
    np.testing.assert_array_equal(images[2], images[3])
    with pytest.raises(ss.ScenesegsError, match="top, bottom, left, right"):
        ss.plot(town.scene, window=(900, 999, 0, 9))


def test_a_preview_shows_what_segment_gives_and_follows_its_sliders(
    town, auto_model, town_segments
):
    assert (
        ss.preview(town.scene, auto_model).get_title()
        == f"auto: {int(town_segments.max())} segments"
    )
    *sliders, picture = ss.preview(
        town.scene, "watershed", window=(0, 64, 0, 64), sliders=True
    ).children
    before, sliders[-1].value = picture.value, 20
    assert [slider.description for slider in sliders] == [
        "hmin",
        "dynamics",
        "merge",
    ] and picture.value != before


def test_models_scores_and_samples_show_as_tables(town, town_segments, probashed_model):
    samples = ss.open_samples(town.samples.replace({"roof": "<b>"}), town.scene)
    assert "<td>&lt;b&gt;</td>" in samples._repr_html_()
    assert "<th>&lt;b&gt;</th>" in ss.evaluate(town_segments, samples)._repr_html_()
    assert "<td>membership_merge</td>" in probashed_model._repr_html_()
    best = ss.plot_history(probashed_model).lines[0].get_ydata()[-1]
    assert best == probashed_model.training["ov"]
