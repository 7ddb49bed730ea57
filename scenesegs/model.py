"""A model: a method, its parameters and what it learned, in one file that holds no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.io.files import PathLike
from scenesegs.io.outputs import check_output, drafted
from scenesegs.io.profile import SceneProfile
from scenesegs.methods import method_named
from scenesegs.methods.parameters import complete
from scenesegs.metrics.criteria import CRITERIA
from scenesegs.samples import MOST_CLASSES
from scenesegs.tables import Table
from scenesegs.tuning.tunable import Learned

FORMAT_VERSION = 2
LARGEST_MODEL = 64 << 20
_FORMAT, _HEADER = "scenesegs model", "model.json"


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
            drafted(check_output(path, overwrite), overwrite) as draft,
            zipfile.ZipFile(draft, "w") as archive,
        ):
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)

    def _table(self) -> Table:
        rows = [(name, value) for name, value in self.parameters.items() if value is not None]
        tma = (
            ("expected_tma", "expected TMA") if "expected_tma" in self.training else ("tma", "TMA")
        )
        for key, title in (("fitness", "fitness"), tma, ("ov", "OV")):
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
    implied = method_named(header["method"]).version_1_parameters if header["version"] == 1 else {}
    return Model(
        header["method"], {**implied, **header["parameters"]}, classes, training, learned, profile
    )
