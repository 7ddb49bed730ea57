"""Stand-ins for the files that the manual's pages call the reader's own."""

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from helpers import write

import scenesegs as ss


def add_readers_files(folder):
    """Add them to the demo's folder."""
    for name, seed in (("city", 1), ("village", 2)):
        town = ss.make_town(192, seed)
        ss.write_raster(town.scene, folder / f"{name}.tif")
        town.samples.to_file(folder / f"{name}-samples.gpkg")

    city = ss.make_town(192, 1)
    roofs = pd.concat([city.samples, city.reference]).query("`class` == 'roof'")
    roofs.assign(**{"class": "building"}).to_file(folder / "outlines.gpkg")
    _add_sentinel_2(folder, city)

    town = ss.make_town()
    town.reference.envelope[town.reference["class"] == "roof"].to_file(folder / "parcels.gpkg")
    district = shapely.box(*town.samples.total_bounds)
    town.samples[:1].set_geometry([district], crs=town.samples.crs).to_file(
        folder / "district.gpkg"
    )
    hazy = town.scene.copy(data=town.scene.to_numpy() // 2 + 90)
    ss.write_raster(hazy, folder / "hazy.tif")
    ss.write_raster(town.scene[3:].drop_vars("band_name") / np.float32(20), folder / "heights.tif")
    ss.write_raster(ss.memberships(town.scene, town.rough_samples), folder / "probabilities.tif")
    (folder / "scenes").mkdir()
    ss.write_raster(town.scene[..., :384], folder / "scenes/west.tif")
    ss.write_raster(town.scene[..., 384:], folder / "scenes/east.tif")


def _add_sentinel_2(folder, town):
    """The file names, format and values of a Level-2A product."""
    red, green, blue, nir = bands = 1000 + 20 * town.scene.to_numpy().astype(np.uint16)
    x, y = town.scene.rio.bounds()[::3]
    scl = np.where(np.indices(red.shape).sum(axis=0) < 40, 9, 4).astype(np.uint8)  # a cloud
    files = {
        10: {"B02": blue, "B03": green, "B04": red, "B08": nir, "AOT": red // 900, "WVP": nir // 9},
        20: {"B02": blue, "B11": bands.max(axis=0), "B12": bands.min(axis=0), "SCL": scl},
    }
    files[10]["TCI"] = town.scene.to_numpy()[:3]
    for metres, own in files.items():
        (folder / f"R{metres}m").mkdir()
        for band, values in own.items():
            write(
                folder / f"R{metres}m/T32UMU_20240615T102031_{band}_{metres}m.jp2",
                values[..., :: metres // 10, :: metres // 10],
                driver="JP2OpenJPEG",
                transform=Affine(metres, 0, x, 0, -metres, y),
                reversible="yes",
                quality=100,
            )
    zoom = 10 / town.scene.rio.resolution()[0]
    samples = town.samples.set_geometry(town.samples.scale(zoom, zoom, origin=(x, y)))
    samples.to_file(folder / "landcover-samples.gpkg")
