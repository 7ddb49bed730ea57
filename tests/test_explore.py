"""The map in the notebook, driven through its widgets as a browser would."""

import base64
import io
import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import replace
from unittest import mock

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from helpers import PLACE, as_array, read, scenes, write
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from PIL import Image
from plain_town import plain_town

import scenesegs as ss
from scenesegs.labelling.estimate import Estimate, Fold
from scenesegs.labelling.questions import Candidates
from scenesegs.runtime.windows import Window
from scenesegs.scene.class_names import class_colours
from scenesegs.scene.pixels import Pixels
from scenesegs.view.explore import imagery
from scenesegs.view.explore.by_model import ModelSheets
from scenesegs.view.explore.viewport import Viewport
from scenesegs.view.explore.worker import Worker

# Squares of 32 px, dark and light by turns. The scene is two sheets wide.
IS_LIGHT = np.kron(np.indices((4, 14)).sum(axis=0) % 2, np.ones((32, 32), int))
VALUES = (40 + 150 * IS_LIGHT + np.random.default_rng(0).integers(0, 5, (3, 128, 448))).astype("u1")
DARK, LIGHT = (16, 16), (16, 48)


class User:
    def __init__(self, *arguments):
        self.explorer = ss.explore(*arguments)
        self.first_view = self.explorer._map.viewport
        self.panel, self.map = self.explorer._panel, self.explorer._map
        self.explorer.go_to(64, 224)
        self.wait()

    def wait(self):
        self.explorer._analyst.wait()
        self.explorer._tasks.wait()
        self.explorer._analyst.wait()
        self.explorer._painter.wait()
        return self.panel.error.value

    def name(self, text):
        self.panel.classes.new_class.value = text
        assert not self.wait()

    def press(self, button):
        button.click()
        return self.wait()

    def click(self, *points, tool=None):
        self.panel.tool.value = tool or self.panel.tool.value
        for point in points:
            event = {"event": "interaction", "type": "click"}
            event["coordinates"] = self.map._location(point)
            self.map.widget._handle_custom_msg(event, [])
        return self.wait()

    def key(self, key):
        self.panel.gestures._handle_custom_msg({"key": key}, [])
        return self.wait()

    def drag(self, *points, tool):
        self.panel.tool.value = tool
        offsets = [(row - 64, column - 224) for row, column in points]
        self.panel.gestures._handle_custom_msg({"stroke": offsets}, [])
        return self.wait()

    def rename(self, name, text):
        self.press(self.panel.classes.choices[name])
        self.panel.classes.new_name.value = text
        assert not self.wait()

    def label_both(self):
        for name, point in (("water", DARK), ("roof", LIGHT)):
            self.name(name)
            assert not self.click(point)

    def sees(self, layer):
        header, data = self.map.overlays[layer].url.split(",", 1)
        if "base64" in header:
            return np.array(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGBA"))

    def share_in_colour(self, **where):
        colours = dict(
            zip(self.panel.classes.choices, class_colours(list(self.panel.classes.choices)))
        )
        shown = self.sees("classes")[..., :3]
        return (
            sum((shown[own] == colours[name]).all(axis=1).sum() for name, own in where.items())
            / IS_LIGHT.size
        )


@pytest.fixture
def scene(tmp_path):
    return write(tmp_path / "scene.tif", VALUES)


@pytest.fixture
def start():
    users = []
    yield lambda *arguments: users.append(User(*arguments)) or users[-1]
    for user in users:
        user.explorer.close()


def test_the_classes_follow_labels_and_undo(start, scene):
    user = start(scene)
    assert user.sees("classes") is None and user.explorer.samples.empty
    assert "Not saved" in user.panel.saved.value and user.panel.undo.disabled
    user.label_both()
    assert user.share_in_colour(water=IS_LIGHT == 0, roof=IS_LIGHT == 1) > 0.95
    assert user.sees("samples")[[16, 16, 80], [16, 48, 16], 3].astype(bool).tolist() == [1, 1, 0]

    user.click(DARK)  # as roof, which replaces its label
    assert list(user.explorer.samples["class"]) == ["roof", "roof"] and user.sees("classes") is None
    user.press(user.panel.undo)
    assert user.share_in_colour(water=IS_LIGHT == 0, roof=IS_LIGHT == 1) > 0.95
    user.click(LIGHT, tool="Erase")
    assert list(user.explorer.samples["class"]) == ["water"]


def test_actions_keep_their_order_while_the_worker_is_behind(start, scene):
    user, go_on = start(scene), threading.Event()
    user.explorer._analyst.submit(go_on.wait)
    user.explorer._clicked(DARK)  # inspects, though there is a class by the time that it runs
    user.panel.classes.new_class.value = "water"
    user.explorer._clicked(LIGHT)
    user.panel.tool.value = "Polygon"
    go_on.set()
    assert not user.wait() and user.panel.tool.value == "Polygon"
    assert user.explorer.samples.contains(shapely.Point(400_096, 4_999_968)).tolist() == [True]


def test_outlines_follow_the_level_and_show_no_seam(start):
    values = VALUES[:, :, 16:432]  # so that the seam runs through squares
    user = start(values)
    lines = user.sees("outlines")[..., 3] > 0
    assert lines[:, 367:370].any(axis=1).all() and lines[:, 384].mean() < 0.2
    user.panel.level.value = 0
    user.wait()
    assert (user.sees("outlines")[..., 3] > 0).sum() > lines.sum()


@pytest.mark.parametrize("placed", [True, False])
def test_each_edit_is_saved_and_reopening_goes_on(start, scene, tmp_path, placed):
    scene, path = scene if placed else VALUES, tmp_path / "labels.gpkg"
    user = start(scene, path)
    assert not path.exists()
    user.label_both()
    assert not user.click((70, 70), (70, 90), (99, 99), tool="Polygon")
    user.press(user.panel.undo)  # the last corner
    user.click((90, 90), (90, 70), (71, 71))
    saved = gpd.read_file(path)
    assert list(saved["class"]) == ["water", "roof", "roof"]
    corners = (400_140, 4_999_820, 400_180, 4_999_860) if placed else (70, -90, 90, -70)
    assert tuple(saved.bounds.iloc[2]) == corners
    user.press(user.panel.undo)
    laid = ss.open_samples(path, scene)
    assert laid.classes == ("roof", "water") and np.allclose(laid.pixels, 1024, rtol=0.1)

    again = start(scene, path)
    assert again.share_in_colour(water=IS_LIGHT == 0, roof=IS_LIGHT == 1) > 0.95
    again.click(DARK, LIGHT, tool="Erase")
    assert gpd.read_file(path).empty and start(scene, path).explorer.samples.empty


def own_samples():
    shapes = [shapely.box(400_010 + x, 4_999_950, 400_050 + x, 4_999_990) for x in (0, 64, 128)]
    table = {"Classname": ["water", "roof", None], "Classvalue": [7, 9, 0], "by": list("abc")}
    return gpd.GeoDataFrame(table, geometry=shapes, crs=PLACE["crs"])


def test_a_users_geopackage_keeps_its_crs_its_columns_and_its_other_rows(start, scene, tmp_path):
    before = own_samples().to_crs(4326)
    before.to_file(path := tmp_path / "own.gpkg", layer='my "layer"')
    user = start(scene, path)
    user.click(DARK, tool="Erase")
    user.press(user.panel.undo)
    user.press(user.panel.classes.choices["roof"])
    assert not user.click((48, 16))
    after = gpd.read_file(path).sort_values("by", ignore_index=True)
    assert after[:3].to_wkt().equals(before.to_wkt()) and len(pyogrio.list_layers(path)) == 1
    assert after.Classvalue[3] == 9
    assert after.to_crs(PLACE["crs"]).geometry[3].contains(shapely.Point(400_032, 4_999_904))


@pytest.mark.parametrize("name", ["own.geojson", "own.tif", "own.gpkg"])
def test_another_file_is_left_alone_and_its_labels_go_on_beside_it(start, scene, tmp_path, name):
    path, rows = tmp_path / name, own_samples()[:2]
    if name == "own.tif":
        write(path, (IS_LIGHT[:32, :64] + 1).astype("uint8"), nodata=0)
    else:
        rows.set_geometry(rows.centroid).to_file(path)
    original, user = path.read_bytes(), start(scene, path)
    user.name("grass")
    assert not user.click((112, 400))
    assert path.read_bytes() == original
    assert len(ss.open_samples(tmp_path / "own-labels.gpkg", scene).classes) == 3
    assert len(start(scene, path).explorer.samples) == 3


def test_an_edit_that_cannot_be_saved_is_not_made(start, scene, tmp_path):
    user, connect = start(scene, path := tmp_path / "labels.gpkg"), sqlite3.connect
    user.label_both()
    with (
        closing(connect(path)) as other,
        mock.patch("sqlite3.connect", lambda name: connect(name, timeout=0)),
    ):
        other.execute("BEGIN EXCLUSIVE")
        assert "labels.gpkg cannot be written" in user.click((48, 16))
    assert len(user.explorer.samples) == len(gpd.read_file(path)) == 2
    path.unlink()
    assert not user.click((48, 16)) and len(gpd.read_file(path)) == 3


def test_next_works_from_nothing_and_accuracy_follows(start, scene):
    user = start(scene)
    user.press(user.panel.next)
    for name in ("water", "roof"):
        user.name(name)
    for _ in range(8):
        asked = user.explorer._editor.question.outline
        assert shapely.box(*np.roll(user.map.viewport.window, 1)[[3, 1, 0, 2]]).contains(asked)
        middle = asked.point_on_surface()
        name = "roof" if IS_LIGHT[int(middle.y), int(middle.x)] else "water"
        assert not user.press(user.panel.classes.answers[name])
    samples = user.explorer.samples
    assert len(samples) == 8 and samples.union_all().area == samples.area.sum()
    assert (
        user.explorer._learner.estimate.accuracy > 0.8 and "%" in user.panel.classes.accuracy.value
    )
    user.press(user.panel.undo)
    assert user.explorer._editor.question.outline.equals(asked)


def test_the_answers_stay_in_place_between_questions(start, scene):
    user, rows = start(scene), []
    user.label_both()
    user.press(user.panel.next)
    user.panel._prompt.observe(lambda change: rows.append(change.new), "children")
    roof, were_off = user.panel.classes.answers["roof"], []
    roof.observe(lambda change: were_off.append(change.new), "disabled")
    assert not user.press(roof) and not rows and were_off == [True, False]


def test_a_click_shows_the_features_that_objects_have(start, scene):
    user = start(scene)
    with mock.patch.object(user.panel, "show_object") as show:
        user.click((80, 400))
    [sheet] = user.explorer._learner.maps([1], user.panel.level.value, False)
    own = np.zeros(IS_LIGHT.shape, "uint8")
    own[sheet.segments.outer.slices] = sheet.segments.labels == sheet.segments.at(80, 400)
    expected = ss.measure_objects(scene, own).iloc[0]
    shown = show.call_args.args[1]
    assert len(shown) > 20 and shown == pytest.approx(expected[list(shown)].to_dict(), rel=1e-5)


def test_class_names_stay_text(start, scene):
    user, name = start(scene), "<img src=x> & co"
    user.label_both()
    user.name(name)
    user.click(*[(row, 16) for row in (48, 112)], LIGHT)
    pages = [user.panel.hint.value]
    user.click(LIGHT, tool="Inspect")
    pages.append(user.panel.object.value)
    user.panel.show_question(mock.Mock(guess=name, confidence=0.5))
    for page in (*pages, user.panel.hint.value):
        assert "<img" not in page and "&lt;img" in page
    user.name(" <IMG src=x> &co")
    assert list(user.panel.classes.choices) == ["water", "roof", name]


@pytest.mark.parametrize("fixture", ["auto_model", "probashed_model"])
def test_a_models_view_is_what_segment_and_map_give(town, fixture, request):
    model = request.getfixturevalue(fixture)
    by_model = ModelSheets(Pixels.of(town.scene), model)
    sheet = by_model.job(0, (by_model.levels or [0])[0]).run()
    segments, mapped = ss.segment(town.scene, model), ss.map(town.scene, model)
    pairs = np.unique(sheet.segments.labels * 10**6 + segments.to_numpy().astype(int))
    assert len(pairs) == segments.attrs["segments"] == sheet.segments.labels.max() + 1
    objects, classes, confidence, _ = sheet.classified
    assert np.array_equal(classes[objects.labels] + 1, mapped.classes)
    assert np.allclose(confidence[objects.labels], mapped.confidence)


def test_it_offers_the_given_model_until_an_edit_and_then_a_new_one(start, town, auto_model):
    user = start(town.scene, town.samples, auto_model)
    assert user.explorer.model is auto_model and user.panel.classes_by.value == "the full model"
    user.name("new")
    assert not user.click((200, 200)) and user.panel.classes_by.value == "the quick model"
    other = replace(auto_model)
    with mock.patch("scenesegs.view.explore.explorer.train", return_value=other) as train:
        assert user.explorer.model is user.explorer.model is other
    assert train.call_count == 1 and "new" in train.call_args.args[1].classes
    assert user.panel.classes_by.value == "the full model"


@pytest.mark.parametrize(("step", "tile"), [(1, 8), (2, 512), (4, 2), (16, 3)])
@settings(max_examples=12)
@given(drawn=scenes(largest=70), data=st.data())
def test_a_picture_is_every_nth_pixel_whatever_the_tiles(step, tile, drawn, data):
    values, valid = drawn
    assume(valid.any())
    pixels = Pixels.as_declared(as_array(values, valid))
    sides = [
        data.draw(st.sets(st.integers(0, side), min_size=2, max_size=2)) for side in valid.shape
    ]
    view = Viewport(Window(*sorted(sides[0]), *sorted(sides[1])), 1 / step)
    look = imagery.Look((len(values) - 1, 0, 0), "least to most")
    with mock.patch.object(imagery, "_TILE", tile):
        source = imagery.Imagery(pixels, values, valid)
        list(source.read(view, look))
        image, (top, bottom, left, right) = source.picture(view, look)
    assert Window(top, bottom, left, right).overlap(view.window) == view.window
    thinned = np.s_[top:bottom:step, left:right:step]
    scaled = values[[-1, 0] if values.dtype == "uint8" else [-1]][:, valid].astype(float)
    shares = (values[-1][thinned] - scaled.min()).clip(0, np.ptp(scaled)) / (np.ptp(scaled) or 1)
    assert np.array_equal(image[..., 3] > 0, valid[thinned])
    assert np.allclose((255 * shares**0.85 - image[..., 0])[valid[thinned]], 0, atol=0.51)


def test_a_far_view_comes_from_overviews_where_there_are_any(tmp_path):
    path = write(tmp_path / "stripes.tif", np.tile(np.uint8([50, 150]), (64, 32)))
    view, look, shown = Viewport(Window(0, 64, 0, 64), 1 / 16), imagery.Look((0, 0, 0), ""), []
    for _ in range(2):
        pixels = Pixels.of(path)
        source = imagery.Imagery(pixels, *pixels.probe())
        list(source.read(view, look))
        shown.append(np.unique(source.picture(view, look)[0][..., 0]).tolist())
        with rasterio.open(path, "r+") as file:
            file.build_overviews([16], rasterio.enums.Resampling.average)
    assert shown[0] in ([0], [255]) and shown[1] == [round(255 * 0.5**0.85)]


def test_a_worker_keeps_every_command_and_drops_a_stale_refresh():
    done, began, go_on = [], threading.Event(), threading.Event()

    def refresh():
        began.set()
        go_on.wait()
        yield
        done.append("refreshed")

    worker = Worker(refresh, lambda error: done.append(type(error)))
    worker.submit()
    began.wait()
    worker.submit(lambda: 1 / 0)
    worker.submit(lambda: done.append("edit"))
    go_on.set()
    worker.wait()
    assert done == [ZeroDivisionError, "edit", "refreshed"]


def test_labels_in_memory_can_be_saved_from_any_moment_on(start, scene, tmp_path):
    user = start(scene)
    user.label_both()
    user.explorer.save(path := tmp_path / "late; 1!.gpkg")
    assert not user.click((48, 16)) and "late; 1!.gpkg" in user.panel.saved.value
    assert ss.open_samples(path, scene).regions == (2, 1)
    with pytest.raises(ss.ScenesegsError, match="exists"):
        start(scene).explorer.save(path)


def test_refusals(start, scene, tmp_path):
    (tmp_path / "broken.gpkg").write_text("not a database")
    for samples, message in (
        ("missing.shp", "does not exist"),
        ("nowhere/labels.gpkg", "Cannot write"),
        ("broken.gpkg", "Cannot open"),
    ):
        with pytest.raises(ss.ScenesegsError, match=message):
            ss.explore(scene, tmp_path / samples)
    user = start(scene)
    assert "choose a class first" in user.click(DARK, tool="Label")
    with pytest.raises(ss.ScenesegsError, match="no model yet"):
        _ = user.explorer.model
    for path, message in ((scene, "one of the inputs"), (tmp_path / "labels.shp", "GeoPackage")):
        with pytest.raises(ss.ScenesegsError, match=message):
            user.explorer.save(path, overwrite=True)
    with (
        mock.patch.dict(sys.modules, ipyleaflet=None),
        pytest.raises(ss.ScenesegsError, match=r"ipyleaflet.*scenesegs\[widgets\]"),
    ):
        ss.explore(scene)


def classes_in(path):
    return sorted(gpd.read_file(path, layer=0)["class"])


def test_the_brush_covers_other_labels_and_the_eraser_rubs_them_out(start, scene, tmp_path):
    user = start(scene, path := tmp_path / "labels.gpkg")
    user.name("water")
    user.panel.brush.value = 10
    assert not user.drag((20, 20), (20, 120), tool="Brush")
    user.name("roof")
    assert not user.drag((10, 70), (30, 70), tool="Brush")
    areas = gpd.read_file(path, layer=0).dissolve("class").area / 4
    disc = np.pi * 25
    assert areas.to_dict() == pytest.approx({"roof": 200 + disc, "water": 900 + disc}, abs=4)

    assert not user.drag((5, 100), (40, 100), tool="Erase")
    assert classes_in(path) == ["roof", "water", "water", "water"]
    user.key("z"), user.key("z")
    assert classes_in(path) == ["water"]
    user.key("y")
    assert classes_in(path) == ["roof", "water", "water"]


def test_classes_are_renamed_merged_and_deleted_with_their_codes(start, scene, tmp_path):
    own_samples()[:2].to_file(path := tmp_path / "own.gpkg")
    user = start(scene, path)

    def rows():
        table = gpd.read_file(path, layer="own").sort_values("by")
        return table[["Classname", "Classvalue", "by"]].to_numpy().tolist()

    user.rename("water", "lake")
    assert rows() == [["lake", 7, "a"], ["roof", 9, "b"]]
    user.rename("lake", "ROOF")
    assert rows() == [["roof", 9, "a"], ["roof", 9, "b"]]
    user.key("z")
    user.press(user.panel.classes.choices["roof"])
    assert not user.press(user.panel.classes.delete)
    assert rows() == [["lake", 7, "a"]] and list(user.panel.classes.choices) == ["lake"]
    user.key("z")
    assert rows() == [["lake", 7, "a"], ["roof", 9, "b"]]

    user.click(DARK, tool="Erase")  # the last of its class, whose code must outlast a reopening
    again = start(scene, path)
    again.press(again.panel.classes.choices["lake"])
    again.click(DARK)
    assert ss.map(scene, again.explorer.shown_model).classes.attrs["classes"] == {
        7: "lake",
        9: "roof",
    }


def test_codes_go_with_labels_that_are_copied(start, scene, tmp_path):
    own_samples()[:2].to_file(tmp_path / "own.geojson")
    user = start(scene, tmp_path / "own.geojson")
    user.name("grass")
    user.click((112, 400))
    laid = ss.open_samples(tmp_path / "own-labels.gpkg", scene)
    assert dict(zip(laid.classes, laid._numbers)) == {"grass": 10, "roof": 9, "water": 7}


def test_two_widgets_and_other_code_share_a_file(start, scene, tmp_path):
    first = start(scene, path := tmp_path / "labels.gpkg")
    first.label_both()
    second = start(scene, path)
    second.name("grass")
    second.click((112, 400))
    first.click(DARK, tool="Erase")
    assert classes_in(path) == ["grass", "roof"] == sorted(second.explorer.samples["class"])

    gpd.read_file(path, layer=0)[::-1].to_file(path, layer="samples")  # each row gets another fid
    assert not first.click(LIGHT, tool="Erase")
    assert classes_in(path) == ["grass"]


def test_the_look_and_the_colours_are_kept_and_reach_the_map(start, scene, tmp_path, quick_default):
    user = start(scene, path := tmp_path / "labels.gpkg")
    user.label_both()
    user.panel.classes.colour.value = "#010203"
    user.name("unused")
    user.panel.bands[0].value, user.panel.stretch.value = 2, "this view"
    user.explorer.go_to(30, 300, zoom=4)
    user.wait()
    again = start(scene, path)
    assert again.first_view == user.map.viewport and again.panel.look == user.panel.look
    assert list(again.panel.classes.choices) == ["water", "roof", "unused"]
    assert again.sees("classes")[LIGHT].tolist() == [1, 2, 3, 255]
    for model in (again.explorer.shown_model, ss.train(scene, path)):
        assert tuple(ss.map(scene, model).classes.attrs["colours"][1]) == (1, 2, 3)


def test_the_same_labels_give_the_same_model_and_figure(start, town, tmp_path):
    for seed in (1, 2):
        town.samples.sample(frac=1, random_state=seed).to_file(tmp_path / f"{seed}.gpkg")
    users = [start(town.scene, tmp_path / f"{seed}.gpkg") for seed in (1, 2)]
    first, second = (user.explorer._learner for user in users)
    assert first.estimate[:4] == second.estimate[:4]
    assert first.evidence.fingerprint() == second.evidence.fingerprint()


def test_hard_questions_do_not_drag_the_estimate_down():
    """Nine tenths of the ground is easy, but nearly all labels lie on the rest."""
    rng = np.random.default_rng(0)
    confidence = np.r_[np.full(6, 0.95), np.full(54, 0.55)]
    classes = np.r_[np.zeros(6, int), rng.permutation(np.arange(54) % 2)]
    on_ground = np.r_[np.full(90, 0.95), np.full(10, 0.55)]
    ground = mock.Mock(Candidates, sizes=np.ones(100), memberships=np.c_[on_ground, 1 - on_ground])
    forest = mock.Mock(probabilities=lambda _: ground.memberships)
    fold = Fold(classes, np.c_[confidence, 1 - confidence], on_ground=np.arange(100) < 3)
    estimate = Estimate.of([fold], ground, forest)
    assert 0.85 < estimate.accuracy < 0.95 < estimate.highest + 0.01
    assert estimate.unsettled == pytest.approx(0.03) and estimate.is_settled
    wrong = Estimate.of([fold._replace(classes=1 - classes)], ground, forest)
    assert wrong.highest < estimate.highest and wrong.accuracy < estimate.accuracy - 0.05


def test_a_question_takes_a_new_class_or_none_or_a_key(start, scene):
    user = start(scene)
    user.key("n")
    user.panel.new_answer.value = "water"
    user.wait()
    user.press(user.panel.none_of_these)
    user.key("1")
    assert list(user.explorer.samples["class"]) == ["water", "other", "water"]


@pytest.mark.parametrize("is_full", [False, True], ids=["quick", "full"])
def test_the_export_is_what_the_view_shows(start, auto_model, tmp_path, monkeypatch, is_full):
    town = plain_town(800)  # nine sheets
    monkeypatch.setattr("scenesegs.runtime.windows.DEFAULT_TILE_SIZE", 256)
    monkeypatch.setattr("scenesegs.view.explore.explorer.train", lambda *_, **__: auto_model)
    user = start(town.scene, town.samples.sample(30, random_state=0))
    if is_full:
        assert not user.press(user.panel.train)
    assert ("Full" if is_full else "Quick") in user.panel.model_name.value
    for side, place in {"top": 0, "left": 0, "bottom": 800, "right": 800}.items():
        user.map.widget.set_trait(side, place)
    user.explorer.go_to(400, 400)
    user.panel.target.value = str(tmp_path / "map.tif")
    assert not user.press(user.panel.export)

    with rasterio.open(tmp_path / "map.tif") as file:
        codes, palette = file.read(1), file.colormap(1)
    exported = np.array([palette[code] for code in range(codes.max() + 1)])[codes]
    assert (exported == user.sees("classes")).all(axis=2).mean() > 0.99
    assert len(np.unique(codes)) > 2 and len(gpd.read_file(tmp_path / "map-objects.gpkg", layer=0))
    if not is_full:
        assert np.array_equal(ss.map(town.scene, tmp_path / "map-model.zip").classes, codes)
        assert "Tick Replace" in user.press(user.panel.export)
        assert np.array_equal(read(tmp_path / "map.tif"), codes)


def test_a_cancelled_export_leaves_nothing(start, scene, tmp_path):
    user = start(scene)
    user.label_both()
    user.panel.target.value = str(tmp_path / "map.tif")
    user.panel.progress.observe(lambda _: user.panel.cancel.click(), "value")
    assert not user.press(user.panel.export) and "Cancelled" in user.panel.status.value
    assert list(tmp_path.iterdir()) == [scene] and not user.panel.export.disabled


def test_it_takes_the_options_of_a_scene(scene):
    explorer = ss.explore(scene, bands="3,1")
    assert [label for label, _ in explorer._panel.bands[0].options] == ["3 blue", "1 red"]
    explorer.close()
