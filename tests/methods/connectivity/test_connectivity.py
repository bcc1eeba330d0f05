import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.connectome import ConnectivityMeasure
from numpy.testing import assert_allclose

from natflow.methods import correlation_matrix, edge_matrix
from natflow.methods.connectivity._connectivity import mean_covariance, upper_edges

_RNG = np.random.default_rng(0)
RUNS = list(5 + _RNG.normal(size=(4, 50, 6)) @ _RNG.normal(size=(6, 6)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind", ["correlation", "partial correlation", "covariance", "precision", "tangent"]
)
def test_every_kind_equals_nilearns(kind):
    expected = ConnectivityMeasure(kind=kind).fit_transform(RUNS)
    options = {"shrink": True, "reference": mean_covariance(RUNS)}
    assert_allclose([correlation_matrix(run, kind, **options) for run in RUNS], expected, atol=1e-8)


def test_the_default_is_pearsons_r_and_a_flat_feature_voids_only_itself():
    series = np.column_stack([RUNS[0], np.ones(50)])
    found = correlation_matrix(series)
    assert_allclose(found[:6, :6], np.corrcoef(RUNS[0].T))
    assert np.isnan(found[6]).all()


@given(st.integers(2, 30))
def test_edges_return_to_their_matrix(n):
    edges = np.arange(n * (n - 1) / 2)
    assert_allclose(upper_edges(edge_matrix(edges)), edges)
    assert_allclose(edge_matrix(edges, 0)[np.triu_indices(n, 1)], edges)
