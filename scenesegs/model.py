"""A model: a method, its parameters and what it learned, in one file that holds no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import warn
from scenesegs.io.files import PathLike
from scenesegs.io.grid import Grid
from scenesegs.io.outputs import check_output, drafted
from scenesegs.io.pixels import Pixels
from scenesegs.methods import method_named
from scenesegs.methods.parameters import complete
from scenesegs.metrics.criteria import CRITERIA
from scenesegs.samples import MOST_CLASSES
from scenesegs.tables import Table
from scenesegs.tiling.executor import Executor
from scenesegs.tiling.plan import Block
from scenesegs.tiling.windows import Window
from scenesegs.tuning.tunable import Learned

FORMAT_VERSION = 1
LARGEST_MODEL = 64 << 20
_FORMAT, _HEADER = "scenesegs model", "model.json"
_METRES_PER_DEGREE = 111_320
_RANGE_TOLERANCE, _RESOLUTION_TOLERANCE = 3.5, 1.45


class SceneProfile(NamedTuple):
    band_names: tuple[str, ...]
    dtype: str
    bright_value: float | None  # the 99th percentile of magnitudes
    metres_per_pixel: float | None

    @classmethod
    def of(cls, scene: Pixels, blocks: Sequence[Block]) -> "SceneProfile":
        values = np.concatenate([block.bands[:, block.valid].ravel()[::7] for block in blocks])
        bright = float(np.quantile(np.abs(values.astype(np.float64)), 0.99)) if len(values) else 0.0
        return cls(
            scene.band_names, scene.dtype.name, bright or None, _metres_per_pixel(scene.grid)
        )

    @classmethod
    def probe(cls, scene: Pixels, executor: Executor) -> "SceneProfile":
        """From a few small windows spread over the scene."""
        rows, columns = (np.unique(np.arange(1, 8, 2) * length // 8) for length in scene.shape)
        spots = [
            Window(row, row, column, column) for row in rows.tolist() for column in columns.tolist()
        ]
        return cls.of(
            scene, executor.map([scene.block(spot.grown(32, scene.shape)) for spot in spots])
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "SceneProfile":
        numbers = (
            stored[key] and float(stored[key]) for key in ("bright_value", "metres_per_pixel")
        )
        return cls(tuple(map(str, stored["band_names"])), str(stored["dtype"]), *numbers)

    def check_band_count(self, count: int) -> None:
        if count != len(self.band_names):
            raise ScenesegsError(
                f"The model was trained on {len(self.band_names)} band(s), and this scene has "
                f"{count}. Choose the same ones with --bands, or train on this scene."
            )

    def check(self, scene: Pixels, executor: Executor) -> None:
        """Refuse a scene with another number of bands, and warn of other differences."""
        self.check_band_count(scene.band_count)
        other = SceneProfile.probe(scene, executor)
        ours, theirs = ([name.casefold() for name in one.band_names] for one in (self, other))
        if any(a != b and a and b and (a in theirs or b in ours) for a, b in zip(ours, theirs)):
            warn(
                f"The model was trained on the bands {', '.join(ours)}, and this scene has "
                f"{', '.join(theirs)}. Put them in the same order with --bands."
            )
        if _differ(self.bright_value, other.bright_value, _RANGE_TOLERANCE):
            warn(
                f"The model was trained on {self.dtype} values up to about "
                f"{self.bright_value:.4g}, and this scene has another range: {other.dtype} up to "
                f"about {other.bright_value:.4g}. Rescale it, or train on it."
            )
        if _differ(self.metres_per_pixel, other.metres_per_pixel, _RESOLUTION_TOLERANCE):
            warn(
                f"The model was trained at a resolution of {self.metres_per_pixel:.3g} m, and this "
                f"scene has {other.metres_per_pixel:.3g} m. Resample it, or train on it."
            )


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """How to segment. Get one from `train` or `load_model`, or as ``Model(method, parameters)``.

    Attributes
    ----------
    method : str
        The method's name.
    parameters : mapping
        A value for each of its parameters.
    classes : tuple of str
        Those of the samples.
    training : mapping
        How the parameters were found: the ``fitness``, the ``tma`` and ``ov`` that they reached,
        and the search's ``history``.

    Examples
    --------
    >>> import scenesegs as ss
    >>> ss.Model("watershed", {"merge": 12}).parameters["merge"]
    12.0
    """

    method: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    classes: tuple[str, ...] = ()
    training: Mapping[str, Any] = field(default_factory=dict)
    _learned: Learned = field(default_factory=Learned)
    _profile: SceneProfile | None = None

    def __post_init__(self) -> None:
        method = method_named(self.method)
        object.__setattr__(
            self, "parameters", complete(method.parameters, self.parameters, self.method)
        )
        if method.needs_samples and not self._learned.class_count:
            raise ScenesegsError(
                f"{self.method} learns from samples. Pass --samples, "
                "or --model with a trained model."
            )

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as a zip of JSON and plain arrays. Equal models give equal bytes.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.

        Examples
        --------
        >>> import scenesegs as ss
        >>> ss.Model("watershed").save("model.zip")
        """
        if self._learned.source == "classifier":
            raise ScenesegsError(
                "A model that uses your own classifier cannot be saved, since a model file holds "
                "no code. Keep it in memory, or train with a raster of memberships instead."
            )
        header = {
            "format": _FORMAT,
            "version": FORMAT_VERSION,
            "method": self.method,
            "parameters": self.parameters,
            "classes": self.classes,
            "memberships": {"source": self._learned.source, "count": self._learned.class_count},
            "scene": self._profile and self._profile._asdict(),
            "training": self.training,
        }
        members = {_HEADER: json.dumps(header, indent=1, allow_nan=False).encode()}
        for name, array in self._learned.arrays.items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            members[f"{name}.npy"] = buffer.getvalue()
        with (
            drafted(check_output(path, overwrite)) as draft,
            zipfile.ZipFile(draft, "w") as archive,
        ):
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)

    def _table(self) -> Table:
        rows = [(name, value) for name, value in self.parameters.items() if value is not None]
        for key, title in (("fitness", "fitness"), ("tma", "TMA"), ("ov", "OV")):
            rows += [(title, self.training[key])] if key in self.training else []
        if criterion := CRITERIA.get(self.training.get("fitness", "")):
            score = self.training["score"]
            rows += [(self.training["fitness"], score if criterion.higher_is_better else -score)]
        return Table(("method", self.method), rows)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def load_model(path: PathLike) -> Model:
    """Read a model that `Model.save` or ``scenesegs train`` wrote. No code in it can run.

    Parameters
    ----------
    path : path
        The model's file.

    Returns
    -------
    Model
        As it was saved.

    Examples
    --------
    >>> import scenesegs as ss
    >>> ss.Model("watergray", {"h": 20}).save("saved.zip")
    >>> ss.load_model("saved.zip").parameters["h"]
    20.0
    """
    if not Path(path).is_file():
        raise ScenesegsError(f"The model {path} does not exist. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_MODEL:
                raise ScenesegsError(
                    f"{path} is over the {LARGEST_MODEL >> 20} MB limit of a model."
                )
            header = json.loads(archive.read(_HEADER))
            _check_version(header, path)
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        return _assemble(header, arrays)
    except ScenesegsError as error:
        raise ScenesegsError(
            str(error) if str(path) in str(error) else f"{path}: {error}"
        ) from None
    except (
        ArithmeticError, AttributeError, EOFError, LookupError, MemoryError, OSError,
        RuntimeError, TypeError, ValueError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise ScenesegsError(
            f"{path} is damaged, or is not a scenesegs model ({error}). Copy or train it again."
        ) from error


def _check_version(header: dict[str, Any], path: PathLike) -> None:
    if header["format"] != _FORMAT or header["version"] < 1:
        raise ValueError("its header is wrong")
    if header["version"] > FORMAT_VERSION:
        raise ScenesegsError(
            f"{path} has format version {header['version']}, newer than the {FORMAT_VERSION} that "
            "this scenesegs reads. Upgrade scenesegs."
        )


def _assemble(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Model:
    source, count = header["memberships"]["source"], int(header["memberships"]["count"])
    learned = Learned(count, arrays, source)
    profile = header["scene"] and SceneProfile.from_json(header["scene"])
    if (
        source not in ("samples", "raster")
        or not 0 <= count <= MOST_CLASSES
        or not all(
            array.dtype.kind in "iuf" and np.isfinite(array).all() for array in arrays.values()
        )
        or not method_named(header["method"]).check(
            learned, len(profile.band_names) if profile else 0
        )
    ):
        raise ValueError("its arrays do not fit together")
    classes, training = tuple(map(str, header["classes"])), dict(header["training"])
    return Model(header["method"], dict(header["parameters"]), classes, training, learned, profile)


def _differ(first: float | None, second: float | None, tolerance: float) -> bool:
    return bool(first and second and not 1 / tolerance < first / second < tolerance)


def _metres_per_pixel(grid: Grid) -> float | None:
    if not grid.crs or not grid.is_placed:
        return None
    if grid.crs.is_geographic:
        shrinking = abs(np.cos(np.radians(grid.transform.f)))
        return float(np.sqrt(grid.pixel_area * shrinking) * _METRES_PER_DEGREE)
    return (
        float(np.sqrt(grid.pixel_area) * grid.crs.linear_units_factor[1])
        if grid.crs.is_projected
        else None
    )
