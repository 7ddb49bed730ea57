"""The experiment of Ferreira et al. (2010): colour alone, then with each shape attribute, by RBSB.

    python benchmarks/shape_attributes.py SCENE POLYGONS [SCENE POLYGONS ...]

Pattern search tunes the scale and the shape weight on the left half of each scene. A cell gives the
RBSB there, as the paper does, and then on the right half, which the search did not see.
"""

import sys
from pathlib import Path

from common import row

import scenesegs as ss
from scenesegs.kernels.shapes import ATTRIBUTES


def rbsb(scene_path: str, polygons: str, parameters: dict) -> str:
    scene = ss.open_scene(scene_path)
    halves = scene[..., : scene.shape[-1] // 2], scene[..., scene.shape[-1] // 2 :]
    samples = [ss.open_samples(polygons, half, class_field="none") for half in halves]
    model = ss.train(
        halves[0],
        samples[0],
        "multiresolution",
        parameters=parameters,
        optimizer="pattern",
        generations=6,
    )
    return " / ".join(
        f"{ss.evaluate(ss.segment(half, model), own)['rbsb']:.3f}"
        for half, own in zip(halves, samples)
    )


def main() -> None:
    pairs = list(zip(sys.argv[1::2], sys.argv[2::2])) or sys.exit(__doc__)
    row("attribute", *(Path(scene).stem for scene, _ in pairs))
    row(*["---"] * (1 + len(pairs)))
    none = dict.fromkeys(ATTRIBUTES, 0)
    row("colour alone", *(rbsb(*pair, none | {"shape": 0}) for pair in pairs))
    for name in ATTRIBUTES:
        row(name, *(rbsb(*pair, none | {name: 1}) for pair in pairs))


if __name__ == "__main__":
    main()
