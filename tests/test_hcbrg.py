"""Worked examples are rows of one-pixel regions, whose single band is the attribute."""

import codecs

import numpy as np
import pandas as pd
import pytest
from helpers import active_set_for_any_size, as_array, blotches, perhaps_sectors, scenes
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label

import scenesegs as ss
from scenesegs.labelling.rules.hcbrg import SCORE_SCALE, best_classes, level_of
from scenesegs.labelling.rules.rule_file import ClassRule, Interval, read_rules

pytestmark = pytest.mark.filterwarnings("ignore::scenesegs.ScenesegsWarning")


def rules_text(classes, header="grow = false"):
    return header + "".join(
        f"\n[classes.{name}]\nnever_touches = {shunned}"
        f"\nattributes.mean_1 = {{ min = {low}, max = {high} }}"
        for name, (low, high, shunned) in classes.items()
    )


@pytest.fixture
def classified(tmp_path):
    def classify(values, classes, header="grow = false"):
        (tmp_path / "rules.toml").write_text(rules_text(classes, header))
        segments = np.arange(1, len(values) + 1)[None]
        result = ss.classify(
            np.array([values], "u1"), segments, rules=tmp_path / "rules.toml", tile_size=2
        )
        names = {0: "-"} | result.classes.attrs["classes"]
        return "".join(names[code] for code in result.classes.values[0]), result

    return classify


@pytest.mark.parametrize(
    ("interval", "values", "expected"),
    [
        ((20, 40), [20, 30, 40, 10, 80, 0, -5], [1, 1, 1, 10 / 20, 40 / 80, 0, 0]),
        ((0, 10), [0, 40, -10], [1, 10 / 40, 1 / 2]),
        ((-0.4, -0.2), [-0.3, -0.6, 0.2], [1, 1 / 2, 1 / 3]),
        ((-0.1, 0.1), [0, 0.3, -0.3], [1, 1 / 2, 1 / 2]),
        ((5, np.inf), [1e9, 1], [1, 1 / 5]),
        ((-np.inf, 5), [-1e9, 10], [1, 1 / 2]),
        ((-np.inf, 0), [-3, 1], [1, 1 / 2]),
    ],
)
def test_equation_1_validity(interval, values, expected):
    assert Interval(*interval).validity(np.array(values, float)) == pytest.approx(expected)


def test_equation_2_similarity():
    rule = ClassRule("a", {"x": Interval(20, 40, 3), "y": Interval(1, 2, 1)})
    assert rule.similarity({"x": np.array([10.0]), "y": np.array([1.5])}) == (3 * 0.5 + 1) / 4


def test_equations_3_to_6_best_class_and_confidence():
    similarities = np.array([[2, 9, 5], [7, 3, 7], [2, 9, 5], [1, 1, 1]])
    banned = np.array([[0, 0, 0], [0, 0, 0], [0, 1, 0], [1, 1, 1]], bool)
    classes, confidence = best_classes(similarities, banned)
    assert (list(classes), list(confidence)) == ([1, 0, 2, -1], [9, 0, 5, 0])


def test_equation_7_levels_are_equal_bins():
    confidence = np.rint(np.array([0, 0.09, 0.1, 0.3, 0.7, 0.95, 1]) * SCORE_SCALE).astype(int)
    assert list(level_of(confidence, 10)) == [0, 0, 1, 3, 7, 9, 9]


def test_equations_8_and_9_a_seed_absorbs_candidates_while_its_score_holds(classified):
    classes = {"a": (90, 110, []), "b": (10, 20, [])}
    # 100 + 80 has the mean 90, still inside; adding 60 would make it 80.
    names, result = classified([100, 80, 60, 15], classes, header="")
    assert (names, list(result.grown.values[0])) == ("aaab", [1, 1, 2, 3])
    assert list(classified([100, 80, 60, 15], classes)[1].grown.values[0]) == [1, 2, 3, 4]


def test_growth_changes_a_candidates_class_but_never_an_earlier_levels(classified):
    classes = {"a": (60, 200, []), "b": (10, 30, [])}
    assert classified([200, 36], classes)[0] == "ab"
    assert classified([200, 36], classes, header="")[0] == "aa"
    assert classified([200, 30], classes, header="")[0] == "ab"


def test_algorithm_1_the_last_level_has_only_seeds_so_it_takes_finer_bins_to_grow(classified):
    # 120 scores 1/12 and 0 scores 0. Their union, 60, would score 1/6.
    for levels, grown in ((10, [1, 2]), (20, [1, 1])):
        result = classified([120, 0], {"a": (10, 10, [])}, f"levels = {levels}")[1]
        assert list(result.grown.values[0]) == grown


RIVALS = {"a": (100, 100, ["b", "c"]), "b": (50, 50, []), "c": (45, 45, []), "d": (10, 10, [])}


def test_algorithm_2_a_surer_seed_zeroes_forbidden_classes_until_one_is_allowed(
    classified, tmp_path
):
    names, result = classified([100, 36, 36], RIVALS | {"d": (12, 12, [])})
    assert names == "adc"  # a zeroes the middle's c (0.8) and b (0.72); c then zeroes its a (0.36)
    result.write_objects(tmp_path / "o.csv")
    assert list(pd.read_csv(tmp_path / "o.csv")["confidence"]) == pytest.approx([1, 12 / 36, 0.8])


def test_algorithm_2_equal_seeds_that_may_touch_both_stand(classified):
    assert classified([100, 10], RIVALS)[0] == "ad"


def test_algorithm_2_equal_rivals_both_lose_their_class(classified):
    classes = {"a": (100, 100, ["b"]), "b": (50, 50, []), "c": (70, 70, [])}
    assert classified([100, 50], classes)[0] == "cc"


def test_algorithm_2_a_seed_in_conflict_still_zeroes_a_weaker_rival(classified):
    classes = {"a": (100, 100, ["b"]), "b": (50, 50, []), "c": (70, 70, [])}
    assert classified([40, 100, 50], classes)[0] == "ccc"


def test_a_region_with_every_class_forbidden_stays_unclassified(classified):
    assert classified([100, 70, 50], {"a": (100, 100, ["b"]), "b": (50, 50, [])})[0] == "a-b"


@given(st.data(), scenes(largest=20, dtypes=["uint8"]), st.integers(0, 2**32))
def test_no_forbidden_pair_touches_in_any_tiling(tmp_path_factory, data, scene, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("rules") / "rules.toml"
    lows = np.quantile(scene[0][0], rng.random(4))
    classes = {
        name: (
            low,
            low + rng.integers(0, 9),
            [other for other in "abcd" if other != name and rng.random() < 0.25],
        )
        for name, low in zip("abcd", lows)
    }
    path.write_text(
        rules_text(classes, f"levels = {rng.integers(1, 5)}")
        + "\nattributes.compactness = { max = 5 }"
    )
    segments = label(blotches(rng, scene[1].shape, 9, rng.integers(1, 3)) + 1, connectivity=1)
    size = data.draw(st.integers(max(scene[1].shape) // 3 + 1, 15))
    whole = ss.classify(as_array(*scene), segments, rules=path)
    with active_set_for_any_size(data), perhaps_sectors(data):
        tiled = ss.classify(as_array(*scene), segments, rules=path, tile_size=size, workers=1)
    mapped, grown = tiled.classes.to_numpy(), tiled.grown.to_numpy()
    np.testing.assert_array_equal(mapped, whole.classes)
    np.testing.assert_array_equal(grown, whole.grown)
    np.testing.assert_array_equal(grown, label(grown, connectivity=1))
    forbidden = np.pad(read_rules(path).forbidden, (1, 0))
    assert (
        not forbidden[mapped[1:], mapped[:-1]].any()
        and not forbidden[mapped[:, 1:], mapped[:, :-1]].any()
    )
    assert forbidden.any() or np.array_equal(mapped > 0, scene[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[classes.a.attributes]\nmeen_1 = {min = 1}",
            r"classes.a.attributes.meen_1 is unknown. Did you mean mean_1.*texture",
        ),
        ("[classes.a.attributes]\nmean_1 = {low = 1}", r"mean_1.low is unknown.*min, max, weight"),
        ("[classes.a.attributes]\nmean_1 = {min = 3, max = 1}", "min at most max"),
        ("[classes.a.attributes]\nmean_1 = {min = '0,5'}", "mean_1.min must be a number"),
        ("[classes.a.attributes]\nmean_1 = {min = 0,5}", "not valid TOML.*line 2.*decimal point"),
        (
            "[classes.a]\nnever_touches = ['z']\nattributes.area.min = 1\n[classes.b]",
            "'z' is unknown.*choices are: b",
        ),
        ("[classes.a]", "needs a weighted interval"),
        ("[class.a]", "class is unknown. Did you mean classes"),
        ("version = 2", "newer"),
        ("", "classes must hold"),
    ],
)
def test_a_mistake_is_reported_with_its_key_and_the_choices(tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(ss.ScenesegsError, match=f"rules.toml.*{message}"):
        ss.classify(np.ones((2, 2), "u1"), np.ones((2, 2), int), rules=tmp_path / "rules.toml")


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "cp1252")]
)
def test_rules_as_windows_saves_them(tmp_path, mark, encoding):
    (tmp_path / "rules.toml").write_bytes(
        mark + '[classes."forêt"]\r\nattributes.area.min = 2\r\n'.encode(encoding)
    )
    assert read_rules(tmp_path / "rules.toml").classes == [
        ClassRule("forêt", {"area": Interval(2, np.inf)})
    ]
