"""The result of scoring: criteria by name, each computed when it is first asked for."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

from scenesegs.metrics.criteria import CRITERIA, Values
from scenesegs.metrics.overlaps import OverlapTable
from scenesegs.tables import Table

_MOST_COLUMNS = 12  # with more classes than this, the table shows only the overall values


class Score(Mapping[str, float]):
    """A mapping of criteria by name, as `evaluate` gives it.

    Attributes
    ----------
    per_class : dict
        For each class, its own criteria.
    confusion : dict or None
        Of a class map: pixels by reference class, and then by mapped class.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> segments, reference = np.array([[1, 1, 1, 2]]), np.array([[1, 1, 2, 2]])
    >>> ss.evaluate(segments, reference).per_class["2"]["tma"]
    0.5
    """

    def __init__(
        self,
        classes: Sequence[str],
        criteria: Mapping[str, Callable[[], Values]],
        confusion: dict[str, dict[str, int]] | None = None,
    ) -> None:
        self._classes = classes
        self._criteria = {name: cache(compute) for name, compute in criteria.items()}
        self.confusion = confusion  # of a class map: reference class -> mapped class -> pixels

    def __getitem__(self, name: str) -> float:
        return self._criteria[name]()[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._criteria)

    def __len__(self) -> int:
        return len(self._criteria)

    @property
    def per_class(self) -> dict[str, dict[str, float]]:
        columns = {name: compute()[1] for name, compute in self._criteria.items()}
        return {
            label: {
                name: float(values[index])
                for name, values in columns.items()
                if values is not None and not math.isnan(values[index])
            }
            for index, label in enumerate(self._classes)
        }

    def to_dict(self) -> dict[str, Any]:
        """Everything, as plain JSON values."""
        overall = {name: None if math.isnan(value) else value for name, value in self.items()}
        extra = {} if self.confusion is None else {"confusion": self.confusion}
        return overall | {"per_class": self.per_class} | extra

    def _tables(self) -> list[Table]:
        shown = self.per_class if len(self._classes) <= _MOST_COLUMNS else {}
        rows = [
            [name, value, *(of_class.get(name) for of_class in shown.values())]
            for name, value in self.items()
        ]
        tables = [Table(["criterion", "overall", *shown], rows)]
        if self.confusion:
            mapped = next(iter(self.confusion.values()))
            rows = [[label, *counts.values()] for label, counts in self.confusion.items()]
            tables.append(Table(["reference \\ map", *mapped], rows))
        return tables

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


def score_of(table: OverlapTable) -> Score:
    criteria: dict[str, Callable[[], Values]] = {
        name: partial(criterion.compute, table)
        for name, criterion in CRITERIA.items()
        if table.has_intensity or not criterion.needs_scene
    }
    return Score(table.classes, criteria | {"segments": lambda: (table.segment_count, None)})
