"""How a sensor sees the made-up town: texture, sunlight and shadow, haze, blur and noise."""

import numpy as np
from affine import Affine
from scipy import ndimage

from scenesegs.demo.layout import Face
from scenesegs.shapes.burning import burn

# How much a material's brightness varies from pixel to pixel, and over a few metres.
_TEXTURE = {
    "grass": (0.06, 0.05),
    "foliage": (0.24, 0.08),
    "paving": (0.03, 0.04),
    "roofing": (0.03, 0.025),
    "water": (0.02, 0.02),
}
# Red, green, blue and near infrared. Only the sky lights a shadow, so it is blue.
_DRY_GRASS = 142, 130, 98, 150
_SKYLIGHT = 0.36, 0.4, 0.5, 0.28
_HAZE = 6, 8, 12, 3
_BLUR = 0.65, 0.65, 0.65, 0.9
_NOISE = 2.5
_SUN = np.array([0.8, 0.6])  # the rows and columns of shadow for each pixel of height


def render(faces: list[Face], size: int, rng: np.random.Generator) -> np.ndarray:
    """The scene's values, (band, row, column) in 8 bits."""
    outlines, colours, materials, heights = zip(*faces)
    numbers = np.arange(len(faces), dtype=np.int32)
    face_of = burn(np.array(outlines), numbers, (size, size), Affine.identity())

    def by_face(values: object) -> np.ndarray:
        return np.array(values, np.float32)[face_of]

    def mottling(grain: int) -> np.ndarray:
        noise = rng.standard_normal((size, size), np.float32)
        for _ in range(2):
            noise = ndimage.uniform_filter(noise, grain, mode="wrap")
        return noise / max(noise.std(), 1e-6)

    fine, coarse = np.transpose([_TEXTURE[material] for material in materials])
    light = 1 + by_face(fine) * mottling(2) + by_face(coarse) * mottling(7) + 0.03 * mottling(90)
    height = by_face(heights)
    foliage = by_face([material == "foliage" for material in materials])
    light *= 1 + foliage * _sunward_slope(height * foliage)
    dryness = (0.15 + 0.3 * mottling(31) + 0.15 * mottling(5)).clip(0, 1)
    dryness *= by_face([material == "grass" for material in materials])
    shadow = _shadow(height)

    scene = np.empty((len(_BLUR), size, size), np.uint8)
    for band, colour in enumerate(np.transpose(colours)):
        values = by_face(colour) * (1 - dryness) + _DRY_GRASS[band] * dryness
        values *= light * (1 - shadow * (1 - _SKYLIGHT[band]))
        values = ndimage.gaussian_filter(values, _BLUR[band]) + _HAZE[band]
        values += _NOISE * rng.standard_normal((size, size), np.float32)
        scene[band] = values.round().clip(1, 255)
    return scene


def _sunward_slope(height: np.ndarray) -> np.ndarray:
    rounded = ndimage.gaussian_filter(height, 2.5)
    down, across = (ndimage.correlate1d(rounded, [-0.5, 0, 0.5], axis) for axis in (0, 1))
    return 0.35 * (float(_SUN[0]) * down + float(_SUN[1]) * across)


def _shadow(height: np.ndarray) -> np.ndarray:
    """1 where something stands between a pixel and the sun."""
    size = len(height)
    reach = int(height.max()) + 1
    padded = np.pad(height, (reach, 0))
    shaded = np.zeros(height.shape, bool)
    for distance in range(1, reach):
        top, left = reach - np.rint(distance * _SUN).astype(int)
        shaded |= padded[top : top + size, left : left + size] - distance > height
    return shaded.astype(np.float32)
