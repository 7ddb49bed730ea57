"""A model: evidence, a hierarchy and a labeller, with the record of their training."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.evidence import EVIDENCE
from scenesegs.evidence.base import Evidence
from scenesegs.evidence.calibration import Calibration
from scenesegs.methods import method_named
from scenesegs.methods.base import Method
from scenesegs.methods.learned import Learned
from scenesegs.methods.parameters import complete
from scenesegs.methods.tidying import check_tidying
from scenesegs.metrics.criteria import CRITERIA
from scenesegs.model.file_format import (
    Header,
    arrays_of,
    opened_model_file,
    prefixed,
    write_model_file,
)
from scenesegs.model.legacy import formats as legacy
from scenesegs.model.outlines import Outlines
from scenesegs.model.report import Report
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.profile import SceneProfile
from scenesegs.shapes.samples import MOST_CLASSES
from scenesegs.tables import Table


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
        and the search's ``history``. ``held_out`` has each class's accuracy on samples that were
        not learned from, and ``doubtful`` the samples that come out as another class.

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
    _outlines: Outlines = field(default_factory=Outlines)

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

    @property
    def _method(self) -> Method:
        """What makes its plans: the hierarchy, and the stages of the labeller."""
        return _method_for(self.method, self._learned.hierarchy)

    @property
    def _can_map(self) -> bool:
        return self._method.can_map(self._learned)

    @property
    def _calibration(self) -> Calibration:
        """From an object's mean membership to its confidence."""
        return Calibration(*map(float, self.training.get("calibration", ())))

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
        evidence = self._learned.evidence
        arrays = prefixed(self._learned.hierarchy, "hierarchy")
        if evidence:
            arrays |= prefixed(evidence.arrays(), "evidence")
        header = {
            "method": self.method,
            "parameters": self.parameters,
            "classes": self.classes,
            "evidence": evidence and {"kind": evidence.name, "classes": evidence.class_count},
            "scene": self._profile and self._profile.to_json(),
            "outlines": self._outlines.to_json(),
            "training": self.training,
        }
        write_model_file(path, header, arrays, overwrite)

    def _table(self) -> Table:
        training = self.training
        rows = [(name, value) for name, value in self.parameters.items() if value is not None]
        titles = {"fitness": "fitness", "tma": "TMA", "expected_tma": "expected TMA", "ov": "OV"}
        if "expected_tma" in training:
            del titles["tma"]
        rows += [(title, training[key]) for key, title in titles.items() if key in training]
        if criterion := CRITERIA.get(training.get("fitness", "")):
            score = training["score"]
            rows += [(training["fitness"], score if criterion.higher_is_better else -score)]
        return Table(("method", self.method), rows)

    def __repr__(self) -> str:
        report = Report.of(self.training)
        return self._table().text() + (f"\n\n{report.text()}" if report else "")

    def _repr_html_(self) -> str:
        report = Report.of(self.training)
        return self._table().html() + (report.html() if report else "")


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
    with opened_model_file(path) as (header, arrays):
        profile = header["scene"] and SceneProfile.from_json(header["scene"])
        try:
            learned = _learned_in(header, arrays, len(profile.band_names) if profile else 0)
        except ScenesegsError:
            raise
        except (KeyError, ValueError) as error:
            raise ValueError(f"its arrays do not fit together: {error}") from error
        classes, training = tuple(map(str, header["classes"])), dict(header["training"])
        for colour in dict(training.get("class_colours", {})).values():
            if not isinstance(colour, list) or len(bytes(colour)) != 3:
                raise ValueError("a class's colour is not red, green and blue")
        outlines = Outlines.from_json(header["outlines"]) if "outlines" in header else Outlines()
        model = Model(
            header["method"], header["parameters"], classes, training, learned, profile, outlines
        )
        # Samples of one class are told from a second, which has no name.
        if model._can_map and learned.class_count > max(len(classes), 2):
            raise ValueError(f"it names {len(classes)} of its {learned.class_count} classes")
        repr((model, model._calibration))  # a damaged record is to fail here, and not later
        return model


def _method_for(name: str, hierarchy: Mapping[str, np.ndarray]) -> Method:
    return legacy.older_method(name, hierarchy) or method_named(name)


def _learned_in(header: Header, arrays: Mapping[str, np.ndarray], band_count: int) -> Learned:
    for name, array in arrays.items():
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise ValueError(f"{name} is not all numbers")
    evidence = header["evidence"] and _evidence_in(header["evidence"], arrays, band_count)
    learned = Learned(evidence, arrays_of(arrays, "hierarchy"))
    method = _method_for(header["method"], learned.hierarchy)
    method.check_arrays(learned.hierarchy, learned.class_count, band_count)
    check_tidying(learned.hierarchy, learned.class_count)
    return learned


def _evidence_in(stored: Header, arrays: Mapping[str, np.ndarray], band_count: int) -> Evidence:
    kinds, class_count = EVIDENCE | legacy.EVIDENCE, int(stored["classes"])
    if stored["kind"] not in kinds:
        raise ScenesegsError(f"Its evidence, {stored['kind']!r}, is unknown. Upgrade scenesegs.")
    if not 0 < class_count <= MOST_CLASSES:
        raise ValueError(f"it has {class_count} classes")
    return kinds[stored["kind"]].from_arrays(arrays_of(arrays, "evidence"), class_count, band_count)
