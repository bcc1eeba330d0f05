import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from natflow.methods.series._cleaning import clean, framewise_displacement, moved_frames
from natflow.methods.series._despiking import despike


def test_equals_spline_then_least_squares():
    rng = np.random.default_rng(0)
    series, confounds = rng.normal(100, 5, (400, 7)), rng.normal(size=(400, 3))
    replaced = np.isin(np.arange(400), [10, 11, 50, 301, 302, 303])
    time = np.arange(400)
    both = np.hstack([series, confounds])
    both = CubicSpline(time[~replaced], both[~replaced], bc_type="natural")(time)
    cosines = [np.cos(np.pi * k * (time + 0.5) / 400) for k in range(17)]
    design = np.column_stack([both[:, 7:], time, time**2, *cosines])
    expected = both[:, :7] - design @ np.linalg.lstsq(design, both[:, :7])[0] + both[:, :7].mean(0)
    cleaned = clean(series, confounds, detrend=2, high_pass=0.01, tr=2, replaced=replaced)
    np.testing.assert_allclose(cleaned, expected, atol=1e-4)


def test_high_pass_removes_slow_waves_and_keeps_fast_ones():
    time = np.arange(300) * 2.0
    waves = np.sin(2 * np.pi * np.outer(time, [0.02, 0.1]))
    kept = clean(waves, high_pass=0.05, tr=2).std(axis=0) / waves.std(axis=0)
    assert kept[0] < 0.05 and kept[1] > 0.98


@given(st.lists(st.booleans(), min_size=12, max_size=40).filter(lambda x: x.count(False) > 1))
def test_scrubbed_frames_have_no_influence(frames):
    replaced = np.array(frames)
    series = np.random.default_rng(0).normal(size=(len(frames), 2))
    spoiled = np.where(replaced[:, None], [1e6, np.nan], series)
    np.testing.assert_array_equal(
        clean(spoiled, detrend=1, replaced=replaced), clean(series, detrend=1, replaced=replaced)
    )


def test_flat_missing_and_all_nuisance_features():
    time = np.arange(50.0)
    series = np.column_stack([np.full(50, 7.1), time - time.mean(), np.sin(time), np.sin(time)])
    series[3, 2] = np.nan
    cleaned = clean(series, np.zeros((50, 1)), detrend=1)
    assert np.ptp(cleaned[:, :2], axis=0).tolist() == [0, 0]
    assert np.isnan(cleaned[:, 2]).all() and np.isfinite(cleaned[:, 3]).all()


def test_a_moved_frame_takes_the_next_with_it():
    motion = np.zeros((6, 6))
    motion[2:, 0], motion[2:, 4] = 0.2, -0.01
    displacement = framewise_displacement(motion)
    assert displacement == pytest.approx([0, 0, 0.7, 0, 0, 0])
    assert np.flatnonzero(moved_frames(displacement, 0.5)).tolist() == [2, 3]


@pytest.mark.parametrize("n_volumes", [60, 173])
def test_despiking_removes_spikes_and_leaves_the_rest(n_volumes):
    series = np.random.default_rng(0).normal(500, 1, (n_volumes, 40))
    spiked = series.copy()
    spiked[30] -= 25
    error = despike(spiked) - series
    assert np.abs(error).max(axis=0).mean() < 25 / 4
    assert (despike(series) - series).std() < 0.15


def test_despiking_ignores_units_and_passes_missing_values():
    series = np.random.default_rng(1).standard_t(2, (80, 5))
    series[4, 0] = np.nan
    np.testing.assert_allclose(despike(series * 10) / 10, despike(series), atol=1e-4)
    np.testing.assert_allclose(despike(series)[:, 0], series[:, 0], rtol=1e-6)


def test_single_precision_keeps_a_faint_signal_on_a_bright_background():
    rng = np.random.default_rng(2)
    series = np.float32(20_000 + rng.normal(size=(300, 600)) + np.linspace(0, 200, 300)[:, None])
    confounds = rng.normal(size=(300, 8))
    exact = clean(series.astype(float), confounds, detrend=2)
    np.testing.assert_allclose(clean(series, confounds, detrend=2, out=series), exact, atol=0.004)


def test_blanked_volumes_have_no_influence():
    series = np.random.default_rng(3).normal(size=(60, 4))
    spoiled = series + 50 * (np.arange(60) < 3)[:, None]
    cleaned = clean(spoiled, detrend=2, blanked=3)
    design = np.vander(np.arange(57.0), 3)
    expected = series[3:] - design @ np.linalg.lstsq(design, series[3:])[0]
    np.testing.assert_allclose(
        cleaned - cleaned[0], np.vstack([0 * series[:3], expected]), atol=1e-5
    )
