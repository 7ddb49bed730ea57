"""Guessing the class of the ground between the samples, for the network to learn from too.

A network that sees only a few boxes or points learns them by heart. So a forest first classifies
segments of three sizes, made by colour alone, and its guesses stand in for the missing labels.
"""

from dataclasses import dataclass

import numpy as np

from scenesegs.kernels import filters
from scenesegs.kernels.measuring import measure
from scenesegs.kernels.regions import SIZE, Channels, ColumnSchema, combine
from scenesegs.methods.auto.cost import MergeCost, schema_for
from scenesegs.methods.auto.evidence import CERTAIN, basins_of, layers_of
from scenesegs.methods.auto.schedule import Schedule
from scenesegs.methods.auto.spectral import MOST_COMPONENTS, SpectralTransform, tones
from scenesegs.tiling.plan import Block

_SEGMENT_SIZES = (30, 100, 300)  # mean pixels
_TREES, _MOST_EXAMPLES = 30, 6000
_TONE_SCALE = 256.0


@dataclass(frozen=True)
class SegmentFeatures:
    basins: np.ndarray  # of each pixel; -1 at nodata
    segment_of: list[np.ndarray]  # for each size: of each basin
    features: list[np.ndarray]  # for each size: (segment, feature), with the pixels last

    @classmethod
    def of(
        cls, block: Block, components: np.ndarray, spectral: SpectralTransform
    ) -> "SegmentFeatures":
        unknown = np.full((2, *block.valid.shape), CERTAIN // 2, np.uint8)
        layers = layers_of(block, filters.median(components, block.valid, 3), unknown)
        schema, cost = schema_for(len(components), 2), MergeCost(len(components), np.ones(2))
        basins, graph = basins_of(layers, schema)

        count = len(block.bands)
        if count <= MOST_COMPONENTS + 2:
            toned = tones(block.bands.reshape(count, -1), spectral.ranges)
            channels = Channels(toned.reshape(block.bands.shape), _TONE_SCALE)
        else:
            channels, count = Channels(components), len(components)
        moments = ColumnSchema(count, squared=count)
        sums = measure(basins, len(graph.regions), (channels,), moments, (0, 0), basins.shape[1])

        levels = list(Schedule.of(cost, graph, schema, 1.0).hierarchy(graph, schema))
        sizes = np.log([block.valid.sum() / len(graph.regions) for _, graph in levels])
        chosen = [levels[np.abs(sizes - np.log(size)).argmin()] for size in _SEGMENT_SIZES]
        features = []
        for segment_of, graph in chosen:
            pixels = graph.regions[:, [SIZE]]
            table = combine(sums, segment_of, len(pixels), moments) / pixels
            means, squares = (table[:, moments.columns[kind]] for kind in ("sums", "squares"))
            brightness, spread = means.mean(axis=1, keepdims=True), (squares - means**2).clip(0)
            roughness = graph.regions[:, [schema.channels]] / pixels
            compactness = graph.regions[:, [schema.perimeter_column]] / np.sqrt(pixels)
            colours = np.c_[means, brightness, means - brightness, np.sqrt(spread)]
            features.append(np.c_[colours, roughness, compactness, pixels].astype(np.float32))
        return cls(basins, [segment_of for segment_of, _ in chosen], features)

    def guess(self, classes: np.ndarray, class_count: int, seed: int) -> np.ndarray:
        """Each basin's probabilities (basin, class), from the pixels' ``classes``.

        Where the samples have one class, all unlabelled ground is an example of a second. Much of
        it may be the first, so leaves are large, and those that are rich in samples win.
        """
        from sklearn.ensemble import ExtraTreesClassifier

        rng, labelled = np.random.default_rng([seed, 6]), classes >= 0
        lone = class_count == 2 and classes.max() == 0
        result = np.zeros((len(self.segment_of[0]), class_count), np.float32)
        for segment_of, features in zip(self.segment_of, self.features):
            cells = segment_of[self.basins[labelled]] * class_count + classes[labelled]
            counts = np.bincount(cells, minlength=len(features) * class_count)
            counts = counts.reshape(-1, class_count).astype(np.float64)
            if lone:
                counts[:, 1] = np.where(counts[:, 0] > 0, 0, features[:, -1])
            weights = counts.max(axis=1) / np.sqrt(features[:, -1])
            winners, rows = counts.argmax(axis=1), []
            for label in np.flatnonzero(counts.any(axis=0)):
                own = np.flatnonzero((winners == label) & (weights > 0))
                if not len(own):  # it leads in no segment, so takes the one that it has most of
                    own = counts[:, [label]].argmax(axis=0)
                    winners[own] = label
                rows.append(rng.permutation(own)[: _MOST_EXAMPLES // class_count])
                total = 1 if lone else weights[own].sum()
                weights[rows[-1]] *= total / weights[rows[-1]].sum()
            kept = np.concatenate(rows)
            forest = ExtraTreesClassifier(
                _TREES, max_features=0.3, random_state=seed, min_samples_leaf=1 + (len(kept) > 300),
                min_weight_fraction_leaf=0.03 * lone,
            ).fit(features[kept], winners[kept], weights[kept])  # fmt: skip
            result[:, forest.classes_] += forest.predict_proba(features)[segment_of]
        return result / len(self.features)
