"""A forest of extremely randomised trees. scikit-learn grows it, and plain arrays hold it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scenesegs.kernels.trees import FEATURE, LOWER, UPPER, add_votes


class Forest(NamedTuple):
    roots: np.ndarray  # each tree's first node
    nodes: np.ndarray  # (node, FEATURE or LOWER or UPPER)
    thresholds: np.ndarray  # of each node
    votes: np.ndarray  # (distinct leaf, class)

    @classmethod
    def fit(
        cls,
        features: np.ndarray,
        classes: np.ndarray,
        weights: np.ndarray,
        class_count: int,
        seed: int,
        **settings: Any,
    ) -> "Forest":
        """``classes`` count from 0, and ``settings`` are those of `ExtraTreesClassifier`."""
        from sklearn.ensemble import ExtraTreesClassifier

        grown = ExtraTreesClassifier(random_state=seed, **settings).fit(features, classes, weights)
        trees = [estimator.tree_ for estimator in grown.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        nodes = np.concatenate(
            [np.c_[tree.feature, tree.children_left, tree.children_right] for tree in trees]
        )
        is_leaf = nodes[:, LOWER] < 0
        nodes[:, [LOWER, UPPER]] += np.repeat(roots, sizes)[:, None]

        # Most leaves are of one class, so they share a few rows of votes.
        shares = np.concatenate([tree.value[tree.children_left < 0, 0] for tree in trees])
        is_mixed = shares.max(axis=1) < 1
        rows = np.where(is_mixed, shares.shape[1] + np.cumsum(is_mixed) - 1, shares.argmax(axis=1))
        votes = np.zeros((shares.shape[1] + is_mixed.sum(), class_count), np.float32)
        votes[:, grown.classes_] = np.r_[np.eye(shares.shape[1]), shares[is_mixed]]
        nodes[is_leaf] = np.c_[np.full(len(rows), -1), rows, rows]
        thresholds = np.concatenate([tree.threshold for tree in trees])
        return cls(roots.astype(np.int32), nodes.astype(np.int32), thresholds, votes)

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], feature_count: int, class_count: int
    ) -> "Forest":
        """Raises ValueError unless every walk ends at a leaf, since the kernel checks nothing."""
        roots, nodes = arrays["roots"].astype(np.int32), arrays["nodes"].astype(np.int32)
        thresholds, votes = arrays["thresholds"].astype(float), arrays["votes"].astype(np.float32)
        if (
            (roots.ndim, thresholds.ndim) != (1, 1)
            or nodes.shape != (len(thresholds), 3)
            or votes.shape[1:] != (class_count,)
            or not 0 <= roots.min() <= roots.max() < len(nodes)
        ):
            raise ValueError("its forest has the wrong shape")
        is_leaf = nodes[:, FEATURE] < 0
        children, rows = nodes[~is_leaf][:, [LOWER, UPPER]], nodes[is_leaf, LOWER]
        if (
            nodes[:, FEATURE].max() >= feature_count
            or (children <= np.flatnonzero(~is_leaf)[:, None]).any()
            or (children >= len(nodes)).any()
            or not 0 <= rows.min() <= rows.max() < len(votes)
        ):
            raise ValueError("its forest leads nowhere")
        return cls(roots, nodes, thresholds, votes)

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        """(example, class). A class that had no example gets 0."""
        result = np.zeros((len(features), self.votes.shape[1]))
        add_votes(np.ascontiguousarray(features, np.float32), *self, result)
        return result / len(self.roots)
