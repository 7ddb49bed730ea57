"""Time and memory of whole commands, file to file, beside peers in the same run.

    python benchmarks/speed.py [SCENE SAMPLES] [--uint16 SCENE SAMPLES] [--only PART ...]

Peers run on the scene's top-left corner, and are compared per pixel.
"""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path
from xml.sax.saxutils import escape

import peers
import rasterio
from common import SCENESEGS, Run, copy_scene, generate_scene, row, timed
from rasterio.dtypes import dtype_rev, typename_fwd

import scenesegs as ss

PARTS = (
    "methods",
    "peers",
    "multiresolution",
    "scaling",
    "striped",
    "mosaic",
    "flat",
    "mapping",
    "start",
)


class Benchmark:
    def __init__(self, scene: Path, samples: Path, folder: Path) -> None:
        self.scene, self.samples, self.folder, self.done = scene, samples, folder, {}
        self.crop = copy_scene(scene, folder / "crop.tif", 2048)
        self.slic = min(peers.slic(self.crop) for _ in range(2)) / self.pixels(self.crop)
        row("run", "seconds", "ns a pixel", "x SLIC", "GB", "remarks")
        row(*["---"] * 6)
        row("scikit-image SLIC, on a crop", "", round(self.slic * 1e9), 1, "", "")

    @staticmethod
    def pixels(scene: Path) -> int:
        with rasterio.open(scene) as file:
            return file.width * file.height

    def show(self, title: str, run: Run, scene: Path, remarks: str = "") -> Run:
        each = run.seconds / self.pixels(scene)
        steps = re.findall(r"^([A-Z][a-z ]+?) ?[\d/]* \(([\d.]+) s\)$", run.stderr, re.M)
        shares = ", ".join(
            f"{name.lower()} {seconds} s"
            for name, seconds in dict(steps).items()
            if float(seconds) >= 0.1
        )
        remarks = "; ".join(
            filter(
                None, (remarks, run.stdout.split(" in ")[0].strip()[:40].replace("\n", " "), shares)
            )
        )
        row(title, run.seconds, round(each * 1e9), self.slic / each, run.gigabytes, remarks)
        return run

    def model(self, method: str, scene: Path | None = None, samples: Path | None = None) -> Path:
        path = self.folder / f"{method}{'-other' if scene else ''}.zip"
        if not path.exists():
            command = (
                *SCENESEGS,
                "train",
                scene or self.scene,
                samples or self.samples,
                "-o",
                path,
                "--method",
                method,
            )
            run = timed(*command)
            settings = ", ".join(
                f"{key}={value}" for key, value in ss.load_model(path).parameters.items() if value
            )
            row(f"train {method}", run.seconds, "", "", run.gigabytes, settings)
        return path

    def segment(
        self, title: str, *options: object, scene: Path | None = None, versus: str | None = None
    ) -> Run:
        """Once on a crop, so that compiling is not timed."""
        if title not in self.done:
            scene = scene or self.scene
            output = "-o", self.folder / f"{title}.tif", "--overwrite"
            small = copy_scene(scene, self.folder / "small.tif", 600)
            timed(*SCENESEGS, "segment", small, *output, *options, "--tile-size", 256)
            run = timed(*SCENESEGS, "segment", scene, *output, *options)
            remarks = (
                f"{run.seconds / self.done[versus].seconds:.2f} x the time of {versus}"
                if versus
                else ""
            )
            self.done[title] = self.show(title, run, scene, remarks)
        return self.done[title]

    def trained(self, method: str, versus: str | None = None) -> Run:
        return self.segment(method, "--model", self.model(method), versus=versus)

    def methods(self) -> None:
        self.trained("watershed"), self.trained("probashed")
        self.trained("auto", "probashed"), self.trained("watergray", "watershed")
        self.segment(
            "watershed that merges nothing", "--method", "watershed", "--param", "merge=1e-9"
        )

    def uint16(self, scene: Path, samples: Path) -> None:
        self.trained("probashed")
        self.segment(
            "probashed, 16-bit",
            "--model",
            self.model("probashed", scene, samples),
            scene=scene,
            versus="probashed",
        )

    def peers(self) -> None:
        crop = copy_scene(self.scene, self.folder / "peer.tif", 1024)
        for method in ("watershed", "probashed"):
            self.peer(
                f"{method} with stock libraries",
                peers.stock_pipeline(crop, ss.load_model(self.model(method))),
                crop,
            )
        self.peer("OTB LargeScaleMeanShift", peers.otb(crop), crop)

    def peer(self, title: str, seconds: float | None, crop: Path) -> float | None:
        if seconds is None:
            return None
        each = seconds / self.pixels(crop)
        row(f"{title}, on a crop", seconds, round(each * 1e9), self.slic / each, "", "")
        return each

    def multiresolution(self) -> None:
        crop = copy_scene(self.scene, self.folder / "peer.tif", 1024)
        grass = self.peer("GRASS i.segment", peers.grass(crop), crop)
        options = "--method", "multiresolution", "--param", "scale=30"
        run = self.segment("multiresolution, scale 30", *options)
        if grass:
            row(
                "",
                "",
                "",
                "",
                "",
                f"{grass * self.pixels(self.scene) / run.seconds:.1f} x GRASS's pixels a second",
            )

    def scaling(self) -> None:
        """With one worker: the gain of more, and the time outside tile steps, which they leave."""
        for method in ("watershed", "probashed"):
            default, script = self.trained(method), Path(__file__).with_name("serial_share.py")
            run = timed(
                sys.executable, script, self.scene, self.model(method), self.folder / "1.tif"
            )
            parallel, writing, stored = map(float, run.stdout.split()[-3:])
            share = 1 - parallel / run.seconds
            remarks = (
                f"{run.seconds / default.seconds:.2f} x the default's time; serial {share:.1%}, "
                f"of which writing {writing / run.seconds:.1%}; 100 workers gain at most "
                f"{1 / (share + (1 - share) / 100):.1f} x; stored {stored:.1f} GB"
            )
            row(f"{method}, one worker", run.seconds, "", "", run.gigabytes, remarks)

    def striped(self) -> None:
        self.trained("watershed")
        scene = copy_scene(
            self.scene,
            self.folder / "striped.tif",
            tiled=False,
            compress="deflate",
            num_threads="all_cpus",
        )
        self.segment(
            "watershed, striped and compressed",
            "--model",
            self.model("watershed"),
            scene=scene,
            versus="watershed",
        )
        scene.unlink()

    def mosaic(self) -> None:
        self.trained("watershed")
        with rasterio.open(self.scene) as file:
            width, height, kind, count = (
                file.width,
                file.height,
                typename_fwd[dtype_rev[file.dtypes[0]]],
                file.count,
            )
        size = f'xSize="{width}" ySize="{height}"'
        bands = "".join(
            f'<VRTRasterBand dataType="{kind}" band="{band}">'
            + "".join(
                f"<SimpleSource><SourceFilename>{escape(str(self.scene.resolve()))}</SourceFilename>"
                f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" {size}/>'
                f'<DstRect xOff="{copy % 5 * width}" yOff="{copy // 5 * height}" '
                f"{size}/></SimpleSource>"
                for copy in range(10)
            )
            + "</VRTRasterBand>"
            for band in range(1, count + 1)
        )
        scene = self.folder / "mosaic.vrt"
        scene.write_text(
            f'<VRTDataset rasterXSize="{5 * width}" rasterYSize="{2 * height}">{bands}</VRTDataset>'
        )
        self.segment(
            "watershed, ten times the pixels",
            "--model",
            self.model("watershed"),
            scene=scene,
            versus="watershed",
        )

    def flat(self) -> None:
        def flatten(values):
            values[..., : values.shape[-1] // 2] = 90
            return values

        ordinary = copy_scene(self.scene, self.folder / "ordinary.tif", 4096)
        flat = copy_scene(self.scene, self.folder / "flat.tif", 4096, flatten)
        for title, options in {
            "multiresolution": ("--method", "multiresolution", "--param", "scale=30"),
            "colour alone": (
                "--method",
                "multiresolution",
                "--param",
                "scale=30",
                "--param",
                "shape=0",
            ),
        }.items():
            self.segment(f"{title} on a crop", *options, scene=ordinary)
            self.segment(f"{title}, half flat", *options, scene=flat, versus=f"{title} on a crop")

    def mapping(self) -> None:
        self.trained("auto")
        inputs, rules = (self.scene, self.folder / "auto.tif"), self.folder / "rules.toml"
        classify = "classify", *inputs, "-o", self.folder / "map.tif", "--overwrite"
        for title, command in {
            "objects": ("objects", *inputs, "-o", self.folder / "objects.gpkg"),
            "classify, forest": (*classify, "--samples", self.samples),
            "classify, knn": (*classify, "--samples", self.samples, "--classifier", "knn"),
            "draft rules": ("classify", *inputs, "--samples", self.samples, "--draft-rules", rules),
            "classify, rules": (*classify, "--rules", rules),
            "evaluate": ("evaluate", inputs[1], self.samples),
        }.items():
            self.show(title, timed(*SCENESEGS, *command), self.scene)
        code = (
            "import sys, scenesegs as ss; _, scene, segments, samples, picture = sys.argv; "
            "ss.plot(scene, segments=segments, samples=samples).figure.savefig(picture)"
        )
        self.show(
            "plot",
            timed(sys.executable, "-c", code, *inputs, self.samples, self.folder / "plot.png"),
            self.scene,
        )

    def start(self) -> None:
        row("--help", timed(*SCENESEGS, "--help").seconds, "", "", "", "")
        command = (
            *SCENESEGS,
            "segment",
            self.crop,
            "-o",
            self.folder / "first.tif",
            "--overwrite",
            "--samples",
            self.samples,
        )
        os.environ["NUMBA_CACHE_DIR"] = str(self.folder / "cache")
        first, second = timed(*command), timed(*command)
        del os.environ["NUMBA_CACHE_DIR"]
        row(
            "compiling, for training and segmenting", first.seconds - second.seconds, "", "", "", ""
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("inputs", nargs="*", type=Path, metavar="SCENE SAMPLES")
    parser.add_argument(
        "--uint16", nargs=2, type=Path, help="the same scene in 16 bits, and its samples"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--keep", type=Path, help="a folder in which to keep the models and outputs"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        benchmark = Benchmark(*(arguments.inputs or generate_scene(folder)), folder)
        for part in arguments.only:
            getattr(benchmark, part)()
        if arguments.uint16:
            benchmark.uint16(*arguments.uint16)


if __name__ == "__main__":
    main()
