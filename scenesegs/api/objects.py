"""The verbs measure_objects and write_objects: one row for each segment."""

import geopandas as gpd
import pandas as pd
import pyarrow as pa

from scenesegs.errors import ScenesegsError
from scenesegs.features.of_segments import Indices
from scenesegs.feedback import verb
from scenesegs.labelling.by_model import predicted_by
from scenesegs.labelling.regrouping import regrouped
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, Outlines
from scenesegs.model.running import as_model, as_model_reads, dissolved_among, legend_of
from scenesegs.model.untaught import untaught_model
from scenesegs.objects.exporting import (
    Layer,
    batches_of,
    crs_for_objects,
    export_layers,
    layers_to_measure,
    object_tables,
)
from scenesegs.objects.segmented import SegmentsLike
from scenesegs.output.vectors import check_objects_output
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import SceneLike


@verb
def measure_objects(
    scene: SceneLike,
    segments: SegmentsLike,
    *,
    model: Model | PathLike | None = None,
    memberships: SceneLike | None = None,
    indices: Indices | None = None,
    level: int | None = None,
    simplify: float = 0.0,
    square: ClassChoice | None = None,
    dissolve: ClassChoice | None = None,
    polygons: bool = True,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> pd.DataFrame:
    """The features of every segment, in memory. For a city, see `write_objects`.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons. Of nested
        levels, every segment gets a row, with its ``level`` and the id of its ``parent``.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x) for this scene, which serve as a model does.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        The only one of the nested levels that is wanted.
    simplify : float
        How many pixels an outline may stray from the pixels' edges. Neighbours still fit exactly.
    square : str or sequence of str, optional
        ``"all"`` gives every segment straight walls and right angles. Or classes of the model.
    dissolve : str or sequence of str, optional
        The classes of the model whose neighbouring segments become one object, or ``"all"``.
    polygons : bool
        Whether to trace each segment's outline.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Returns
    -------
    geopandas.GeoDataFrame or pandas.DataFrame
        A row for each segment, by ``id``. Without polygons it is a plain DataFrame.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.measure_objects(scene, segments)["mean_1"].tolist()
    [2.0, 8.0]
    """
    scene = computed_once(scene, workers, work_dir)
    if model is not None:
        model = as_model(model)
        scene = as_model_reads(scene, model, resamples=False)
    layers = layers_to_measure(scene, segments, level, tile_size, workers, memberships)
    layers, model, outlines = _prepared(layers, model, simplify, square, dissolve, work_dir)
    with object_tables(layers, work_dir, indices, model, outlines if polygons else None) as tables:
        table = pa.Table.from_batches(batches_of(tables), tables[0].schema)
    frame = table.to_pandas()
    for name in tables[0].given.column_names if tables[0].given else ():
        if table[name].null_count and pa.types.is_integer(table[name].type):
            frame[name] = pd.array(table[name].to_pylist())  # as floats, long keys lose digits
    if not polygons:
        return frame
    crs = crs_for_objects(layers[0].segmented.pixels.grid)
    return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries.from_wkb(frame.pop("geometry"), crs=crs))


@verb
def write_objects(
    scene: SceneLike,
    segments: SegmentsLike,
    path: PathLike,
    *,
    model: Model | PathLike | None = None,
    memberships: SceneLike | None = None,
    indices: Indices | None = None,
    level: int | None = None,
    simplify: float = 0.0,
    square: ClassChoice | None = None,
    dissolve: ClassChoice | None = None,
    overwrite: bool = False,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> int:
    """Stream what `measure_objects` gives to a file.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons. Of nested
        levels, every segment gets a row, with its ``level`` and the id of its ``parent``.
    path : path
        A ``.gpkg``, ``.fgb``, ``.geojson``, ``.shp`` or ``.parquet`` file; a ``.parts``
        folder, which workers fill with GeoParquet files; or a ``.csv`` file, with no polygons.
    model : Model or path, optional
        A model that learned memberships, to add those of each segment.
    memberships : DataArray or path, optional
        Another model's probabilities (class, y, x) for this scene, which serve as a model does.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        The only one of the nested levels that is wanted.
    simplify : float
        How many pixels an outline may stray from the pixels' edges. Neighbours still fit exactly.
    square : str or sequence of str, optional
        ``"all"`` gives every segment straight walls and right angles. Or classes of the model.
    dissolve : str or sequence of str, optional
        The classes of the model whose neighbouring segments become one object, or ``"all"``.
    overwrite : bool
        Whether to replace a file that exists.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Returns
    -------
    int
        The number of objects.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.write_objects(scene, segments, "objects.csv")
    2
    """
    scene = computed_once(scene, workers, work_dir)
    if model is not None:
        model = as_model(model)
        scene = as_model_reads(scene, model, resamples=False)
    layers = layers_to_measure(scene, segments, level, tile_size, workers, memberships)
    target = check_objects_output(path, overwrite, layers[0].segmented.files)
    layers, model, outlines = _prepared(layers, model, simplify, square, dissolve, work_dir)
    return export_layers(layers, target, overwrite, work_dir, indices, model, outlines)


def _prepared(
    layers: list[Layer],
    model: Model | PathLike | None,
    simplify: float,
    square: ClassChoice | None,
    dissolve: ClassChoice | None,
    work_dir: PathLike | None,
) -> tuple[list[Layer], Model | PathLike | None, Outlines]:
    """Where an option names classes, the model gives them to the segments first."""
    finest = layers[0].segmented
    if model is None and finest.pixels.memberships:
        model = untaught_model(finest.pixels, finest.executor, "none")
    dissolve = None if dissolve == "none" else dissolve
    if model is None and dissolve is not None:
        raise ScenesegsError(
            "These segments have no classes for --dissolve to join. Give a --model that tells them."
        )
    if model is None or (dissolve is None and square in (None, "none", "all")):
        return layers, model, Outlines().with_options((), simplify, square)
    if len(layers) > 1:
        raise ScenesegsError(
            "Classes are squared or dissolved on one level. Choose it with --level."
        )
    model = as_model(model)
    names = legend_of(model).names
    outlines = Outlines().with_options(names, simplify, square)
    is_dissolved = None if dissolve is None else dissolved_among(names, dissolve)
    with WorkFolder(work_dir, finest.executor).filling() as folder:
        predictions = predicted_by(model, finest, folder, None)
    if is_dissolved is None:
        return [layers[0]._replace(predictions=predictions)], model, outlines
    segmented, predictions = regrouped(finest, predictions, is_dissolved, work_dir)
    return [Layer(segmented, predictions=predictions)], model, outlines
