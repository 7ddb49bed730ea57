"""The model for a scene that brings another model's probabilities, and no samples."""

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.given import GivenMemberships
from scenesegs.learn.auto.untaught import fit_untaught
from scenesegs.methods import DEFAULT_METHOD
from scenesegs.model import Model
from scenesegs.model.outlines import ClassChoice, Outlines
from scenesegs.runtime.executor import Executor
from scenesegs.scene.pixels import Pixels
from scenesegs.scene.probabilities import Probabilities
from scenesegs.shapes.samples import MOST_CLASSES


def untaught_model(pixels: Pixels, executor: Executor, square: ClassChoice | None = None) -> Model:
    """Its classes are the bands of the scene's memberships."""
    assert pixels.memberships is not None
    raster = Probabilities.of(pixels.memberships, executor)
    evidence = GivenMemberships.as_they_are(raster)
    if evidence.class_count > MOST_CLASSES:
        raise ScenesegsError(
            f"The memberships have {evidence.class_count} classes, and the limit is {MOST_CLASSES}."
        )
    outlines = Outlines.of_new_model(raster.names, square)
    parameters, learned = fit_untaught(pixels, evidence, executor)
    return Model(DEFAULT_METHOD, parameters, raster.names, {}, learned, None, outlines)
