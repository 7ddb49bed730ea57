"""The data that the experiments run on, and the heading of a table of results."""

from pathlib import Path

from common import Split, row, splits_in

SPLITS = ["austin", "dubai-islands", "dubai-town"]
_ATLANTA = "spacenet/atlanta_rgb_737201_3736389"


def splits(data: Path, names: list[str] = SPLITS) -> list[Split]:
    found = list(splits_in([data / "splits"], names))
    if len(found) < len(names):
        raise SystemExit(f"{data / 'splits'} must hold {', '.join(names)}.")
    return found


def atlanta(data: Path) -> tuple[Path, Path]:
    """A SpaceNet chip, and the outlines of its buildings."""
    return data / f"{_ATLANTA}.tif", data / f"{_ATLANTA}.geojson"


def heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
