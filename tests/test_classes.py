"""Training gets the classes right, says how right, and learns objects' outlines."""

import os

import geopandas as gpd
import numpy as np
import pytest
import shapely
from scipy import ndimage
from scipy.special import expit

import scenesegs as ss
from scenesegs.evidence.backbone import weights
from scenesegs.evidence.backbone.head import BackboneEvidence, check_backbone
from scenesegs.evidence.backbone.tokens import Picture, Tokens, pretrained_transformer
from scenesegs.evidence.base import PreparedBlock
from scenesegs.evidence.calibration import Calibration
from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.lesson import Lesson
from scenesegs.hierarchy.stored import LearnedHierarchy
from scenesegs.kernels.graph import Graph
from scenesegs.kernels.regions import SIZE, ColumnSchema
from scenesegs.learn.auto import choice
from scenesegs.learn.auto.mosaic import Mosaic
from scenesegs.learn.auto.tracing import traced_sizes
from scenesegs.methods.labeller import MeanMembership, classes_in, states_of
from scenesegs.methods.tidying import Specks
from scenesegs.runtime.executor import Executor
from scenesegs.runtime.windows import Window
from scenesegs.scene.pixels import Pixels

QUICK = {"population": 4, "generations": 1}


def fields(spectra, cells, seed, side=12):
    truth = np.kron(cells, np.ones((side, side), int))
    noise = np.random.default_rng(seed).normal(0, 40, (spectra.shape[1], *truth.shape))
    return (spectra[truth].transpose(2, 0, 1) + noise).astype("u2"), truth + 1


def test_64_classes_are_mapped_as_well_as_by_the_nearest_mean():
    rng = np.random.default_rng(0)
    spectra = rng.uniform(500, 3000, (64, 8))
    (scene, labels), (other, truth) = (
        fields(spectra, rng.permutation(np.arange(196) % 64).reshape(14, 14), seed)
        for seed in (1, 2)
    )
    nearest = np.square(other.T[..., None, :] - spectra).sum(axis=-1).argmin(axis=-1).T + 1
    mapped = ss.map(other, ss.train(scene, labels, **QUICK)).classes.to_numpy()
    assert (mapped == truth).mean() > (nearest == truth).mean() - 0.03


def test_the_report_names_a_wrong_sample_and_a_rare_class_keeps_its_size():
    cells = np.zeros((14, 14), int)
    cells[:, 7:], cells[3, 3], cells[10, 10] = 1, 2, 2
    spectra = np.array([[900, 900, 900], [1500, 900, 1200], [900, 1600, 700]])
    scene, truth = fields(spectra, cells, 0)
    labels = np.zeros_like(truth)
    for row, column in [(3, 3), (10, 10), *np.mgrid[0:14:3, 1:14:4].reshape(2, -1).T]:
        box = np.s_[12 * row + 3 : 12 * row + 9, 12 * column + 3 : 12 * column + 9]
        labels[box] = truth[box]
    labels[159:165, 27:33] = 2  # on ground of class 1
    model = ss.train(scene, labels, **QUICK)
    [wrong] = model.training["doubtful"]
    assert (wrong["class"], wrong["mapped_as"]) == ("2", "1")
    assert (wrong["x"], wrong["y"]) == pytest.approx((30, 162), abs=1)
    rows = {row["class"]: row for row in model.training["held_out"]}
    assert rows["2"]["samples"] == 11 and rows["2"]["confused_with"] == "1"
    assert rows["2"]["accuracy"] == pytest.approx(10 / 11, abs=0.05)
    assert "comes out as another class" in repr(model)
    assert int((ss.map(scene, model).classes == 3).sum()) == pytest.approx(288, rel=0.15)


def test_evidence_that_spills_over_edges_classifies_whole_segments(
    town, quick_default, monkeypatch
):
    def levels():
        model = ss.train(town.scene, town.samples, **QUICK)
        stored = LearnedHierarchy.from_arrays(model._learned.hierarchy, 4, len(town.scene))
        return stored.map_level, model.parameters["level"]

    monkeypatch.setattr(Mosaic, "is_fully_mapped", lambda _: False)
    of_map, of_segments = levels()
    monkeypatch.setattr(ForestEvidence, "is_blurred", True)
    assert of_map <= of_segments / 2 < levels()[0] <= of_segments


def test_calibration_finds_the_true_odds():
    rng = np.random.default_rng(0)
    odds = rng.normal(2, 2, 5000)
    found = Calibration.fit(expit(odds), rng.random(5000) < expit(0.5 * odds - 0.4), np.ones(5000))
    assert found == pytest.approx((0.5, -0.4), abs=0.08)


def terraces(seed):
    """Rows of houses that touch along a dark line, each with a roof of two colours."""
    rng = np.random.default_rng(seed)
    scene, houses = np.zeros((3, 160, 160)) + np.array([70, 130, 60])[:, None, None], []
    for top in range(8, 150, 38):
        for left in range(8, 140, 24):
            colour = rng.uniform(150, 200, (3, 1, 1))
            scene[:, top : top + 24, left : left + 24] = colour
            scene[:, top + 12 : top + 24, left : left + 24] = colour * 0.7
            scene[:, top : top + 24, left] = 60
            houses.append(shapely.box(left, top, left + 24, top + 24))
    samples = gpd.GeoDataFrame({"class": ["building"] * len(houses)}, geometry=houses)
    return (scene + rng.normal(0, 4, scene.shape)).astype("u1"), samples


def test_traced_houses_that_touch_stay_apart_and_each_roof_stays_whole(tmp_path):
    scene, houses = terraces(0)
    ss.train(scene, ss.open_samples(houses, scene, background=True), **QUICK).save(
        tmp_path / "m.zip"
    )
    other, _ = terraces(1)
    ids = ss.map(other, tmp_path / "m.zip").segments.to_numpy()
    insides = [
        ids[top + 3 : bottom - 3, left + 3 : right - 3]
        for left, top, right, bottom in houses.bounds.to_numpy(int)
    ]
    assert [len(np.unique(inside)) for inside in insides] == [1] * 24
    assert len({inside[0, 0] for inside in insides}) == 24
    np.testing.assert_array_equal(ss.map(other, tmp_path / "m.zip", tile_size=57).segments, ids)


@pytest.mark.parametrize(("roughness", "traced"), [(0, 25), (2.5, 0)])
def test_drawn_outlines_trace_objects_and_ragged_pieces_of_one_colour_do_not(roughness, traced):
    rng = np.random.default_rng(0)
    rows, columns = np.indices((40, 40)) - 19.5
    regions = np.full((200, 200), -1)
    for number, (top, left) in enumerate(np.ndindex(5, 5)):
        turned = (rows + 1j * columns) * np.exp(1j * rng.uniform(0, np.pi))
        noise = ndimage.gaussian_filter(rng.normal(size=(2, 40, 40)), (0, 1, 1))
        along, across = np.array([turned.real, turned.imag]) + roughness * noise / noise.std()
        is_notch = (along > 4) & (across > 3)
        parts, _ = ndimage.label((abs(along) < 12) & (abs(across) < 9) & ~is_notch)
        square = regions[40 * top :, 40 * left :][:40, :40]
        square[parts == parts[20, 20]] = number
    gradient = 1 + ndimage.morphological_gradient(50.0 * (regions >= 0), 3)
    [sizes] = traced_sizes(regions, np.minimum(regions, 0), gradient, 1)
    assert len(sizes) == traced


@pytest.mark.parametrize(
    ("traced_size", "min_size", "kept"),
    [(600, 0, [1, 2]), (0, 0, [0, 1, 2]), (600, 100, [0, 1, 2])],
)
def test_a_small_faint_object_of_a_traced_class_is_a_speck(traced_size, min_size, kept):
    labeller = MeanMembership(0, 2, 100)
    schema = labeller.widened(ColumnSchema(2, perimeter=True))
    # Squares that are small and faint, small and sure, large and faint, and tiny.
    sides, percents = np.array([15, 15, 30, 9]), np.array([60, 90, 60, 100])
    regions = schema.blank(4)
    regions[:, SIZE], regions[:, schema.perimeter_column] = sides**2, 4 * sides
    labeller.sums(regions)[:] = (sides**2 * [percents, 100 - percents]).T
    regions[:, schema.columns["state"]] = 0
    graph = Graph(regions, np.zeros((0, 2), np.int32), np.zeros((0, 0), np.int64))
    arrays = {"smallest": np.array([100, 12]), "traced_sizes": np.array([traced_size, 0])}
    labeller.apply(graph, schema)
    Specks.of(arrays, min_size, labeller, schema).apply(graph, schema)
    assert np.flatnonzero(classes_in(states_of(graph, schema)) == 0).tolist() == kept


@pytest.fixture(scope="module")
def backbone():
    try:
        check_backbone("dinov2")
    except ss.ScenesegsError as error:
        if "SCENESEGS_TEST_BACKBONE" in os.environ:  # .ci/run sets it, so it is not skipped unseen
            raise
        pytest.skip(str(error))


def textures(seed):
    """Stripes on the left and dots on the right, with the same values."""
    rows, columns = np.indices((160, 256))
    is_left = columns < 128
    pattern = np.where(is_left, (rows + seed) // 4 % 2, ((rows + seed) // 4 + columns // 4) % 2)
    noise = np.random.default_rng(seed).normal(0, 8, (3, 160, 256))
    return (70 + 100 * pattern + noise).astype("u1"), (~is_left).astype(np.int16)


def block_of(scene):
    return Pixels.of(scene).block(Window.whole(scene.shape[1:])).run()


def test_the_real_backbone_tells_textures_apart_wherever_a_block_starts(backbone):
    (scene, truth), (other, _) = textures(0), textures(1)
    block = block_of(scene)
    tokens = Tokens.of(block, Picture.of(block, [0, 1, 2]), Executor())
    unused = dict.fromkeys(("regions", "spectral", "components", "sheets", "usable", "median"))
    lesson = Lesson(
        block, truth, class_count=2, is_fully_mapped=True, seed=0, tokens=tokens, **unused
    )
    evidence = BackboneEvidence.fit(lesson)
    wide = block_of(np.tile(other[..., ::-1], (1, 1, 3)))
    found = evidence.memberships(PreparedBlock(wide, 1))
    assert (found[..., :256].argmax(axis=0) == truth[:, ::-1]).mean() > 0.9
    tile = Window(0, 160, 371, 402)
    outer = tile.grown(evidence.halo, wide.scene_shape)
    part = evidence.memberships(PreparedBlock(wide.cropped(outer), 1))
    np.testing.assert_array_equal(part[:, *tile.within(outer)], found[:, *tile.slices])


@pytest.mark.parametrize(
    ("without", "gain", "kept_on"),
    [
        (0.7, 0.2, {"PHOTOGRAPH", "FINE_COLOUR", "OTHER"}),
        (0.7, 0.02, {"PHOTOGRAPH", "FINE_COLOUR"}),
        (0.7, -0.02, {"PHOTOGRAPH"}),
        (0.7, -0.1, set()),
        (0.97, -0.02, set()),
    ],
)
def test_the_less_like_a_photograph_the_more_the_backbone_must_gain(
    without, gain, kept_on, monkeypatch
):
    best = choice.Choice({"unet": 1.0}, None, None, None, np.full(2, without))
    blend = best._replace(ious=without + gain + np.array([-0.03, 0.03]))
    monkeypatch.setattr(choice.Choice, "of", lambda *_: blend)
    chosen = {
        imagery.name: choice._with_backbone_if_it_helps(best, {}, None, imagery)
        for imagery in choice.Imagery
    }
    assert {name for name in chosen if chosen[name] is blend} == kept_on


def test_a_model_with_the_backbone_is_saved_and_needs_the_same_weights(
    backbone, tmp_path, monkeypatch, quick_default
):
    def always(best, trials, checked, imagery):
        return choice.Choice.of({"dinov2": 1.0, "forest": 0.2}, trials, checked)

    monkeypatch.setattr(choice, "_with_backbone_if_it_helps", always)
    scene, truth = textures(0)
    ss.train(scene, truth + 1, backbone="dinov2", **QUICK).save(path := tmp_path / "model.zip")
    assert (ss.map(textures(1)[0], path).classes == truth + 1).mean() > 0.95
    pretrained_transformer.cache_clear()
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(ss.ScenesegsError, match="cannot be read"):
        ss.map(scene, path)
    (tmp_path / weights.FILE).write_bytes(b"other")
    with pytest.raises(ss.ScenesegsError, match="have changed"):
        ss.train(scene, truth + 1, backbone="dinov2")
