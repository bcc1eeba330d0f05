from itertools import combinations

import numpy as np
import pytest
from scipy import signal
from scipy.stats import zscore

from natflow.methods import rating_test, synchrony_course
from natflow.methods.dynamics._measures import pattern_isc, window_isc


def study(seed=0, n=7, volumes=120, features=6):
    """Subject 0 lacks feature 1, and subject 1 is flat at feature 2."""
    rng = np.random.default_rng(seed)
    series = (
        50 + rng.standard_normal((n, volumes, features)) + rng.standard_normal((volumes, features))
    )
    series[0, :, 1], series[1, :, 2] = np.nan, 4
    return series


def usable(series):
    return [own for own in series if np.ptp(own) > 0]


def plain_windows(series, window):
    def isc(part):
        return np.mean([np.corrcoef(a, b)[0, 1] for a, b in combinations(usable(part), 2)])

    starts, features = range(0, series.shape[1] - window + 1, 10), range(series.shape[2])
    return np.array([[isc(series[:, t : t + window, f]) for f in features] for t in starts])


def plain_patterns(series):
    flat = np.where(np.ptp(series, axis=1, keepdims=True) > 0, series, np.nan)
    z, r = zscore(flat, axis=1), []
    for subject, own in enumerate(z):
        others, has = np.nanmean(np.delete(z, subject, 0), axis=0), np.isfinite(own[0])
        r.append([np.corrcoef(a[has], b[has])[0, 1] for a, b in zip(own, others, strict=True)])
    return np.mean(r, axis=0)


def test_windows_are_the_mean_correlation_of_the_pairs_that_vary_in_them():
    series = study()
    series[2, :25, 0] = 50
    result = synchrony_course(series, tr=2, window=40, step=20, draws=1)
    assert result.course == pytest.approx(plain_windows(series, 20), abs=1e-4)
    assert result.windows[[0, -1]].tolist() == [[0, 20], [100, 120]]


def test_phase_synchrony_is_the_length_of_the_mean_vector_and_its_ends_are_not_tested():
    series, band = study(), signal.butter(5, (0.04, 0.07), "bandpass", fs=0.5)
    result = synchrony_course(series, "phase", tr=2, draws=1)
    for feature in range(3):
        filtered = signal.filtfilt(*band, zscore(usable(series[:, :, feature]), axis=1))
        vectors = np.exp(1j * np.angle(signal.hilbert(filtered)))
        assert result.course[:, feature] == pytest.approx(abs(vectors.mean(axis=0)), abs=1e-3)
    assert np.isfinite(result.p_course[:, 0]).nonzero()[0][[0, -1]].tolist() == [17, 102]


def test_patterns_are_each_subjects_correlation_with_the_others_mean_within_a_region():
    series = study(features=12)
    result = synchrony_course(series, "pattern", regions=[0] * 6 + [2] * 5 + [-1], draws=1)
    for region, features in ((0, slice(6)), (2, slice(6, 11))):
        expected = plain_patterns(series[:, :, features])
        assert result.course[:, region] == pytest.approx(expected, abs=1e-4)
    assert np.isnan([result.mean[1], result.p[1]]).all()


def test_a_draw_is_the_measure_of_the_rolled_series():
    series, shifts = study(), np.array([0, 5, 119, 60, 33, 100, 7])
    rolled = np.array(
        [np.roll(own, -shift, axis=0) for own, shift in zip(series, shifts, strict=True)]
    )
    assert window_isc(series, 20)(shifts)[:101:10] == pytest.approx(
        plain_windows(rolled, 20), abs=1e-4
    )
    assert pattern_isc(series)(shifts)[:, 0] == pytest.approx(plain_patterns(rolled), abs=1e-4)


@pytest.mark.parametrize("measure", ["window", "phase", "pattern"])
def test_a_scene_in_synchrony_is_found_and_nothing_far_from_it(measure):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((20, 300, 8))
    series[:, 120:180] += 2 * rng.standard_normal((60, 8))
    result = synchrony_course(series, measure, tr=2, draws=99)
    found = result.windows.mean(axis=1)[(result.p_course <= 0.05).any(axis=1)]
    assert len(found) > 45 and found.min() > 95 and found.max() < 205
    assert (result.p <= 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tr": 2, "window": 242}, "longer than the run"),
        ({"tr": 2, "window": 4}, "at least 8 s"),
        ({}, "needs tr"),
        ({"measure": "phase", "tr": 8}, "Nyquist"),
        ({"measure": "phase", "tr": 0.5}, "wider band"),
        ({"measure": "pattern", "regions": range(6)}, "largest region has 1"),
    ],
)
def test_what_does_not_fit_the_run_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        synchrony_course(study(), **options)


def test_a_rating_is_tested_against_all_its_shifts_without_its_gaps():
    rng = np.random.default_rng(0)
    rating, windows = rng.standard_normal(64), np.arange(60)[:, None] + [0, 5]
    rating[:4] = np.nan
    means = np.array([np.nanmean(rating[a:b]) for a, b in windows[2:]])
    course = rng.standard_normal((60, 4))
    course[2:, 0] -= 4 * means
    course[:, 3] = 1
    null = np.array([np.corrcoef(np.roll(means, k), course[2:, :3].T)[0, 1:] for k in range(58)])
    result = rating_test(course, rating, windows)
    assert result.r[:3] == pytest.approx(null[0], abs=1e-6)
    assert result.p[:3] == pytest.approx(
        (abs(null).max(axis=1)[:, None] >= abs(null[0])).mean(axis=0)
    )
    assert result.p_uncorrected[:3] == pytest.approx((abs(null) >= abs(null[0])).mean(axis=0))
    assert result.p[0] < 0.05 and np.isnan(result.p[3])
    with pytest.raises(ValueError, match="give the course's windows"):
        rating_test(course, rating)
