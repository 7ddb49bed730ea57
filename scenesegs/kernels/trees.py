"""Walking decision trees that are held in plain arrays."""

import numpy as np

from scenesegs.kernels.compile import kernel

# The columns of a table of nodes. A leaf has the feature -1, and its row of votes under LOWER.
FEATURE, LOWER, UPPER = range(3)


@kernel
def add_votes(
    features: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    thresholds: np.ndarray,
    votes: np.ndarray,
    result: np.ndarray,
) -> None:
    """Add to (example, class) the votes of the leaf that each example reaches in each tree."""
    for root in roots:  # a tree at a time, so that it stays in the cache
        for example in range(len(features)):
            node = np.uint32(root)
            while nodes[node, FEATURE] >= 0:
                is_upper = features[example, np.uint32(nodes[node, FEATURE])] > thresholds[node]
                node = np.uint32(nodes[node, LOWER + is_upper])
            leaf = np.uint32(nodes[node, LOWER])
            for label in range(result.shape[1]):
                result[example, label] += votes[leaf, label]
