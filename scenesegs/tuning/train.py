"""Training: from scenes and samples to a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from scenesegs.errors import ScenesegsError
from scenesegs.feedback import note, progress, warn
from scenesegs.io.pixels import Pixels
from scenesegs.methods import method_named
from scenesegs.methods.base import Learned, Method, Specimen, Survey
from scenesegs.methods.model import Model
from scenesegs.methods.parameters import complete
from scenesegs.methods.profile import SceneProfile
from scenesegs.metrics.score import Score
from scenesegs.tiling.plan import Plan
from scenesegs.tiling.runner import Job, Runner
from scenesegs.tuning.areas import Area, choose_places, load_areas
from scenesegs.tuning.fitness import Fitness
from scenesegs.tuning.folds import FOLDS, fit_memberships, held_out_layers, square_size, without_fold
from scenesegs.tuning.lesson import Lesson
from scenesegs.tuning.objective import Objective, assess
from scenesegs.tuning.optimisers import Budget, Optimiser, optimiser_named, search
from scenesegs.tuning.site import Site
