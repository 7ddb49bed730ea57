"""A scene in sectors gives the same result, and leaves the calling process only their seams."""

import warnings
from itertools import count
from unittest import mock

import naive
import numpy as np
import pytest
import shapely
from helpers import labels_of, random_sectors
from hypothesis import example, given, settings
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.engine import rounds, sectors, tiled_run
from scenesegs.engine.checkpoints import CHECKPOINT, RoundState
from scenesegs.runtime.windows import Tiling, around

seeds = st.integers(0, 2**32)


@example(rows=19, columns=23, regions=0, cores=1)
@given(st.integers(1, 150), st.integers(1, 150), st.integers(0, 10**6), st.integers(1, 600))
def test_sectors_are_small_rectangles_that_hold_each_tile_once(rows, columns, regions, cores):
    tiling = Tiling((rows, columns), 1)
    planned = sectors.plan_sectors(tiling, regions * rows * columns, cores)
    if not planned:
        assert rows * columns < 200
        return
    assert sorted(tile for tiles in planned for tile in tiles) == list(range(rows * columns))
    assert 64 * len(planned) >= rows * columns
    for tiles in planned:
        assert tiling.touching(around([tiling.tile(tile) for tile in tiles])) == tiles
        assert len(tiles) <= 100


@settings(max_examples=12)
@given(seeds, st.sampled_from(["watershed", "multiresolution"]))
def test_noise_that_merges_across_many_sectors(seed, method):
    rng = np.random.default_rng(seed)
    scene, amount = rng.integers(0, 100, (2, 48, 48), "u1"), rng.uniform(5, 30)
    parameters = {"median": 1, "min_size": int(rng.choice([0, 30]))}
    if method == "watershed":
        parameters |= {"merge": amount, "dynamics": rng.uniform(0, 30)}
    else:  # a high shape weight makes every side of a perimeter count
        parameters |= {"scale": amount / 2, "shape": rng.uniform(0.5, 0.95), "start": "basins"}
    with random_sectors(seed):
        labels = labels_of(scene, method, parameters, tile_size=int(rng.integers(7, 17)))
    np.testing.assert_array_equal(labels, labels_of(scene, method, parameters))


def test_a_tile_that_sat_out_wakes_when_its_region_changes_in_another_sector():
    """31 and 22 join first. Their mean is then near enough to 20."""
    levels, lengths = [200, 20, 31, 22, 200], [2, 3, 4, 5, 2]
    scene = np.tile(np.repeat(levels, np.multiply(lengths, 4)), (8, 1)).astype("u1")
    parameters = {"median": 1, "merge": 10}
    with mock.patch.object(tiled_run, "plan_sectors", return_value=[[0], [1]]):
        labels = labels_of(scene, "watershed", parameters, tile_size=32)
    np.testing.assert_array_equal(labels, naive.watershed(scene[None], scene > 0, 1, 0, 0, 10, 0))
    assert labels.max() == 3


def twice(function):
    """As when a worker dies just as its job ends."""

    def repeated(place, *arguments, **keywords):
        if getattr(place, "site", place).may_repeat:
            function(place, *arguments, **keywords)
        return function(place, *arguments, **keywords)

    return repeated


def mapped(town, model, rng, **options):
    top, left = rng.integers(0, 190, 2)
    scene = town.scene[:, top : top + 60, left : left + 60]
    parcel = shapely.Point(float(scene.x[30]), float(scene.y[30])).buffer(8)
    limits = [{}, {"levels": [3, 12]}, {"boundaries": parcel}, {"min_area": 9}][rng.integers(4)]
    with warnings.catch_warnings(action="ignore", category=ss.ScenesegsWarning):
        result = ss.map(scene, model, {"level": 14}, **limits, **options)
    return [getattr(result, name).to_numpy() for name in ("segments", "classes", "confidence")]


@settings(max_examples=8)
@given(seeds, st.booleans())
def test_a_map_in_sectors_survives_repeated_jobs_and_a_stop(
    town, auto_model, tmp_path_factory, seed, stops
):
    rng, save, saves = np.random.default_rng(seed), RoundState.save, count()
    stop_at = int(rng.integers(1, 14)) if stops else None
    options = {"tile_size": int(rng.integers(12, 25)), "work_dir": tmp_path_factory.mktemp("work")}

    def saving(state, store, name=CHECKPOINT):
        if name == CHECKPOINT and next(saves) == stop_at:
            raise KeyboardInterrupt
        save(state, store, name)

    def pairs(counts, _):
        """By the counts alone, so that a job which is repeated joins the same batches."""
        batches = range(len(counts))
        return [] if sum(counts) % 4 else [list(batches[at : at + 2]) for at in batches[::2]]

    def run(**options):
        return mapped(town, auto_model, np.random.default_rng(seed), **options)

    jobs = "_start", "_merge", "_signal", "_count", "_number"
    with (
        random_sectors(seed),
        mock.patch.multiple(sectors, **{name: twice(getattr(sectors, name)) for name in jobs}),
        mock.patch.object(rounds, "plan_rebatching", pairs),
        mock.patch.object(RoundState, "save", saving),
        mock.patch.object(tiled_run, "warn") as restarted,
    ):
        if stops:
            with pytest.raises(KeyboardInterrupt):
                run(**options)
        result = run(**options)
    restarted.assert_not_called()
    np.testing.assert_equal(result, run())


def test_the_calling_process_holds_only_the_seams_between_sectors(town, monkeypatch):
    def segment(most_tiles):
        held, stored, run = [], [], rounds.Rounds.run

        def watched(self, *arguments):
            held.append(len(self.seams.graph.regions))
            run(self, *arguments)
            stored.extend(self.site.store.folder.rglob("state-*"))

        with monkeypatch.context() as patch:
            patch.setattr(rounds.Rounds, "run", watched)
            patch.setattr(sectors, "_MOST_TILES", most_tiles)
            labels = labels_of(town.scene, "watershed", {"merge": 20}, tile_size=16, workers=2)
        return labels, held[0], len(stored)

    flat, all_seams, _ = segment(most_tiles=256)
    labels, between_sectors, states = segment(most_tiles=64)
    np.testing.assert_array_equal(labels, flat)
    assert 5 * between_sectors < all_seams  # 2 seams of 30
    assert 4 <= states <= 8  # those of earlier rounds are gone
