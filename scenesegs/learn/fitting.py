"""How each method is fitted. One that is not in `FITTINGS` gets a search of its parameters."""

from collections.abc import Callable
from typing import NamedTuple

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.neighbours import NearestNeighbours
from scenesegs.feedback import warn
from scenesegs.learn.auto.fit import fit_auto
from scenesegs.learn.context import Fitted, TrainingContext
from scenesegs.learn.search import search_parameters, without_search
from scenesegs.learn.training_set import TrainingSet
from scenesegs.methods.base import Method
from scenesegs.methods.learned import Learned


def _search_and_keep_pixels(context: TrainingContext) -> Fitted:
    """Keeping some labelled pixels costs next to nothing, and lets the model map."""
    fitted, training_set = search_parameters(context), context.training_set
    if context.method.needs_samples or len(training_set.classes) < 2:
        return fitted
    median = context.method.evidence_median(context.fixed)
    drawn = training_set.draw(median, context.seed, context.executor)
    evidence = NearestNeighbours.of_drawn(drawn, len(training_set.classes))
    return fitted._replace(learned=Learned(evidence))


def _require_regions(method: Method, training_set: TrainingSet) -> None:
    if not training_set.has_regions:
        raise ScenesegsError(
            f"Points and lines can fit memberships but cannot tune, and {method.name} only "
            "tunes. Draw polygons, or use auto."
        )


def _require_two_classes(method: Method, training_set: TrainingSet) -> None:
    if len(training_set.classes) == 1:
        raise ScenesegsError(
            f"The samples have one class, and {method.name} needs two. If every object of that "
            "class in the labelled area is marked, pass --background; otherwise choose "
            "another --method."
        )


def _fit_probashed(context: TrainingContext) -> Fitted:
    if context.training_set.has_regions:
        return search_parameters(context)
    warn(
        "Points and lines can fit memberships but cannot tune. The model is probashed, with "
        "untuned parameters that follow the scene's contrast. Polygons give better segments."
    )
    return without_search(context)


class Fitting(NamedTuple):
    fit: Callable[[TrainingContext], Fitted] = _search_and_keep_pixels
    check_samples: Callable[[Method, TrainingSet], None] | None = _require_regions
    uses_optimiser: bool = True  # `fit` reads the context's optimiser and budget
    always_searches: bool = False  # it does so even with every parameter fixed
    takes_any_evidence: bool = False  # otherwise it has the papers' 5-NN, or the user's own


FITTINGS = {
    "auto": Fitting(fit_auto, check_samples=None, always_searches=True, takes_any_evidence=True),
    "probashed": Fitting(_fit_probashed, _require_two_classes),
}


def fitting_of(method: Method) -> Fitting:
    return FITTINGS.get(method.name, Fitting())
