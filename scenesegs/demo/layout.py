"""Where the made-up town's streets, buildings, ponds and trees are. Lengths are in pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely.affinity import affine_transform, rotate, translate

BLOCK = 128
_STREET = 14  # its width, with a pavement on each side
_PAVEMENT = 2
_USES = 7  # of blocks. Two are named here, and the others are houses.
_WAREHOUSE = 4
_PARK = 5
_CROWN_CORNERS = 14
_TURN = np.radians(11)  # so that no edge follows the rows of pixels

# Red, green, blue and near infrared.
_LAWN = (88, 112, 70, 165)
_TREE = (56, 84, 52, 152)
_WATER = (48, 72, 76, 30)
_BANK = (118, 112, 86, 132)
_ASPHALT = (98, 98, 102, 82)
_CONCRETE = (152, 148, 140, 128)
_PAINT = (205, 205, 198, 180)
_PITCHED_ROOFS = (
    (172, 102, 78, 124), (140, 84, 68, 106), (112, 92, 80, 98), (168, 164, 158, 142),
    (104, 106, 114, 88), (74, 76, 84, 66), (92, 116, 108, 92),
)  # fmt: skip
_FLAT_ROOFS = ((204, 204, 200, 180), (136, 134, 130, 116), (122, 142, 164, 122))
_CARS = ((225, 225, 225, 190), (36, 38, 44, 34), (160, 46, 42, 110), (56, 82, 140, 84))


class TownObject(NamedTuple):
    kind: str
    outline: shapely.Geometry


class Face(NamedTuple):
    """A surface of one colour. Later faces hide earlier ones."""

    outline: shapely.Geometry
    colour: np.ndarray
    material: str
    height: float = 0.0


Parts = Iterator[TownObject | Face]


def lay_out(size: int, rng: np.random.Generator) -> tuple[list[TownObject], list[Face]]:
    """Objects, which cover the scene with no overlap, and the faces that show them."""
    turn = np.array([[np.cos(_TURN), np.sin(_TURN)], [-np.sin(_TURN), np.cos(_TURN)]])
    scene = shapely.transform(shapely.box(0, 0, size, size), lambda points: points @ turn.T)
    first, last = np.floor_divide(scene.bounds, BLOCK).astype(int).reshape(2, 2)
    objects, faces = [], []
    for across, down in np.add(list(np.ndindex(*(last - first + 1))), first):
        corner = BLOCK * np.array([across, down])
        if not scene.intersects(shapely.box(*corner, *(corner + BLOCK))):
            continue
        use = (2 * across + 3 * down) % _USES  # so that no two neighbours have the same
        parts = list(_block(use, rng))
        outlines = np.array([part.outline for part in parts])
        shapely.set_coordinates(outlines, (shapely.get_coordinates(outlines) + corner) @ turn)
        placed = [part._replace(outline=outline) for part, outline in zip(parts, outlines)]
        objects += [part for part in placed if isinstance(part, TownObject)]
        faces += [part for part in placed if isinstance(part, Face)]
    return objects, faces


def _tint(colour: tuple[int, ...], spread: float, rng: np.random.Generator) -> np.ndarray:
    return colour * (1 + rng.uniform(-spread, spread) + rng.normal(0, spread / 5, len(colour)))


def _block(use: int, rng: np.random.Generator) -> Parts:
    """One block at the origin, with streets on two sides: a park, a warehouse, or houses."""
    whole = shapely.box(0, 0, BLOCK, BLOCK)
    plot = shapely.box(_STREET, _STREET, BLOCK, BLOCK)
    yield from _streets(whole, rng)
    yield Face(plot, _tint(_LAWN, 0.08, rng), "grass")
    if use == _PARK:
        built = list(_pond(plot, rng))
    elif use == _WAREHOUSE:
        built = list(_warehouse(rng))
    else:
        built = list(_houses(rng))
    objects = [part for part in built if isinstance(part, TownObject)]
    obstacles = shapely.union_all([part.outline for part in objects if part.kind != "road"])
    drives = [part.outline for part in objects if part.kind == "road"]
    paved = shapely.union_all([whole - plot, *drives])  # it becomes one object, below
    yield from (part for part in built if isinstance(part, Face) or part.kind != "road")

    tree_count = 34 if use == _PARK else 20
    crowns = list(_trees(obstacles, tree_count, rng))
    canopy = shapely.union_all([crown.outline for crown in crowns])
    yield from crowns
    yield TownObject("tree", canopy)
    yield TownObject("road", paved - obstacles - canopy)
    yield TownObject("grass", plot - paved - obstacles - canopy)


def _streets(whole: shapely.Polygon, rng: np.random.Generator) -> Parts:
    yield Face(whole, _tint(_CONCRETE, 0.05, rng), "paving")
    middle = _STREET / 2
    for matrix in ((1, 0, 0, 1, 0, 0), (0, 1, 1, 0, 0, 0)):  # along the top, then down the left
        lane = shapely.box(0, _PAVEMENT, BLOCK, _STREET - _PAVEMENT)
        faces = [Face(lane, _tint(_ASPHALT, 0.1, rng), "paving")]
        for start in range(_STREET + 4, BLOCK - 4, 11):
            dash = shapely.box(start, middle - 0.3, start + 5, middle + 0.3)
            faces.append(Face(dash, np.multiply(_PAINT, 0.75), "paving"))
            if rng.random() < 0.22:
                faces.append(_car(start, middle + rng.choice([-4.3, 1.7]), rng))
        for face in faces:
            yield face._replace(outline=affine_transform(face.outline, matrix))


def _car(x: float, y: float, rng: np.random.Generator) -> Face:
    colour = _tint(_CARS[rng.integers(len(_CARS))], 0.1, rng)
    return Face(shapely.box(x, y, x + 6, y + 2.6), colour, "roofing", height=1.5)


def _houses(rng: np.random.Generator) -> Parts:
    lot = (BLOCK - _STREET) / 3
    lots = [_STREET + lot * np.array(place) for place in np.ndindex(3, 3)]
    for corner in lots:
        yield Face(shapely.box(*corner, *(corner + lot)), _tint(_LAWN, 0.16, rng), "grass")
    for index, corner in enumerate(lots):
        column, row = divmod(index, 3)
        if column == row == 1 or rng.random() < 0.12:  # the middle lot, and a few others, are empty
            continue
        x, y = corner + lot / 2 + rng.uniform(-2, 2, 2)
        if row != 1:  # a drive leads to the street above the first row, or below the last
            drive = shapely.box(x - 2.5, y, x + 2.5, _STREET if row == 0 else BLOCK)
            yield Face(drive, _tint(_CONCRETE, 0.15, rng), "paving")
            yield TownObject("road", drive)
        yield from _house(x, y, rng)


def _house(x: float, y: float, rng: np.random.Generator) -> Parts:
    """A gabled or hipped roof, with a wing or without. Slopes towards the sun are brighter."""
    colour = _tint(_PITCHED_ROOFS[rng.integers(len(_PITCHED_ROOFS))], 0.1, rng)
    length = rng.uniform(10, 14)
    width = rng.uniform(6, 8.5)
    height = rng.uniform(4, 8)
    angle = 90 * rng.integers(4) + rng.normal(0, 2)
    hip = rng.choice([0, width])
    slopes = list(_slopes(length, width, hip))
    if rng.random() < 0.5:
        wing = [
            translate(rotate(slope, 90, origin=(0, 0)), length - 5, 6)
            for slope in _slopes(length=8, width=4.5, hip=0)
        ]
        slopes = wing + slopes
    slopes = [translate(rotate(slope, angle, (0, 0)), x, y) for slope in slopes]
    for slope in slopes:
        facing = np.subtract(slope.centroid.coords[0], (x, y))
        light = 1 - 0.2 * (facing @ (0.6, 0.8)) / np.hypot(*facing)
        yield Face(slope, light * colour, "roofing", height)
    # The buffer fills the cracks that rounding leaves between slopes.
    outline = shapely.union_all(shapely.buffer(slopes, 0.01, join_style="mitre"))
    yield TownObject("roof", outline.simplify(0.05))


def _slopes(length: float, width: float, hip: float) -> Iterator[shapely.Polygon]:
    """Of a roof at the origin, from its half length and half width."""
    ridge = length - hip
    for side in (-1, 1):
        eave = side * width
        yield shapely.Polygon([(-length, eave), (length, eave), (ridge, 0), (-ridge, 0)])
        if hip:
            end = side * length
            yield shapely.Polygon([(end, -width), (end, width), (side * ridge, 0)])


def _warehouse(rng: np.random.Generator) -> Parts:
    left, top, right, bottom = rng.uniform((24, 62, 88, 102), (34, 70, 118, 118))
    car_park = shapely.box(left, _STREET, right, top - 8)
    yield Face(car_park, _tint(_ASPHALT, 0.15, rng), "paving")
    yield TownObject("road", car_park)
    for x in np.arange(left + 3, right - 8, 15):
        yield from (_car(x, y, rng) for y in np.arange(20, top - 13, 4.5) if rng.random() < 0.4)
    roof = shapely.box(left, top, right, bottom)
    height = rng.uniform(7, 11)
    colour = _tint(_FLAT_ROOFS[rng.integers(len(_FLAT_ROOFS))], 0.06, rng)
    yield Face(roof, colour, "roofing", height)
    for x, y in rng.uniform((left + 3, top + 3), (right - 8, bottom - 7), (6, 2)):
        vent = shapely.box(x, y, x + 4, y + 3)
        yield Face(vent, colour * rng.uniform(0.7, 1.15), "roofing", height + 2)
    yield TownObject("roof", roof)


def _pond(plot: shapely.Polygon, rng: np.random.Generator) -> Parts:
    centres = shapely.get_coordinates(plot.centroid) + rng.uniform(-19, 19, (5, 2))
    pond = shapely.multipoints(centres).buffer(26).buffer(-11)
    yield Face(pond.buffer(2), np.array(_BANK, float), "grass")
    yield Face(pond, _tint(_WATER, 0.1, rng), "water")
    yield TownObject("water", pond)


def _trees(obstacles: shapely.Geometry, count: int, rng: np.random.Generator) -> Iterator[Face]:
    """Ragged crowns, which may touch each other and hang over the street."""
    angles = np.linspace(0, 2 * np.pi, _CROWN_CORNERS, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    tries = 2 * count  # since some fall on an obstacle
    centres = rng.uniform(_STREET + 2, BLOCK - 10, (tries, 2))
    radii = rng.uniform(4, 8.5, tries)
    clear = shapely.distance(shapely.points(centres), obstacles) > 1.15 * radii + 1
    for centre, radius in zip(centres[clear][:count], radii[clear]):
        ragged = rng.uniform(0.85, 1.15, (_CROWN_CORNERS, 1))
        crown = shapely.Polygon(centre + directions * radius * ragged)
        yield Face(crown, _tint(_TREE, 0.22, rng), "foliage", height=radius)
