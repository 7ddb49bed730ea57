"""The features of one segment, as `measure_objects` names them."""

import numpy as np

from scenesegs.engine.one_window import Segments
from scenesegs.features.of_segments import Features, RegionTable, named_indices
from scenesegs.scene.indices import spectral_bands
from scenesegs.scene.pixels import Pixels, fixed_point_scale, largest_magnitude


def features_of(pixels: Pixels, segments: Segments, label: int) -> dict[str, float]:
    block = pixels.block(segments.outer).run()
    is_float = pixels.dtype.kind == "f"
    scale = fixed_point_scale(largest_magnitude(block)) if is_float else 1.0
    indices = named_indices(spectral_bands(pixels))
    features = Features(
        pixels.band_numbers, indices, scale, is_float, pixels.grid, pixels.calibration
    )
    names = features.names_of(lambda feature: not feature.in_metres or bool(pixels.grid.crs))
    schema = features.schema(names)
    inside = segments.labels == label
    labels = inside.astype(np.int32) - 1  # 0 in the segment, and no label around it
    regions = features.layers(block).measure(labels, 1, block.window, schema)
    framed = np.pad(inside, 1)
    sides = np.array([[np.diff(framed, axis=axis).sum() for axis in (0, 1)]])
    columns = features.compute(RegionTable(regions, schema, features, sides), names)
    first = [name for name in ("pixels", "area_m2", *indices) if name in columns]
    return {name: columns[name].item() for name in (*first, *columns)}
