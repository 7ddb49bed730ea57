"""Objects that are written as a folder of GeoParquet files."""

import geopandas as gpd
import pandas as pd
import pytest

import scenesegs as ss
from scenesegs.objects import tables
from scenesegs.output import geoparquet


@pytest.fixture
def write(town, town_segments, monkeypatch):
    monkeypatch.setattr(tables, "_BATCH", 20)

    def write(path, segments=town_segments, **options):
        return ss.write_objects(town.scene, segments, path, **options)

    return write


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_parts_hold_the_rows_of_one_file_for_any_tiling(write, tmp_path):
    count = write(tmp_path / "whole.parquet")
    write(tmp_path / "a.parts")
    write(tmp_path / "b.parts", tile_size=50)
    assert len(contents(tmp_path / "a.parts")) == -(-count // 20) > 2
    assert contents(tmp_path / "a.parts") == contents(tmp_path / "b.parts")
    whole = gpd.read_parquet(tmp_path / "whole.parquet")
    pd.testing.assert_frame_equal(gpd.read_parquet(tmp_path / "a.parts"), whole)
    assert gpd.read_parquet(tmp_path / "a.parts").crs == whole.crs
    assert len(list(tmp_path.iterdir())) == 3


def test_they_are_read_back_as_parcels_with_their_columns(write, tmp_path):
    for name in ("a.parquet", "a.parts"):
        write(tmp_path / name)
        write(tmp_path / f"again-{name}", tmp_path / name)
    whole, parts = (gpd.read_parquet(tmp_path / f"again-a.{end}") for end in ("parquet", "parts"))
    pd.testing.assert_frame_equal(parts, whole)


def test_only_an_earlier_output_is_replaced(write, tmp_path, monkeypatch):
    write(folder := tmp_path / "a.parts")
    before = contents(folder)
    with pytest.raises(ss.ScenesegsError, match="exists"):
        write(folder)
    for source in (folder, folder / min(before)):
        with pytest.raises(ss.ScenesegsError, match="one of the inputs"):
            write(folder, source, overwrite=True)
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(ss.ScenesegsError, match="notes.txt"):
        write(folder, overwrite=True)
    (folder / "notes.txt").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(geoparquet, "part_name", lambda number: ["first"][number])
        with pytest.raises(IndexError):
            write(folder, overwrite=True)
    assert contents(folder) == before and list(tmp_path.iterdir()) == [folder]

    monkeypatch.setattr(tables, "_BATCH", 10**6)
    write(folder, overwrite=True)
    assert len(contents(folder)) == 1 and list(tmp_path.iterdir()) == [folder]
