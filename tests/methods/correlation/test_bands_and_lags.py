from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import pywt
from scipy import ndimage, signal, stats

from benchmarks.cases._isc_studies import excerpt, song_series, synchronised, with_spikes
from natflow.methods import band_isc, isc, lagged_isc, subject_isc
from natflow.methods.correlation._isc import unit_series
from natflow.methods.correlation._lags import _peak_moments
from natflow.methods.correlation._shift_null import null_isc
from natflow.methods.correlation._sources import InMemory
from natflow.methods.correlation._synchrony import synchrony
from natflow.methods.correlation._timing import shared_bursts
from natflow.methods.resampling._draws import shift_draws


def test_wavelet_bands_equal_pywavelets_on_the_mirrored_series():
    series = synchronised(np.random.default_rng(0), 4, 136, 3, 0.3).astype(float)
    mirrored = np.concatenate([series, series[:, ::-1]], axis=1)
    scales = pywt.swt(mirrored, "db2", 4, axis=1, trim_approx=True, norm=True)
    found = band_isc(series, 2, draws=1)
    np.testing.assert_allclose(found.isc, [isc(scale) for scale in scales], atol=1e-5)
    assert found.bands[[0, -1]].tolist() == [[0, 1 / 64], [1 / 8, 1 / 4]]


def test_bands_between_edges_equal_a_butterworth_filter_on_the_mirrored_series():
    series = synchronised(np.random.default_rng(0), 4, 100, 3, 0.3)
    spectra = np.fft.rfft(np.concatenate([series, series[:, ::-1]], axis=1), axis=1)
    filters = [signal.butter(4, 0.1, kind, analog=True) for kind in ("low", "high")]
    gains = [abs(signal.freqs(*design, np.fft.rfftfreq(200, 2))[1]) for design in filters]
    expected = [isc(np.fft.irfft(spectra * gain[:, None], axis=1)) for gain in gains]
    found = band_isc(series, 2, edges=(0, 0.1, 0.25), draws=1)
    np.testing.assert_allclose(found.isc, expected, atol=1e-5)


@pytest.mark.parametrize("edges", [(), (0.01, 0.1, 0.2, 0.5)])
def test_the_ends_of_smooth_runs_make_no_synchrony_in_a_fast_band(edges):
    noise = np.random.default_rng(1).normal(size=(8, 300, 600))
    smooth = ndimage.gaussian_filter1d(noise, 3, axis=1) + 0.02 * noise[:, :, ::-1]
    p = band_isc(smooth[:, 50:200], 1, edges=edges, draws=30).p
    assert ((p <= 0.05).sum(axis=1) <= stats.binom.ppf(0.9999, 600, 0.05)).all()


def plain_peak(series, reach):
    lags, scores = range(-reach, reach + 1), stats.zscore(series, axis=1)
    peaks = [
        np.max([(np.roll(a, lag, axis=0) * b).mean(axis=0) for lag in lags], axis=0)
        for a, b in combinations(scores, 2)
    ]
    return np.mean(peaks, axis=0)


def test_the_peak_and_its_null_equal_rolling_the_series():
    series = synchronised(np.random.default_rng(2), 3, 20, 2, 0.3)

    def shifted(shifts):
        return plain_peak([np.roll(x, s, axis=0) for x, s in zip(series, shifts, strict=True)], 2)

    every = np.array([shifted((0, a, b)) for a in range(20) for b in range(20)])
    expected = [plain_peak(series, 2), every.mean(axis=0), every.std(axis=0)]
    np.testing.assert_allclose(_peak_moments(*unit_series(series), 2), expected, atol=1e-5)
    drawn = [shifted(shifts) for shifts in shift_draws(0, "test", range(5), 3, 20)]
    found = null_isc(*unit_series(series), 0, "test", range(5), reach=2)
    np.testing.assert_allclose(found, drawn, atol=1e-5)


def test_choosing_the_best_lag_finds_nothing_in_noise():
    found = lagged_isc(synchronised(np.random.default_rng(3), 6, 100, 1000, 0), 1, 8, draws=50)
    low, high = stats.binom.interval(0.999, 1000, 0.05)
    assert low <= (found.p <= 0.05).sum() <= high
    assert found.peak.mean() > 0.1


def test_forrest_matches_the_reference_values(shared_data):
    runs = pd.read_csv(shared_data / "forrest" / "runs.tsv", sep="\t")
    tables = [
        pd.read_csv(shared_data / "forrest" / path, sep=None, engine="python")
        for path in runs.path[runs.condition == "part1"]
    ]
    found = lagged_isc([table[["210"]].to_numpy() for table in tables], 2, 4)
    assert found.lags.tolist() == [-4, -2, 0, 2, 4]
    expected = [0.287162, 0.476316, 0.604154, 0.476582, 0.287498]
    np.testing.assert_allclose(found.isc[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("late", [-40, -3, 4])
def test_a_real_run_that_starts_early_or_late_is_flagged(shared_data, late):
    film = song_series(shared_data, "sitcom")[:10]
    series = np.concatenate([film[:1, 100 + late : 700 + late], film[1:, 100:700]])
    found = subject_isc(series, tr=1)
    assert np.flatnonzero(found.mistimed).tolist() == [0]
    assert found.lag[0] == pytest.approx(-late, abs=1)


def test_rest_has_no_timing_and_only_simultaneous_spikes_are_bursts(shared_data):
    rng = np.random.default_rng(4)
    rest = excerpt(rng, song_series(shared_data, "rest"), 12, 150)
    spiky = with_spikes(rng, rest, together=False)
    assert np.isnan(subject_isc(spiky, tr=1).lag).all()
    assert not len(shared_bursts(synchrony(InMemory(spiky)).power))
    rest[:, 70] += 5 * rng.normal(size=rest[:, 70].shape)
    assert shared_bursts(synchrony(InMemory(rest)).power).tolist() == [70]


def test_a_stimulus_that_repeats_does_not_look_mistimed():
    cycle = np.tile(np.random.default_rng(5).normal(size=(40, 30)), (5, 1))
    assert not subject_isc(
        cycle + np.random.default_rng(6).normal(size=(8, 200, 30))
    ).mistimed.any()
