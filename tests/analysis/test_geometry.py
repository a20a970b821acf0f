import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score, silhouette_score

import streamsmash as ss
from streamsmash.analysis.geometry import cluster, embed
from tests.sources import autoregressive

POINTS = np.random.default_rng(0).normal(size=(40, 3)) * [3, 2, 1]
DISTANCES = squareform(pdist(POINTS))


@pytest.mark.parametrize("count", [2, 5, 20])
def test_clusters_and_silhouette_match_scikit_learn(count):
    found = cluster(DISTANCES, count)
    assert (
        adjusted_rand_score(found.clusters, AgglomerativeClustering(count).fit_predict(POINTS)) == 1
    )
    assert found.silhouette == pytest.approx(silhouette_score(POINTS, found.clusters))


@pytest.mark.parametrize("sources", [1, 2, 3])
def test_the_number_of_sources_is_found(sources):
    series = [autoregressive(m, seed=s) for m in (0, 0.8, -0.8)[:sources] for s in range(5)]
    clusters = cluster(ss.distance_matrix(series)).clusters
    assert clusters.tolist() == np.repeat(range(1, sources + 1), 5).tolist()


@pytest.mark.parametrize("count", [1, 3, 6])
def test_ties_still_give_the_clusters_asked_for(count):
    assert set(cluster(np.zeros((6, 6)), count).clusters) == set(range(1, count + 1))


@pytest.mark.parametrize("size", [2, 3, 40])
def test_points_in_space_are_embedded_exactly(size):
    points, shares = embed(DISTANCES[:size, :size])
    np.testing.assert_allclose(pdist(points), pdist(POINTS[:size]))
    assert shares.sum() == pytest.approx(1) and shares[0] > shares[1] >= shares[2]


def test_equal_recordings_share_a_point():
    assert not embed(np.zeros((4, 4))).points.any()
