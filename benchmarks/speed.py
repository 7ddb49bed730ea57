"""Time and memory of whole commands, file to file, beside peers in the same run.

    python benchmarks/speed.py [SCENE SAMPLES] [--uint16 SCENE SAMPLES] [--only PART ...]

Peers run on the scene's top-left corner, and are compared per pixel.
"""

import argparse
import os
import re
import statistics
import sys
import tempfile
from pathlib import Path

import peers
import pyogrio
import rasterio
import shapely
from common import SCENESEGS, Run, copy_scene, generate_scene, row, timed, write_mosaic

import scenesegs as ss
from scenesegs.runtime.windows import Window

PARTS = (
    "methods", "auto", "peers", "multiresolution", "striped", "mosaic", "flat",
    "mapping", "map", "map_mosaic", "inputs", "start",
)  # fmt: skip
MULTIRESOLUTION = "--method", "multiresolution", "--param", "scale=30"


def pixels(scene: Path) -> int:
    with rasterio.open(scene) as file:
        return file.width * file.height


def steps_of(run: Run) -> str:
    steps = re.findall(r"^([A-Z][a-z ]+?) ?[\d/]* \(([\d.]+) s\)$", run.stderr, re.M)
    return ", ".join(f"{name.lower()} {s} s" for name, s in dict(steps).items() if float(s) >= 0.1)


def remark(text: str) -> None:
    row(*[""] * 6, text)


class Benchmark:
    def __init__(self, scene: Path, samples: Path, folder: Path, repeats: int) -> None:
        self.scene, self.samples, self.folder, self.repeats = scene, samples, folder, repeats
        self.done: dict[str, Run] = {}
        self.crop = copy_scene(scene, folder / "crop.tif", 2048)
        self.slic = min(peers.slic(self.crop) for _ in range(2)) / pixels(self.crop)
        row("run", "seconds", "ns a pixel", "x SLIC", "GB", "GB of disk", "remarks")
        row(*["---"] * 7)
        row("scikit-image SLIC, on a crop", "", round(self.slic * 1e9), 1, "", "", "")

    def show(self, title: str, run: Run, scene: Path, remarks: str = "") -> Run:
        each, result = run.seconds / pixels(scene), run.stdout.split(" in ")[0].strip()[:40]
        remarks = "; ".join(filter(None, (remarks, result.replace("\n", " "), steps_of(run))))
        speed = round(each * 1e9), self.slic / each
        row(title, run.seconds, *speed, run.gigabytes, run.disk_gigabytes, remarks)
        return run

    def model(self, method: str, *other_inputs: Path) -> Path:
        path = self.folder / f"{method}{'-other' if other_inputs else ''}.zip"
        if not path.exists():
            inputs = other_inputs or (self.scene, self.samples)
            run = timed(*SCENESEGS, "train", *inputs, "-o", path, "--method", method)
            chosen = ss.load_model(path).parameters
            settings = ", ".join(f"{key}={value}" for key, value in chosen.items() if value)
            row(f"train {method}", run.seconds, "", "", run.gigabytes, "", settings)
        return path

    def segment(
        self,
        title: str,
        *options: object,
        scene: Path | None = None,
        versus: str | None = None,
        repeats: int | None = None,
    ) -> Run:
        """The median run. One on a crop comes first, so that compiling is not timed."""
        if title not in self.done:
            scene, remarks = scene or self.scene, ""
            options = *options, "-o", self.folder / f"{title}.tif", "--overwrite"
            small = copy_scene(scene, self.folder / "small.tif", 600)
            timed(*SCENESEGS, "segment", small, *options, "--tile-size", 256)
            count = repeats or self.repeats
            run = statistics.median_low(
                timed(*SCENESEGS, "segment", scene, *options) for _ in range(count)
            )
            if versus:
                remarks = f"{run.seconds / self.done[versus].seconds:.2f} x the time of {versus}"
            self.done[title] = self.show(title, run, scene, remarks)
        return self.done[title]

    def trained(self, method: str, versus: str | None = None) -> Run:
        return self.segment(method, "--model", self.model(method), versus=versus)

    def variant(self, what: str, scene: Path, repeats: int | None = None) -> None:
        """The watershed's model on another form of the scene."""
        self.trained("watershed")
        model = "--model", self.model("watershed")
        self.segment(f"watershed, {what}", *model, scene=scene, versus="watershed", repeats=repeats)

    def methods(self) -> None:
        self.trained("watershed"), self.trained("probashed")
        self.trained("auto"), self.trained("watergray", "watershed")
        options = "--method", "watershed", "--param", "merge=1e-9"
        self.segment("watershed that merges nothing", *options)

    def auto(self) -> None:
        """At the first level that leaves the crop one segment in 1,700 pixels, or fewer."""
        model, levels = self.model("auto"), range(10, 60, 2)
        counts = [int(one.max()) for one in ss.segment(self.crop, model, levels=levels)]
        level = next(one for one, count in zip(levels, counts) if count * 1700 <= pixels(self.crop))
        self.segment(f"auto, level {level}", "--model", model, "--param", f"level={level}")

    def uint16(self, scene: Path, samples: Path) -> None:
        self.trained("probashed")
        model = self.model("probashed", scene, samples)
        self.segment("probashed, 16-bit", "--model", model, scene=scene, versus="probashed")

    def peers(self) -> None:
        crop = copy_scene(self.scene, self.folder / "peer.tif", 1024)
        for method in ("watershed", "probashed"):
            seconds = peers.stock_pipeline(crop, ss.load_model(self.model(method)))
            self.peer(f"{method} with stock libraries", seconds, crop)
        self.peer("OTB LargeScaleMeanShift", peers.otb(crop), crop)

    def peer(self, title: str, seconds: float | None, crop: Path) -> float | None:
        if seconds is None:
            return None
        each = seconds / pixels(crop)
        row(f"{title}, on a crop", seconds, round(each * 1e9), self.slic / each, "", "", "")
        return each

    def multiresolution(self) -> None:
        grass = self.peer("GRASS i.segment", peers.grass(self.crop), self.crop)
        run = self.segment("multiresolution, scale 30", *MULTIRESOLUTION, repeats=1)
        if grass:
            remark(f"{grass * pixels(self.scene) / run.seconds:.1f} x GRASS's pixels a second")

    def striped(self) -> None:
        options = {"tiled": False, "compress": "deflate", "num_threads": "all_cpus"}
        scene = copy_scene(self.scene, self.folder / "striped.tif", **options)
        self.variant("striped and compressed", scene)
        scene.unlink()

    def mosaic(self) -> None:
        scene = write_mosaic(self.scene, self.folder / "mosaic.vrt", rows=2, columns=5)
        self.variant("ten times the pixels", scene, repeats=1)

    def flat(self) -> None:
        def flatten(values):
            values[..., : values.shape[-1] // 2] = 90
            return values

        ordinary = copy_scene(self.scene, self.folder / "ordinary.tif", 4096)
        flat = copy_scene(self.scene, self.folder / "flat.tif", 4096, flatten)
        for title, more in {"multiresolution": (), "colour alone": ("--param", "shape=0")}.items():
            options, plain = (*MULTIRESOLUTION, *more), f"{title} on a crop"
            self.segment(plain, *options, scene=ordinary, repeats=1)
            self.segment(f"{title}, half flat", *options, scene=flat, versus=plain, repeats=1)

    def mapping(self) -> None:
        self.trained("auto")
        inputs, rules = (self.scene, self.folder / "auto.tif"), self.folder / "rules.toml"
        classify = "classify", *inputs, "-o", self.folder / "map.tif", "--overwrite"
        draft = "classify", *inputs, "--draft-rules", rules, "--overwrite"
        for title, command in {
            "objects": ("objects", *inputs, "-o", self.folder / "objects.gpkg", "--overwrite"),
            "classify, forest": (*classify, "--samples", self.samples),
            "classify, knn": (*classify, "--samples", self.samples, "--classifier", "knn"),
            "draft rules": (*draft, "--samples", self.samples),
            "classify, rules": (*classify, "--rules", rules),
            "evaluate": ("evaluate", inputs[1], self.samples),
        }.items():
            self.show(title, timed(*SCENESEGS, *command), self.scene)
        code = (
            "import sys, scenesegs as ss; _, scene, segments, samples, picture = sys.argv; "
            "ss.plot(scene, segments=segments, samples=samples).figure.savefig(picture)"
        )
        run = timed(sys.executable, "-c", code, *inputs, self.samples, self.folder / "plot.png")
        self.show("plot", run, self.scene)

    def map(self) -> None:
        """With the objects, whose vertices are compared with those of the pixels' outlines."""
        objects, vertices = self.folder / "map.gpkg", []
        for more in (("--simplify", 0), ()):
            run = self.mapped(self.scene, objects, *more)
            self.done["map"] = self.show(" ".join(map(str, ("map", *more))), run, self.scene)
            with pyogrio.open_arrow(objects, "objects", columns=[], use_pyarrow=True) as (
                _,
                batches,
            ):
                shapes = (shapely.from_wkb(batch[0].to_pylist()) for batch in batches)
                vertices.append(sum(shapely.get_num_coordinates(own).sum() for own in shapes))
        size = objects.stat().st_size / 1e6
        remark(f"{vertices[1] / vertices[0]:.3f} of the vertices, in {size:.0f} MB")

    def map_mosaic(self) -> None:
        objects = self.folder / "map.gpkg"
        once = self.done.get("map") or self.mapped(self.scene, objects)
        scene = write_mosaic(self.scene, self.folder / "mosaic.vrt", rows=2, columns=5)
        run = self.mapped(scene, objects)
        ratio = f"{run.seconds / once.seconds:.2f} x the time of map"
        self.show("map, ten times the pixels", run, scene, ratio)

    def mapped(self, scene: Path, objects: Path, *more: object) -> Run:
        options = "--model", self.model("auto"), "--objects", objects, "--overwrite", *more
        options = *options, "-o", self.folder / "map.tif"
        timed(*SCENESEGS, "map", self.crop, *options, "--tile-size", 1024)  # compiles
        return timed(*SCENESEGS, "map", scene, *options)

    def inputs(self) -> None:
        """What looking at a scene costs, and reading it from tiles."""
        for title, path in (("the scene", self.scene), ("its samples", self.samples)):
            row(f"info on {title}", timed(*SCENESEGS, "info", path).seconds, *[""] * 5)
        tiles, scene = self.folder / "tiles", ss.open_scene(self.scene)
        tiles.mkdir(exist_ok=True)
        for window in Window.whole(scene.shape[1:]).split(5000):
            target = tiles / f"{window.top}_{window.left}.tif"
            ss.write_raster(scene[:, *window.slices], target, overwrite=True)
        options = "-o", self.folder / "tiles.tif", "--overwrite", "--model", self.model("auto")
        self.show("a folder of tiles", timed(*SCENESEGS, "segment", tiles, *options), self.scene)

    def start(self) -> None:
        row("--help", timed(*SCENESEGS, "--help").seconds, *[""] * 5)
        output = "-o", self.folder / "first.tif", "--overwrite"
        command = *SCENESEGS, "segment", self.crop, *output, "--samples", self.samples
        with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
            first, second = timed(*command), timed(*command)
        del os.environ["NUMBA_CACHE_DIR"]
        row("compiling, for training and segmenting", first.seconds - second.seconds, *[""] * 5)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("inputs", nargs="*", type=Path, metavar="SCENE SAMPLES")
    add("--uint16", nargs=2, type=Path, help="the same scene in 16 bits, and its samples")
    add("--only", nargs="+", choices=PARTS, default=PARTS)
    add("--repeats", type=int, default=3, help="how many runs of each short segmentation")
    add("--keep", type=Path, help="a folder in which to keep the models and outputs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        inputs = arguments.inputs or generate_scene(folder)
        benchmark = Benchmark(*inputs, folder, arguments.repeats)
        for part in arguments.only:
            getattr(benchmark, part)()
        if arguments.uint16:
            benchmark.uint16(*arguments.uint16)


if __name__ == "__main__":
    main()
