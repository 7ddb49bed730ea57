"""What GeoTIFF cannot hold, in the .aux.xml file that GDAL and QGIS read beside it."""

from pathlib import Path
from xml.etree import ElementTree

from scenesegs.scene.class_names import Colour
from scenesegs.scene.files.reading import opened
from scenesegs.scene.grids.grid import Grid


def keep_grid(raster: Path, grid: Grid) -> None:
    """GeoTIFF's keys only approximate some CRSs, and GDAL does not always notice."""
    with opened(str(raster)) as dataset:
        written = Grid.of_dataset(dataset)
    if grid.gcps or (written.crs == grid.crs and written.transform == grid.transform):
        return
    crs = ElementTree.Element("SRS")
    crs.text = grid.crs.to_wkt(version="WKT2_2019") if grid.crs else ""
    transform = ElementTree.Element("GeoTransform")
    transform.text = ", ".join(map(repr, grid.transform.to_gdal()))
    _update(raster, [crs, transform] if grid.is_placed else [crs])


def add_legend(raster: Path, classes: dict[int, str], colours: dict[int, Colour]) -> None:
    """Its palette ends at the last class. GeoTIFF's has every value, and QGIS would list all."""
    band = ElementTree.Element("PAMRasterBand", band="1")
    names = ElementTree.SubElement(band, "CategoryNames")
    palette = ElementTree.SubElement(band, "ColorTable")
    for code in range(max(classes) + 1):
        ElementTree.SubElement(names, "Category").text = classes.get(code, "")
        colour = (*colours[code], 255)[:4] if code in colours else (0, 0, 0, 0)
        ElementTree.SubElement(
            palette, "Entry", {f"c{number}": str(part) for number, part in enumerate(colour, 1)}
        )
    _update(raster, [band])


def _update(raster: Path, elements: list[ElementTree.Element]) -> None:
    path = raster.with_name(f"{raster.name}.aux.xml")
    tags = {element.tag for element in elements}
    root = ElementTree.Element("PAMDataset")
    if path.exists():
        try:
            root.extend(old for old in ElementTree.parse(path).getroot() if old.tag not in tags)
        except ElementTree.ParseError as error:
            raise OSError("part of it could not be stored") from error
    root.extend(elements)
    path.write_text(ElementTree.tostring(root, encoding="unicode"), encoding="utf-8")
