"""How the files in this folder were made: by release 0.2.0 (commit 2cc42ec), from made-up data.

    cd tests && PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -m released.v0_2.make

Never run it with a later version: the files say what the release did. The scene, the samples and
the memberships are those of the folder above.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import numpy as np
import shapely
from released import make
from released.make import SAMPLES, SCENE
from released.v0_2 import formulas

import scenesegs as ss

FOLDER = Path(__file__).parent
LABELS = FOLDER / "labels.gpkg"
MODELS = (
    "auto", "auto-no-boundaries", "auto-one-class", "auto-raster", "probashed",
    "probashed-raster", "watershed", "watergray", "multiresolution",
)  # fmt: skip
LEVELS = 4, 15, 26, 40
# At its own level, a model leaves little to the joining of classes or to merging within a class.
OTHER_MAPS = {"fine-map": {"level": 5.5, "min_size": 6}, "coarse-map": {"level": 45}}


def python_interface():
    explorer = ss.explore(np.zeros((8, 8), np.uint8))  # its class has no public name
    explorer.close()
    return make.python_interface() | make.members_of(type(explorer))


def output_columns():
    classes = ss.map(SCENE, FOLDER / "auto.zip").classes
    return {"sample": list(ss.sample(classes, 20)), "suggest": list(ss.suggest(SCENE, SAMPLES))}


def table_arrays(name, table):
    """Its columns as records, and its outlines as the bytes of one WKB collection."""
    columns = table.drop(columns="geometry")
    texts = dict.fromkeys(columns.select_dtypes(exclude=["number", "bool"]), "U16")
    fractions = dict.fromkeys(columns.select_dtypes("floating"), np.float32)  # half the bytes
    records = columns.to_records(index=False, column_dtypes=texts | fractions)
    outlines = shapely.geometrycollections(table.geometry.to_numpy()).wkb
    return {f"{name}-columns": records, f"{name}-outlines": np.frombuffer(outlines, np.uint8)}


def results_of(name, path, tile_size=None):
    """All that the model gives, as arrays."""
    model, given = ss.load_model(path), make.memberships_for(name)
    segments = ss.segment(SCENE, model, memberships=given, tile_size=tile_size)
    results = {"segments": segments.values}
    if model.method == "auto":
        levels = ss.segment(SCENE, model, memberships=given, levels=LEVELS, tile_size=tile_size)
        results["levels"] = levels.values
    can_map = given is None
    objects = ss.measure_objects(
        SCENE, segments, model=model if can_map else None, simplify=1.2, tile_size=tile_size
    )
    results |= table_arrays("objects", objects)
    if can_map:
        results |= map_arrays(ss.map(SCENE, model, tile_size=tile_size))
    if can_map and model.method == "auto":
        for key, parameters in OTHER_MAPS.items():
            other = ss.map(SCENE, model, parameters, tile_size=tile_size)
            results[f"{key}-segments"] = other.segments.values
            results[f"{key}-confidence"] = other.confidence.values
    return results


def map_arrays(result):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "objects.parquet"
        result.write_objects(path)
        objects = gpd.read_parquet(path)
    legend = [f"{code} {name}" for code, name in result.classes.attrs["classes"].items()]
    return table_arrays("map", objects) | {
        "map-classes": result.classes.values,
        "map-legend": np.array(legend),
        "map-segments": result.segments.values,
        "map-confidence": result.confidence.values,
    }


def labels_in(path):
    """The label file as the widget shows it, and as training reads it."""
    explorer = ss.explore(SCENE, path)
    try:
        table = explorer.samples
    finally:
        explorer.close()
    samples = ss.open_samples(path, like=SCENE)
    return table_arrays("labels", table) | {
        "classes": np.array(samples.classes),
        "pixels": np.array(samples.pixels),
    }


def make_models():
    shapes = gpd.read_file(SAMPLES)
    codes = {"grass": 30, "road": 10, "roof": 200, "tree": 40, "water": 50}
    # A corner has too few edges to learn boundaries from.
    corner = ss.open_scene(SCENE)[:, :24, :24]
    dark_and_bright = 1 + (corner[3] > np.median(corner[3])).values.astype(np.uint8)
    unusual = {
        "auto-no-boundaries": (corner, dark_and_bright),
        "auto-one-class": (SCENE, shapes[shapes["class"] == "roof"]),
        "watergray": (SCENE, shapes.assign(**{"class": shapes["class"].map(codes)})),
    }
    for name in MODELS:
        method = name.split("-")[0]
        scene, samples = unusual.get(name, (SCENE, SAMPLES))
        search = {} if method == "auto" else {"population": 6, "generations": 3, "min_tma": 0.95}
        model = ss.train(scene, samples, method, memberships=make.memberships_for(name), **search)
        model.save(FOLDER / f"{name}.zip", overwrite=True)


def make_labels():
    """By the edits that clicks lead to. An erased label leaves a gap in the file's row ids."""
    LABELS.unlink(missing_ok=True)
    explorer = ss.explore(SCENE, LABELS)
    labels = explorer._labels
    for name, shape in (
        ("roof", shapely.box(4, 6, 20, 18)),
        ("roof", shapely.box(100, 100, 110, 110)),
        ("forêt, <dense>", shapely.box(30, 30, 70, 60) - shapely.box(40, 40, 50, 50)),
        ("bare soil", shapely.Polygon([(80.5, 10.25), (120, 14), (95.75, 44)])),
        ("roof", shapely.box(10, 90, 30, 120)),
    ):
        labels.add(labels.add_class(name), shape)
    labels.erase(105, 105, reach=1)
    explorer.close()


def record_results():
    for name in MODELS:
        np.savez_compressed(FOLDER / f"{name}.npz", **results_of(name, FOLDER / f"{name}.zip"))
    np.savez_compressed(FOLDER / "labels.npz", **labels_in(LABELS))
    inputs = formulas.made_up_inputs()
    np.savez_compressed(FOLDER / "formula-inputs.npz", **inputs)
    np.savez_compressed(FOLDER / "formula-values.npz", **formulas.values_on(inputs))
    interface = {
        "python": python_interface(),
        "commands": make.command_interface(),
        "parameters": make.default_parameters(),
        "columns": output_columns(),
    }
    make.write_interface(interface, FOLDER)


if __name__ == "__main__":
    make_models()
    make_labels()
    record_results()
