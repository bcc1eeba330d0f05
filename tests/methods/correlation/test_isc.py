from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, stats

from natflow.methods import isc
from natflow.methods.correlation._isc import leave_one_out_isc, unit_series
from natflow.methods.correlation._overlap import shares_chi_squared
from natflow.methods.resampling._fdr import benjamini_hochberg


def noisy(seed, shape=(5, 40, 6)):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + rng.normal(size=shape[1:])


def plain_pairs(series):
    features = range(series.shape[2])
    return np.array(
        [
            [np.corrcoef(a[:, f], b[:, f])[0, 1] for f in features]
            for a, b in combinations(series, 2)
        ]
    )


@pytest.mark.parametrize(
    ("summary", "reduce"),
    [
        ("mean", lambda r: r.mean(0)),
        ("median", lambda r: np.median(r, 0)),
        ("fisher", lambda r: np.tanh(np.arctanh(r).mean(0))),
    ],
)
def test_pairwise_isc_equals_corrcoef(summary, reduce):
    series = noisy(0)
    np.testing.assert_allclose(isc(series, summary=summary), reduce(plain_pairs(series)), atol=1e-6)


@given(st.integers(0, 10**6), st.floats(1e-3, 1e3), st.floats(-1e4, 1e4))
def test_isc_ignores_order_scale_and_offset(seed, scale, offset):
    series = noisy(seed)
    changed = series[::-1].copy()
    changed[0] = scale * (changed[0] + offset)
    np.testing.assert_allclose(isc(changed), isc(series), atol=1e-5)


@pytest.mark.parametrize("fault", [7.0, np.nan, np.inf])
def test_an_unusable_series_leaves_only_its_subject(fault):
    series = noisy(1)
    series[0, :, 2] = fault
    series[1:, :, 3] = fault
    found = isc(series)
    assert found[2] == pytest.approx(isc(series[1:])[2], abs=1e-6)
    assert np.isnan(found[3])
    assert np.isnan(leave_one_out_isc(*unit_series(series))[:, 2]).tolist() == [True] + [False] * 4


def test_leave_one_out_equals_the_authors_matlab(shared_data):
    stored = io.loadmat(shared_data / "sherlock" / "auditory_roi.mat")
    series = stored["roitc"].T[:, :, None]
    found = leave_one_out_isc(*unit_series(series))[:, 0]
    np.testing.assert_allclose(found, stored["roicorr"].ravel(), atol=1e-5)
    assert isc(series, leave_one_out=True)[0] == pytest.approx(0.655349, abs=1e-5)


def test_leave_one_out_equals_brainiak():
    from brainiak.isc import isc as brainiak_isc

    series = stats.zscore(noisy(2), axis=1)
    expected = brainiak_isc(series.transpose(1, 2, 0), pairwise=False)
    np.testing.assert_allclose(leave_one_out_isc(*unit_series(series)), expected, atol=1e-6)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_fdr_equals_scipy_and_skips_nan(p):
    q = benjamini_hochberg([np.nan, *p])
    assert np.isnan(q[0])
    np.testing.assert_allclose(q[1:], stats.false_discovery_control(p), atol=1e-12)


def test_chi_squared_equals_scipy_without_yates():
    expected = stats.chi2_contingency([[30, 170], [55, 145]], correction=False)
    assert shares_chi_squared(30, 55, 200) == pytest.approx((expected.statistic, expected.pvalue))
