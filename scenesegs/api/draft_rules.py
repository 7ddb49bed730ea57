"""The verb draft_rules: a rules file to start from."""

from scenesegs.features.of_segments import Indices
from scenesegs.feedback import verb
from scenesegs.labelling.rules.drafting import draft_classes, rules_text
from scenesegs.labelling.supervised import (
    gather_examples,
    learnable_samples,
)
from scenesegs.objects.segmented import SegmentedScene, SegmentsLike
from scenesegs.objects.zonal import ZonalStatistics
from scenesegs.output.drafts import check_output, drafted
from scenesegs.runtime.work_folder import WorkFolder
from scenesegs.scene.files.reading import PathLike
from scenesegs.scene.kept_chunks import computed_once
from scenesegs.scene.pixels import SceneLike
from scenesegs.shapes.samples import SamplesLike


@verb
def draft_rules(
    scene: SceneLike,
    segments: SegmentsLike,
    samples: SamplesLike,
    path: PathLike,
    *,
    indices: Indices | None = None,
    level: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    tile_size: int | None = None,
    workers: int | None = None,
    work_dir: PathLike | None = None,
) -> None:
    """Write a commented rules file that describes the segments under the samples.

    Parameters
    ----------
    scene : DataArray or path
        The scene, (band, y, x).
    segments : DataArray, GeoDataFrame or path
        Segment ids on the scene's grid, ours or another tool's; or a layer of polygons.
    samples : Samples, GeoDataFrame, DataArray or path
        The labels to learn from, as `open_samples` gives or takes them.
    path : path
        The TOML file to write.
    indices : mapping of str to two ints, optional
        Normalised differences by name, such as ``{"ndvi": (4, 1)}``. Named bands add the usual.
    level : int, optional
        Which to take, of segments in nested levels.
    seed : int
        One seed gives one result, with any number of workers.
    overwrite : bool
        Whether to replace a file that exists.
    tile_size, workers : int, optional
        These change the time and the memory, never the result.
    work_dir : path, optional
        Where tiles are kept. A cluster must share it.

    Examples
    --------
    >>> import scenesegs as ss
    >>> import numpy as np
    >>> scene, segments = np.array([[1, 3, 8, 8]], "uint8"), np.array([[1, 1, 2, 2]])
    >>> ss.draft_rules(scene, segments, np.array([[5, 0, 0, 7]]), "rules.toml")
    >>> ss.classify(scene, segments, rules="rules.toml").classes.values.tolist()
    [[5, 5, 7, 7]]
    """
    scene = computed_once(scene, workers, work_dir)
    segmented = SegmentedScene.of(scene, segments, tile_size, workers, level)
    target = check_output(path, overwrite, segmented.files)
    samples, legend = learnable_samples(samples, segmented)
    with WorkFolder(work_dir, segmented.executor) as folder:
        zonal = ZonalStatistics.of(segmented, folder, indices, model=None)
        classes = draft_classes(gather_examples(zonal, samples, seed), legend)
    with drafted(target, overwrite) as draft:
        draft.write_text(rules_text(classes, zonal.measurer.features), encoding="utf-8")
