import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from natflow.methods import consensus_kmeans, kmeans

_RNG = np.random.default_rng(0)
TRUTH = np.tile(np.arange(4), 15)
ROWS = 3 * _RNG.normal(size=(4, 30))[TRUTH] + _RNG.normal(size=(60, 30))


def test_planted_clusters_are_found_and_numbered_by_first_appearance():
    rows = ROWS.copy()
    rows[5, 3], rows[-1] = np.nan, np.nan
    found = kmeans(rows, 4)
    assert_array_equal(found.labels, [*TRUTH[:-1], -1])
    assert_allclose(found.centres, [np.nanmean(rows[k::4], axis=0) for k in range(4)])
    left = np.delete(rows[:-1] - found.centres[TRUTH[:-1]], 3, axis=1)
    assert found.inertia == pytest.approx(np.sum(left**2), rel=1e-4)


def test_correlation_ignores_each_rows_level_and_scale():
    rows = ROWS * _RNG.uniform(0.1, 10, (60, 1)) + _RNG.normal(0, 100, (60, 1))
    assert_array_equal(kmeans(rows, 4, metric="correlation").labels, TRUTH)


@pytest.mark.parametrize("metric", ["euclidean", "correlation"])
def test_consensus_finds_the_planted_number(metric):
    found = consensus_kmeans(ROWS, range(2, 7), metric=metric, subsamples=12)
    assert found.k == 4
    assert_array_equal(found.labels, TRUTH)


def test_more_clusters_than_rows_are_refused():
    with pytest.raises(ValueError, match="k is 9, but there are only 5 usable rows"):
        kmeans(ROWS[:5], 9)
