"""Fitting the outline network, on crops that are turned, stretched and tinted."""

import numpy as np

from scenesegs.evidence.outline_network import (
    BAND_COUNT,
    FAR_OUTSIDE,
    JUST_OUTSIDE,
    RIM,
    SHRINKS,
    TEXTURE_INPUTS,
    OutlineNetwork,
    OutlineUNet,
    input_count,
    outline_inputs,
    shrunk,
)
from scenesegs.hierarchy.spectral import SpectralTransform
from scenesegs.kernels.depths import copy_warped

_BAND_LIMITS = (2, 4, 7)  # of the rim and the bands after it, in the pixels that the network sees
_LARGEST_SIDE = 48  # of a usual object in those pixels, so that the network sees across it
_CROP, _CROPS = 96, 4  # pixels a side, and crops a step
_ON_OBJECTS = 0.3  # the share of crops that are sure to show one
_STEPS_AN_OBJECT, _FEWEST_STEPS, _MOST_STEPS = 25, 600, 2400
_MOST_ZOOM, _MOST_STRETCH = 1.8, 1.2  # between the smallest and the largest
_TINT = 0.25  # the deviation of a crop's gain, and of each input's offset
_HUE_MIXING = 0.4  # the deviation of what each lesser component takes from each
_RANGE_BATCHES = 15  # on which the ranges of the layers' inputs are measured
_SMOOTHING = 0.01  # of each target, spread over all bands


def shrink_for(usual_pixels: float) -> int:
    fitting = [shrink for shrink in SHRINKS if usual_pixels**0.5 <= _LARGEST_SIDE * shrink]
    return min(fitting, default=SHRINKS[-1])


def depth_bands(
    objects: np.ndarray, is_other: np.ndarray, is_seen: np.ndarray, shrink: int
) -> np.ndarray:
    """Each pixel's band, or -1 where that is unknown.

    ``objects`` numbers them from 0, with -1 elsewhere. ``is_other`` is the ground known to be none
    of them. An object that ends where ``is_seen`` does was cut there, and has no outline.
    """
    from scipy import ndimage

    outline = np.zeros(objects.shape, bool)
    for numbers, seen, marks in ((objects, is_seen, outline), (objects.T, is_seen.T, outline.T)):
        differs = (numbers[1:] != numbers[:-1]) & seen[1:] & seen[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    distances = (ndimage.distance_transform_edt(~outline) + 0.5) / shrink
    bands = np.where(is_other, FAR_OUTSIDE, -1)
    bands[is_seen & (distances < _BAND_LIMITS[0])] = JUST_OUTSIDE
    bands[objects >= 0] = RIM + np.digitize(distances[objects >= 0], _BAND_LIMITS)
    return bands.astype(np.int8)


class _Crops:
    def __init__(
        self,
        planes: np.ndarray,
        bands: np.ndarray,
        spectral: SpectralTransform,
        rng: np.random.Generator,
    ) -> None:
        """The planes are the components, and then one that is 1 where they are valid."""
        self.planes, self.bands, self.spectral, self.rng = planes, bands, spectral, rng
        self.on_objects, self.anywhere = np.flatnonzero(bands >= RIM), np.flatnonzero(bands >= 0)

    def batch(self) -> tuple[np.ndarray, np.ndarray]:
        """Images (crop, row, column, input), and their targets (band, crop, row, column)."""
        images, by_crop = zip(*(self._draw() for _ in range(_CROPS)))
        targets = np.stack(by_crop, axis=1)
        return np.stack(images), (1 - _SMOOTHING) * targets + _SMOOTHING * targets.mean(axis=0)

    def _draw(self) -> tuple[np.ndarray, np.ndarray]:
        rng = self.rng
        places = self.on_objects if rng.random() < _ON_OBJECTS else self.anywhere
        centre = np.array(divmod(places[rng.integers(len(places))], self.bands.shape[1]), float)
        angle = 2 * np.pi * rng.random()
        scales = _MOST_ZOOM ** (rng.random() - 0.5) * _MOST_STRETCH ** (rng.random(2) - 0.5)
        scales[1] *= rng.choice([-1, 1])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        crop = np.zeros((len(self.planes), _CROP, _CROP), np.int16)
        targets = np.zeros((BAND_COUNT, _CROP // 2, _CROP // 2), np.float32)
        copy_warped(self.planes, self.bands, centre, turn * scales, crop, targets)
        valid = crop[-1] > 0
        image = outline_inputs(crop[:-1] * valid, valid, self.spectral)
        return self._tinted(image), targets

    def _tinted(self, image: np.ndarray) -> np.ndarray:
        rng, count = self.rng, self.spectral.component_count
        image *= np.float32(np.exp(_TINT * rng.standard_normal()))
        lesser = image[..., 1:count]
        mixing = rng.standard_normal((count - 1, count - 1), np.float32)
        lesser += np.einsum("rci,io->rco", lesser, mixing) * (_HUE_MIXING * (2 / max(count - 1, 2)))
        tinted = count + TEXTURE_INPUTS
        image[..., :tinted] += _TINT * rng.standard_normal(tinted, np.float32)
        return image


def fit_outline_network(
    components: np.ndarray,
    valid: np.ndarray,
    bands: np.ndarray,
    spectral: SpectralTransform,
    shrink: int,
    object_count: int,
    seed: int,
    threads: int = 1,
) -> OutlineNetwork:
    height, width = (side // shrink * shrink for side in valid.shape)
    planes, valid = shrunk(components[:, :height, :width], valid[:height, :width], shrink)
    bands = np.ascontiguousarray(bands[shrink // 2 : height : shrink, shrink // 2 : width : shrink])
    rng = np.random.default_rng([seed, 9])
    crops = _Crops(np.concatenate([planes, valid[None]]), bands, spectral, rng)
    steps = int(np.clip(_STEPS_AN_OBJECT * object_count, _FEWEST_STEPS, _MOST_STEPS))
    network = OutlineUNet.random(input_count(spectral), BAND_COUNT, rng)
    network.fit(crops.batch, steps, muon=True, threads=threads)
    # The median leaves the rarest values to be clipped, and so has finer steps for the usual ones.
    largest = [network.largest_inputs(crops.batch()[0]) for _ in range(_RANGE_BATCHES)]
    return OutlineNetwork(spectral, network, shrink, np.median(largest, axis=0))
