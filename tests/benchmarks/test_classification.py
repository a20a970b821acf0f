import numpy as np

import streamsmash as ss
from benchmarks.quality.classification import Task, by_library, nearest, welch_distances
from tests.sources import autoregressive


def test_no_recording_is_named_from_its_own_group():
    # Each source has one label in group 0 and the other in group 1: a leak would score above 0.
    memories = [0.8, 0.8, -0.8, -0.8] * 2
    recordings = [{"value": autoregressive(m, 1000, seed)} for seed, m in enumerate(memories)]
    work = Task(recordings, np.array(list("aabbbbaa")), np.repeat([0, 1], 4))
    for named in (
        nearest(work, ss.distance_matrix(recordings)),
        nearest(work, welch_distances(work)),
        by_library(work, folds=10),
    ):
        assert "".join(named) == "bbaaaabb"


def test_a_label_that_only_one_group_has_is_not_scored():
    work = Task([], np.array(list("aab")), np.array([0, 1, 1]))
    assert work.accuracy(np.array(list("aba"))) == 0.5
