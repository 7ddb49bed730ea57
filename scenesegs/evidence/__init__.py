"""What each pixel is likely to be. A kind that is listed here works in every verb."""

from scenesegs.errors import ScenesegsError
from scenesegs.evidence.backbone.head import BackboneEvidence
from scenesegs.evidence.base import Evidence
from scenesegs.evidence.blend import Blend
from scenesegs.evidence.discriminant import Discriminant
from scenesegs.evidence.forest import ForestEvidence
from scenesegs.evidence.given import GivenMemberships
from scenesegs.evidence.neighbours import NearestNeighbours
from scenesegs.evidence.unet import UNetEvidence
from scenesegs.evidence.users import UsersRaster

# Every kind that a model file can hold, by the name that it is stored under.
EVIDENCE: dict[str, type[Evidence]] = {
    kind.name: kind
    for kind in (
        UNetEvidence,
        ForestEvidence,
        NearestNeighbours,
        Discriminant,
        BackboneEvidence,
        Blend,
        GivenMemberships,
        UsersRaster,
    )
}
DEFAULT_EVIDENCE = UNetEvidence.name


def learnable_evidence() -> list[str]:
    """The kinds that need nothing but samples."""
    return [name for name, kind in EVIDENCE.items() if kind.learns_from_samples]


def evidence_named(name: str) -> type[Evidence]:
    if name not in learnable_evidence():
        choices = ", ".join(learnable_evidence())
        raise ScenesegsError(f"There is no evidence {name!r}. Choose from: {choices}.")
    return EVIDENCE[name]
