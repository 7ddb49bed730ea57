"""Files that `suggest` wrote, in which the user has filled in the class of some rows."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note
from scenesegs.scene.files.layer_paths import LayerPath
from scenesegs.scene.grids.grid import Grid
from scenesegs.shapes.samples.class_column import (
    ONLY_CLASS_NAME,
    choose_field,
    numbered_alike,
    texts_of,
)
from scenesegs.shapes.samples.gathering import in_one_crs

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

SUFFIXES = ".gpkg", ".fgb", ".geojson", ".shp"


def holds_suggestions(path: str) -> bool:
    file = Path(LayerPath.of(path).file)
    if file.suffix.lower() not in SUFFIXES or not file.is_file():
        return False
    from scenesegs.shapes.vector_files import column_names

    try:
        return {"class", "guess", "confidence"} <= set(column_names(path))
    except ScenesegsError:
        return False  # reading it as samples will say why


def with_answers(
    others: tuple["GeoDataFrame", str | None] | None, paths: list[str], grid: Grid
) -> tuple["GeoDataFrame", str]:
    """Any other samples and then the answered rows, and the column that holds their classes."""
    from scenesegs.shapes.vector_files import read_features

    titled = []
    field = "class"
    table = pd.DataFrame({"class": []})  # of all rows so far, whose class numbers later ones follow
    if others is not None:
        features, asked = others
        table = pd.DataFrame(features.drop(columns=features.geometry.name))
        if (found := choose_field(table, asked, "the samples")) is None:
            features = features.assign(**{field: ONLY_CLASS_NAME})
            table[field] = ONLY_CLASS_NAME
        field = found or field
        titled.append(("The samples", features))
    for path in paths:
        rows = read_features(path, None)
        names = texts_of(rows, "class")
        if "" in names:
            note(f"{names.count('')} of the {len(names)} rows of {path} have no class yet.")
        if any(names):
            columns = numbered_alike(table, field, list(filter(None, names)))
            answered = rows.loc[list(map(bool, names)), ["geometry"]].assign(**columns)
            titled.append((path, answered))
            table = pd.concat([table.astype(object), pd.DataFrame(columns, dtype=object)])
    if not titled:
        raise ScenesegsError(f"No row of {', '.join(paths)} has a class. Fill in that column.")
    return pd.concat(in_one_crs(titled, grid.crs), ignore_index=True), field
