import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from natflow.methods import svd

ROWS = np.random.default_rng(0).normal(3, 1, (12, 20))


def test_centred_it_is_scikit_learns_pca():
    found, expected = svd(ROWS, 3, centre=True), PCA(3).fit(ROWS)
    assert_allclose(found.singular_values, expected.singular_values_)
    assert_allclose(found.explained, expected.explained_variance_ratio_)
    assert_allclose(np.abs(found.components @ expected.components_.T), np.eye(3), atol=1e-9)


def test_all_components_give_back_the_rows_that_are_whole():
    rows = ROWS.copy()
    rows[2, 0] = np.nan
    found = svd(rows)
    assert_allclose((found.scores @ found.components)[:, 1:], ROWS[:, 1:])
    assert np.isnan(found.components[:, 0]).all()
    with pytest.raises(ValueError, match="from 1 to 12"):
        svd(ROWS, 13)
