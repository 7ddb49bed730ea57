"""Neighbours, co-occurrence texture and sizes in metres, as columns and as attributes of rules."""

from collections import Counter

import numpy as np
import pandas as pd
import pyproj
import pytest
from affine import Affine
from helpers import as_array, blotches, tile_size_for, write
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.feature import graycomatrix, graycoprops

import scenesegs as ss

TEXTURES = ("contrast", "dissimilarity", "homogeneity", "ASM", "entropy", "correlation")


def contacts_of(segments, own):
    """How many pixel sides a segment shares with each other value, 0 being the outside."""
    framed = np.pad(segments, 1)
    around = [np.roll(framed, step, axis)[framed == own] for step in (1, -1) for axis in (0, 1)]
    return Counter(other for other in np.concatenate(around).tolist() if other != own)


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = rng.integers(5, 16, 2)
    segments = blotches(rng, shape, rng.choice([4, 40]), rng.choice([1, 2, 4])) * 1001
    segments[0, :2] = 7, 8
    return rng.integers(0, 256, (2, *shape), "u1"), rng.random(shape) > 0.1, segments


@settings(max_examples=12)
@given(st.data(), cases())
def test_neighbours_and_texture_equal_naive_ones_in_any_tiling(data, case):
    bands, valid, segments = case
    whole, tiled = (
        ss.measure_objects(as_array(bands, valid), segments, polygons=False, tile_size=size)
        for size in (None, tile_size_for(data.draw, segments.shape))
    )
    pd.testing.assert_frame_equal(whole, tiled, check_exact=True)
    table, grey = tiled.set_index("id"), bands.mean(axis=0)
    for own, row in table.iterrows():
        contacts = contacts_of(segments, own)
        del contacts[0]
        assert row["neighbours"] == len(contacts)
        if not (inside := (segments == own) & valid).any():
            assert np.isnan(row[["neighbour_contrast", "glcm_entropy"]]).all()
            continue
        steps = [
            abs(grey[seen].mean() - grey[inside].mean())
            for other in contacts.elements()
            if (seen := (segments == other) & valid).any()
        ]
        assert row["neighbour_contrast"] == pytest.approx(np.mean(steps or [0]))
        levels = np.where(inside, grey // 8, 32).astype("u1")
        counts = graycomatrix(levels, [1], np.arange(4) * np.pi / 4, 33, symmetric=True)
        matrix = counts[:32, :32].sum(axis=3, keepdims=True)
        matrix[0, 0] += not matrix.any()
        for name in TEXTURES:
            expected = graycoprops(matrix, name).item()
            assert row[f"glcm_{name.lower()}"] == pytest.approx(expected, abs=1e-9)


def test_texture_does_not_depend_on_the_unit_of_the_values():
    rng = np.random.default_rng(0)
    scene, segments = rng.integers(0, 999, (1, 30, 30), "u2"), blotches(rng, (30, 30), 5, 10) + 1
    plain, scaled = (
        ss.measure_objects(values, segments, polygons=False).filter(like="glcm")
        for values in (scene, scene / 1024)
    )
    pd.testing.assert_frame_equal(plain, scaled)
    assert (plain["glcm_contrast"] > 100).all()  # 170 for noise that fills the 32 levels


@pytest.mark.parametrize("size", [4, 100])
def test_shares_of_the_border_with_each_class(tmp_path, size):
    rng = np.random.default_rng(1)
    segments = blotches(rng, (14, 17), 30, 2)
    classes = np.where(segments > 0, segments % 3 + 1, 0)
    result = ss.classify((classes * 50).astype("u1"), segments, classes, tile_size=size)
    np.testing.assert_array_equal(result.classes, classes)
    result.write_objects(tmp_path / "o.csv")
    for own, row in pd.read_csv(tmp_path / "o.csv", index_col="id").iterrows():
        sides = list(contacts_of(segments, own).elements())
        for code in (1, 2, 3):
            share = np.mean([other > 0 and other % 3 + 1 == code for other in sides])
            assert row[f"border_{code}"] == pytest.approx(share)


@pytest.mark.parametrize(
    ("crs", "transform", "tolerance"),
    [
        (4326, Affine(1e-4, 0, 10, 0, -1e-4, 60), 1e-5),
        (4326, Affine(0.5, 0, 170, 0, -0.5, -40), 2e-3),  # over the antimeridian, and 20° tall
        (3857, Affine(10, 0, 1e6, 0, -10, 8e6), 1e-5),
        (3857, Affine(10, 2, 0, 1, -10, 0), 3e-3),  # slanted, where north-south alone is stretched
        (2263, Affine(3, 0, 1e6, 0, -3, 2e5), 1e-4),  # feet
        (6933, Affine(30, 0, 0, 0, -30, 6e6), 1e-5),  # equal-area, with lengths far from true
        (32632, Affine(2, 0, 4e5, 0, -2, 5e6), 1e-3),
    ],
)
def test_metres_are_those_on_the_ellipsoid(tmp_path, crs, transform, tolerance):
    segments = np.ones((40, 40), "u1")
    segments[:, 15:], segments[30:, 25:] = 2, 3
    path = write(tmp_path / "s.tif", segments, crs=f"EPSG:{crs}", transform=transform)
    table = ss.measure_objects(path, path, tile_size=16)
    outlines = table.segmentize(abs(transform.a)).to_crs(4326)
    true = np.abs([pyproj.Geod(ellps="WGS84").geometry_area_perimeter(one) for one in outlines])
    np.testing.assert_allclose(table["area_m2"], true[:, 0], rtol=tolerance)
    np.testing.assert_allclose(table["perimeter_m"], true[:, 1], rtol=max(5 * tolerance, 1e-4))


RULES = """
grow = false
[classes.water]
attributes.mean_1 = { max = 20 }
[classes.island]
attributes.mean_1 = { min = 50 }
attributes.%s
[classes.land]
attributes.mean_1 = { min = 50 }
attributes.%s
"""


@pytest.mark.parametrize(
    ("island", "land"),
    [
        ("border_water = { min = 0.9 }", "border_water = { max = 0.8 }"),
        ("neighbours = { max = 1 }", "neighbours = { min = 2 }"),
        ("neighbour_contrast = { min = 90 }", "neighbour_contrast = { max = 80 }"),
        ("glcm_contrast = { min = 1 }", "glcm_contrast = { max = 0.5 }"),
        ("area_m2 = { max = 40 }", "area_m2 = { min = 60 }"),
        ("perimeter_m = { max = 25 }", "perimeter_m = { min = 30 }"),
    ],
)
@pytest.mark.parametrize("size", [3, 100])
def test_rules_use_them(tmp_path, island, land, size):
    segments = np.ones((10, 12), "u1")
    segments[2:5, 2:4], segments[:5, 8:], segments[5:, 8:] = 2, 3, 4
    scene = np.where(segments > 1, 110, 10).astype("u1")
    scene[2:5, 2:4] = 90, 130
    (tmp_path / "r.toml").write_text(RULES % (island, land))
    result = ss.classify(
        write(tmp_path / "s.tif", scene), segments, rules=tmp_path / "r.toml", tile_size=size
    )
    np.testing.assert_array_equal(result.classes, np.minimum(segments, 3))


def test_rules_that_cannot_be_applied_are_refused(tmp_path):
    ones, path = np.ones((3, 3), "u1"), tmp_path / "r.toml"
    for attribute, message in ("area_m2", "no CRS"), ("border_a", "to start from"):
        path.write_text(f"[classes.a]\nattributes.{attribute} = {{ min = 1 }}")
        with pytest.raises(ss.ScenesegsError, match=message):
            ss.classify(ones, ones, rules=path)
