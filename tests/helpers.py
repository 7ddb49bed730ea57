"""Small rasters, Hypothesis strategies, and running the command line."""

import os
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from click.testing import CliRunner
from hypothesis import strategies as st

import scenesegs as ss
from scenesegs.cli import commands
from scenesegs.engine import active_set, tiled_run

ROOT = Path(__file__).parent.parent
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
PLACE = {"crs": "EPSG:32632", "transform": Affine(2, 0, 400_000, 0, -2, 5_000_000)}
DTYPES = ["uint8", "uint16", "int16", "float32"]


def as_array(values, valid=None):
    array = xr.DataArray(values, dims=("band", "y", "x")[-values.ndim :])
    return array if valid is None else array.assign_coords(valid=(("y", "x"), valid))


def write(path, values, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    profile = {"driver": "GTiff", **PLACE, **profile}
    with rasterio.open(
        path, "w", count=count, height=height, width=width, dtype=values.dtype, **profile
    ) as file:
        file.write(values)
    return path


def read(path):
    with rasterio.open(path) as file:
        return file.read(1)


def run(*arguments, status=0):
    arguments = arguments[0].split() if len(arguments) == 1 else arguments
    result = CliRunner().invoke(commands, [str(one) for one in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def labels_of(scene, model, parameters=None, **options):
    with warnings.catch_warnings():  # random scenes may be empty, or unlike the model's
        warnings.simplefilter("ignore", ss.ScenesegsWarning)
        return ss.segment(scene, model, parameters, **options).to_numpy()


def blotches(rng, shape, levels, grain):
    """Random values that are constant over squares of ``grain`` pixels."""
    coarse = rng.integers(0, levels, (*shape[:-2], shape[-2] // grain + 1, shape[-1] // grain + 1))
    return coarse.repeat(grain, -2).repeat(grain, -1)[..., : shape[-2], : shape[-1]]


@st.composite
def scenes(draw, largest=22, bands=None, dtypes=DTYPES):
    """Values and a valid mask: noise, plateaus or both; no nodata, specks, or whole empty tiles."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sides = [
        rng.integers(1, 4) if rng.random() < 0.1 else rng.integers(6, largest + 1) for _ in "yx"
    ]
    shape = bands or rng.integers(1, 4), *sides
    values = blotches(rng, shape, rng.choice([2, 5, 30]), rng.choice([1, 2, 5])) * rng.choice(
        [1, 6]
    )
    values = values + rng.integers(0, rng.choice([1, 2, 8, 40]), shape)
    dtype = draw(st.sampled_from(dtypes))
    values = values - 60 if dtype == "int16" else values / 4 if dtype == "float32" else values
    valid = np.ones(shape[1:], bool)
    if rng.random() < 0.6:
        valid = blotches(rng, shape[1:], rng.choice([3, 10]), rng.choice([1, 4, 7])) > 0
    return values.astype(dtype), valid


def tile_size_for(draw, shape):
    """Down to one pixel, where that does not make too many tiles."""
    return draw(st.integers(max(1, int(np.sqrt(shape[-2] * shape[-1] / 40))), max(shape[-2:])))


def active_set_for_any_size(data):
    """A context in which even a tiny graph gets an active set: never, late, or at once."""
    share = data.draw(st.sampled_from([-1, 0.5, 0.8, 1]))
    return mock.patch.multiple(active_set, FEWEST_REGIONS=1, MOST_ACTIVE=share)


def random_sectors(seed):
    """A context in which even a tiny scene is cut into sectors, of any shapes."""
    rng = np.random.default_rng(seed)

    def cuts(count):
        return np.flatnonzero(rng.random(count - 1) < 0.4) + 1

    def plan(tiling, *_):
        tiles = np.arange(len(tiling.tiles)).reshape(-1, tiling.columns)
        down, across = map(cuts, tiles.shape)
        bands = np.split(tiles, down)
        return [part.ravel().tolist() for band in bands for part in np.hsplit(band, across)]

    return mock.patch.object(tiled_run, "plan_sectors", plan)


def perhaps_sectors(data):
    seed = data.draw(st.none() | st.integers(0, 2**32))
    return nullcontext() if seed is None else random_sectors(seed)
