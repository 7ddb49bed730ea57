"""A scene and its segments, checked against each other and ready to be measured."""

from dataclasses import dataclass, replace

from scenesegs.io.files import PathLike
from scenesegs.io.label_rasters import LabelRaster
from scenesegs.io.pixels import Pixels, SceneLike, as_scene
from scenesegs.methods.model import Model
from scenesegs.methods.segment import as_model
from scenesegs.objects.features import Indices
from scenesegs.objects.inventory import Inventory, Measurer
from scenesegs.tiling.runner import Runner
from scenesegs.tiling.windows import Tiling
from scenesegs.tiling.workspace import Workspace


@dataclass(frozen=True)
class Subject:
    pixels: Pixels
    raster: LabelRaster
    tiling: Tiling
    runner: Runner
    files: list[PathLike]

    @classmethod
    def of(
        cls, scene: SceneLike, segments: SceneLike, tile_size: int | None, workers: int | None
    ) -> "Subject":
        scene = as_scene(scene)
        pixels, raster, runner = (
            Pixels.of(scene),
            LabelRaster.of_segments(segments),
            Runner(workers),
        )
        pixels.require_grid(raster.grid, raster.name)
        for source in (pixels, raster.pixels):
            source.check_visible(runner)
        files = [*scene.encoding.get("files", ()), raster.name]
        return cls(pixels, raster, Tiling.of(pixels.shape, tile_size), runner, files)

    def staged(self, workspace: Workspace) -> "Subject":
        return replace(
            self, pixels=self.pixels.for_tiles(self.tiling, workspace.scratch, self.runner)
        )

    def inventory(
        self, workspace: Workspace, indices: Indices | None, model: Model | PathLike | None
    ) -> Inventory:
        pixels = self.staged(workspace).pixels
        measurer = Measurer.of(pixels, indices, as_model(model) if model else None, self.runner)
        store = workspace.scratch.section("inventory")
        return Inventory.take(measurer, pixels, self.raster, self.tiling, store, self.runner)
