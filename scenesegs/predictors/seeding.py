"""Making a classifier that the user brings give one result for one seed."""

from copy import deepcopy
from typing import Any


def fitted_copy(classifier: Any, features: Any, classes: Any, seed: int) -> Any:
    """The user's own stays as it is. Any part that has no ``random_state`` yet gets the seed."""
    from sklearn.base import clone

    copy = deepcopy(clone(classifier, safe=False))  # a frozen one is its own clone
    for part in _parts(copy):
        if getattr(part, "random_state", 0) is None:
            part.random_state = seed
    copy.fit(features, classes)
    for part in _parts(copy):
        # Trees on several threads add up their votes in any order. Our tiles fill the cores anyway.
        if getattr(part, "n_jobs", None) is not None:
            part.n_jobs = 1
    return copy


def _parts(value: Any, seen: set[int] | None = None) -> list[Any]:
    """It, and what it holds: a pipeline's steps, an ensemble's members, a search's folds."""
    seen = set() if seen is None else seen
    if id(value) in seen or isinstance(value, type):
        return []
    seen.add(id(value))
    if isinstance(value, dict):
        return [part for held in value.values() for part in _parts(held, seen)]
    if isinstance(value, list | tuple):
        return [part for held in value for part in _parts(held, seen)]
    if hasattr(value, "fit") or hasattr(value, "random_state"):
        return [value, *_parts(getattr(value, "__dict__", None), seen)]
    return []
