"""Disjoint sets whose root is always their lowest member."""

import numpy as np

from scenesegs.kernels.compile import kernel


@kernel
def find(parent: np.ndarray, member: int) -> int:
    """The root of a member's set. It halves the path on the way."""
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@kernel
def number_sets(parent: np.ndarray) -> int:
    """Overwrite each member's parent with its set's number, and return how many sets there are."""
    count = 0
    for member in range(len(parent)):
        above = parent[member]
        is_root = above == member
        parent[member] = count if is_root else parent[above]
        count += is_root
    return count


@kernel
def _unite(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for index in range(len(first)):
        a, b = find(parent, first[index]), find(parent, second[index])
        parent[max(a, b)] = min(a, b)


def connect(count: int, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the groups that the given pairs tie ``count`` members into, by lowest member."""
    parent = np.arange(count, dtype=np.int32)
    _unite(parent, np.ascontiguousarray(first, np.int32), np.ascontiguousarray(second, np.int32))
    return parent, number_sets(parent)
