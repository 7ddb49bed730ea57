"""One seed gives one result with a classifier that the user brings."""

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import scenesegs as ss

RNG = np.random.default_rng(0)
SCENE = RNG.integers(0, 255, (3, 24, 24), "uint8")
SEGMENTS = np.arange(1, 145).reshape(12, 12).repeat(2, 0).repeat(2, 1)
LABELS = RNG.integers(0, 3, (12, 12), "uint8").repeat(2, 0).repeat(2, 1)
CLASSIFIERS = [
    ExtraTreesClassifier(3),
    make_pipeline(StandardScaler(), ExtraTreesClassifier(3)),
    CalibratedClassifierCV(GaussianNB(), cv=KFold(2, shuffle=True)),
]


def classified(classifier, seed):
    return ss.classify(SCENE, SEGMENTS, LABELS, classifier=classifier, seed=seed).classes.values


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_the_seed_reaches_every_part_and_the_users_own_stays_unseeded(classifier):
    before = repr(classifier)
    np.testing.assert_array_equal(classified(classifier, 1), classified(classifier, 1))
    assert repr(classifier) == before


def test_the_users_own_random_state_wins():
    assert (classified(CLASSIFIERS[0], 1) != classified(CLASSIFIERS[0], 2)).any()
    own = ExtraTreesClassifier(3, random_state=7)
    np.testing.assert_array_equal(classified(own, 1), classified(own, 2))
