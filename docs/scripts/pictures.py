"""Draws the manual's pictures from the made-up town.

python docs/scripts/pictures.py MODEL [FOLDER]

MODEL is the model.zip that `scenesegs demo` makes.
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import scenesegs as ss
from scenesegs.demo import Town

DETAIL = 400, 560, 390, 550  # top, bottom, left and right
SIDE = DETAIL[1] - DETAIL[0]
JPEG = {"quality": 78, "optimize": True}


def panels(*titles: str, width: float = 11) -> tuple[Figure, list[Axes]]:
    lines = max(title.count("\n") for title in titles) + 1
    figure = Figure((width, width / len(titles) + 0.3 * lines), dpi=130, layout="constrained")
    axes = list(figure.subplots(1, len(titles)))
    for ax, title in zip(axes, titles):
        ax.set_title(title, fontsize=12)
        ax.set_axis_off()
    return figure, axes


def town_and_map(town: Town, model: ss.Model) -> Figure:
    figure, (left, right) = panels("The scene and its samples", "Its map, learned from those")
    ss.plot(town.scene, samples=town.rough_samples, ax=left)
    ss.plot(town.scene, classes=ss.map(town.scene, model).classes, ax=right)
    return figure


def samples(town: Town, _: ss.Model) -> Figure:
    figure, axes = panels("Shapes inside objects", "Whole objects, side by side", width=9)
    traced = town.samples
    circles = shapely.maximum_inscribed_circle(traced.geometry.to_numpy())
    inside = shapely.buffer(
        shapely.get_point(circles, 0), 0.7 * shapely.length(circles), cap_style="square"
    )
    boxes = gpd.GeoDataFrame(traced[["class"]], geometry=inside, crs=traced.crs)
    for ax, shapes in zip(axes, (boxes[boxes.area > 20], traced)):
        ss.plot(town.scene, samples=shapes, window=(90, 310, 90, 310), ax=ax)
        in_pixels = shapes.affine_transform((~town.scene.rio.transform()).to_shapely())
        for ring in shapely.get_rings(in_pixels.to_numpy()):
            ax.plot(*ring.xy, color="white", linewidth=1, scalex=False, scaley=False)
    return figure


def pipeline(town: Town, model: ss.Model) -> Figure:
    titles = "Scene", "1. Memberships", "2. Basins", "3. Merging", "4. Classes"
    figure, axes = panels(*titles, width=12)
    result = ss.map(town.scene, model)
    layers = (
        {},
        {"memberships": ss.memberships(town.scene, model)},
        {"segments": ss.segment(town.scene, model, {"level": 0})},
        {"segments": ss.segment(town.scene, model)},
        {"classes": result.classes, "segments": result.segments},
    )
    top, _, left, _ = DETAIL
    for ax, layer in zip(axes, layers):
        ss.plot(town.scene, window=(top + 10, top + 110, left + 10, left + 110), ax=ax, **layer)
        if ax.get_legend():
            ax.get_legend().remove()
        if layer:
            ax.text(-0.02, 1.05, "→", transform=ax.transAxes, size=16, ha="center")
    return figure


def levels(town: Town, model: ss.Model) -> Figure:
    chosen = int(model.parameters["level"])
    names = {chosen - 12: "Too fine", chosen: "As trained", chosen + 12: "Too coarse"}
    segments = [ss.segment(town.scene, model, {"level": level}) for level in names]
    scores = [ss.evaluate(one, town.reference) for one in segments]
    figure, axes = panels(
        *(
            f"{name}\nTMA {score['tma']:.2f}, OV {score['ov']:.1f}"
            for name, score in zip(names.values(), scores)
        )
    )
    for ax, one in zip(axes, segments):
        ss.plot(town.scene, segments=one, window=DETAIL, ax=ax)
    return figure


def tiling(town: Town, model: ss.Model) -> Figure:
    figure, (alone, shared, joined) = panels(
        "Tiles cut on their own\nleave seams",
        "Here, regions on a seam (blue)\nare settled together",
        "So the segments are those\nof one large tile",
    )
    top, bottom, left, right = DETAIL
    scene, half = town.scene[:, top:bottom, left:right], SIDE // 2
    apart = np.zeros((SIDE, SIDE), np.uint32)
    for row, column in half * np.array(list(np.ndindex(2, 2))):
        tile = slice(row, row + half), slice(column, column + half)
        apart[tile] = ss.segment(scene[:, *tile], model).to_numpy() + apart.max()
    ss.plot(scene, segments=apart, ax=alone)

    regions = ss.segment(scene, model, {"level": 8}, tile_size=half).to_numpy()
    on_seam = np.isin(regions, [regions[half - 1 : half + 1], regions.T[half - 1 : half + 1]])
    ss.plot(scene, segments=regions, ax=shared)
    shared.imshow(on_seam[..., None] * (0.1, 0.5, 1, 0.65), extent=(0, SIDE, SIDE, 0))
    for corner in ((0, 0), (half, half)):
        shared.add_patch(Rectangle(corner, half, half, fill=False, ec="white", ls="--", zorder=3))

    tiled = ss.segment(scene, model, tile_size=half)
    np.testing.assert_array_equal(tiled, ss.segment(scene, model))
    ss.plot(scene, segments=tiled, ax=joined)
    return figure


def main() -> None:
    if not sys.argv[1:]:
        sys.exit(__doc__)
    folder = Path(sys.argv[2]) if sys.argv[2:] else Path(__file__).parent.parent / "pictures"
    town, model = ss.make_town(), ss.load_model(sys.argv[1])
    for draw in (town_and_map, samples, pipeline, levels, tiling):
        path = folder / f"{draw.__name__.replace('_', '-')}.jpg"
        draw(town, model).savefig(path, bbox_inches="tight", pil_kwargs=JPEG)


if __name__ == "__main__":
    main()
