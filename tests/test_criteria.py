import geopandas as gpd
import numpy as np
import pytest
import shapely
from helpers import as_array, blotches, tile_size_for, write
from hypothesis import assume, given
from hypothesis import strategies as st
from skimage.measure import label

import scenesegs as ss
from scenesegs.metrics.criteria import CRITERIA

SEGMENTS = np.array([[1, 1, 1, 1, 7, 7], [1, 1, 1, 1, 7, 9]])
REFERENCE = np.array([[1, 1, 0, 1, 2, 2], [1, 1, 0, 2, 2, 2]])
SCENE = np.array([[10, 10, 30, 30, 50, 50], [10, 10, 30, 30, 50, 90]], "u1")

# Three regions. A, 4 px of class 1, and B, 1 px of class 1, lie in segment 1 (8 px, mean 20).
# C, 5 px of class 2 with mean 54, has 1 px there, 3 in segment 7 (3 px, mean 50), 1 in segment 9.
FITXY = 1 - (1 / 6 + (0.5 / 2 + 1.5 / 6) + ((0.6 - 1 / 3) / 2 + (13 / 3 - 4.2) / 6)) / 2 / 3
FITI, FITN = 1 - (10 / 30 + 10 / 50 + 4 / 104) / 3, 1 - (4 / 12 + 7 / 9 + 2 / 8) / 3
JACCARD = (4 / 8 + 1 / 8 + 3 / 5) / 3
WORKED = {
    "tma": (5 / 5 + 4 / 5) / 2,
    "tma_pixels": 9 / 10,
    "ov": (1 / 2 + 3 / 1) / 2,
    "gen": 3 / 3,
    "pixels_per_segment": 4,
    "f": (4 / 4 + 7 / 1 + 2 / 5) / 3,
    "rbsb": (4 / 4 + 7 / 1 + 2 / 5) / 3,
    "j": (4 / 32**0.5 + 1 / 8**0.5 + 3 / 15**0.5) / 3,
    "jc": (5 / 40**0.5 + 5 / 40**0.5 + 3 / 15**0.5) / 3,
    "jaccard": JACCARD,
    "jaccard_c": (5 / 8 + 5 / 8 + 3 / 5) / 3,
    "fitxy": FITXY,
    "fiti": FITI,
    "fitn": FITN,
    "gshape": JACCARD,
    "fitm": (FITXY + FITI + FITN + JACCARD) / 4,
}


@pytest.mark.parametrize("name", CRITERIA)
def test_worked_example(name):
    assert ss.evaluate(SEGMENTS, REFERENCE, SCENE)[name] == pytest.approx(WORKED[name])


def test_rbsb_pairs_by_overlap_where_f_takes_the_best():
    score = ss.evaluate(np.array([[1, 2, 2, 2, 2, 2, 2, 2]]), np.array([[1, 1, 1, 0, 0, 0, 0, 0]]))
    assert (score["f"], score["rbsb"]) == pytest.approx((2 / 3, 6 / 3))
    assert "fiti" not in score


def naive_scores(segments, reference, scene):
    def cells(mask):
        return set(map(tuple, np.argwhere(mask & (segments > 0)).tolist()))

    parts = [cells(segments == value) for value in np.unique(segments[segments > 0])]
    classes = {
        value: pixels
        for value in np.unique(reference[reference > 0])
        if (pixels := cells(reference == value))
    }
    patches = label(reference, connectivity=1)
    regions = [
        pixels for value in range(1, patches.max() + 1) if (pixels := cells(patches == value))
    ]
    winners = [
        max(classes, key=lambda value: (len(classes[value] & part), -value)) for part in parts
    ]
    right = {
        value: sum(len(pixels & part) for part, winner in zip(parts, winners) if winner == value)
        for value, pixels in classes.items()
    }

    def fit(r, s):
        (row, column), (v, w) = (
            np.abs(np.mean(list(r), 0) - np.mean(list(s), 0)) / segments.shape,
            (np.mean([scene[:, *p] for p in x]) for x in (r, s)),
        )
        size, intensity, shape = (
            abs(len(r) - len(s)) / (len(r) + len(s)),
            abs(v - w) / (v + w),
            len(r & s) / len(r | s),
        )
        measures = {
            "fitxy": 1 - (row + column) / 2,
            "fiti": 1 - intensity,
            "fitn": 1 - size,
            "gshape": shape,
        }
        return (row + column + (size + intensity) / 2) / shape, measures | {
            "fitm": np.mean(list(measures.values()))
        }

    def matches(r):
        same, touching = classes[reference[min(r)]], [s for s in parts if s & r]
        largest = max(touching, key=lambda s: (len(r & s), -len(s)))
        return min((fit(r, s) for s in touching), key=lambda pair: pair[0])[1] | {
            "f": min(len(r ^ s) / len(r) for s in touching),
            "rbsb": len(r ^ largest) / len(r),
            "j": max(len(r & s) / np.sqrt(len(r) * len(s)) for s in touching),
            "jc": max(len(same & s) / np.sqrt(len(r | same & s) * len(s)) for s in touching),
            "jaccard": max(len(r & s) / len(r | s) for s in touching),
            "jaccard_c": max(len(same & s) / len(r | s) for s in touching),
        }

    def means(rows):
        return {name: np.mean([row[name] for row in rows]) for name in rows[0]}

    counted, per_class = [], {}
    for value, pixels in classes.items():
        own = [r for r in regions if r <= pixels]
        counted.append(
            {
                "tma": right[value] / len(pixels),
                "ov": sum(bool(s & pixels) for s in parts) / len(own),
            }
        )
        per_class[str(value)] = counted[-1] | means([matches(r) for r in own])
    overall = {
        "tma_pixels": sum(right.values()) / sum(map(len, classes.values())),
        "gen": len(parts) / len(regions),
        "pixels_per_segment": sum(map(len, parts)) / len(parts),
        "segments": len(parts),
    }
    return overall | means(counted) | means([matches(r) for r in regions]), per_class


@given(st.data(), st.integers(0, 2**32))
def test_criteria_equal_set_based_versions_for_any_tiling(data, seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(3, 16, 2))
    segments = blotches(rng, shape, 12, rng.integers(1, 5)) ** 3 * 1_000_003  # gaps, parts, nodata
    reference, scene = (
        blotches(rng, shape, 4, rng.integers(2, 5)),
        rng.integers(1, 60_000, (2, *shape), "u2"),
    )
    assume((reference * segments).any())
    overall, per_class = naive_scores(segments, reference, scene)
    score = ss.evaluate(segments, reference, scene, tile_size=tile_size_for(data.draw, shape))
    assert dict(score) == pytest.approx(overall)
    assert all(score.per_class[name] == pytest.approx(own) for name, own in per_class.items())
    assert score.to_dict() == ss.evaluate(segments, reference, scene).to_dict()


def test_touching_polygons_are_separate_regions_in_any_tiling():
    boxes = [
        shapely.box(0, 0, 4, 4),
        shapely.box(4, 0, 8, 4),
        shapely.Polygon([(0, 4), (8, 4), (0, 12)]),
    ]
    reference = gpd.GeoDataFrame({"class": ["roof", "roof", "lawn"]}, geometry=boxes)
    scores = [ss.evaluate(np.ones((12, 8), int), reference, tile_size=size) for size in (3, 5, 99)]
    assert scores[0].per_class["roof"]["ov"] == 1 / 2
    assert scores[0].to_dict() == scores[1].to_dict() == scores[2].to_dict()


def test_zero_is_a_segment_when_the_file_declares_another_nodata(tmp_path):
    ids = np.array([[0, 0, 5, -1]], "i4")
    assert (
        ss.evaluate(write(tmp_path / "a.tif", ids, nodata=-1), np.ones((1, 4), int))["segments"]
        == 2
    )
    assert ss.evaluate(write(tmp_path / "b.tif", ids), np.ones((1, 4), int))["segments"] == 1


def test_class_map_worked_example():
    mapped = np.array([[1, 1, 1, 2, 2, 0], [1, 2, 1, 2, 2, 1]])
    score = ss.evaluate(mapped, REFERENCE, class_map=True)
    assert score.confusion == {
        "1": {"1": 3, "2": 2, "(no class)": 0},
        "2": {"1": 1, "2": 3, "(no class)": 1},
    }
    assert score["ea"] == 6 / 10
    assert score.per_class == {
        "1": {
            "precision": 3 / 4,
            "recall": 3 / 5,
            "object_precision": 1 / 2,
            "object_recall": 1 / 2,
        },
        "2": {"precision": 3 / 5, "recall": 3 / 5, "object_precision": 1 / 2, "object_recall": 1},
    }


@given(st.data(), st.integers(0, 2**32))
def test_class_map_scores_equal_naive_ones_for_any_tiling(data, seed):
    rng = np.random.default_rng(seed)
    mapped, reference = (blotches(rng, (14, 17), 4, grain) for grain in (2, 3))
    score = ss.evaluate(
        as_array(mapped),
        reference,
        class_map=True,
        tile_size=tile_size_for(data.draw, mapped.shape),
    )
    known, agree = reference > 0, mapped == reference
    assert score["ea"] == pytest.approx(agree[known].mean())
    for value in np.unique(reference[known]):
        for name, mask in (("precision", mapped == value), ("recall", reference == value)):
            patches = label(mask, connectivity=1)
            found = [
                agree[known & (patches == one)].mean() > 0.5
                for one in np.unique(patches[known & mask])
            ]
            if found:
                assert score.per_class[str(value)][name] == pytest.approx(
                    agree[known & mask].mean()
                )
                assert score.per_class[str(value)][f"object_{name}"] == pytest.approx(
                    np.mean(found)
                )


def test_a_background_counts_in_tma_but_is_no_object():
    labels = np.where(REFERENCE == 2, 2, 0)
    score = ss.evaluate(SEGMENTS, ss.open_samples(labels, SEGMENTS, background=True))
    assert (score["tma"], score["ov"], score["jaccard"]) == ((4 / 5 + 7 / 7) / 2, 3, 3 / 5)
