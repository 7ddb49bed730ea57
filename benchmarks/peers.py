"""Other tools' pipelines. Each takes a small scene's path, and returns the seconds that it took."""

import shutil
import time
from pathlib import Path

import numpy as np
import rasterio
from common import timed
from scipy import ndimage
from skimage import graph, morphology, segmentation
from sklearn.neighbors import KNeighborsClassifier

import scenesegs as ss


def _read(path: Path) -> np.ndarray:
    with rasterio.open(path) as scene:
        return scene.read()


def slic(path: Path) -> float:
    """In memory: reading, writing and imports are not counted."""
    bands = _read(path)
    started = time.perf_counter()
    segmentation.slic(
        bands, bands[0].size // 100, compactness=0.3, channel_axis=0, convert2lab=False
    )
    return time.perf_counter() - started


def stock_watershed(relief: np.ndarray, bands: np.ndarray, parameters: dict) -> np.ndarray:
    """The watershed with dynamics, then the region graph and its merging, by scikit-image."""
    relief = np.where(relief < parameters["hmin"], 0, relief)
    filled = morphology.reconstruction(relief + parameters["dynamics"], relief, "erosion")
    labels = segmentation.watershed(filled, connectivity=1)
    regions = graph.RAG(labels, connectivity=1)
    sizes = np.maximum(np.bincount(labels.ravel()), 1)
    means = np.stack([np.bincount(labels.ravel(), band.ravel()) / sizes for band in bands], axis=1)
    for label, node in regions.nodes(data=True):
        node["labels"] = [label]
    for a, b, edge in regions.edges(data=True):
        edge["weight"] = np.linalg.norm(means[a] - means[b])
    return graph.cut_threshold(labels, regions, parameters["merge"])


def stock_pipeline(path: Path, model: ss.Model) -> float:
    """The same steps as ours, with SciPy, scikit-learn and scikit-image, in memory."""
    bands = _read(path)
    started = time.perf_counter()
    channels = bands = ndimage.median_filter(bands, (1, 3, 3))
    if model.method == "probashed":
        arrays = model._learned.evidence.arrays()
        neighbours = KNeighborsClassifier(5, weights="distance").fit(
            arrays["samples"], arrays["sample_classes"]
        )
        channels = neighbours.predict_proba(bands.reshape(len(bands), -1).T).T.reshape(
            -1, *bands.shape[1:]
        )
    relief = np.linalg.norm(
        ndimage.morphological_gradient(channels.astype("f4"), (1, 3, 3)), axis=0
    )
    stock_watershed(relief, bands, dict(model.parameters))
    return time.perf_counter() - started


def otb(path: Path) -> float | None:
    if not shutil.which("otbcli_LargeScaleMeanShift"):
        return None
    output = path.with_name("otb.tif")
    return timed(
        "otbcli_LargeScaleMeanShift",
        "-in",
        path,
        "-mode",
        "raster",
        "-mode.raster.out",
        output,
        "uint32",
    ).seconds


def grass(path: Path) -> float | None:
    """The i.segment step alone, without importing or exporting."""
    if not shutil.which("grass"):
        return None
    location = path.with_name("grass")
    shutil.rmtree(location, ignore_errors=True)
    timed("grass", "-c", path, location, "-e")
    inside = "grass", location / "PERMANENT", "--exec"
    timed(*inside, "r.in.gdal", f"input={path}", "output=scene")
    return timed(
        *inside,
        "i.segment",
        "group=scene",
        "output=segments",
        "threshold=0.05",
        "minsize=10",
        "memory=4000",
    ).seconds
